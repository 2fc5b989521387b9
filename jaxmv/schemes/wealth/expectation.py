"""The expectation over one period, as a linear map on the fields at the nodes.

With L_k the interpolation weight of node k, and w_q the wealth that return q leads to,

    E[f] = sum_k T_k f_k,    T_k = sum_q p_q L_k(w_q).

In units of the date's target, T is the same on every date and for every target, so it is built
once. A date then costs one matrix product.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxmv.schemes.arrays import divide
from jaxmv.schemes.wealth.axis import STENCIL, Axis, Fields
from jaxmv.schemes.wealth.returns import Arrivals


def product(left: Array, right: Array | np.ndarray) -> Array:
    """A matrix product in full precision, which is not the default on accelerators."""
    return jnp.matmul(left, right, precision=lax.Precision.HIGHEST)


def _crossings(axis: Axis, arrivals: Arrivals) -> Float[Array, "*holdings breaks"]:
    """The chance of arriving above each break, less what the single returns make of it.

    Each return stands for a cell of returns, which a break can cut. Counting it whole would put an
    error of first order into the expectation of a field that jumps there.
    """
    wealth, chances = arrivals
    width = jnp.abs(jnp.asarray(jnp.gradient(lax.stop_gradient(wealth), axis=-1)))

    def at(level: float) -> Array:
        cut = jnp.abs(wealth - level) < width / 2
        part = divide(wealth - level, width, cut) + jnp.where(wealth >= level, -0.5, 0.5)
        return jnp.sum(jnp.where(cut, chances * part, 0), axis=-1)

    return jnp.stack([at(float(level)) for level in axis.breaks], axis=-1)


def tabulated(axis: Axis, arrivals: Arrivals, jumps: bool) -> Float[Array, "holdings nodes"]:
    """The matrix T, with a row for each holding. `jumps` says that a field may have any."""
    start, weights = axis.stencil(arrivals.wealth)
    rows, nodes = math.prod(start.shape[:-1]), axis.nodes.size
    places = start.reshape(rows, -1) + nodes * jnp.arange(rows, dtype=jnp.int32)[:, None]
    matrix = lax.scatter_add(
        jnp.zeros_like(weights, shape=rows * nodes),
        places.reshape(-1, 1),
        jnp.moveaxis(weights * arrivals.chances[None], 0, -1).reshape(-1, STENCIL),
        lax.ScatterDimensionNumbers((1,), (), (0,)),
        mode="promise_in_bounds",
    ).reshape(rows, nodes)
    if jumps:
        matrix += product(_crossings(axis, arrivals).reshape(rows, -1), axis.jumps.T)
    return matrix


def direct(axis: Axis, fields: Fields, arrivals: Arrivals, jumps: bool) -> Fields:
    """The same expectation without a matrix, for holdings that are used only once."""
    expected = jnp.sum(axis.read(fields, arrivals.wealth) * arrivals.chances[None], axis=-1)
    if jumps:
        by_jumps = product(_crossings(axis, arrivals), product(fields, axis.jumps).T)
        expected += jnp.moveaxis(by_jumps, -1, 0)
    return expected
