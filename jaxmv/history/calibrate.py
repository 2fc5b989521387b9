"""From a history of returns to a market: `calibrate` for the estimate, `fit` with its errors."""

import dataclasses
import math
import numbers
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxmv.history.bootstrap import resampled_rows
from jaxmv.history.fitted import Fit, cautions, dividend_reminder
from jaxmv.history.history import History
from jaxmv.history.threshold import Floats, Mask, estimate, find_jumps
from jaxmv.problem import GBM, Market, Model
from jaxmv.problem.presets import MODELS
from jaxmv.problem.rules import as_parameter, shown

_FEWEST_RETURNS = 10
"""With fewer, even sigma has a standard error above a fifth of it."""

_FEWEST_JUMPS = 5
"""A century of normal monthly returns has about 3 beyond three sigmas, by chance alone."""

_LOWEST_THRESHOLD = 2.0
"""Near sqrt(3) the passes never settle: each one marks more, until every return is a jump."""

_RESAMPLES = range(10, 10_001)
"""Fewer say nothing; at the most, a standard error is itself good to under 1%."""

_FEWEST_BLOCKS = 20
"""Bootstrap runs last a year on average, or less if the history would hold fewer than this."""


class _Estimate(NamedTuple):
    """`refit(rows)` gives the model's parameters on a resample, NaN if it cannot."""

    history: History
    market: Market
    method: str
    jumps: Mask
    refit: Callable[[NDArray[np.intp]], Floats]


def calibrate(
    history: History,
    model: str = "kou",
    *,
    rate: float | None = None,
    borrow_rate: float | None = None,
    method: str = "threshold",
    threshold: float = 3.0,
    cpi: Any = None,
    start: Any = None,
    end: Any = None,
) -> Market:
    """Estimate a market from historical returns. `fit` adds standard errors and a plot.

    Args:
        history: from `read_history`. If it holds prices, a warning recalls the dividends.
        model: "gbm", "merton" or "kou".
        rate: the cash rate, continuously compounded, a year; a real rate if `cpi` is given.
            By default the mean of the history's cash returns.
        borrow_rate: the rate on loans, if it is higher.
        method: "threshold", the paper's iterated thresholding, or "mle", maximum likelihood
            started from it. GBM is always fitted by maximum likelihood.
        threshold: a return this many diffusion standard deviations from the drift is a jump.
        cpi: a consumer price index (a file, pandas object or History) to make returns real.
        start, end: the first and last year, month or day to use, such as "2014-12".
    """
    found = _estimate(history, model, rate, borrow_rate, method, threshold, cpi, start, end)
    if reminder := dividend_reminder(history):
        warnings.warn(reminder, stacklevel=2)
    return found.market


def fit(
    history: History,
    model: str = "kou",
    *,
    rate: float | None = None,
    borrow_rate: float | None = None,
    method: str = "threshold",
    threshold: float = 3.0,
    cpi: Any = None,
    start: Any = None,
    end: Any = None,
    resamples: int = 200,
    seed: int = 0,
) -> Fit:
    """Estimate a market as `calibrate` does, with standard errors, the jumps and notes.

    The errors are the spread of the estimates over `resamples` (10 to 10,000) stationary block
    bootstrap resamples, drawn from `seed`.
    """
    import pandas as pd

    for name, value in (("resamples", resamples), ("seed", seed)):
        if not isinstance(value, numbers.Integral) or isinstance(value, bool):
            raise TypeError(f"{name}={shown(value)} must be a whole number")
    if int(resamples) not in _RESAMPLES:
        raise ValueError(
            f"resamples={resamples} must be from {_RESAMPLES[0]} to {_RESAMPLES[-1]:,}"
        )
    if seed < 0:
        raise ValueError(f"seed={seed} must not be negative")
    found = _estimate(history, model, rate, borrow_rate, method, threshold, cpi, start, end)
    history, market = found.history, found.market
    names = [field.name for field in dataclasses.fields(market.stock)] + ["rate"] * (rate is None)
    draws = _bootstrap(found, resamples, seed)[:, : len(names)]
    usable = draws[np.isfinite(draws).all(axis=1)]

    notes = cautions(history, market, found.jumps, float(threshold), rate_given=rate is not None)
    if len(usable) < resamples / 2:
        covariance = np.full((len(names), len(names)), np.nan)
        notes.append("The data do not pin down every parameter, so there are no standard errors.")
    else:
        covariance = np.cov(usable, rowvar=False)
        if len(usable) < resamples:
            notes.append(
                f"{resamples - len(usable)} of {resamples} resamples gave no valid model and were "
                "left out, so the standard errors are on the low side."
            )
    dates = pd.DatetimeIndex(history.dates[found.jumps], name="date")
    jumps = pd.Series(history.log_returns[found.jumps], dates, name="log_return")
    table = pd.DataFrame(covariance, names, names)
    return Fit(market, history, found.method, table, jumps, tuple(notes))


def _bootstrap(found: _Estimate, resamples: int, seed: int) -> Floats:
    """(resamples, parameters + 1): the model's parameters, then any cash rate, on each resample."""
    history, random = found.history, np.random.default_rng(seed)
    mean_block = max(1, min(history.periods_per_year, len(history) / _FEWEST_BLOCKS))
    draws = []
    for _ in range(resamples):
        rows = resampled_rows(random, len(history), mean_block)
        cash = history.cash_log_returns
        rate = math.nan if cash is None else cash[rows].mean() * history.periods_per_year
        draws.append([*found.refit(rows), rate])
    return np.array(draws)


