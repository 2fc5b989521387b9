"""The wealth nodes, in units of a date's target, and cubic interpolation between them.

The value can have a kink or a jump at zero wealth and at the target, which is at 1, or at -1 if it
is a debt. These breaks have a node on each side, nodes cluster there, and no cubic crosses them.
The cubics are in wealth itself, so they are exact for a value that is quadratic.
"""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxmv._xla import fusion_barrier
from jaxmv.schemes.arrays import index, take
from jaxmv.schemes.wealth.sizes import Sizes

STENCIL = 4
BREAKS = (-1.0, 0.0, 1.0)

Values = Float[Array, "functions *points"]
"""Some value functions, each at the same points."""


@dataclasses.dataclass(frozen=True, eq=False)
class Axis:
    """The nodes in rising order, in four pieces. All of it is known before compilation."""

    sizes: Sizes
    nudge: float  # how far the nodes on each side of a break stand from it: clear of rounding
    nodes: np.ndarray
    after_breaks: np.ndarray  # the first node above each of the `BREAKS`
    # For the cell after each node: its first stencil node, then Lagrange's nodes and factors.
    starts: np.ndarray
    lagrange: np.ndarray

    @property
    def edges(self) -> np.ndarray:
        """Each node stands for the wealth from one of these to the next."""
        middles = (self.nodes[1:] + self.nodes[:-1]) / 2
        return np.concatenate([self.nodes[:1], middles, self.nodes[-1:]])

    @property
    def jumps(self) -> np.ndarray:
        """The matrix that takes a function at the nodes to its jump at each break."""
        identity = np.eye(self.nodes.size, dtype=self.nodes.dtype)
        return identity[:, self.after_breaks] - identity[:, self.after_breaks - 1]

    def cell(self, wealth: Array) -> Int[Array, "..."]:
        """The last node of its piece that is not above `wealth`, found by one logarithm.

        Single precision will do for that, as the cubics of two cells agree at their common node.
        """
        wealth, sizes = lax.stop_gradient(wealth), self.sizes
        in_debt, outer = wealth < 0, (wealth >= 1) | (wealth < -1)
        size = jnp.abs(wealth).astype(np.float32)

        def by_piece(values: Any) -> Array:
            deep, debt, short, surplus = (lax.full_like(size, value) for value in values)
            positive = lax.select(outer, surplus, short)
            return lax.select(in_debt, lax.select(outer, deep, debt), positive)

        inner_span, outer_span = _spans(sizes)
        cells = np.array(sizes.cells)
        firsts = np.cumsum(cells + 1) - cells - 1
        start = lax.select(outer, size - 1, size)
        near = by_piece(
            1 / np.array([sizes.near_target, *[sizes.near_zero] * 2, sizes.near_target])
        )
        far = by_piece(1 / np.array([sizes.far, *[-1 - sizes.near_target] * 2, sizes.far]))
        passed = lax.log((1 + start * near) / (1 + start * far))
        passed *= by_piece(cells / [outer_span, *[inner_span] * 2, outer_span])
        passed = lax.clamp(np.float32(0.5), passed, by_piece(cells - 0.5))
        place = by_piece(firsts + cells * [1, 1, 0, 0]) + lax.select(in_debt, -passed, passed)
        return fusion_barrier(index(place, 0, self.nodes.size - 2))

    def stencil(self, wealth: Array, cell: Array | None = None) -> tuple[Array, list[Array]]:
        """The first of the four nodes that interpolate at `wealth`, and their weights.

        The outermost cells have a parabola instead, which also extrapolates.
        """
        cell = self.cell(wealth) if cell is None else cell
        facts = [take(jnp.asarray(row), cell) for row in self.lagrange]
        a, b, c, d = (wealth - node for node in facts[:STENCIL])
        a, d = jnp.where(cell == self.nodes.size - 2, 1, a), jnp.where(cell == 0, 1, d)
        products = b * c * d, a * c * d, a * b * d, a * b * c
        weights = [x * factor for x, factor in zip(products, facts[STENCIL:], strict=True)]
        return take(jnp.asarray(self.starts), cell), weights

    def straight_stencil(self, wealth: Array) -> tuple[Array, list[Array]]:
        """The same with a line in the last cell, as a parabola could turn down beyond it."""
        start, weights = self.stencil(wealth)
        way = (wealth - self.nodes[-2]) / (self.nodes[-1] - self.nodes[-2])
        line = zip((0, 0, 1 - way, way), weights, strict=True)
        return start, [jnp.where(way > 0, *pair) for pair in line]

    def slopes(self, values: Float[Array, " nodes"]) -> Array:
        """A function's slope at each node, by the cubic of the cell that starts there."""
        near, slope = self.lagrange[:STENCIL].astype(float), jnp.zeros_like(values)
        for k, node in enumerate(near):
            others = np.delete(near, k, 0)
            a, b, c = self.nodes - others
            weight = (a * b + b * c + c * a) / (node - others).prod(axis=0)
            slope += (values[self.starts + k] - values) * weight.astype(self.nodes.dtype)
        return slope

    def read(self, values: Float[Array, "functions nodes"], wealth: Array) -> Values:
        """The value functions at any wealth."""
        start, weights = self.stencil(wealth)
        if len(values) > 1:
            weights = fusion_barrier(weights)
        return interpolated(values, start, weights)


