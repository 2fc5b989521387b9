"""Geometric Brownian motion: normal log returns, no jumps."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Inexact, PRNGKeyArray

from jaxmv.problem.jump_diffusion import JumpDiffusion
from jaxmv.problem.model import normal_density
from jaxmv.problem.rules import Parameter


class GBM(JumpDiffusion):
    """dS / S = mu dt + sigma dZ.

    Args:
        mu: expected return, continuously compounded, a year (0.08 for 8%).
        sigma: volatility, a year.
    """

    def density(self, x: ArrayLike, dt: Parameter) -> Float[Array, "..."]:
        return normal_density(jnp.asarray(x) - self.drift * dt, self.sigma * jnp.sqrt(dt))

    def sample(self, key: PRNGKeyArray, dt: Parameter, shape: tuple[int, ...]) -> Array:
        return self.drift * dt + self.sigma * jnp.sqrt(dt) * jax.random.normal(key, shape)

    def jump_exponent(self, u: Inexact[Array, "..."]) -> Inexact[Array, "..."]:
        return jnp.zeros_like(u)

    def _jump_moments(self) -> tuple[Parameter, Parameter]:
        return 0.0, 0.0
