"""Laws written as a user would write them."""

import jax
import jax.numpy as jnp

import jaxmv
from jaxmv.problem import Model
from jaxmv.problem.model import normal_density


class VarianceGamma(jaxmv.Model):
    """Only an exponent."""

    scale: float
    nu: float
    theta: float

    def jump_exponent(self, u):
        return -jnp.log(1 - self.nu * u * (self.theta + self.scale**2 * u / 2)) / self.nu


class KouByExponent(jaxmv.Model):
    """Its formula goes on past the poles, where it means nothing."""

    lam: float
    p_up: float
    eta_up: float
    eta_down: float

    def jump_exponent(self, u):
        return (
            self.lam * u * (self.p_up / (self.eta_up - u) - (1 - self.p_up) / (self.eta_down + u))
        )


class Crash(Model):
    """Jumps of one size, with a density and a sampler of its own."""

    lam: float
    size: float

    RULES = (*Model.RULES,)

    def density(self, x, dt):
        chance, total = jnp.exp(-self.lam * dt), 0
        for k in range(12):
            gap = jnp.asarray(x) - self.drift * dt - k * self.size
            total += chance * normal_density(gap, self.sigma * jnp.sqrt(dt))
            chance *= self.lam * dt / (k + 1)
        return total

    def sample(self, key, dt, shape):
        first, second = jax.random.split(key)
        noise = self.sigma * jnp.sqrt(dt) * jax.random.normal(first, shape)
        return (
            self.drift * dt + noise + self.size * jax.random.poisson(second, self.lam * dt, shape)
        )

    def jump_exponent(self, u):
        return self.lam * jnp.expm1(u * self.size)
