"""Making a density that is summed in a loop differentiable in forward and reverse mode."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array


def with_partials(series: Callable[..., tuple[Array, ...]]) -> Callable[..., Array]:
    """Turn `series(*arguments, derivatives)` into a differentiable function of its arguments.

    Reverse mode cannot pass through a loop of traced length, so the partial derivatives are
    series too. `series` returns the value and, if `derivatives`, the partial in each argument in
    turn, each shaped like the value.
    """
    compiled = jax.jit(series, static_argnames="derivatives")

    @jax.custom_jvp
    def function(*arguments: Array) -> Array:
        return compiled(*arguments, derivatives=False)[0]

    @function.defjvp
    def _(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
        value, *partials = compiled(*primals, derivatives=True)
        return value, jnp.asarray(sum(p * t for p, t in zip(partials, tangents, strict=True)))

    return function
