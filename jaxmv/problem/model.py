"""What every model of an index provides, and the part that they share.

Over `dt` years the log return is

    x = log X = drift dt + sigma sqrt(dt) Z + J,     log E[exp(u J)] = dt jump_exponent(u),

with Z standard normal, J the sum of the log jumps, and the drift set so that E[X] = exp(mu dt).
"""

import dataclasses
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Complex, Float, Inexact, PRNGKeyArray

from jaxmv import _loops
from jaxmv.problem import lattice
from jaxmv.problem.rules import Parameter, Rule, as_parameter, enforce, fraction, is_concrete, rule

_HIGH_FREQUENCIES = np.geomspace(1e3, 1e4, 16, dtype=np.float32)


class Model(eqx.Module):
    """An index whose log returns are independent from one period to the next: a Levy process.

    A new law is a subclass that adds its parameters as fields and gives `jump_exponent`. All else
    follows by Fourier inversion; override `sample`, `density` or `quadrature` if you have better.
    Every method is pure JAX, and takes traced parameters and a traced `dt` (years). A model with
    array parameters is a batch, whose methods are called under `jax.vmap`.

    Args:
        mu: expected return, jumps included, continuously compounded, a year (0.08 for 8%).
        sigma: volatility of the Brownian part, a year. It may be 0.
    """

    mu: Parameter
    sigma: Parameter

    RULES: ClassVar[tuple[Rule, ...]] = (
        *fraction("mu", 1.0, "0.08 for 8% a year"),
        *fraction("sigma", 3.0, "0.15 for 15% a year"),
        rule("sigma", lambda sigma: sigma >= 0, "must be positive, or 0 for no diffusion"),
    )

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        _loops.keep_rolled(cls)

    def __post_init__(self) -> None:
        for name, value in self.parameters.items():
            object.__setattr__(self, name, as_parameter(name, value))
        enforce(self, self.RULES)
        self._require_law()

    @property
    def parameters(self) -> dict[str, Parameter]:
        """The parameters by name: every field that is not static."""
        fields = dataclasses.fields(self)
        return {f.name: getattr(self, f.name) for f in fields if not f.metadata.get("static")}

    @property
    def has_diffusion(self) -> bool:
        """Whether sigma is known to be positive, so that the density is smooth.

        Only the holdings scheme needs that. A traced sigma is not known, unless the class says so.
        """
        return is_concrete(self.sigma) and bool(np.all(np.asarray(self.sigma) > 0))

    def jump_exponent(self, u: Inexact[Array, "..."]) -> Inexact[Array, "..."]:
        """log E[exp(u J)] for one year's log jumps J, at real or complex `u`.

        At a real `u` where that expectation is infinite, give inf or NaN.
        """
        raise TypeError(
            f"{type(self).__name__} has no law: use GBM, Merton or Kou, "
            "or a subclass of Model that defines jump_exponent(self, u)"
        )

    def density(self, x: ArrayLike, dt: Parameter) -> Float[Array, "..."]:
        """The density of the log return over `dt` years at `x`, shaped like `x`."""
        return lattice.density(*self._lattice(dt), x)

    def sample(self, key: PRNGKeyArray, dt: Parameter, shape: tuple[int, ...]) -> Array:
        """Independent log returns over `dt` years.

        The number of jumps is discrete, so do not differentiate a sample in the jump parameters.
        """
        return lattice.sample(*self._lattice(dt), key, shape)

    def quadrature(
        self, dt: Parameter, points: int
    ) -> tuple[Float[Array, " points"], Float[Array, " points"]]:
        """Rising log returns x_q over `dt` years and chances p_q, with E[f(x)] = sum_q p_q f(x_q).

        E[X] and E[X^2] are exact. Both results may have derivatives.
        """
        x, chances = lattice.coarsened(*self._lattice(dt), points)
        return lattice.matched(x, chances, self.mu * dt, self.cumulant(2.0, dt)), chances

    def quadratures(self, dt: Parameter, counts: tuple[int, ...]) -> list[tuple[Array, Array]]:
        """`quadrature` for each of several numbers of points."""
        return [self.quadrature(dt, points) for points in counts]

    def largest_atom(self, dt: Parameter) -> Float[Array, ""]:
        """The chance of the likeliest single return over `dt` years. A smooth law has none.

        With no diffusion it is the chance of no jump, which is what is left of the characteristic
        function at high frequencies.
        """
        return jnp.abs(self.characteristic(_HIGH_FREQUENCIES, dt)).mean()

    def charged(self, charge: Parameter) -> Self:
        """The same law with every return times exp(-charge dt). It is not validated again."""
        return with_fields(self, mu=self.mu - charge)

    @property
    def drift(self) -> Float[Array, ""]:
        """The yearly log drift between jumps: mu - jump_exponent(1) - sigma^2 / 2."""
        return self.mu - self.jump_exponent(self._real(1.0)) - self.sigma**2 / 2

    def cumulant(self, u: ArrayLike, dt: Parameter) -> Float[Array, "..."]:
        """log E[X^u] for real `u`, shaped like `u`; +inf where that moment does not exist."""
        u = self._real(u)
        converges = lax.stop_gradient(self)._converges(lax.stop_gradient(u))
        return jnp.where(converges, dt * self._exponent(jnp.where(converges, u, 0)), jnp.inf)

    def characteristic(self, w: ArrayLike, dt: Parameter) -> Complex[Array, "..."]:
        """E[exp(i w log X)], shaped like `w`."""
        with jax.numpy_dtype_promotion("standard"):
            return jnp.exp(dt * self._exponent(1j * jnp.asarray(w)))

    def log_mean(self, dt: Parameter) -> Float[Array, ""]:
        """E[log X]."""
        return dt * (self.drift + self._jump_moments()[0])

    def log_variance(self, dt: Parameter) -> Float[Array, ""]:
        """Var[log X]."""
        return jnp.asarray(dt * (self.sigma**2 + self._jump_moments()[1]))

    def _jump_moments(self) -> tuple[Parameter, Parameter]:
        """What jumps add to a year's log mean and log variance: the exponent's derivatives at 0."""
        zero, one = self._real(0.0), self._real(1.0)
        return jax.jvp(lambda u: jax.jvp(self.jump_exponent, (u,), (one,))[1], (zero,), (one,))

    def _exponent(self, u: Inexact[Array, "..."]) -> Inexact[Array, "..."]:
        return u * (self.drift + u * self.sigma**2 / 2) + self.jump_exponent(u)

    def _lattice(self, dt: Parameter) -> tuple[Float[Array, " cells"], Float[Array, " cells"]]:
        """The log return's law on a fine, even lattice: its values and their chances."""
        return lattice.by_inversion(self, dt)

    def _real(self, u: ArrayLike) -> Array:
        """`u` as floats. A Python number stays weakly typed, so parameters set the precision."""
        array = jnp.asarray(float(u) if isinstance(u, int) else u)
        return array if jnp.issubdtype(array.dtype, jnp.inexact) else array.astype(float)

    def _converges(self, u: Array) -> Array:
        """Whether E[exp(u J)] is finite.

        If so the exponent is convex from 0 to `u`, which a formula taken past its pole is not.
        """
        shares = jnp.asarray(0.7 ** np.arange(32), u.dtype).reshape((-1,) + (1,) * u.ndim)
        exponents = self.jump_exponent(shares * u[None])
        chord = shares * exponents[:1]
        convex = jnp.all(exponents <= chord + 1e-3 * (1 + jnp.abs(chord)), axis=0)
        return convex & jnp.isfinite(exponents[0])

    def _require_law(self) -> None:
        zero = jnp.zeros(np.broadcast_shapes(*map(np.shape, self.parameters.values())))
        at_zero, converges = self.jump_exponent(zero), self._converges(zero + 2)
        if not is_concrete(converges):
            return
        listed = ", ".join(f"{name}={value}" for name, value in self.parameters.items())
        law = f"{type(self).__name__}({' '.join(listed.split())})"
        if not np.all(np.abs(at_zero) < 1e-4):
            raise ValueError(
                f"{law} has jump_exponent(0)={at_zero}, but log E[exp(0 J)] is 0: "
                "check the formula and its parameters"
            )
        if not np.all(converges):
            raise ValueError(
                f"{law} has no finite jump_exponent(2), so the variance of wealth is infinite: "
                "choose parameters with a thinner upper tail"
            )


def with_fields(module: Any, **changes: Any) -> Any:
    """A copy of `module` with other values in some fields, made without its constructor."""
    return of_fields(type(module), **vars(module) | changes)


def of_fields(kind: type, /, **fields: Any) -> Any:
    """A module with all these fields. Equinox's constructor would take a tenth of a millisecond."""
    module: Any = object.__new__(kind)
    vars(module).update(fields)
    return module


def normal_density(x: Parameter, std: Parameter) -> Float[Array, "..."]:
    """The density at `x` of a normal law with mean 0."""
    return jnp.exp(-0.5 * (x / std) ** 2) / (std * (2 * jnp.pi) ** 0.5)


def in_common_precision(*values: Parameter) -> list[Array]:
    """The values as arrays of one float type, which loops and derivative rules need."""
    dtype = jnp.result_type(float, *values)
    return [jnp.asarray(value, dtype) for value in values]
