"""Array operations that the schemes need in a cheaper or safer form than `jax.numpy` gives."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, ArrayLike, Float, Int

from jaxmv._xla import fusion_barrier

# Stands for "no limit" and "not allowed" where infinity would spoil a product or a derivative.
HUGE = 1e15


def runs(table: Float[Array, "*rows n"], start: Int[Array, "*points"], length: int) -> Array:
    """`table[..., start : start + length]` for each start, shaped (*points, *rows, length).

    The caller keeps the runs in range.
    """
    axes = lax.GatherDimensionNumbers(
        offset_dims=tuple(range(start.ndim, start.ndim + table.ndim)),
        collapsed_slice_dims=(),
        start_index_map=(table.ndim - 1,),
    )
    sizes = (*table.shape[:-1], length)
    return lax.gather(table, start[..., None], axes, sizes, mode="promise_in_bounds")


def take(table: Array, index: ArrayLike) -> Array:
    """`table[index]` for indices that the caller keeps in range."""
    return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def mapped(function: Callable[..., Any], *arguments: Any, axis_name: str | None = None) -> Any:
    """`jax.vmap`. A single entry gets a plain call, which takes a third as long to trace."""
    if len(jax.tree.leaves(arguments)[0]) > 1:
        return jax.vmap(function, axis_name=axis_name)(*arguments)
    return jax.tree.map(lambda x: x[None], function(*jax.tree.map(lambda x: x[0], arguments)))


def product(left: ArrayLike, right: ArrayLike) -> Array:
    """A matrix product in full precision, which is not the default on accelerators."""
    return jnp.matmul(left, right, precision=lax.Precision.HIGHEST)


def divide(top: Array | float, bottom: Array, valid: Array) -> Array:
    """`top / bottom` where `valid` and 0 elsewhere, with a finite derivative everywhere."""
    return jnp.where(valid, top / jnp.where(valid, bottom, 1), 0)


def index(position: Array, low: Array | int, high: Array | int) -> Int[Array, "..."]:
    """The whole part of `position`, kept from `low` to `high` even if it is NaN."""
    return lax.clamp(jnp.int32(low), position.astype(jnp.int32), jnp.int32(high))


def between(values: Float[Array, " n"], place: Array) -> Array:
    """`values[place]`, linear between whole places."""
    cell = index(place, 0, values.size - 2)
    before = take(values, cell)
    return before + (place - cell.astype(place.dtype)) * (take(values, cell + 1) - before)


def interp(x: Array, nodes: Float[Array, " n"], values: Float[Array, " n"]) -> Array:
    """`jnp.interp`. With no loop in its bisection, it takes about half as long on a CPU."""
    cell, last = jnp.zeros(x.shape, np.int32), nodes.size - 2
    for power in reversed(range(last.bit_length())):
        further = jnp.minimum(cell + (1 << power), last)
        cell = fusion_barrier(jnp.where(take(nodes, further) <= x, further, cell))
    widths = jnp.diff(nodes)
    slopes = fusion_barrier(divide(jnp.diff(values), widths, widths > 0))
    inside = take(values, cell) + jnp.maximum(x - take(nodes, cell), 0) * take(slopes, cell)
    return jnp.where(x >= nodes[-1], values[-1], inside)


@jax.custom_jvp
def with_tangent(value: Array, slope: Array, x: Array) -> Array:
    """`value`, whose derivative is `slope` times that of `x`. All three have the same shape.

    Only derivatives evaluate `slope`. `value` must be computed from all that the other two are, so
    that `vmap` batches them alike.
    """
    return value


def _with_tangent_jvp(primals: tuple[Array, ...], tangents: tuple[Any, ...]) -> tuple[Array, Any]:
    (value, slope, _), (*_, moved) = primals, tangents
    return value, moved if isinstance(moved, SymbolicZero) else slope * moved


with_tangent.defjvp(_with_tangent_jvp, symbolic_zeros=True)


def tangent_only(x: Array) -> Array:
    """Zero, with the derivative of the finite `x`."""
    return x - lax.stop_gradient(x)
