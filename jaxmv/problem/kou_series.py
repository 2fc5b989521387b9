"""Kou's density as a series of non-negative terms, with its derivatives.

Upward and downward exponential jumps cancel until only jumps of one sign remain. With the paper's
double sum collected by the number n + 1 that remain, the density at `gap` from the drift is

    P(no jump) normal(gap; std) + sum over both sides of  eta sum_n weight_n g_n,
    g_n = c^n exp(c^2 / 2 - c z) Hh_n(c - z) / sqrt(2 pi),   c = eta std,   z = +-gap / std.

Arrays with a leading axis of 2 hold the upward side, then the downward side.
"""

import functools
import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxmv import _loops
from jaxmv.problem import poisson
from jaxmv.problem.model import normal_density
from jaxmv.problem.series import with_partials

_TERMS = poisson.MAX_TERMS - 8
"""Weights kept for each side. The rest of the table is room for the derivatives' shifts."""

_TAIL_DEPTH = 230.0
"""Densities keep every digit down to exp(-230) = 1e-100, and lose them slowly below that."""

_FEWEST_TERMS = 20
"""From this order on, `_hh_ratio` is good to 1e-11."""

_EXPANSION: tuple[tuple[Any, ...], ...] = (
    (1.0,),
    (1.0,),
    (-2.5, 1.0),
    (15.0, -9.0),
    (-138.125, 110.5, -9.5),
    (1695.0, -1695.0, 306.0),
    (-25882.8125, 31059.375, -8625.75, 315.5),
)
"""Row k is p_k(t), or p_k(t) / t for odd k, in falling powers of t^2."""


@with_partials
def density(
    gap: Float[Array, " points"],
    std: Array,
    up: Array,
    down: Array,
    eta_up: Array,
    eta_down: Array,
    *,
    derivatives: bool,
) -> tuple[Float[Array, " points"], ...]:
    """The density at `gap` from the drift, with `up` and `down` jumps expected in the period."""
    jumps, eta = jnp.stack([up, down]), jnp.stack([eta_up, eta_down])
    gap = jnp.clip(gap, -1e6, 1e6)  # keeps 0 * inf out of the partials
    normal = normal_density(gap, std)
    no_jump = jnp.where(poisson.within_limit(up + down), jnp.exp(-up - down), jnp.nan) * normal

    table = _weights(jumps, eta, 3 if derivatives else 1)

    def row(opposed: int, shift: int) -> Float[Array, "2 terms"]:
        return table[:, opposed, 2 + shift : 2 + shift + _TERMS]

    rows = [row(0, 0)]
    if derivatives:
        rows += [row(0, -1), row(0, -2), row(1, 0), row(2, 0), row(0, 1), row(0, 2)]
    z = jnp.stack([gap, -gap]) / std
    count = _term_count(jnp.maximum(up, down))
    sums = _weighted_sums(jnp.stack(rows), z, (eta * std)[:, None], count) * eta[None, :, None]
    value = no_jump + sums[0, 0] + sums[0, 1]
    if not derivatives:
        return (value,)

    # With f1 and f2 the density after one and two more jumps to a side, the characteristic
    # function gives  d f / d jumps = f1 - f  and  d f / d eta = (f1 - f2) jumps / eta.
    plain, own_one, own_two, opposed_one, opposed_two, fewer, two_fewer = sums
    one_more, two_more = own_one + opposed_one[::-1], own_two + opposed_two[::-1]
    d_jumps = one_more - value[None]
    d_log_eta = jumps[:, None] * (one_more - two_more)
    # In the gap, d g_n = eta (g_(n-1) - g_n), and eta g_(-1) is the normal density.
    first, second, rate = rows[0][:, :1], rows[0][:, 1:2], eta[:, None]
    slopes = rate * (fewer - plain + first * normal[None])
    d_gap = slopes[0] - slopes[1] - no_jump * z[0] / std
    # There are two routes to d f / d std, and each cancels where the other does not: the heat
    # equation when jumps are smaller than std, and scaling gap, std and 1 / eta when larger.
    bends = rate * (
        rate * (two_fewer - fewer + second * normal[None]) - slopes - first * normal[None] * z / std
    )
    by_heat = std * (bends[0] + bends[1]) + no_jump * (z[0] ** 2 - 1) / std
    by_scale = (d_log_eta[0] + d_log_eta[1] - value - gap * d_gap) / std
    d_std = jnp.where(jnp.maximum(eta_up, eta_down) * std < 1, by_heat, by_scale)
    return value, d_gap, d_std, *d_jumps, *(d_log_eta / eta[:, None])


