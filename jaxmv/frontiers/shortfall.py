"""Queries on an expected shortfall: the best threshold for each weight, and the weights to use."""

from typing import Any

import numpy as np

from jaxmv.frontiers import roots
from jaxmv.frontiers.guides import Guides
from jaxmv.frontiers.query import Kind
from jaxmv.frontiers.summit import Bracket, summit
from jaxmv.frontiers.two_grids import Figures, TwoGrids
from jaxmv.problem.objectives import Shortfall
from jaxmv.schemes.wealth.dates import ABOVE_ZERO, LEAST_TARGET

# Weights are sought within this factor of a usual one, either way.
WEIGHT_RANGE = 300.0
# A stated expected shortfall is matched to this share of the money paid in,
TOLERANCE = 3e-4
# and the frontier's tangent bridges a miss of up to this share. A wider one is a gap.
LARGEST_MISS = 5e-3
# The first scan tries this many thresholds.
SCAN = 10
# A search for the threshold ends within the fine grid's noise, or on the coarse one this multiple.
COARSE_SLACK = 16.0


def _off_zero(xp: Any, guide: Guides, threshold: Any) -> Any:
    """The best threshold is often zero, where the value has a kink, and many paths then end on it.

    So that rounding does not decide whether they are ruined, it is put just above zero. So is a
    debt too small for the grid to tell from zero.
    """
    low, high = -1.01 * LEAST_TARGET * guide.money.paid_in, ABOVE_ZERO * guide.money.paid_in
    return xp.where((low < threshold) & (threshold < high), high, threshold)


def _search(grids: TwoGrids, guide: Guides, weight: Any, places: Any, *, coarse: bool) -> Bracket:
    """The best threshold on one grid. A place p stands for sinh(p) tenths of the money paid in."""
    xp, tolerance = grids.run.xp, grids.noise * (COARSE_SLACK if coarse else 1)

    def evaluate(weight: Any, place: Any) -> Figures:
        threshold = _off_zero(xp, guide, guide.money.paid_in / 10 * xp.sinh(place))
        return grids.by_wealth(weight, threshold, coarse=coarse)

    return summit(grids.run, evaluate, weight, places, tolerance)


def _scanned(grids: TwoGrids, guide: Guides, weight: Any) -> Bracket:
    """The coarse grid's best threshold, from a scan of all that can be best, zero among them.

    The value need not be concave in the threshold, so a local search would not do.
    """
    xp, unit = grids.run.xp, guide.money.paid_in / 10
    low, high = xp.arcsinh(guide.worst / unit - 1), xp.arcsinh(2 * guide.boldest_mean / unit)
    step = (high - low) / (SCAN - 1)
    places = step * (xp.round(low / step) + xp.arange(SCAN, dtype=weight.dtype))
    return _search(grids, guide, weight, xp.tile(places, (len(weight), 1)), coarse=True)


def _at_weight(grids: TwoGrids, guide: Guides, weight: Any) -> Figures:
    """Each grid has a threshold of its own, so that the error estimate covers that choice too."""
    xp, coarse = grids.run.xp, _scanned(grids, guide, weight)
    # From three places this far apart, the search can end at once if the middle one is the best.
    width = xp.sqrt(grids.noise * coarse.best["size"] / (2 * coarse.curvature))
    width = xp.fmin(width, xp.ptp(coarse.places, axis=1))[:, None]
    places = coarse.best["place"][:, None] + width * xp.arange(-1, 2, dtype=weight.dtype)[None]
    fine = _search(grids, guide, weight, places, coarse=False).best
    del fine["place"]
    return grids.extrapolated(fine, coarse.best, fine["threshold"]) | {"weight": weight}


def _usual_weight(xp: Any, guide: Guides, objective: Shortfall) -> Any:
    """About the reward that the whole frontier trades for each unit of expected shortfall."""
    gain = xp.maximum(guide.boldest_mean / guide.money.paid_in - 1, 0.01)
    return xp.ones_like(gain) if objective.REWARDS_SPENDING else 2 * gain


def _spread_weights(grids: TwoGrids, guide: Guides, objective: Shortfall, place: Any) -> Any:
    """Weights whose points lie about these shares of the way along a first, coarse frontier."""
    xp = grids.run.xp
    logs = xp.log(_usual_weight(xp, guide, objective)) + xp.linspace(-4, 4, 9, dtype=place.dtype)
    pilot = _scanned(grids, guide, xp.exp(logs)).best
    sides = pilot["expected_shortfall"], pilot[objective.REWARD]
    least = 1e-3 * guide.money.paid_in
    steps = xp.hypot(*(xp.diff(side) / (xp.ptp(side) + least) for side in sides)) + 0.01
    way = xp.cumsum(xp.concatenate([0 * steps[:1], steps]))
    return xp.exp(xp.interp((0.02 + 0.96 * place) * way[-1], way, logs))


def _at_shortfall(grids: TwoGrids, guide: Guides, objective: Shortfall, query: Any) -> Figures:
    """Search on the weight, and then at that weight on the threshold.

    The value is nearly flat in the threshold, so as the weight rises the best one can leap, and the
    expected shortfall with it. The thresholds between fill that gap. No strategy beats the best
    value, so what they lose of it bounds their error.
    """
    xp, paid_in = grids.run.xp, guide.money.paid_in
    unit = paid_in / 10

    def by_weight(log_weight: Any) -> tuple[Any, Figures]:
        found = _at_weight(grids, guide, xp.exp(log_weight))
        return (found["expected_shortfall"] - query) / unit, found

    start = xp.log(_usual_weight(xp, guide, objective)) * xp.ones_like(query)
    ends = start - np.log(WEIGHT_RANGE), start + np.log(WEIGHT_RANGE)
    log_weight, best = roots.root(grids.run, by_weight, start, ends, 10 * TOLERANCE)
    within = (ends[0] < log_weight) & (log_weight < ends[1])

    def by_threshold(place: Any) -> tuple[Any, Figures]:
        found = grids(best["weight"], _off_zero(xp, guide, unit * place))
        return xp.where(within, (found["expected_shortfall"] - query) / unit, 0), found

    start = best["threshold"] / unit
    _, found = roots.root(grids.run, by_threshold, start, (-np.inf, np.inf), 10 * TOLERANCE)
    found["weight"] = best["weight"]
    found["value_error"] += xp.maximum(best["value"] - found["value"], 0)
    # Along the frontier the reward falls by the weight for each unit of ES.
    miss = query - found["expected_shortfall"]
    met = abs(miss) <= LARGEST_MISS * paid_in
    found[objective.REWARD] -= xp.where(met, found["weight"] * miss, 0)
    found["expected_shortfall"] = xp.where(met, query, found["expected_shortfall"])
    return found | {"reached": met}


def answer(grids: TwoGrids, guide: Guides, kind: Kind, query: Any) -> Figures:
    """The points for some weights, for places along the default frontier, or for a stated ES."""
    objective = grids.problem[2]
    assert isinstance(objective, Shortfall)
    if kind is Kind.EXPECTED_SHORTFALL:
        return _at_shortfall(grids, guide, objective, query)
    weight = _spread_weights(grids, guide, objective, query) if kind is Kind.DEFAULT else query
    return _at_weight(grids, guide, weight)
