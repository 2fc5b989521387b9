"""What every model of the stock provides, and the part that they share.

Over `dt` years the log return is

    x = log X = drift dt + sigma sqrt(dt) Z + (the sum of the log jumps in that time),

with Z standard normal and the drift set so that E[X] = exp(mu dt).
"""

import abc
import dataclasses
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Complex, Float, Inexact, PRNGKeyArray

from jaxmv.problem.rules import Parameter, Rule, as_parameter, enforce, fraction, rule


class Model(eqx.Module):
    """A stock index whose log returns are independent from one period to the next.

    A new jump law is a subclass that adds its parameters as fields, extends `RULES`, and gives
    `density`, `sample`, `_jump_exponent` and `_jump_moments`. Every method is pure JAX, and takes
    traced parameters and a traced `dt` (years). A model with array parameters is a batch, whose
    methods are called under `jax.vmap`.
    """

    mu: Parameter
    sigma: Parameter

    RULES: ClassVar[tuple[Rule, ...]] = (
        *fraction("mu", 1.0, "0.08 for 8% a year"),
        *fraction("sigma", 3.0, "0.15 for 15% a year"),
        rule("sigma", lambda sigma: sigma > 0, "must be positive (0.15 for 15% a year)"),
    )

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = as_parameter(field.name, getattr(self, field.name))
            object.__setattr__(self, field.name, value)
        enforce(self, self.RULES)

    @abc.abstractmethod
    def density(self, x: ArrayLike, dt: Parameter) -> Float[Array, "..."]:
        """The density of the log return over `dt` years at `x`, shaped like `x`."""

    @abc.abstractmethod
    def sample(self, key: PRNGKeyArray, dt: Parameter, shape: tuple[int, ...]) -> Array:
        """Independent log returns over `dt` years, drawn from their exact law.

        The number of jumps is discrete, so do not differentiate a sample in the jump parameters.
        """

    @abc.abstractmethod
    def _jump_exponent(self, u: Inexact[Array, "..."]) -> Inexact[Array, "..."]:
        """lam (E[exp(u Y)] - 1) for a log jump Y and real or imaginary `u`; inf if it diverges."""

    @abc.abstractmethod
    def _jump_moments(self) -> tuple[Parameter, Parameter]:
        """lam E[Y] and lam E[Y^2]: what jumps add to a year's log mean and log variance."""

    @property
    def drift(self) -> Float[Array, ""]:
        """The yearly log drift between jumps: mu - lam kappa - sigma^2 / 2, kappa = E[e^Y] - 1."""
        return self.mu - self._jump_exponent(jnp.asarray(1.0)) - self.sigma**2 / 2

    def cumulant(self, u: ArrayLike, dt: Parameter) -> Float[Array, "..."]:
        """log E[X^u] for real `u`, shaped like `u`; +inf where that moment does not exist."""
        return dt * self._exponent(1.0 * jnp.asarray(u))

    def characteristic(self, w: ArrayLike, dt: Parameter) -> Complex[Array, "..."]:
        """E[exp(i w log X)], shaped like `w`."""
        return jnp.exp(dt * self._exponent(1j * jnp.asarray(w)))

    def log_mean(self, dt: Parameter) -> Float[Array, ""]:
        """E[log X]."""
        return dt * (self.drift + self._jump_moments()[0])

    def log_variance(self, dt: Parameter) -> Float[Array, ""]:
        """Var[log X]."""
        return jnp.asarray(dt * (self.sigma**2 + self._jump_moments()[1]))

    def _exponent(self, u: Inexact[Array, "..."]) -> Inexact[Array, "..."]:
        return u * (self.drift + u * self.sigma**2 / 2) + self._jump_exponent(u)


def normal_density(x: Parameter, std: Parameter) -> Float[Array, "..."]:
    """The density at `x` of a normal law with mean 0."""
    return jnp.exp(-0.5 * (x / std) ** 2) / (std * (2 * jnp.pi) ** 0.5)


def in_common_precision(*values: Parameter) -> list[Array]:
    """The values as arrays of one float type, which loops and derivative rules need."""
    dtype = jnp.result_type(float, *values)
    return [jnp.asarray(value, dtype) for value in values]
