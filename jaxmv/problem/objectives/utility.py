"""Expected utility of final wealth."""

from collections.abc import Callable
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmv.problem.objectives.base import Expectations, Objective
from jaxmv.problem.rules import Parameter, Rule, rule, shown

# No grid follows utility to minus infinity, so it stops falling under this share of the scale.
LEAST_WEALTH = 4e-3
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

    SWEPT: ClassVar[str] = "risk_aversion"
    BENDS: ClassVar[bool] = False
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


class Utility(Objective):
    """Maximise E[function(W)], which is its `value`.

    Args:
        function: a JAX function of one amount of final wealth, finite wherever the plan can end.
            To differentiate in its parameters, give a pytree such as `jax.tree_util.Partial`.
    """

    function: Callable[[Array], Array]

    BENDS: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(
                f"function={shown(self.function)} must be a JAX function of wealth, such as jnp.log"
            )
        if any(map(callable, jax.tree.leaves(self.function))):
            object.__setattr__(self, "function", _Function(self.function))

    def payoffs(self, wealth: Array, target: Array, scale: Array) -> Expectations:
        return {"utility": jnp.vectorize(lambda w: self.function(w))(wealth).astype(wealth.dtype)}

    def score(self, expected: Expectations, scale: Array) -> Array:
        return expected["utility"]

    def figures(self, expected: Expectations, target: Array, scale: Array) -> dict[str, Array]:
        gain = self.function(2 * scale) - self.function(scale)
        return {"value": expected["utility"], "size": jnp.abs(expected["utility"]) + jnp.abs(gain)}


class _Function(eqx.Module):
    """A plain function as a pytree with no leaves."""

    function: Callable[[Array], Array] = eqx.field(static=True)

    def __call__(self, wealth: Array) -> Array:
        return self.function(wealth)