def _estimate(
    history: History,
    model: str,
    rate: float | None,
    borrow_rate: float | None,
    method: str,
    threshold: float,
    cpi: Any,
    start: Any,
    end: Any,
) -> _Estimate:
    model = _choice("model", model, tuple(MODELS))
    method = _choice("method", method, ("threshold", "mle"))
    threshold = _number("threshold", threshold)
    if not _LOWEST_THRESHOLD <= threshold < math.inf:
        raise ValueError(
            f"threshold={threshold:g} must be at least {_LOWEST_THRESHOLD:g}: "
            "it counts standard deviations, and 3 is usual"
        )
    history = _prepared(history, cpi, start, end)
    rates = _rates(history, rate, borrow_rate)
    returns, dt = history.log_returns, 1 / history.periods_per_year

    def jumps_in(sample: Floats) -> Mask:
        return np.zeros(len(sample), bool) if model == "gbm" else find_jumps(sample, threshold)

    jumps = jumps_in(returns)
    _require_diffusion_and_jumps(history, model, jumps, threshold)
    parameters = estimate(model, returns, jumps, dt)

    if model != "gbm" and method == "mle":
        from jaxmv.history.likelihood import maximise

        if not math.isfinite(parameters["mu"]):
            _build(model, parameters, history)  # explains why there is no starting point
        best = maximise(model, returns, dt, parameters)
        stock, centre = _build(model, best.parameters, history), list(best.parameters.values())

        def newton_step(rows: NDArray[np.intp]) -> Floats:
            return centre + best.influence[rows].sum(axis=0)

        return _Estimate(history, Market(stock, *rates), method, jumps, newton_step)

    def refit(rows: NDArray[np.intp]) -> Floats:
        sample = returns[rows]
        marked = jumps_in(sample)
        if model == "gbm" or marked.sum() >= 2:
            values = estimate(model, sample, marked, dt)
            if values.get("eta_up", math.inf) > 2:
                return np.array(list(values.values()))
        return np.full(len(parameters), np.nan)

    market = Market(_build(model, parameters, history), *rates)
    return _Estimate(history, market, "mle" if model == "gbm" else method, jumps, refit)


def _choice(name: str, value: object, choices: tuple[str, ...]) -> str:
    if isinstance(value, str) and value.lower() in choices:
        return value.lower()
    error = ValueError if isinstance(value, str) else TypeError
    raise error(f"{name}={shown(value)} must be one of {', '.join(map(repr, choices))}")


def _number(name: str, value: object) -> float:
    number = as_parameter(name, value)
    if not isinstance(number, float):
        raise TypeError(f"{name}={shown(value)} must be a single number")
    return number


def _prepared(history: History, cpi: Any, start: Any, end: Any) -> History:
    if not isinstance(history, History):
        raise TypeError(f"history={shown(history)} must be the result of jaxmv.read_history(...)")
    if history.kind == "cpi":
        raise ValueError(f"history: {history.source} is a consumer price index; pass it as cpi=")
    history = history.between(start, end)  # first, so the CPI need cover only what is used
    if len(history) < _FEWEST_RETURNS:
        raise ValueError(
            f"history has only {len(history)} returns from {history.dates[0]} to "
            f"{history.dates[-1]}; calibration needs at least {_FEWEST_RETURNS}"
        )
    return history if cpi is None else history.deflated(cpi)


def _rates(
    history: History, rate: float | None, borrow_rate: float | None
) -> tuple[float, float | None]:
    if rate is None:
        if history.cash_log_returns is None:
            raise ValueError(
                f"rate is needed, as {history.source} has no cash returns: "
                "give what cash earns, such as rate=0.02 for 2% a year"
            )
        rate = float(history.cash_log_returns.mean()) * history.periods_per_year
    rates = (
        _number("rate", rate),
        None if borrow_rate is None else _number("borrow_rate", borrow_rate),
    )
    Market(GBM(0.0, 1.0), *rates)  # refuses bad rates before any long work
    return rates


def _require_diffusion_and_jumps(
    history: History, model: str, jumps: Mask, threshold: float
) -> None:
    calm = history.log_returns[~jumps]
    if calm.std() <= 1e-9 or jumps.mean() > 0.5:
        remedy = "" if not jumps.any() else ", raise threshold, or use model='gbm'"
        raise ValueError(
            f"history: most returns in {history.source} hardly differ, so sigma cannot be "
            f"estimated; check for repeated prices{remedy}"
        )
    if model != "gbm" and jumps.sum() < _FEWEST_JUMPS:
        raise ValueError(
            f"too few jumps for model={model!r}: {jumps.sum()} of {len(history):,} returns pass "
            f"threshold={threshold:g} and at least {_FEWEST_JUMPS} are needed; use model='gbm', "
            "a longer history or a lower threshold"
        )


def _build(model: str, parameters: dict[str, float], history: History) -> Model:
    if parameters.get("eta_up", math.inf) <= 2:
        raise ValueError(
            f"the upward jumps in {history.source} give eta_up={parameters['eta_up']:.3g}, and at "
            "2 or less the variance is infinite; check the data for splits or errors, "
            "or use model='merton'"
        )
    try:
        return MODELS[model](**parameters)
    except ValueError as error:
        raise ValueError(
            f"history: {history.source} gives {str(error).split()[0]}, which is out of range; "
            "check that its unit and frequency were read right, or use a longer history"
        ) from error
