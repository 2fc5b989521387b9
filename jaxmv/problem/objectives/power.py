"""Constant relative risk aversion in final wealth."""

import math
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmv.problem.objectives.base import Estimate, Expectations, Objective, Paths
from jaxmv.problem.objectives.reach import LEAST_WEALTH
from jaxmv.problem.rules import Parameter, Rule, rule

# In debt, marginal utility is followed up to the exponential of this times what it is at no wealth.
_DEEPEST_FALL = 4.0
# Nearer 1 than this, a power has no digits left in float32, and its series takes over.
_NEAR_LOG = 1e-2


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

    def deepest_debt(self, later_payments: Array) -> Array:
        # Utility has a pole where a debt takes all later payments, and no cubic can follow that.
        # The strategy risks a share of about 1 / a, so it stays well short of this.
        return -jnp.expm1(-_DEEPEST_FALL / self.risk_aversion) * later_payments

    def payoffs(self, wealth: Array, target: Array, scale: Array) -> Expectations:
        x, power = jnp.log(jnp.maximum(wealth / scale, LEAST_WEALTH)), 1 - self.risk_aversion
        near_log = jnp.abs(power) < _NEAR_LOG
        most = 0.7 * float(np.log(jnp.finfo(x.dtype).max))
        series = x * (1 + power * x / 2 * (1 + power * x / 3))  # of (W^power - 1) / power
        exact = jnp.exp(jnp.minimum(power * x, most)) / jnp.where(near_log, 1, power)
        return {"utility": jnp.where(near_log, series, exact)}

    def score(self, expected: Expectations, scale: Array) -> Array:
        return expected["utility"]

    def figures(self, expected: Expectations, target: Array, scale: Array) -> dict[str, Array]:
        u, power = expected["utility"], 1 - self.risk_aversion
        near_log = jnp.abs(power) < _NEAR_LOG
        small = jnp.where(near_log, power * u, 0)
        exact = jnp.log(jnp.where(near_log, 1, power * u)) / jnp.where(near_log, 1, power)
        series = u * (1 - small / 2 + small**2 / 3)
        return {"value": scale * jnp.exp(jnp.where(near_log, series, exact))}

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
