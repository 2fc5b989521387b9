"""The chance of reaching an amount."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmv.problem.objectives.base import Estimate, Expectations, Objective, Paths
from jaxmv.problem.rules import Parameter, Rule, finite

# A path that secured the goal in cash may miss it by this many roundings.
_ROUNDINGS = 128


class Goal(Objective):
    """Maximise P(W >= amount), which is its `value`. How far a path misses does not count.

    Args:
        amount: of final wealth. 0 gives the least chance of ending in debt. An array gives a
            frontier.
    """

    amount: Parameter

    NAME: ClassVar[str] = "goal"
    SWEPT: ClassVar[str] = "amount"
    RULES: ClassVar[tuple[Rule, ...]] = (finite("amount"),)
    FIGURES: ClassVar[tuple[str, ...]] = ("value",)  # it leaves the mean of a sure winner open
    IS_CHANCE: ClassVar[bool] = True
    BENDS: ClassVar[bool] = True
    BEST_SCORE: ClassVar[float] = 1.0
    INDIFFERENCE: ClassVar[float] = 1e-6

    @property
    def target(self) -> Parameter:
        return self.amount

    def payoffs(self, wealth: Array, target: Array, scale: Array) -> Expectations:
        return {"reached": (wealth >= target).astype(wealth.dtype)}

    def score(self, expected: Expectations, scale: Array) -> Array:
        return expected["reached"]

    def figures(self, expected: Expectations, target: Array, scale: Array) -> dict[str, Array]:
        return {"value": expected["reached"], "size": jnp.ones_like(scale)}

    def estimates(self, paths: Paths) -> list[Estimate]:
        amount = float(self.amount)
        slack = _ROUNDINGS * float(np.finfo(paths.wealth.dtype).eps) * abs(amount)
        chance = float(np.mean(paths.wealth >= amount - slack))
        return [Estimate("value", f"chance of at least {amount:,.10g}", chance)]

    def labels(self) -> dict[str, str]:
        return {"value": f"Chance of at least {float(self.amount):,.10g}"}

    def axes(self) -> dict[str, str]:
        return {"amount": "Goal for final wealth", "value": "Chance of reaching the goal"}
