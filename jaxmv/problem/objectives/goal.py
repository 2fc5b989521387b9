"""The chance of reaching an amount."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array

from jaxmv.problem.objectives.base import Expectations, Objective
from jaxmv.problem.rules import Parameter, Rule, finite


class Goal(Objective):
    """Maximise P(W >= amount), which is its `value`. How far a path misses does not count.

    Args:
        amount: of final wealth. 0 gives the least chance of ending in debt. An array gives a
            frontier.
    """

    amount: Parameter

    SWEPT: ClassVar[str] = "amount"
    VALUE_RANGE: ClassVar[tuple[float, float]] = (0.0, 1.0)
    INDIFFERENCE: ClassVar[float] = 1e-6
    RULES: ClassVar[tuple[Rule, ...]] = (finite("amount"),)

    @property
    def target(self) -> Parameter:
        return self.amount

    def payoffs(self, wealth: Array, target: Array, scale: Array) -> Expectations:
        return {"reached": (wealth >= target).astype(wealth.dtype)}

    def score(self, expected: Expectations, scale: Array) -> Array:
        return jnp.where(expected["reached"] > 1, 1, expected["reached"])

    def figures(self, expected: Expectations, target: Array, scale: Array) -> dict[str, Array]:
        return {"value": expected["reached"], "size": jnp.ones_like(scale)}
