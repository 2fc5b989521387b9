"""A reward weighed against the expected shortfall, the mean of the worst outcomes.

By Rockafellar and Uryasev's formula, the mean of the worst `level` of W is

    ES = max over x of  x + E[min(W - x, 0)] / level.

For a fixed threshold x that is an expectation, which a backward recursion can maximise. The
threshold is the target of these objectives, and is searched for outside the recursion.
"""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array

from jaxmv.problem.objectives.base import Expectations, Objective
from jaxmv.problem.rules import Parameter, Rule, finite, rule


class Shortfall(Objective):
    """Maximise E[reward] + weight x ES."""

    weight: Parameter = None
    level: Parameter = 0.05

    SWEPT: ClassVar[str] = "weight"
    REWARD: ClassVar[str]
    """The figure that is weighed against the expected shortfall."""
    RULES: ClassVar[tuple[Rule, ...]] = (
        finite("weight"),
        rule("weight", lambda weight: weight > 0, "must be positive, such as 1"),
        rule(
            "level",
            lambda level: (level > 0) & (level < 1),
            "must be between 0 and 1: the share of outcomes that are guarded (0.05 for 5%)",
        ),
    )

    def payoffs(self, wealth: Array, target: Array, scale: Array) -> Expectations:
        return {"tail": jnp.where(wealth < target, wealth - target, 0) / scale}

    def _figures(
        self, reward: Array, expected: Expectations, target: Array, scale: Array
    ) -> dict[str, Array]:
        shortfall = target + scale * expected["tail"] / self.level
        return {
            "value": reward + self.weight * shortfall,
            "size": jnp.abs(reward) + self.weight * jnp.maximum(jnp.abs(shortfall), scale / 10),
            "expected_shortfall": shortfall,
            "threshold": target,
        }


class MeanShortfall(Shortfall):
    """Maximise E[W] + weight x ES, which is its `value`.

    ES is the mean of the worst `level` of final wealth, so higher is better.

    Args:
        weight: the mean that is given up for one more of ES. An array gives a frontier, and None
            a well-spread one.
        level: the share of outcomes in ES.
    """

    REWARD: ClassVar[str] = "mean"

    def score(self, expected: Expectations, scale: Array) -> Array:
        return expected["first"] + self.weight / self.level * expected["tail"]

    def figures(self, expected: Expectations, target: Array, scale: Array) -> dict[str, Array]:
        return self._figures(target + scale * expected["first"], expected, target, scale)


class SpendingShortfall(Shortfall):
    """Maximise E[sum of discount x spending] + weight x ES, which is its `value`.

    ES is the mean of the worst `level` of final wealth. The plan gives the range of `spending`.

    Args:
        weight: the spending that is given up for one more of ES. An array gives a frontier, and
            None a well-spread one.
        level: the share of outcomes in ES.
        discount: a scalar or one weight for each date with spending, such as the chance of being
            alive. The figure `spending` is the expected total with these weights.
    """

    discount: Parameter = 1.0

    REWARD: ClassVar[str] = "spending"
    REWARDS_SPENDING: ClassVar[bool] = True
    INDIFFERENCE: ClassVar[float] = 1e-6
    RULES: ClassVar[tuple[Rule, ...]] = (
        *Shortfall.RULES,
        finite("discount"),
        rule("discount", lambda discount: discount >= 0, "must not be negative"),
    )

    def payoffs(self, wealth: Array, target: Array, scale: Array) -> Expectations:
        return super().payoffs(wealth, target, scale) | {"spending": jnp.zeros_like(wealth)}

    def score(self, expected: Expectations, scale: Array) -> Array:
        # Spending is counted from the most, so nothing is better than zero.
        return jnp.minimum(expected["spending"] + self.weight / self.level * expected["tail"], 0)

    def figures(self, expected: Expectations, target: Array, scale: Array) -> dict[str, Array]:
        spending = scale * expected["spending"]
        return self._figures(spending, expected, target, scale) | {"spending": spending}
