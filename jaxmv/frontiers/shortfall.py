"""Queries on an expected shortfall: the best threshold for each weight, and the weights to use."""

from typing import Any

import numpy as np

from jaxmv.frontiers import roots
from jaxmv.frontiers.guides import Guides
from jaxmv.frontiers.query import Kind
from jaxmv.frontiers.two_grids import Figures, TwoGrids
from jaxmv.problem.objectives import Shortfall

# Weights are sought within this factor of a usual one, either way.
WEIGHT_RANGE = 300.0
# A stated expected shortfall is matched to this share of the money paid in,
TOLERANCE = 3e-4
# and the frontier's tangent bridges a miss of up to this share. A wider one is a gap.
LARGEST_MISS = 5e-3
# The best threshold is often zero, and many paths then end on it. So that rounding does not decide
# whether they are ruined, one within this share of the money paid in is put just above zero.
NEAR_ZERO = 1.5e-3


def _off_zero(xp: Any, guide: Guides, threshold: Any) -> Any:
    near = NEAR_ZERO * guide.money.paid_in
    return xp.where(abs(threshold) < near, near / 8, threshold)


def _best_threshold(grids: TwoGrids, guide: Guides, weight: Any, *, coarse: bool) -> Figures:
    """One grid's figures at each weight's best threshold.

    The value need not be concave in the threshold, so the coarse grid scans all that can be best.
    """
    xp, unit = grids.run.xp, guide.money.paid_in / 10

    def on_grid(coarse: bool) -> Any:
        def evaluate(places: Any) -> Figures:
            weights = xp.broadcast_to(weight[:, None], places.shape).ravel()
            tried = _off_zero(xp, guide, unit * xp.sinh(places.ravel()))
            found = grids.by_wealth(weights, tried, coarse=coarse)
            return {name: values.reshape(places.shape) for name, values in found.items()}

        return evaluate

    ones = xp.ones_like(weight)
    low, high = xp.arcsinh(guide.worst / unit - 1), xp.arcsinh(2 * guide.boldest_mean / unit)
    centre, step = (low + high) / 2 * ones, (high - low) / 8 * ones
    centre, found = roots.summit(grids.run, on_grid(True), centre, step, 9, 3)
    return found if coarse else roots.summit(grids.run, on_grid(False), centre, step / 24, 3, 2)[1]


def _at_weight(grids: TwoGrids, guide: Guides, weight: Any) -> Figures:
    fine = _best_threshold(grids, guide, weight, coarse=False)
    coarse = grids.by_wealth(weight, fine["threshold"], coarse=True)
    return grids.extrapolated(fine, coarse, fine["threshold"]) | {"weight": weight}


def _usual_weight(xp: Any, guide: Guides, objective: Shortfall) -> Any:
    """About the reward that the whole frontier trades for each unit of expected shortfall."""
    gain = xp.maximum(guide.boldest_mean / guide.money.paid_in - 1, 0.01)
    return xp.ones_like(gain) if objective.REWARDS_SPENDING else 2 * gain


def _spread_weights(grids: TwoGrids, guide: Guides, objective: Shortfall, place: Any) -> Any:
    """Weights whose points lie about these shares of the way along a first, coarse frontier."""
    xp = grids.run.xp
    logs = xp.log(_usual_weight(xp, guide, objective)) + xp.linspace(-4, 4, 9, dtype=place.dtype)
    pilot = _best_threshold(grids, guide, xp.exp(logs), coarse=True)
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
