"""The expectation of a user's own function of final wealth."""

from collections.abc import Callable
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmv.problem.market import Market
from jaxmv.problem.model import with_fields
from jaxmv.problem.objectives import reach
from jaxmv.problem.objectives.base import Estimate, Expectations, Objective, Paths
from jaxmv.problem.padding import padded
from jaxmv.problem.plan import Plan
from jaxmv.problem.rules import Parameter, is_concrete, is_traced, shown


class Utility(Objective):
    """Maximise E[function(W)], which is its `value`.

    Args:
        function: a JAX function of one amount of final wealth, finite wherever the plan can end.
            To differentiate in its parameters, give a pytree such as `jax.tree_util.Partial`.
    """

    function: Callable[[Array], Array]

    NAME: ClassVar[str] = "utility"

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(
                f"function={shown(self.function)} must be a JAX function of wealth, such as jnp.log"
            )
        if any(map(callable, jax.tree.leaves(self.function))):
            object.__setattr__(self, "function", _Function(self.function))

    @property
    def parameters(self) -> dict[str, Parameter]:
        return {}

    @classmethod
    def from_parameters(cls, parameters: dict[str, Any]) -> Self:
        """A file holds no code, so the function is None."""
        return with_fields(cls(abs), function=None)

    def reachable(self, wealth: Array, least: Array, most: Array) -> Array:
        return jnp.clip(wealth, least, most)

    def payoffs(self, wealth: Array, target: Array, scale: Array) -> Expectations:
        return {"utility": self._of(wealth)}

    def score(self, expected: Expectations, scale: Array) -> Array:
        return expected["utility"]

    def figures(self, expected: Expectations, target: Array, scale: Array) -> dict[str, Array]:
        gain = self._of(2 * scale) - self._of(scale)
        return {"value": expected["utility"], "size": jnp.abs(expected["utility"]) + jnp.abs(gain)}

    def estimates(self, paths: Paths) -> list[Estimate]:
        if self.function is None:
            return []
        mean = float(np.asarray(self._of(paths.wealth)).mean(dtype=float))
        return [Estimate("value", "expected utility", mean)]

    def check(self, market: Market, plan: Plan) -> None:
        if is_traced(market, plan):
            return
        least, most = _wealth_range(market, plan)
        shares = np.geomspace(1e-6, 1, 200)
        spread = np.concatenate([least * shares * (least < 0), np.maximum(most * shares, least)])
        wealth = np.sort(np.append(np.maximum(spread, least), max(least, 0)))
        try:
            with jax.ensure_compile_time_eval():
                utility = self._of(wealth)
        except (TypeError, ValueError) as error:
            raise TypeError(
                "function must take one amount of wealth to one number, in JAX operations such as "
                f"jnp.log; it raised {type(error).__name__}: {str(error).splitlines()[0]}"
            ) from None
        if is_concrete(utility) and not (finite := np.isfinite(utility)).all():
            at = int(np.argmin(np.where(finite, np.inf, np.abs(wealth))))
            raise ValueError(
                f"function gives {float(utility[at]):g} at a wealth of {wealth[at]:.6g}, and "
                f"this plan can end anywhere from {min(least, 0):.6g} to {most:.6g}: "
                "make it finite there, or take out withdrawals and leverage if it fails in debt"
            )

    def caution(self, market: Market, plan: Plan) -> str | None:
        """The function jumps where one of its steps dwarfs both its neighbours."""
        least, most = _wealth_range(market, plan)
        unit = most / reach.MOST_WEALTH
        wealth = unit * np.sinh(np.linspace(np.arcsinh(least / unit), np.arcsinh(10), 2000))
        with jax.ensure_compile_time_eval():
            utility = np.asarray(self._of(wealth))
        steps = np.abs(np.diff(utility))
        usual = np.ptp(utility[(wealth > unit / 2) & (wealth < 4 * unit)])
        jumps = steps[1:-1] > 10 * np.maximum(steps[:-2], steps[2:]) + 1e-3 * usual
        if not jumps.any():
            return None
        return (
            f"function jumps near a wealth of {wealth[1:-2][jumps][0]:.3g}, so the value may be "
            "off by more than its error estimate: use Goal for a single step, or smooth the jump"
        )

    @jax.disable_jit(False)  # or a flat `program` would unroll the function's loops
    def _of(self, wealth: Any) -> Array:
        wealth = jnp.asarray(wealth, float)
        return jnp.vectorize(lambda w: self.function(w))(wealth).astype(wealth.dtype)


def _wealth_range(market: Market, plan: Plan) -> tuple[float, float]:
    dated = padded(plan)
    least, most = reach.wealth_range(dated, *reach.growth_factors(market, dated))
    return float(least), float(most)


class _Function(eqx.Module):
    """A plain function as a pytree with no leaves."""

    function: Callable[[Array], Array] = eqx.field(static=True)

    def __call__(self, wealth: Array) -> Array:
        return self.function(wealth)
