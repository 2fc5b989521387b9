"""The best holding: the best column, and then the top of the polynomial through its neighbours.

The search over columns is global, as bankruptcy and goals make the score far from concave.
"""

import functools
import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxmv.schemes.arrays import divide, fusion_barrier, index
from jaxmv.schemes.wealth.columns import Columns

NEIGHBOURS = 5
NEWTON_STEPS = 3
# A curvature within this many roundings of the score is noise.
_ROUNDINGS = 64


class Control(NamedTuple):
    """The best holding at each node, and what it leads to."""

    stock: Float[Array, " nodes"]
    expected: Float[Array, "fields nodes"]


class Polynomial(NamedTuple):
    """In Newton's form."""

    nodes: list[Array]
    differences: list[Array]

    def expansion(self, x: Array) -> tuple[Array, Array, Array]:
        """Its value, its slope and half its curvature, by Horner's rule."""
        value, slope, bend = self.differences[-1], jnp.zeros_like(x), jnp.zeros_like(x)
        for node, difference in zip(self.nodes[-2::-1], self.differences[-2::-1], strict=True):
            bend, slope = bend * (x - node) + slope, slope * (x - node) + value
            value = value * (x - node) + difference
        return value, slope, bend


def _through(nodes: list[Array], values: list[Array]) -> Polynomial:
    leading = []
    for order in range(1, len(nodes) + 1):
        leading.append(values[0])
        pairs = zip(itertools.pairwise(values), nodes, nodes[order:], strict=False)
        values = [(after - before) / (end - start) for (before, after), start, end in pairs]
    return Polynomial(nodes, fusion_barrier(leading))


def _best_column(
    score: Array, places: Array, low: Array, high: Array, indifference: float
) -> Array:
    """The first of the columns with the highest score, among those in or beside the bounds."""
    after = jnp.pad(places[1:], ((0, 1), (0, 0)), constant_values=np.inf)
    before = jnp.pad(places[:-1], ((1, 0), (0, 0)), constant_values=-np.inf)
    score = jnp.where((after > low[None]) & (before < high[None]), score, -np.inf)
    is_best = score >= jnp.max(score, axis=0, keepdims=True) - indifference
    number = lax.broadcasted_iota(score.dtype, score.shape, 0)  # a float, so that it vectorises
    return index(jnp.min(jnp.where(is_best, number, len(score)), axis=0), 0, len(score) - 1)


def _in_segment(
    score: Float[Array, "columns nodes"],
    fields: Float[Array, "fields columns nodes"],
    places: Float[Array, "columns nodes"],
    low: Float[Array, " nodes"],
    high: Float[Array, " nodes"],
    indifference: float,
) -> tuple[Array, Array, Array]:
    """The best place from `low` to `high`, its score, and its fields."""
    best = fusion_barrier(
        _best_column(*lax.stop_gradient((score, places, low, high)), indifference)
    )
    start = jnp.clip(best - NEIGHBOURS // 2, 0, len(places) - NEIGHBOURS)
    near = start[None] + np.arange(NEIGHBOURS, dtype=np.int32)[:, None]

    def around(values: Array) -> Array:
        rows = near.reshape(*[1] * (values.ndim - 2), *near.shape)
        return jnp.take_along_axis(values, rows, axis=-2, mode="promise_in_bounds")

    nodes, scores = (list(jnp.unstack(x)) for x in fusion_barrier((around(places), around(score))))
    moving = _through(nodes, scores)
    curve = lax.stop_gradient(moving)

    def beside(values: list[Array], shift: int) -> Array:
        return lax.select_n(jnp.clip(best - start + shift, 0, NEIGHBOURS - 1), *values)

    # Newton's method, within one column of the best.
    bounds = lax.stop_gradient((low, high))
    least, origin, most = (jnp.clip(beside(nodes, shift), *bounds) for shift in (-1, 0, 1))
    top = origin
    for _ in range(NEWTON_STEPS):
        _, slope, bend = curve.expansion(top)
        step = jnp.where(bend < 0, divide(-slope, 2 * bend, bend < 0), jnp.sign(slope))
        top = fusion_barrier(jnp.clip(top + step, least, most))
    if indifference:  # through a level stretch a polynomial has only wiggles
        level = (beside(scores, 1) >= beside(scores, 0) - indifference) & (best < len(places) - 1)
        top = jnp.where(level & (origin == least), origin, top)

    # A free top keeps the slope at zero as the problem changes. Any other follows its bound.
    value, _, bend = curve.expansion(top)
    noise = _ROUNDINGS * jnp.finfo(top.dtype).eps * jnp.abs(value) + indifference
    free = (least < top) & (top < most) & (bend < -noise)
    slope = moving.expansion(top)[1]
    top += divide(lax.stop_gradient(slope) - slope, 2 * bend, free)
    near_enough = _ROUNDINGS * jnp.finfo(top.dtype).eps
    top = jnp.where(top >= high - near_enough, high, top)
    top = fusion_barrier(jnp.where(top <= low * (1 + near_enough), low, top))

    weights = [
        functools.reduce(jnp.multiply, [top - other for other in nodes if other is not node])
        / functools.reduce(jnp.multiply, [node - other for other in nodes if other is not node])
        for node in nodes
    ]
    return top, value, jnp.sum(around(fields) * fusion_barrier(jnp.stack(weights))[None], axis=1)


def best_control(
    score: Float[Array, "segments columns nodes"],
    fields: Float[Array, "fields segments columns nodes"],
    columns: Columns,
    least: Float[Array, " nodes"],
    most: Float[Array, " nodes"],
    indifference: float,
    *,
    concave: bool,
) -> Control:
    """The stock from `least` to `most` that has the highest score.

    A `concave` score that falls before loans begin can fall too steeply after for any polynomial.
    """
    first, width, places = columns
    tolerance = 1 + 16 * jnp.finfo(width.dtype).eps
    least, most = least[None], most[None]
    # A bound that ends a segment, to within rounding, gives that end its derivative.
    reached = most <= (first + width) * tolerance
    low = divide(least - first, width, (width > 0) & (least * tolerance >= first))
    high = jnp.where(reached & (width > 0), divide(most - first, width, reached & (width > 0)), 1)
    low -= lax.stop_gradient(jnp.minimum(low, 0))
    high -= lax.stop_gradient(jnp.maximum(high - 1, 0))
    search = jax.vmap(functools.partial(_in_segment, indifference=indifference), (0, 1, 0, 0, 0))
    top, value, expected = search(score, fields, places, low, high)

    stock = first + width * top
    if len(top) == 1:
        return Control(stock[0], expected[0])
    may_borrow = (width[1] > 0) & (high[1] > 0) & ((top[0] >= 1) | (not concave))
    borrows = may_borrow & ((value[1] > value[0] + indifference) & (top[1] > 0) | (low[0] > 1))
    return Control(
        jnp.where(borrows, stock[1], stock[0]),
        jnp.where(borrows[None], expected[1], expected[0]),
    )