def interpolated(
    values: Float[Array, "functions nodes"], start: Array, weights: list[Array]
) -> Values:
    """The value functions at the points that have this `Axis.stencil`."""
    terms = (
        values.at[:, start + k].get(mode="promise_in_bounds", wrap_negative_indices=False) * weight
        for k, weight in enumerate(weights)
    )
    return fusion_barrier(functools.reduce(jnp.add, terms))


def rising(values: Float[Array, " nodes"], start: Array, weights: list[Array]) -> Array:
    """The same for one rising function, with no overshoot where it levels off.

    Otherwise a search would find each ripple of the cubics, and they would add up over the dates.
    """
    near = [take(values, start + k) for k in range(STENCIL)]
    cubic = functools.reduce(jnp.add, (x * weight for x, weight in zip(near, weights, strict=True)))
    over = (cubic > near[-1]) & (start < values.size - STENCIL)
    return fusion_barrier(jnp.where(over, near[-1], cubic))


def _spans(sizes: Sizes) -> tuple[float, float]:
    """The length of an inner and of an outer piece, each in its logarithmic coordinate."""
    inner = (1 + 1 / sizes.near_zero) * (1 + 1 / sizes.near_target)
    outer = (1 + sizes.reach / sizes.near_target) / (1 + sizes.reach / sizes.far)
    return np.log(inner), np.log(outer)


def axis(sizes: Sizes) -> Axis:
    """The axis in the working precision."""
    return _axis(sizes, jax.dtypes.canonicalize_dtype(float))


@functools.cache
def _axis(sizes: Sizes, dtype: np.dtype) -> Axis:
    nudge = float(np.finfo(dtype).eps ** 0.7)
    inner_span, outer_span = _spans(sizes)

    def inner(cells: int) -> np.ndarray:
        rise, end = np.expm1(np.linspace(0, inner_span, cells + 1)), 1 + sizes.near_target
        return np.clip(end * rise / (rise + 1 + end / sizes.near_zero), nudge, 1 - nudge)

    def outer(cells: int) -> np.ndarray:
        rise = np.expm1(np.linspace(0, outer_span, cells + 1))
        return 1 + np.maximum(rise / (1 / sizes.near_target - (1 + rise) / sizes.far), nudge)

    deep, debt, short, surplus = sizes.cells
    pieces = [-outer(deep)[::-1], -inner(debt)[::-1], inner(short), outer(surplus)]
    nodes, ends = np.concatenate(pieces).astype(dtype), np.cumsum([p.size for p in pieces])
    starts = np.concatenate(
        [
            end - piece.size + np.clip(np.arange(piece.size) - 1, 0, piece.size - STENCIL)
            for piece, end in zip(pieces, ends, strict=True)
        ]
    )

    near = nodes[starts + np.arange(STENCIL)[:, None]].astype(float)
    distances = near[:, None] - near[None] + np.eye(STENCIL)[..., None]
    distances[:, -1, 0] = distances[:, 0, -2] = 1
    factors = 1 / distances.prod(axis=1)
    factors[-1, 0] = factors[0, -2] = 0
    lagrange = np.concatenate([near, factors]).astype(dtype)
    return Axis(sizes, nudge, nodes, ends[:-1], starts.astype(np.int32), lagrange)
