"""A log return's law on a fine, even lattice, and the density, sampler and quadrature it gives.

This serves laws that have no density in closed form, or none at all.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxmv import _loops
from jaxmv.problem.rules import Parameter

CELLS = 8192

TAIL_DEPTH = 16.0
"""Each tail that is cut holds at most exp(-this) of the chance, or of E[X^2]."""

_EXPONENTS = np.geomspace(0.05, 5000.0, 64)
"""Those tried in Chernoff's bound."""

_FURTHEST = 20.0
"""No lattice reaches further from its centre, in log return."""

_MOST_LOST = 2e-3
"""A lattice that misses more than this of the chance or of the mean does not hold the law."""

_BLUR = 2.0
"""A normal law with a std of this many steps has no frequency beyond the lattice's."""

_LONGEST_STEP = 0.05
"""One pass of `matched` rescales a law by at most this, in logs."""


def by_inversion(model: Any, dt: Parameter) -> tuple[Float[Array, " n"], Float[Array, " n"]]:
    """Log returns x_j and their chances, by an FFT of the characteristic function.

    For any tilt t, chance_j exp(t x_j) has the Fourier transform E[exp((t - i w) x)]. Each side is
    taken from a tilt towards it, so that its tail stays above the rounding error. A diffusion
    narrower than the lattice resolves is widened, which keeps the chances non-negative and the mean
    exact, even for a law with atoms. Only the chances have derivatives. They are NaN if the law is
    too wide for the lattice.
    """
    fixed, years = lax.stop_gradient((model, dt))
    centre = 2 * fixed.mu * years - fixed.cumulant(2.0, years) / 2
    fall, down = _reach(fixed, years, centre, 0.0, -1.0)
    rise, up = _reach(fixed, years, centre, 2.0, 1.0)
    step = 2 * jnp.maximum(fall, rise) / CELLS
    gap = step * (jnp.arange(CELLS, dtype=float) - CELLS // 2)
    blur = jnp.maximum((_BLUR * step) ** 2 - fixed.sigma**2 * years, 0)

    tilts = jnp.stack([down, up])[:, None]
    w = 2 * jnp.pi / (CELLS * step) * jnp.arange(CELLS // 2 + 1, dtype=float)
    with jax.numpy_dtype_promotion("standard"):
        z = tilts - 1j * w[None]
        exponent = dt * model._exponent(z) - z * centre + blur * z * (z - 1) / 2
        log_size = lax.stop_gradient(exponent[:, :1].real)
        tilted = jnp.fft.fftshift(jnp.fft.irfft(jnp.exp(exponent - log_size), CELLS), axes=1)
    untilt = log_size - tilts * gap[None]
    chances = jnp.where(untilt[0] < untilt[1], tilted[0], tilted[1]) * jnp.exp(untilt.min(0))
    chances = jnp.where((chances <= 0) | (gap < -fall) | (gap > rise), 0, chances)
    moments = jnp.stack(
        [chances.sum(), jnp.sum(chances * jnp.exp(centre + gap - fixed.mu * years))]
    )
    fits = jnp.all(jnp.abs(moments - 1) < _MOST_LOST)
    return centre + gap, jnp.where(fits, chances / chances.sum(), jnp.nan)


def _reach(model: Any, dt: Array, centre: Array, power: float, side: float) -> tuple[Array, Array]:
    """How far from `centre` one tail of E[X^power] goes, by Chernoff's bound, and a tilt for it."""
    u = jnp.asarray(np.append(0, _EXPONENTS), float)
    exponents = power + side * u
    cumulants = model.cumulant(exponents, dt) - exponents * centre
    bounds = (cumulants[1:] - cumulants[0] + TAIL_DEPTH) / u[1:]
    # A tail that the lattice cuts short wraps round, and any more tilt would magnify that.
    best = jnp.where(bounds.min() < _FURTHEST, u[1:][jnp.argmin(bounds)], 0)
    return jnp.minimum(bounds.min(), _FURTHEST), power + side * best / 2


def density(values: Float[Array, " n"], chances: Float[Array, " n"], x: ArrayLike) -> Array:
    """The density at `x`, linear between the lattice's values."""
    last = len(values) - 1
    step = (values[-1] - values[0]) / last
    place = jnp.clip((jnp.asarray(x) - values[0]) / step, -1, last + 1)
    below = jnp.clip(jnp.floor(place), 0, last - 1)
    left, right = (chances[below.astype(jnp.int32) + k] for k in (0, 1))
    return (
        jnp.where((place < 0) | (place > last), 0, left + (place - below) * (right - left)) / step
    )


def sample(
    values: Float[Array, " n"],
    chances: Float[Array, " n"],
    key: PRNGKeyArray,
    shape: tuple[int, ...],
) -> Array:
    """Draws by inversion, each spread evenly over its cell."""
    cell_key, place_key = jax.random.split(key)
    cumulative = jnp.cumsum(chances)
    level = cumulative[-1] * (1 - jax.random.uniform(cell_key, shape, chances.dtype))
    step = (values[-1] - values[0]) / (len(values) - 1)
    place = jax.random.uniform(place_key, shape, values.dtype) - 0.5
    return values[jnp.searchsorted(cumulative, level)] + step * place


def coarsened(
    values: Float[Array, " n"], chances: Float[Array, " n"], points: int
) -> tuple[Float[Array, " points"], Float[Array, " points"]]:
    """The law on frozen nodes near centre + width sinh(t), for even t.

    Each value is split between two nodes, linearly in X^2, which widens the law. Moving each node
    to the mean X^2 of what it received would narrow it as much, so the nodes move half way. E[X^2]
    stays exact, however heavy the tail.
    """
    x, p = lax.stop_gradient((values, chances))
    centre = jnp.sum(p * x)
    width = 4 * jnp.sum(p * jnp.abs(x - centre))
    t = jnp.arcsinh((x - centre) / width)
    first, last = jnp.where(p > 0, t, jnp.inf).min(), jnp.where(p > 0, t, -jnp.inf).max()
    step = (last - first) / (points - 1)
    nodes = centre + width * jnp.sinh(first + step * jnp.arange(points, dtype=x.dtype))
    below = jnp.clip(((t - first) / step).astype(jnp.int32), 0, points - 2)
    above_lower, above_upper = (jnp.expm1(2 * (values - nodes[below + k])) for k in (0, 1))
    upper = chances * jnp.clip(above_lower / jnp.expm1(2 * jnp.diff(nodes))[below], 0, 1)

    def gathered(to_lower: Array, to_upper: Array) -> Array:
        return jnp.zeros_like(nodes).at[below].add(to_lower).at[below + 1].add(to_upper)

    received = gathered(chances - upper, upper)
    moves = gathered((chances - upper) * above_lower, upper * above_upper)
    moves = lax.stop_gradient(moves / jnp.where(received > 0, received, 1))
    return nodes + jnp.log1p(moves / 2) / 2, received


def matched(x: Array, chances: Array, log_mean: Parameter, log_square: Parameter) -> Array:
    """a + b x, with a and b set so that log E[X] is `log_mean` and log E[X^2] is `log_square`."""
    x, spread = x - jnp.sum(chances * x), log_square - 2 * log_mean
    x *= scale_for(x, chances, spread)
    # One Newton step from the solution has the solution's derivative.
    return with_mean(x * rescaling(x, chances, spread), chances, log_mean)


def scale_for(x: Array, chances: Array, spread: Parameter) -> Array:
    """Where repeated `rescaling` leads. It has no derivative."""
    x, chances, spread = lax.stop_gradient((x, chances, spread))

    def improve(scale: Array, _: None) -> tuple[Array, None]:
        return scale * rescaling(scale * x, chances, spread), None

    return _loops.scan(improve, jnp.ones((), x.dtype), None, length=3)[0]


def rescaling(x: Array, chances: Array, spread: Parameter) -> Array:
    """The factor on a centred `x` that takes log(E[X^2] / E[X]^2) to `spread`, by a Newton step."""
    own = excess(x, chances)
    variance = jnp.sum(chances * own**2)
    seen = jnp.log1p(variance)
    slope = 2 * jnp.sum(chances * x * (1 + own) * (own - variance)) / ((1 + variance) * seen)
    step = jnp.log(spread / seen) / lax.stop_gradient(slope)
    return jnp.exp(jnp.clip(step, -_LONGEST_STEP, _LONGEST_STEP))


def with_mean(x: Array, chances: Array, log_mean: Parameter) -> Array:
    """`x`, whose mean is near 0, shifted so that log E[X] is `log_mean`."""
    return x + (log_mean - jnp.log1p(jnp.sum(chances * jnp.expm1(x))))


def excess(x: Array, chances: Array) -> Array:
    """X / E[X] - 1, for an `x` whose mean is near 0."""
    growth = jnp.expm1(x)
    mean = jnp.sum(chances * growth)
    return (growth - mean) / (1 + mean)
