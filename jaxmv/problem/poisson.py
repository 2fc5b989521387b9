"""The number of jumps in a period: its probabilities, its tail and its sampler."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray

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
_STIRLING = np.array([math.lgamma(k + 1) - k * math.log(k) + k for k in range(1, MAX_TERMS)])


def probabilities(mean: Float[Array, "*batch"]) -> Float[Array, "*batch terms"]:
    """P(k jumps) for k < MAX_TERMS; NaN if `mean` is more than the table can hold."""
    mean = jnp.where(within_limit(mean), mean, jnp.nan)[..., None]
    k = jnp.arange(1, MAX_TERMS, dtype=mean.dtype)
    some = jnp.exp(k * jnp.log(mean / k) + (k - mean) - _STIRLING.astype(mean.dtype))
    return jnp.concatenate([jnp.exp(-mean), some], axis=-1)


def within_limit(mean: Float[Array, "..."]) -> Array:
    """Whether the series supports `mean` jumps a period, with room for the rounding of lam dt."""
    return mean <= MAX_JUMPS_A_PERIOD * (1 + 1e-6)


def largest_count(mean: Float[Array, ""]) -> Int[Array, ""]:
    """A count that is exceeded with a chance below the rounding error (Bernstein's bound)."""
    digits = -math.log(jnp.finfo(mean.dtype).eps)
    count = mean + digits / 3 + jnp.sqrt(digits**2 / 9 + 2 * digits * mean)
    return jnp.fmin(count, MAX_TERMS - 1).astype(jnp.int32)


def sample_counts(key: PRNGKeyArray, mean: Float[Array, ""], shape: tuple[int, ...]) -> Array:
    """Poisson counts by inversion, several times faster than `jax.random.poisson`."""
    # Summed from the far end, so that rare counts keep their chances in float32.
    at_least = lax.cumsum(probabilities(lax.stop_gradient(mean)), reverse=True)
    uniform = 1 - jax.random.uniform(key, shape, mean.dtype)
    largest = jnp.sum(at_least >= jnp.min(uniform, initial=1.0), dtype=jnp.int32) - 1

    def bisect(state: tuple[Array, Array]) -> tuple[Array, Array]:
        count, step = state
        further = at_least.at[count + step].get(mode="clip") >= uniform
        return jnp.where(further, count + step, count), step // 2

    first_step = jnp.where(largest > 0, 1 << (31 - lax.clz(largest)), 0)
    start = jnp.zeros_like(uniform, jnp.int32), first_step
    return lax.while_loop(lambda state: state[1] > 0, bisect, start)[0]
