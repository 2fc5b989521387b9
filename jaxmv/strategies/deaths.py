"""Who is alive on each path, and what each path's life was worth."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jaxmv.problem import Plan
from jaxmv.problem.objectives import LifetimeUtility
from jaxmv.problem.objectives.lifetime import Utilities

NOBODY = 3
"""The state after those of `ALIVE`."""


class Deaths(NamedTuple):
    """The first date on which each of two lives is dead. One life counts as both."""

    dates: NDArray[np.intp]  # (2, paths)
    income: NDArray[Any]  # by state, as is the next
    need: NDArray[Any]

    def states(self, period: int) -> NDArray[np.intp]:
        """Each path's index into `ALIVE`, or `NOBODY`."""
        return 2 * (self.dates[0] <= period) + (self.dates[1] <= period)


def drawn_deaths(plan: Plan, first: int, state: int, uniforms: NDArray[np.float64]) -> Deaths:
    """The deaths after date `first`, from (paths, 2) uniforms. A uniform of 0 lives to the end."""
    lives, dt = jax.tree.map(lambda x: np.asarray(x, float), plan.lives), float(plan.dt)
    years = np.arange(plan.periods - first + 1) * dt
    dates = [
        first + np.searchsorted(-law.survival(age + first * dt, years), -draws, side="right")
        for (age, law), draws in zip(lives.each, uniforms.T, strict=False)
    ]
    if state:  # the other life has ended already
        dates[2 - state] = np.zeros_like(dates[0])
    dtype = jax.dtypes.canonicalize_dtype(float)
    shares = (np.append(np.resize(x, NOBODY), 0).astype(dtype) for x in lives.shares)
    return Deaths(np.stack([dates[0], dates[-1]]), *shares)


class UtilityTally:
    """The sums of `Utilities` so far, by the terms of the `plan` that the objective was set for.

    Amounts are divided by `prices`, and utilities are of multiples of `unit`.
    """

    def __init__(
        self, objective: LifetimeUtility, plan: Plan, prices: float, unit: float, paths: int
    ) -> None:
        self.objective, self.prices, self.dt = objective, prices, float(plan.dt)
        self.least, self.most = np.asarray(plan.spending_range, float)
        self.sums = Utilities(unit, *np.zeros((4, paths)))

    def _count(self, weight: Any, yearly: Any) -> None:
        utility = self.objective.utility(yearly / self.sums.unit)
        self.sums.utility[:] += np.where(weight > 0, weight * utility, 0)
        self.sums.weight[:] += weight

    def add(self, period: int, received: Any, need: Any) -> None:
        """Count one date's spending. The dead have no `need`."""
        if not self.most[period]:
            return
        weight = need * self.dt * math.exp(-float(self.objective.impatience) * period * self.dt)
        essentials = self.least[period] / self.dt / self.prices
        self._count(weight, received / need / self.dt / self.prices - essentials)
        self.sums.essentials[:] += weight * essentials
        self.sums.spending_weight[:] += weight

    def close(self, estate: Any, dates: Any) -> None:
        """Count each path's estate, which is left on these dates."""
        aim = self.objective
        weight = float(aim.bequest) * np.exp(-float(aim.impatience) * dates * self.dt)
        self._count(weight, np.asarray(aim.yearly_estate(np.maximum(estate, 0) / self.prices)))