def _weights(
    jumps: Float[Array, "2"], eta: Float[Array, "2"], rows: int
) -> Float[Array, "2 rows counts"]:
    """Entry [side, j, 1 + l]: the chance that l jumps to that side remain, given j extra opposed.

    Each opposed jump cancels a geometric number of this side's jumps. The chance of m cancelled
    in all follows Panjer's recursion, and entry l is sum_m P(l + m jumps) P(m cancelled).
    """
    cancels = eta / eta.sum()
    survives, opposed = cancels[::-1], jumps[::-1]
    chances = poisson.probabilities(jumps, padding=(1, poisson.MAX_TERMS))

    def add_term(m: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        cancelled, table = state  # [side, j]: P(m cancelled) given j extra opposed jumps
        window = lax.dynamic_slice_in_dim(chances, m, poisson.MAX_TERMS, axis=1)
        table += cancelled[:, :rows, None] * window[:, None, :]
        none = opposed * cancels / survives * cancelled[:, 2] / jnp.asarray(m + 1, eta.dtype)
        one = survives * none + cancels * cancelled[:, 1]
        two = survives * one + cancels * cancelled[:, 2]
        return jnp.stack([none, one, two], axis=1), table

    first = jnp.exp(-opposed * cancels)
    cancelled = jnp.stack([first, first * survives, first * survives**2], axis=1)
    table = jnp.zeros_like(cancelled, shape=(2, rows, poisson.MAX_TERMS))
    count = poisson.largest_count(jumps[0] + jumps[1])
    return _loops.fori_loop(jnp.int32(0), count, add_term, (cancelled, table))[1]


def _weighted_sums(
    weights: Float[Array, "rows 2 terms"],
    z: Float[Array, "2 points"],
    c: Float[Array, "2 1"],
    count: Int[Array, ""],
) -> Float[Array, "rows 2 points"]:
    """sum_n weights_n g_n, from the last term to the first, with no subtraction.

    The terms obey n g_n = c^2 g_(n-2) - c y g_(n-1), y = c - z. For y <= 0 that only adds, and
    Clenshaw's rule sums it. For y > 0 it loses every digit, but read backwards it is a continued
    fraction for g_n / g_(n-1) that only adds, and Horner's rule sums that. Both give the sum as a
    multiple of the first terms, whose size is applied last, in logs, so nothing overflows.
    """
    y = c - z
    forward = y <= 0
    # Past this size the weights still to come are lost in rounding, and the sum is scaled down.
    huge = float(jnp.finfo(z.dtype).eps) ** -2

    def add_term(state: tuple[Array, ...]) -> tuple[Array, ...]:
        n, ratio, total, previous, rescalings = state  # ratio is Hh_(n+1) / Hh_n
        order = n.astype(z.dtype)
        weight = lax.dynamic_index_in_dim(weights, n, axis=2, allow_negative_indices=False)
        one, two = (
            lax.dynamic_index_in_dim(reciprocals, n + i, 0, False, allow_negative_indices=False)
            for i in (0, 1)
        )
        ahead = (c * two)[None] * previous - (one * y)[None] * total
        carried = c[None] * jnp.where(forward[None], ahead, ratio[None] * total)
        large = functools.reduce(jnp.add, total) > huge
        shrink = jnp.where(large, 1 / huge, 1)[None]
        return (
            n - 1,
            1 / (y + (order + 1) * ratio),
            (jnp.where(rescalings[None] == 0, weight, 0) + carried) * shrink,
            total * shrink,
            jnp.where(large, rescalings + 1, rescalings),
        )

    reciprocals = jnp.asarray(1 / np.arange(1, _TERMS + 2), z.dtype)
    ratio = _hh_ratio(count.astype(z.dtype), y)
    zeros = jnp.zeros_like(ratio, shape=(len(weights), *z.shape))
    start: tuple[Array, ...] = count - 1, ratio, zeros, zeros, jnp.zeros_like(ratio)
    _, ratio, total, previous, rescalings = _loops.while_loop(lambda s: s[0] >= 0, add_term, start)

    root = math.sqrt(2 * math.pi)
    of_total = jnp.where(forward, lax.erfc(y / math.sqrt(2)) / 2, ratio / root)
    of_previous = jnp.where(forward, c * jnp.exp(-y * y / 2) / root, 0)
    multiple = total * of_total[None] + previous * of_previous[None]
    log_size = jnp.where(forward, c * (c / 2 - z), -z * z / 2) + rescalings * math.log(huge)
    half = jnp.exp(log_size / 2)[None]
    return jnp.where(half == 0, 0, multiple * half * half)


def _term_count(jumps: Float[Array, ""]) -> Int[Array, ""]:
    """How many terms keep the relative error under the rounding error, far into the tails.

    By Chernoff's bound, where the density is exp(-depth) of its peak the largest term is at most
    number m = jumps + sqrt(jumps depth), and later ones fall like exp(-(n - m)^2 / m). The count
    does not depend on the points, so a `vmap` over them or over sigma shares one loop.
    """
    precision = jnp.finfo(jumps.dtype)
    depth, digits = min(_TAIL_DEPTH, -math.log(precision.tiny)), -math.log(precision.eps)
    largest = jumps + jnp.sqrt(jumps * depth)
    count = largest + jnp.sqrt(largest * digits) + digits / 6
    return jnp.clip(count.astype(jnp.int32), _FEWEST_TERMS, _TERMS)


def _hh_ratio(n: Array, y: Array) -> Array:
    """Hh_n(y) / Hh_(n-1)(y) for y >= 0 and large n.

    It is 2 / (y + q), where q^2 = d^2 + 2 dq/dy and d^2 = y^2 + 4 n + 2. Solving that order by
    order gives q = sum_k p_k(y / d) d^(1 - 2 k), with the polynomials p_k of `_EXPANSION`.
    """
    inverse = 1 / (y * y + 4 * n + 2)
    t = y * jnp.sqrt(inverse)
    square = t * t
    series: Array | float = 0.0
    for k, coefficients in reversed(list(enumerate(_EXPANSION))):
        polynomial = functools.reduce(lambda p, a: p * square + a, coefficients)
        series = series * inverse + (polynomial * t if k % 2 else polynomial)
    return 2 / (y + series * lax.rsqrt(inverse))
