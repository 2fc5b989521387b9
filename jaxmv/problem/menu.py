"""The menu of portfolios, along which a strategy's one control runs.

A place goes from 0, at the least variance, to 1. With weights w, a portfolio is lognormal with

    mu = w . mu,    sigma^2 = w' covariance w.

An efficient menu has, for each of some means m, the least sigma^2 within the bounds with mu >= m.
"""

import functools
from typing import Any

import daqp
import equinox as eqx
import jax
import numpy as np
from jax import lax

from jaxmv.problem.rules import Parameter, array_library, is_traced

EFFICIENT_PORTFOLIOS = 65
# Added to the scaled covariance, which may be singular. Shares under `_DUST` are its doing.
_RIDGE, _DUST = 1e-9, 1e-6
_STRETCH, _CORNER = 0.3, 0.015
# With cash every other bound is met with no force, and DAQP's default takes that for a cycle.
_TOLERANCES = {"primal_tol": 1e-8, "cycle_tol": 1000}
_EQUALITY, _UNBOUNDED = 5, 1e30  # as DAQP writes them


class Menu(eqx.Module):
    """Portfolios at rising places. Between two of them it has their mixes, unless it is `discrete`.

    The portfolios are decisions, so derivatives hold them still.
    """

    mu: Parameter  # these three are the funds'
    sigma: Parameter
    correlation: Parameter
    portfolios: Parameter  # [portfolios, funds]
    places: Parameter
    discrete: bool = eqx.field(static=True)

    @property
    def menu(self) -> "Menu":
        """Itself, so that it can stand in for its `Funds`."""
        return self

    @property
    def covariance(self) -> Any:
        """That of the funds' yearly log returns."""
        return self.sigma[:, None] * self.correlation * self.sigma[None]

    def _still(self) -> tuple[Any, Any]:
        held = self.portfolios, self.places
        return lax.stop_gradient(held) if is_traced(held) else held

    def located(self, place: Any) -> tuple[Any, Any]:
        """The portfolio before each place, and the share of the way from it to the next."""
        xp, places = array_library((self, place)), self._still()[1]
        how = {} if xp is np else {"method": "compare_all"}
        row = xp.clip(xp.searchsorted(places, place, side="right", **how) - 1, 0, len(places) - 2)
        way = xp.clip((place - places[row]) / (places[row + 1] - places[row]), 0, 1)
        return row, xp.round(way) if self.discrete else way

    def weights(self, place: Any) -> Any:
        """The share of each fund (last axis) at each place."""
        (row, way), rows = self.located(place), self._still()[0]
        return rows[row] * (1 - way[..., None]) + rows[row + 1] * way[..., None]

    def moments(self) -> tuple[Any, Any, Any]:
        """Each portfolio's mu and variance, and its covariance with the next."""
        xp, rows = array_library(self), self._still()[0]
        exposures = xp.sum(rows[:, None] * self.covariance[None], axis=-1)
        variance, joint = xp.sum(exposures * rows, -1), xp.sum(exposures[:-1] * rows[1:], -1)
        return xp.sum(rows * self.mu[None], axis=-1), variance, joint


