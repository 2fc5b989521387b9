"""Constant relative risk aversion in final wealth."""

import math
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxmv._xla import fusion_barrier, log
from jaxmv.problem.objectives.base import Estimate, Expectations, Objective, Paths
from jaxmv.problem.objectives.reach import LEAST_WEALTH
from jaxmv.problem.rules import Parameter, Rule, rule

# Under this size, exp(y) - 1 has too few digits left in float32, and its series takes over.
_SMALL = 0.03
# The outcomes that can set the scale of a sum have at least this chance.
_LEAST_CHANCE = 1e-12


def power_mean(amounts: Array, weights: Array, power: Array) -> Array:
    """(E[x^p])^(1 / p) along the last axis, summed in logs so that no power overflows."""
    mean = lax.stop_gradient(jnp.sum(weights * amounts, -1, keepdims=True))
    x, divisor = log(amounts * fusion_barrier(1 / mean)), jnp.where(power == 0, 1, power)
    sizes = power * x + jnp.log(jnp.maximum(lax.stop_gradient(weights), _LEAST_CHANCE))
    shift = lax.stop_gradient(jnp.maximum(sizes.max(-1, keepdims=True), 0) / divisor)

    x -= shift
    y = power * x
    series = x * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120)))))
    powers, reciprocal = fusion_barrier((jnp.exp(y), 1 / divisor))
    terms = jnp.where(jnp.abs(y) < _SMALL, series, (powers - 1) * reciprocal)
    utility = jnp.sum(weights * terms, -1)  # E[(x^p - 1) / p]
    near_log = utility * (1 - power * utility / 2)
    logs = jnp.where(power == 0, near_log, jnp.log1p(power * utility) / divisor)
    return mean[..., 0] * jnp.exp(shift[..., 0] + logs)


class PowerUtility(Objective):
    """Maximise E[W^(1 - a) / (1 - a)], or E[log W] at a = 1: constant relative risk aversion.

    Its `value` is the certainty equivalent: the sure amount that has the same utility. The strategy
    never risks the money that later withdrawals need.

    Args:
        risk_aversion: a, usually from 1 to 10. An array gives a frontier.
    """

    risk_aversion: Parameter

    NAME: ClassVar[str] = "power_utility"
    SWEPT: ClassVar[str] = "risk_aversion"
    NEEDS_POSITIVE_WEALTH: ClassVar[bool] = True
    RULES: ClassVar[tuple[Rule, ...]] = (
        rule("risk_aversion", lambda a: (a > 0) & (a <= 100), "must be above 0 and at most 100"),
    )

    def payoffs(self, wealth: Array, target: Array, scale: Array) -> Expectations:
        return {"equivalent": wealth / scale}

    def certainty_equivalent(self, amounts: Array, probabilities: Array) -> Array:
        amounts = jnp.maximum(amounts, LEAST_WEALTH)
        return power_mean(amounts, probabilities, 1 - self.risk_aversion)

    def score(self, expected: Expectations, scale: Array) -> Array:
        return expected["equivalent"]

    def figures(self, expected: Expectations, target: Array, scale: Array) -> dict[str, Array]:
        return {"value": scale * expected["equivalent"]}

    def estimates(self, paths: Paths) -> list[Estimate]:
        return [Estimate("value", "certainty equivalent", self._equivalent(paths.wealth))]

    def _equivalent(self, wealth: np.ndarray) -> float:
        """(E[W^p])^(1 / p) with p = 1 - a, summed in logs. Debt has no utility."""
        power, least = 1 - float(self.risk_aversion), wealth.min()
        if least < 0 or (least == 0 and power <= 0) or not wealth.any():
            return math.nan if least < 0 else 0.0
        with np.errstate(divide="ignore"):
            logs = np.log(wealth.astype(float))
        if power == 0:
            return math.exp(logs.mean())
        top = (power * logs).max()
        return math.exp((top + math.log1p(np.expm1(power * logs - top).mean())) / power)

    def labels(self) -> dict[str, str]:
        return {"value": "Certainty equivalent"}

    def axes(self) -> dict[str, str]:
        return {
            "risk_aversion": "Relative risk aversion",
            "value": "Certainty equivalent of final wealth",
        }
