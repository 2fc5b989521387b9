"""Fitting one model to one column of returns, and fitting it again to a resample."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxmv.history.history import History
from jaxmv.history.periods import Floats, Mask
from jaxmv.history.threshold import TooFewJumpsError, estimate, find_jumps, match_moments
from jaxmv.problem import Empirical, Model
from jaxmv.problem.empirical import sample_parameters
from jaxmv.problem.presets import MODELS

_FEWEST_JUMPS = 5
"""A century of normal monthly returns has about 3 beyond three sigmas, by chance alone."""

Rows = NDArray[np.intp]


class Column(NamedTuple):
    """An asset's log returns, what messages call them, and the argument that picks their model."""

    returns: Floats
    periods_per_year: float
    name: str
    argument: str

    @classmethod
    def stock(cls, history: History) -> "Column":
        returns = unaveraged(history.log_returns, history.averaged)
        return cls(returns, history.periods_per_year, history.source, "model")

    @classmethod
    def bond(cls, history: History) -> "Column":
        assert history.bond_log_returns is not None
        name = f"the bond column of {history.source}"
        returns = unaveraged(history.bond_log_returns, history.averaged)
        return cls(returns, history.periods_per_year, name, "bond_model")


def unaveraged(returns: Floats, share: float) -> Floats:
    """Widen the returns of average prices to the variance that closing prices would have.

    Averaging a random walk over a `share` a of each period leaves 1 - a / 3 of the variance of its
    changes, and all of their mean.
    """
    if not share:
        return returns
    return returns.mean() + (returns - returns.mean()) / math.sqrt(1 - share / 3)


class Asset(NamedTuple):
    """A fitted model. `refit(rows)` gives its parameters on a resample, NaN if it cannot."""

    model: Model
    method: str
    jumps: Mask
    refit: Callable[[Rows], Floats]


def fit_asset(column: Column, model: str, method: str, threshold: float) -> Asset:
    """Fit `model` to the column by `method`, marking as jumps the returns beyond `threshold`."""
    returns, dt = column.returns, 1 / column.periods_per_year
    has_jumps = model not in ("gbm", "empirical")

    def jumps_in(sample: Floats) -> Mask:
        return find_jumps(sample, threshold) if has_jumps else np.zeros(len(sample), bool)

    def estimated(sample: Floats, marked: Mask) -> dict[str, float]:
        if model == "empirical":
            return sample_parameters(sample, column.periods_per_year)
        estimator = match_moments if has_jumps and method == "moments" else estimate
        return estimator(model, sample, marked, dt)

    jumps = jumps_in(returns)
    _require_diffusion(column, jumps)
    if has_jumps and jumps.sum() < _FEWEST_JUMPS:
        raise TooFewJumpsError(
            f"too few jumps for {column.argument}={model!r}: {jumps.sum()} of {len(returns):,} "
            f"returns pass threshold={threshold:g} and at least {_FEWEST_JUMPS} are needed; "
            f"use {column.argument}='gbm', a longer history or a lower threshold"
        )
    parameters = estimated(returns, jumps)

    if has_jumps and method == "mle":
        from jaxmv.history.likelihood import maximise

        if not math.isfinite(parameters["mu"]):
            _build(column, model, parameters)  # explains why there is no starting point
        best = maximise(model, returns, dt, parameters, column.argument)
        centre = list(best.parameters.values())

        def newton_step(rows: Rows) -> Floats:
            return centre + best.influence[rows].sum(axis=0)

        return Asset(_build(column, model, best.parameters), method, jumps, newton_step)

    def refit(rows: Rows) -> Floats:
        sample = returns[rows]
        marked = jumps_in(sample)
        if not has_jumps or marked.sum() >= 2:
            values = estimated(sample, marked)
            if values.get("eta_up", math.inf) > 2:
                return np.array(list(values.values()))
        return np.full(len(parameters), np.nan)

    used = {"gbm": "mle", "empirical": "empirical"}.get(model, method)
    return Asset(_build(column, model, parameters), used, jumps, refit)


def _require_diffusion(column: Column, jumps: Mask) -> None:
    if column.returns[~jumps].std() <= 1e-9 or jumps.mean() > 0.5:
        remedy = f", raise threshold, or use {column.argument}='gbm'" if jumps.any() else ""
        raise ValueError(
            f"history: most returns in {column.name} hardly differ, so sigma cannot be "
            f"estimated; check for repeated prices{remedy}"
        )


def _build(column: Column, model: str, parameters: dict[str, float]) -> Model:
    if parameters.get("eta_up", math.inf) <= 2:
        raise ValueError(
            f"the upward jumps in {column.name} give eta_up={parameters['eta_up']:.3g}, and at "
            "2 or less the variance is infinite; check the data for splits or errors, "
            f"or use {column.argument}='merton'"
        )
    try:
        if model == "empirical":
            return Empirical.of(column.returns, column.periods_per_year)
        return MODELS[model](**parameters)
    except ValueError as error:
        name, equals, _ = (first := str(error).split()[0]).partition("=")
        if not equals or name not in parameters:
            raise ValueError(f"history: in {column.name}, {error}") from error
        raise ValueError(
            f"history: {column.name} gives {first}, which is out of range; "
            "check that its unit and frequency were read right, or use a longer history"
        ) from error
