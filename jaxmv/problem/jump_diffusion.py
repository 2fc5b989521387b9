"""Jump diffusions whose density is known in closed form, and the quadrature that it gives."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxmv._xla import fusion_barrier
from jaxmv.problem.model import Model
from jaxmv.problem.rules import Parameter, Rule, rule

# Exponents tried in Chernoff's bound: from Kou's heaviest tail to a daily Gaussian.
_EXPONENTS = np.geomspace(0.25, 2000.0, 48)
# Each tail that is cut holds at most exp(-this) of the chance, or of the mean.
_TAIL_DEPTH = 16.0
# The nodes are evenly spaced within this many standard deviations of the diffusion's peak.
_EVEN_WIDTH = 3.0
# The last value lies so far out that it adds at most this share to the mean.
_FAR_SHARE = 1e-7


class JumpDiffusion(Model):
    """A model that gives its own `density` and `sample`, as GBM, Merton and Kou do.

    Its sigma is positive, and its `jump_exponent` is +inf wherever that moment does not exist.
    """

    RULES: ClassVar[tuple[Rule, ...]] = (
        *Model.RULES[:-1],
        rule("sigma", lambda sigma: sigma > 0, "must be positive (0.15 for 15% a year)"),
    )

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "jump_exponent" in vars(cls) and "density" not in vars(cls):
            raise TypeError(
                f"{cls.__name__} changes jump_exponent but inherits the density of another "
                "law: make it a subclass of jaxmv.Model itself"
            )

    @property
    def has_diffusion(self) -> bool:
        return True

    def cumulant(self, u: ArrayLike, dt: Parameter) -> Float[Array, "..."]:
        return dt * self._exponent(self._real(u))

    def quadrature(
        self, dt: Parameter, points: int
    ) -> tuple[Float[Array, " points"], Float[Array, " points"]]:
        return _quadrature(self, dt, points, points)

    def quadratures(self, dt: Parameter, counts: tuple[int, ...]) -> list[tuple[Array, Array]]:
        """They are found side by side, so that the density is compiled once."""
        if len(counts) == 1 or type(self).quadrature is not JumpDiffusion.quadrature:
            return super().quadratures(dt, counts)
        each = jax.vmap(lambda points: _quadrature(self, dt, points, max(counts)))
        x, chances = each(jnp.asarray(counts, float))
        return [(x[k, -n:], chances[k, -n:]) for k, n in enumerate(counts)]

    def largest_atom(self, dt: Parameter) -> Float[Array, ""]:
        return jnp.zeros(())

    def _require_law(self) -> None:
        """The `RULES` see to that."""


def _quadrature(
    model: Model, dt: Parameter, points: Array | int, size: int
) -> tuple[Float[Array, " size"], Float[Array, " size"]]:
    """Rising log returns x_q and chances p_q, with E[f(log X)] close to sum_q p_q f(x_q).

    This is the trapezoidal rule in t, for x = peak + width sinh(t), which converges faster than any
    power of the step. The last value lies far out and holds what is missing of E[X^2], as much of
    that can come from returns beyond any grid. Only the chances have derivatives. The `points` are
    the last of `size` entries, and any before them have no chance.
    """
    fixed, years = lax.stop_gradient((model, dt))
    u = jnp.asarray(_EXPONENTS, float)
    exponents = fixed.cumulant(jnp.stack([-u, 1 + u]), years)
    fall = jnp.min((exponents[0] + _TAIL_DEPTH) / u)
    rise = jnp.min((exponents[1] - fixed.mu * years + _TAIL_DEPTH) / u)
    # Whatever falls further than this has lost everything.
    total_loss = _TAIL_DEPTH - jnp.minimum(fixed.mu * years, 0)

    peak, width = fixed.drift * years, _EVEN_WIDTH * fixed.sigma * jnp.sqrt(years)
    ends = jnp.arcsinh((jnp.stack([-jnp.minimum(fall, total_loss), rise]) - peak) / width)
    step = (ends[1] - ends[0]) / (points - 2)
    number = jnp.arange(size - 1, dtype=float) - (size - points)
    t = ends[0] + step * jnp.maximum(number, 0)
    x, widths = fusion_barrier((peak + width * jnp.sinh(t), step * width * jnp.cosh(t)))
    chances = jnp.where(number < 0, 0, model.density(x, dt) * widths)
    lost = jnp.where(fall > total_loss, jnp.maximum(1 - chances.sum(), 0), 0)
    chances += jnp.where(number == 0, lost, 0)
    chances /= chances.sum()

    # A variance above the limit leaves nothing to gain from stock, and would overflow.
    limit = 0.2 * np.log(float(jnp.finfo(x.dtype).max))
    log_mean = model.mu * dt
    variance = jnp.expm1(jnp.minimum(model.cumulant(2.0, dt) - 2 * log_mean, limit))
    seen = jnp.sum(chances * jnp.expm1(jnp.minimum(x - log_mean, 2 * limit)) ** 2)
    missing = jnp.maximum(variance - seen, 0)
    far = jnp.maximum(jnp.log(missing / _FAR_SHARE), x[-1] - log_mean + 1)
    far = lax.stop_gradient(jnp.minimum(far, 2 * limit))
    last = jnp.maximum(far + fixed.mu * years, x[-1])
    return jnp.append(x, last), jnp.append(chances, missing * jnp.exp(-2 * far))
