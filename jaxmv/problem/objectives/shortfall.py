"""A reward weighed against the expected shortfall, the mean of the worst outcomes.

By Rockafellar and Uryasev's formula, the mean of the worst `level` of W is

    ES = max over x of  x + E[min(W - x, 0)] / level.

For a fixed threshold x that is an expectation, which a backward recursion can maximise. The
threshold is the target of these objectives, and is searched for outside the recursion.
"""

import abc
import math
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmv.problem.market import Market
from jaxmv.problem.objectives.base import MOMENT_AXES, Estimate, Expectations, Objective, Paths
from jaxmv.problem.plan import Plan
from jaxmv.problem.rules import Parameter, Rule, finite, rule, shown


class Shortfall(Objective):
    """Maximise E[reward] + weight x ES."""

    weight: Parameter = None
    level: Parameter = 0.05

    SWEPT: ClassVar[str] = "weight"
    REWARD: ClassVar[str]
    """The figure that is weighed against the expected shortfall."""
    LEAST_THRESHOLD: ClassVar[float] = -math.inf
    SEEKS_THRESHOLD: ClassVar[bool] = True
    BENDS: ClassVar[bool] = True
    RULES: ClassVar[tuple[Rule, ...]] = (
        finite("weight"),
        rule("weight", lambda weight: weight > 0, "must be positive, such as 1"),
        rule(
            "level",
            lambda level: (level > 0) & (level < 1),
            "must be between 0 and 1: the share of outcomes that are guarded (0.05 for 5%)",
        ),
    )

    def check(self, market: Market, plan: Plan) -> None:
        if np.ndim(self.level):
            raise ValueError(
                f"level={shown(self.level)} must be one number: only weight may be an array"
            )

    def payoffs(self, wealth: Array, target: Array, scale: Array) -> Expectations:
        return {"tail": jnp.where(wealth < target, wealth - target, 0) / scale}

    @abc.abstractmethod
    def expected_reward(self, expected: Expectations, target: Array, scale: Array) -> Array:
        """The figure `REWARD`."""

    def score(self, expected: Expectations, scale: Array) -> Array:
        reward = self.expected_reward(expected, jnp.zeros_like(scale), scale)
        return reward / scale + self.weight / self.level * expected["tail"]

    @abc.abstractmethod
    def value(self, score: Array, threshold: Array, scale: Array) -> Array:
        """The value at a threshold, from the score alone. The best threshold maximises it."""

    def figures(self, expected: Expectations, target: Array, scale: Array) -> dict[str, Array]:
        reward = self.expected_reward(expected, target, scale)
        shortfall = target + scale * expected["tail"] / self.level
        return {
            self.REWARD: reward,
            "value": reward + self.weight * shortfall,
            "size": jnp.abs(reward) + self.weight * jnp.maximum(jnp.abs(shortfall), scale / 10),
            "expected_shortfall": shortfall,
            "threshold": target,
        }

    def _estimates(self, paths: Paths, name: str, reward: float) -> list[Estimate]:
        weight, level = float(self.weight), float(self.level)
        shortfall = paths.expected_shortfall(level)
        # The threshold is the wealth at which the worst outcomes begin, unless its bound binds.
        guarded, least = shortfall, self.LEAST_THRESHOLD
        if np.mean(paths.wealth < least) > level:
            guarded = least + float(np.minimum(paths.wealth - least, 0).mean(dtype=float)) / level
        return [
            Estimate("expected_shortfall", f"expected shortfall, {100 * level:.4g}%", shortfall),
            Estimate("value", f"{name} + {weight:.4g} x shortfall", reward + weight * guarded),
        ]

    def labels(self) -> dict[str, str]:
        worst = {"expected_shortfall": f"Mean of the worst {100 * float(self.level):.3g}%"}
        return worst | {"value": "Value of the objective"}

    def axes(self) -> dict[str, str]:
        worst = f"mean final wealth in the worst {100 * float(self.level):.4g}%"
        labels = MOMENT_AXES | {"spending": "Expected total spending"}
        return {
            "expected_shortfall": f"Expected shortfall: {worst}",
            self.REWARD: labels[self.REWARD],
        }


class MeanShortfall(Shortfall):
    """Maximise E[W] + weight x ES, which is its `value`.

    ES is the mean of the worst `level` of final wealth, so higher is better.

    Args:
        weight: the mean that is given up for one more of ES. An array gives a frontier, and None
            a well-spread one.
        level: the share of outcomes in ES.
    """

    NAME: ClassVar[str] = "mean_shortfall"
    REWARD: ClassVar[str] = "mean"
    FIGURES: ClassVar[tuple[str, ...]] = ("value", "mean", "expected_shortfall")

    def expected_reward(self, expected: Expectations, target: Array, scale: Array) -> Array:
        return target + scale * expected["first"]

    def value(self, score: Array, threshold: Array, scale: Array) -> Array:
        return scale * score + (1 + self.weight) * threshold

    def estimates(self, paths: Paths) -> list[Estimate]:
        return self._estimates(paths, "mean", float(paths.wealth.mean(dtype=float)))


class SpendingShortfall(Shortfall):
    """Maximise E[sum of discount x spending] + weight x ES, which is its `value`.

    ES is the mean of the worst `level` of final wealth. The plan gives the range of `spending`.

    The threshold is never a debt, as the strategy would then spend down to that debt on purpose. If
    the money runs out more often than `level`, the value therefore has E[min(W, 0)] / level in
    place of ES, and counts every debt. `expected_shortfall` is always the true ES.

    Args:
        weight: the spending that is given up for one more of ES. An array gives a frontier, and
            None a well-spread one.
        level: the share of outcomes in ES.
        discount: a scalar or one weight for each date with spending, such as the chance of being
            alive. The figure `spending` is the expected total with these weights.
    """

    discount: Parameter = 1.0

    NAME: ClassVar[str] = "spending_shortfall"
    REWARD: ClassVar[str] = "spending"
    SCHEDULES: ClassVar[tuple[str, ...]] = ("discount",)
    FIGURES: ClassVar[tuple[str, ...]] = ("value", "spending", "expected_shortfall")
    LEAST_THRESHOLD: ClassVar[float] = 0.0
    LINEAR_REWARD: ClassVar[bool] = True
    BEST_SCORE: ClassVar[float] = 0.0
    INDIFFERENCE: ClassVar[float] = 1e-6
    RULES: ClassVar[tuple[Rule, ...]] = (
        *Shortfall.RULES,
        finite("discount"),
        rule("discount", lambda discount: discount >= 0, "must not be negative"),
    )

    def reward(self, spent: Array, period: Array) -> Array:
        return self.discount[period] * spent

    def expected_reward(self, expected: Expectations, target: Array, scale: Array) -> Array:
        return expected["reward"]

    def value(self, score: Array, threshold: Array, scale: Array) -> Array:
        return scale * score + self.weight * threshold

    def estimates(self, paths: Paths) -> list[Estimate]:
        name = "discounted spending" if self._is_weighted else "spending"
        own = Estimate("spending", f"mean {name}" if self._is_weighted else None, paths.mean_reward)
        return [own, *self._estimates(paths, name, paths.mean_reward)]

    def labels(self) -> dict[str, str]:
        spending = "Expected total spending" + ", discounted" * self._is_weighted
        return {"spending": spending} | super().labels()

    @property
    def _is_weighted(self) -> bool:
        return bool(np.any(np.asarray(self.discount) != 1))
