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

from jaxmv.schemes.arrays import fusion_barrier, index, log, take
from jaxmv.schemes.wealth.sizes import Sizes

STENCIL = 4
Fields = Float[Array, "fields *points"]


@dataclasses.dataclass(frozen=True, eq=False)
class Axis:
    """The nodes in rising order. All of it is known before compilation."""

    sizes: Sizes
    nudge: float  # how far the nodes on each side of a break stand from it: clear of rounding
    nodes: np.ndarray
    breaks: np.ndarray
    after_breaks: np.ndarray  # the first node above each
    # For the cell after each node: its first stencil node, then Lagrange's nodes and factors.
    starts: np.ndarray
    lagrange: np.ndarray

    @property
    def short_of_target(self) -> slice:
        """The nodes from zero to one."""
        end = int(self.after_breaks[-1])
        return slice(end - self.sizes.cells[2] - 1, end)

    @property
    def edges(self) -> np.ndarray:
        """Each node stands for the wealth from one of these to the next."""
        middles = (self.nodes[1:] + self.nodes[:-1]) / 2
        return np.concatenate([self.nodes[:1], middles, self.nodes[-1:]])

    def cell(self, wealth: Array) -> Int[Array, "..."]:
        """The last node of its piece that is not above `wealth`, found by one logarithm."""
        wealth, sizes = lax.stop_gradient(wealth), self.sizes
        in_debt = wealth < 0 if sizes.cells[1] else False
        size = jnp.where(in_debt, -wealth, jnp.maximum(wealth, 0))
        outer = (wealth >= 1) | (wealth < -1) & in_debt

        def by_piece(values: Any) -> Array:
            deep, debt, short, surplus = map(float, values)
            positive = jnp.where(outer, surplus, short)
            return jnp.where(in_debt, jnp.where(outer, deep, debt), positive)

        inner_span, outer_span = _spans(sizes)
        cells = np.array(sizes.cells)
        firsts = np.cumsum(cells + (cells > 0)) - cells - 1
        top = 1 + jnp.where(outer, (size - 1) / sizes.near_target, size / sizes.near_zero)
        bottom = 1 + jnp.where(outer, (size - 1) / sizes.far, -size / (1 + sizes.near_target))
        passed = log(top / bottom) * by_piece(cells / [outer_span, *[inner_span] * 2, outer_span])
        passed = jnp.clip(passed, 0.5, by_piece(cells - 0.5))
        place = by_piece(firsts + cells * [1, 1, 0, 0]) + jnp.where(in_debt, -passed, passed)
        return fusion_barrier(index(place, 0, self.nodes.size - 2))

    def stencil(self, wealth: Array) -> tuple[Int[Array, "*points"], Float[Array, "4 *points"]]:
        """The first of the four nodes that interpolate at `wealth`, and their weights.

        The outermost cells have a parabola instead, which also extrapolates.
        """
        cell = self.cell(wealth)
        facts = [take(jnp.asarray(row), cell) for row in self.lagrange]
        a, b, c, d = (wealth - node for node in facts[:STENCIL])
        a, d = jnp.where(cell == self.nodes.size - 2, 1, a), jnp.where(cell == 0, 1, d)
        products = b * c * d, a * c * d, a * b * d, a * b * c
        weights = [x * factor for x, factor in zip(products, facts[STENCIL:], strict=True)]
        return fusion_barrier((take(jnp.asarray(self.starts), cell), jnp.stack(weights)))

    def read(self, fields: Float[Array, "fields nodes"], wealth: Array) -> Fields:
        """The fields at any wealth."""
        start, weights = self.stencil(wealth)
        terms = (
            fields.at[:, start + k].get(mode="promise_in_bounds", wrap_negative_indices=False)
            * weights[None, k]
            for k in range(STENCIL)
        )
        return fusion_barrier(functools.reduce(jnp.add, terms))

    @property
    def jumps(self) -> np.ndarray:
        """The matrix that takes a field at the nodes to its jump at each break."""
        identity = np.eye(self.nodes.size, dtype=self.nodes.dtype)
        return identity[:, self.after_breaks] - identity[:, self.after_breaks - 1]


def _spans(sizes: Sizes) -> tuple[float, float]:
    """The length of an inner and of an outer piece, each in its logarithmic coordinate."""
    inner = (1 + 1 / sizes.near_zero) * (1 + 1 / sizes.near_target)
    return np.log(inner), np.log(
        (1 + sizes.reach / sizes.near_target) / (1 + sizes.reach / sizes.far)
    )


def axis(sizes: Sizes) -> Axis:
    """The axis in the working precision."""
    return _axis(sizes, jax.dtypes.canonicalize_dtype(float))


@functools.cache
def _axis(sizes: Sizes, dtype: np.dtype) -> Axis:
    nudge = float(np.finfo(dtype).eps ** 0.7)
    inner_span, outer_span = _spans(sizes)

    def inner(cells: int) -> np.ndarray:
        rise = np.expm1(np.linspace(0, inner_span, cells + 1))
        nodes = (
            (1 + sizes.near_target) * rise / (rise + 1 + (1 + sizes.near_target) / sizes.near_zero)
        )
        return np.clip(nodes, nudge, 1 - nudge)

    def outer(cells: int) -> np.ndarray:
        rise = np.expm1(np.linspace(0, outer_span, cells + 1))
        return 1 + np.maximum(rise / (1 / sizes.near_target - (1 + rise) / sizes.far), nudge)

    deep, debt, short, surplus = sizes.cells
    pieces = [-outer(deep)[::-1], -inner(debt)[::-1]] if debt else []
    pieces += [inner(short), outer(surplus)]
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
    breaks = np.array([-1, 0, 1], dtype)[1 - len(pieces) :]
    lagrange = np.concatenate([near, factors]).astype(dtype)
    return Axis(sizes, nudge, nodes, breaks, ends[:-1], starts.astype(np.int32), lagrange)
