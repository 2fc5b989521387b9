"""Shares of funds as a user gives them, and the returns of the portfolios that they make."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jaxmv.problem import Funds, Market
from jaxmv.problem.model import with_fields
from jaxmv.problem.rules import ArgumentError, as_parameter, shown
from jaxmv.strategies.returns import Returns

SUM_TOLERANCE = 1e-3
"""What rounding to a tenth of a percent can leave in a sum of shares."""


class Mixer(NamedTuple):
    """A portfolio keeps its mix between dates. From the funds' log returns x, its own is

    w . x + (w . diag(C) - w' C w) / 2,    with C their covariance over the period.
    """

    covariance: NDArray[Any]
    safest: NDArray[Any]  # the portfolio that debt follows
    drag: NDArray[Any]  # what a stress of 1 a year takes from each fund's log return

    def returns(self, logs: NDArray[Any], weights: NDArray[Any], owes: bool) -> Returns:
        """Those of the holdings, and of any debt if some path `owes`."""
        debt = self.of(logs, self.safest) if owes else logs.dtype.type(0)
        return Returns(self.of(logs, weights), debt, debt)

    def of(self, logs: NDArray[Any], weights: NDArray[Any]) -> NDArray[Any]:
        """The simple return on each path, for one portfolio or for one a path."""
        weights, covariance = weights.astype(logs.dtype), self.covariance.astype(logs.dtype)
        logs = logs + (np.diag(covariance) - weights @ covariance) / 2
        return np.expm1(np.einsum("...k,...k->...", logs, weights))


def mixer(funds: Funds, dt: float, covariance: Any = None) -> Mixer:
    """That of some funds, whose yearly `covariance` is their own unless it is given."""
    sigma = np.asarray(funds.sigma, float)
    covariance = np.asarray(funds.covariance if covariance is None else covariance, float)
    return Mixer(covariance * dt, np.asarray(funds.menu.portfolios[0]), dt * sigma / sigma.max())


def as_mixes(name: str, value: Any, funds: Funds, dates: int | None = None) -> NDArray[np.float64]:
    """One share for each fund, or a row of them for each of so many `dates`. Names may be keys."""
    if isinstance(value, Mapping) or hasattr(value, "columns") or hasattr(value, "to_frame"):
        value = _by_name(name, value, funds)
    shares, count = np.array(as_parameter(name, value), float), len(funds.names)
    if shares.shape != ((count,) if dates is None else (dates, count)):
        rows = "" if dates is None else f", in a row for each of the {dates} dates"
        raise ArgumentError(
            {name: ""}, f"has shape {shares.shape}: give a share for each of {count} funds{rows}"
        )
    sums = np.ravel(shares.sum(axis=-1))
    if not (sound := np.abs(sums - 1) <= SUM_TOLERANCE * 1.001).all():
        where = "" if dates is None else f" on date {sound.argmin()}"
        raise ArgumentError(
            {name: ""},
            f"sums to {sums[sound.argmin()]:.6g}{where}: give fractions that sum to 1",
        )
    shares /= shares.sum(axis=-1, keepdims=True)
    shares.flags.writeable = False
    return shares


def _by_name(name: str, table: Any, funds: Funds) -> Any:
    if unknown := [key for key in table.keys() if key not in funds.names]:  # noqa: SIM118
        raise ValueError(f"{name} has {unknown[0]!r}, but the funds are {shown(funds.names)}")
    columns = (np.asarray(table.get(fund, 0.0), float) for fund in funds.names)
    return np.stack(np.broadcast_arrays(*columns), axis=-1)


def at_place(market: Market, place: Any) -> Any:
    """A share in stock as it is, or with funds the mix at that place along their menu."""
    if market.funds is None:
        return place
    menu = jax.tree.map(np.asarray, with_fields(market.funds.menu, discrete=False))
    return menu.weights(np.asarray(place))


def in_words(shares: Any, funds: Funds) -> str:
    """A mix by its largest holding."""
    largest = int(np.argmax(shares))
    return f"{shares[largest]:.0%} {funds.names[largest]}"
