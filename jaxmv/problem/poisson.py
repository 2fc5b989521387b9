"""The number of jumps in a period: its probabilities, its tail and its sampler."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxmv import _loops
from jaxmv.problem.rules import finite, rule

MAX_TERMS = 512
"""The length of the tables of series weights. Loops stop as soon as their error bound allows."""

MAX_JUMPS_A_PERIOD = 200.0
"""The largest lam dt. The chance of more than MAX_TERMS jumps is then below 1e-75."""

MAX_JUMPS_A_YEAR = 10_000.0
"""The largest lam. It fits the series only with about weekly dates."""

INTENSITY_RULES = (
    finite("lam"),
    rule(
        "lam",
        lambda lam: (lam >= 0) & (lam <= MAX_JUMPS_A_YEAR),
        f"must be between 0 and {MAX_JUMPS_A_YEAR:,.0f}: it is the expected jumps a year",
    ),
)

# log(k!) - (k log k - k). Splitting it off avoids a difference of large numbers in float32.
_STIRLING = np.array([0, *(math.lgamma(k + 1) - k * math.log(k) + k for k in range(1, MAX_TERMS))])


def probabilities(
    mean: Float[Array, "*batch"], padding: tuple[int, int] = (0, 0)
) -> Float[Array, "*batch terms"]:
    """P(k jumps) for k < MAX_TERMS, with `padding` zeros before and after."""
    row = (1,) * mean.ndim + (-1,)
    k = np.pad(np.arange(MAX_TERMS), padding).astype(mean.dtype).reshape(row)
    stirling = np.pad(_STIRLING, padding, constant_values=np.inf).astype(mean.dtype).reshape(row)
    mean = mean[..., None]
    ratio = mean * np.where(k > 0, 1 / np.maximum(k, 1), 0) + (k == 0).astype(k.dtype)  # 1 at k = 0
    return jnp.exp(k * jnp.log(ratio) + (k - mean) - stirling)


def within_limit(mean: Float[Array, "..."]) -> Array:
    """Whether the series supports `mean` jumps a period, with room for the rounding of lam dt."""
    return mean <= MAX_JUMPS_A_PERIOD * (1 + 1e-6)


def largest_count(mean: Float[Array, ""]) -> Int[Array, ""]:
    """A count that is exceeded with a chance below the rounding error (Bernstein's bound)."""
    digits = -math.log(jnp.finfo(mean.dtype).eps)
    count = mean + digits / 3 + jnp.sqrt(digits**2 / 9 + 2 * digits * mean)
    return jnp.fmin(count, MAX_TERMS - 1).astype(jnp.int32)


def tail(mean: Float[Array, ""]) -> Float[Array, " terms"]:
    """P(k or more jumps), summed from the far end so that float32 keeps the rare counts."""
    at_least = lax.cumsum(probabilities(lax.stop_gradient(mean)), reverse=True)
    return at_least / at_least[0]


def sample_counts(key: PRNGKeyArray, tail: Float[Array, " terms"], shape: tuple[int, ...]) -> Array:
    """Counts by inversion of their `tail`, several times faster than `jax.random.poisson`."""
    uniform = 1 - jax.random.uniform(key, shape, tail.dtype)

    def bisect(level: Array, count: Array) -> Array:
        further = count + (MAX_TERMS // 2 >> level)
        return jnp.where(tail.at[further].get(mode="clip") >= uniform, further, count)

    levels = jnp.int32(MAX_TERMS.bit_length() - 1)
    return _loops.fori_loop(jnp.int32(0), levels, bisect, jnp.zeros_like(uniform, jnp.int32))