def padded_count(portfolios: int) -> int:
    """The length of a given menu. A short one repeats its portfolios, as a quartic needs five."""
    return portfolios * -(-5 // portfolios)


def given_menu(mu: Parameter, sigma: Parameter, correlation: Parameter, rows: np.ndarray) -> Menu:
    """The menu of exactly these portfolios, from the least volatile to the most."""
    rows = np.repeat(rows, padded_count(len(rows)) // len(rows), axis=0)
    menu = Menu(mu, sigma, correlation, rows, np.linspace(0, 1, len(rows)), True)
    xp, (means, variance, _) = array_library(menu), menu.moments()
    order = xp.lexsort((-means, variance))
    return Menu(mu, sigma, correlation, xp.asarray(rows)[order], menu.places, True)


def efficient_menu(
    mu: Parameter, sigma: Parameter, correlation: Parameter, limits: np.ndarray
) -> Menu:
    """The efficient portfolios within these least and most shares.

    Traced parameters go to the host for theirs, each time that the program runs.
    """

    def solve(*parameters: Any) -> tuple[np.ndarray, np.ndarray]:
        return _efficient(*(np.asarray(x, float).tobytes() for x in (*parameters, limits)))

    given = mu, sigma, correlation
    if not is_traced(given):
        return Menu(*given, *solve(*given), False)
    dtype, count = jax.dtypes.canonicalize_dtype(float), EFFICIENT_PORTFOLIOS
    found = jax.pure_callback(
        lambda *x: [part.astype(dtype) for part in solve(*x)],
        [jax.ShapeDtypeStruct(shape, dtype) for shape in ((count, limits.shape[1]), (count,))],
        *lax.stop_gradient(given),
        vmap_method="sequential",
    )
    return Menu(*given, found[0], found[1], False)


@functools.lru_cache(maxsize=32)
def _efficient(*content: bytes) -> tuple[np.ndarray, np.ndarray]:
    """The portfolios and their places. A first pass finds the means that space them evenly."""
    mu, sigma, correlation, limits = (np.frombuffer(x).copy() for x in content)
    covariance = sigma[:, None] * correlation.reshape(mu.size, -1) * sigma
    problem = mu, (covariance + covariance.T) / 2, *limits.reshape(2, -1)
    even = np.linspace(0, 1, EFFICIENT_PORTFOLIOS)
    pilot = _places(_portfolios(even[::2], *problem), mu, covariance)
    rows = _portfolios(np.interp(even, pilot, even[::2]), *problem)
    found = rows, _places(rows, mu, covariance)
    for array in found:
        array.flags.writeable = False
    return found


def _places(rows: np.ndarray, mu: Any, covariance: Any) -> np.ndarray:
    """Distances along the curve of mu and sigma, stretched around its corners.

    A score has a kink at each corner, and its top is often there, so columns must be close. A turn
    by an angle t adds t x `_STRETCH` / sqrt(d^2 + `_CORNER`^2) to the density at a distance d.
    """
    curve = rows @ mu, np.sqrt(np.maximum(np.sum(rows @ covariance * rows, axis=1), 0))
    up, across = (np.nan_to_num(np.diff(x) / (np.ptp(x) + _DUST)) for x in curve)
    along = np.append(0, np.cumsum(np.hypot(up, across) + 1e-3 / len(rows)))
    turns = np.abs(np.diff(np.arctan2(up + _DUST, across + _DUST)))
    along += _STRETCH * np.arcsinh((along[:, None] - along[1:-1]) / _CORNER) @ turns
    return (along - along[0]) / (along[-1] - along[0])


def _portfolios(ways: Any, mu: Any, covariance: Any, least: Any, most: Any) -> np.ndarray:
    """Those at these shares of the way from the safest one's mu to the highest. NaN stays NaN."""
    size, spread = covariance.diagonal().max() or 1.0, np.ptp(mu) or 1.0
    values, vectors = np.linalg.eigh(np.nan_to_num(covariance / size))
    # The shares sum to 1, so adding 1 to each entry changes nothing, but cash is then not singular.
    hessian = vectors * np.maximum(values, _RIDGE) @ vectors.T + 1
    gains = (mu - mu.min()) / spread
    sums, kinds = np.stack([np.ones_like(mu), gains]), np.zeros(mu.size + 2, np.intc)
    kinds[mu.size] = _EQUALITY
    total = np.clip(1, least.sum(), most.sum())

    def least_variance(gain: float) -> np.ndarray:
        ends = np.append(most, [total, _UNBOUNDED]), np.append(least, [total, gain])
        shares, _, solved, _ = daqp.solve(hessian, 0 * mu, sums, *ends, kinds, **_TOLERANCES)
        return shares if solved > 0 else np.full_like(mu, np.nan)

    # Among several kinds of cash, the variance leaves the choice to the mean.
    safest, cash = least_variance(-_UNBOUNDED), covariance.diagonal() == 0
    safest[cash] = _highest_mean(mu[cash], least[cash], most[cash], safest[cash].sum())
    boldest = _highest_mean(mu, least, most, total)
    low, high = safest @ gains, boldest @ gains
    targets = low + (high - _DUST / 10 - low) * ways[1:]
    rows = np.array([safest, *(least_variance(x) if x > low else safest for x in targets)])
    # Where the bounds leave next to no room, the way to the highest mean is a straight line.
    for k in np.flatnonzero(np.isnan(rows[1:, 0])) + 1:
        rows[k] = rows[k - 1] + (boldest - rows[k - 1]) / (len(rows) - k)
    for bound in (least, most):
        rows = np.where(np.abs(rows - bound) < _DUST, bound, rows)
    return rows / rows.sum(axis=1, keepdims=True)


def _highest_mean(mu: Any, least: Any, most: Any, total: float) -> np.ndarray:
    """Shares that sum to `total`, filled from the highest mu down."""
    order, shares = np.argsort(-mu), least.copy()
    room = (most - least)[order]
    shares[order] += np.clip(total - least.sum() - (np.cumsum(room) - room), 0, room)
    return shares
