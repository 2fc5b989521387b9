"""What a simpler strategy costs: the yearly fee at which the optimal one would be only as good.

The optimal strategy is solved again under each fee that is tried, for all rivals at once.
A rival's figures are the policy's exact ones plus its simulated gap, which has little noise.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxmv.frontiers import points
from jaxmv.frontiers.frontier import prepared
from jaxmv.frontiers.grid import Grid
from jaxmv.frontiers.query import as_arrays
from jaxmv.problem.model import with_fields
from jaxmv.strategies.sample import Sample

HIGHEST_CHARGE = 0.099
_FIRST, _MOST_SOLVES = 0.01, 9
# A fee is found once one that was tried lies within this share of it, or within this much.
_NEAR, _LEAST = 0.25, 2e-4


def fees(ours: Sample, rivals: Sequence[Sample]) -> tuple[float, ...]:
    """The fee for each rival: 0 if it is as good, and infinite if no charge allowed is enough."""
    policy: Any = ours.strategy
    top = HIGHEST_CHARGE - float(policy.plan.charge)
    leads = _leads(ours, rivals)
    tried = {0.0: leads(0.0)}
    for _ in range(_MOST_SOLVES):
        known = np.array(sorted(tried))
        found = [_crossing(known, each, top) for each in np.array([tried[x] for x in known]).T]
        doubts = [
            np.abs(known - fee).min() - _NEAR * fee - _LEAST if fee < math.inf else 0
            for fee, _ in found
        ]
        unsure = [
            fee for (fee, seen), doubt in zip(found, doubts, strict=True) if doubt > 0 or not seen
        ]
        if not unsure:
            break
        tried[min(unsure)] = leads(min(unsure))
    return tuple(float(fee) for fee, _ in found)


def _leads(ours: Sample, rivals: Sequence[Sample]) -> Callable[[float], np.ndarray]:
    """How far the optimal strategy is ahead of each rival, as a function of its extra fee."""
    policy: Any = ours.strategy
    means = np.array([each.mean - ours.mean + float(policy.mean) for each in rivals])
    scale = float(policy.std) / ours.std if ours.std else 1.0
    stds = np.array([each.std * scale for each in rivals])
    gaps = np.array([math.nan if x.value is None else x.value - (ours.value or 0) for x in rivals])
    gaps[[x.utility is not None and x.utility.is_unbounded for x in rivals]] = -math.inf

    def problem(fee: float) -> tuple[Any, ...]:
        plan = with_fields(policy.plan, charge=float(policy.plan.charge) + fee)
        grid, asked = policy._grid or Grid(), {} if policy.objective else {"mean": means}
        query, (setting, *_) = prepared(policy.market, plan, grid, policy.objective, **asked)
        return policy.market, plan, query.objective, as_arrays(query.values.ravel()), setting

    value = functools.cache(lambda fee: float(points.rough_value(*problem(fee))[0]))

    def leads(fee: float) -> np.ndarray:
        if policy.objective is not None:
            try:
                return value(fee) - value(0.0) - gaps
            except ValueError:  # the fee leaves too little for what must be certain
                return np.where(np.isneginf(gaps), math.inf, -math.inf)
        found = points.concrete(*problem(fee))
        # Mean-variance is as good when its frontier passes through the rival's mean and std. Where
        # that mean is out of reach, both are judged by the target of the nearest point.
        target = found["gamma"].astype(float) / 2
        return np.hypot(target - means, stds) - np.hypot(target - found["mean"], found["std"])

    return leads


def _crossing(tried: np.ndarray, leads: np.ndarray, top: float) -> tuple[float, bool]:
    """Where a falling lead is zero, and whether that is known or lies between fees `tried`."""
    if not 0 < leads[0] < math.inf:
        return float(np.maximum(leads[0], 0)), True
    if (leads > 0).all():
        if tried[-1] >= top:
            return math.inf, True
        slope = (leads[-2] - leads[-1]) / (tried[-1] - tried[-2]) if tried.size > 1 else 0
        beyond = 1.25 * (tried[-1] + leads[-1] / slope) if slope > 0 else 4 * tried[-1]
        return min(beyond or _FIRST, top), False
    after = int(np.argmin(leads > 0))
    between = np.linspace(tried[after - 1], tried[after], 1001)
    if not np.isfinite(leads[after]):
        return between[500], between[-1] - between[0] < _LEAST
    near = np.flatnonzero(np.isfinite(leads) & (np.abs(np.arange(tried.size) - after + 0.5) < 2))
    curve = np.polynomial.Polynomial.fit(tried[near], leads[near], near.size - 1)(between)
    return between[np.abs(curve).argmin()], True
