"""Merton's jump diffusion: normal log jumps.

Given k jumps the log return is normal, so its density is the series of non-negative terms

    sum_k P(k jumps) normal(x; drift dt + k jump_mean, sigma^2 dt + k jump_std^2).
"""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Inexact, PRNGKeyArray

from jaxmv import _loops
from jaxmv.problem import poisson
from jaxmv.problem.jump_diffusion import JumpDiffusion
from jaxmv.problem.model import in_common_precision
from jaxmv.problem.rules import Parameter, Rule, fraction, rule
from jaxmv.problem.series import with_partials

_BLOCK = 8
"""Terms added between two checks of the error bound. It divides `poisson.MAX_TERMS`."""


class Merton(JumpDiffusion):
    """A diffusion with jumps whose logs are normal.

    Args:
        mu: expected return, jumps included, continuously compounded, a year (0.08 for 8%).
        sigma: volatility between jumps, a year.
        lam: expected number of jumps a year.
        jump_mean: mean of the log of the factor by which a jump multiplies the price.
        jump_std: standard deviation of that log.
    """

    lam: Parameter
    jump_mean: Parameter
    jump_std: Parameter

    RULES: ClassVar[tuple[Rule, ...]] = (
        *JumpDiffusion.RULES,
        *poisson.INTENSITY_RULES,
        *fraction("jump_mean", 5.0, "-0.07 for a fall of about 7%"),
        *fraction("jump_std", 3.0, "0.19 for 19%"),
        rule("jump_std", lambda std: std >= 0, "must not be negative"),
    )

    def density(self, x: ArrayLike, dt: Parameter) -> Float[Array, "..."]:
        gap = jnp.asarray(x) - self.drift * dt
        law = self.sigma**2 * dt, self.lam * dt, self.jump_mean, self.jump_std**2
        return _density(*in_common_precision(gap.ravel(), *law)).reshape(gap.shape)

    def sample(self, key: PRNGKeyArray, dt: Parameter, shape: tuple[int, ...]) -> Array:
        count_key, normal_key = jax.random.split(key)
        (expected,) = in_common_precision(self.lam * dt)
        count = poisson.sample_counts(count_key, poisson.tail(expected), shape).astype(
            expected.dtype
        )
        std = jnp.sqrt(self.sigma**2 * dt + count * self.jump_std**2)
        x = self.drift * dt + count * self.jump_mean + std * jax.random.normal(normal_key, shape)
        return jnp.where(poisson.within_limit(expected), x, jnp.nan)

    def jump_exponent(self, u: Inexact[Array, "..."]) -> Inexact[Array, "..."]:
        exponent = u * (self.jump_mean + u * self.jump_std**2 / 2)
        # Without jumps an overflow must not become 0 * inf.
        overflows = exponent.real > jnp.log(jnp.finfo(exponent.dtype).max)
        growth = jnp.expm1(jnp.where(overflows, 0, exponent))
        return jnp.where(overflows & (self.lam > 0), jnp.inf, self.lam * growth)

    def _jump_moments(self) -> tuple[Parameter, Parameter]:
        return self.lam * self.jump_mean, self.lam * (self.jump_mean**2 + self.jump_std**2)


@with_partials
def _density(
    gap: Float[Array, " points"],
    variance: Array,
    jumps: Array,
    mean: Array,
    jump_variance: Array,
    *,
    derivatives: bool,
) -> tuple[Float[Array, " points"], ...]:
    """The density at `gap` from the drift, with `jumps` expected in the period."""
    precision = jnp.finfo(gap.dtype)
    chances = poisson.probabilities(jumps)
    shifted = jnp.pad(chances[:-1], (1, 0))  # d P(k) / d jumps = P(k - 1) - P(k)
    gap = jnp.clip(gap, -1e6, 1e6)  # keeps 0 * inf out of the partials

    def add_block(state: tuple[Array, tuple[Array, ...]]) -> tuple[Array, tuple[Array, ...]]:
        first, sums = state
        k = (first + jnp.arange(_BLOCK, dtype=jnp.int32)).astype(gap.dtype)[:, None]
        chance = lax.dynamic_slice_in_dim(chances, first, _BLOCK)[:, None]
        inverse = 1 / (variance + k * jump_variance)
        offset = gap[None] - k * mean
        normal = jnp.exp(-0.5 * inverse * offset**2) * jnp.sqrt(inverse / (2 * jnp.pi))
        terms = [chance * normal]
        if derivatives:
            slope = terms[0] * offset * inverse
            spread = (slope * offset - terms[0]) * inverse / 2
            change = lax.dynamic_slice_in_dim(shifted, first, _BLOCK)[:, None] - chance
            terms += [-slope, spread, change * normal, k * slope, k * spread]
        return first + _BLOCK, tuple(s + t.sum(0) for s, t in zip(sums, terms, strict=True))

    def unfinished(state: tuple[Array, tuple[Array, ...]]) -> Array:
        # Past the mode the chances fall faster than a geometric series, and no later normal
        # density is higher than the peak of the next one.
        first, sums = state
        k = first.astype(gap.dtype)
        peak = lax.rsqrt(2 * jnp.pi * (variance + k * jump_variance))
        remainder = peak * chances.at[first].get(mode="clip") * (k + 1) / (k + 1 - jumps)
        matters = jnp.any(remainder > precision.eps * sums[0] + precision.tiny)
        return (first < poisson.MAX_TERMS) & ((k <= jumps) | matters)

    zeros = (jnp.zeros_like(gap + variance + jumps + mean + jump_variance),)
    start = jnp.int32(0), zeros * (6 if derivatives else 1)
    sums = _loops.while_loop(unfinished, add_block, start)[1]
    return tuple(jnp.where(poisson.within_limit(jumps), total, jnp.nan) for total in sums)
