"""The global search for the best trade at each level of wealth (the intervention of section 4.2).

    M V(w) = min over b of V((w - b) / (1 + slope), b, t+).

A trade keeps w = cash + (1 + slope) x stock constant, where the slope is the proportional cost when
buying and its negative when selling. The minimum along such a line is over every cash column, all
cash, and exactly the cap. Each of those is read with non-negative weights, so the step is monotone.
The search must be global, because bankruptcy and fees make the value non-convex.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from jaxmv._xla import fusion_barrier
from jaxmv.schemes.arrays import HUGE, divide, index, runs
from jaxmv.schemes.holdings.columns import Columns
from jaxmv.schemes.holdings.convolution import Window, spline
from jaxmv.schemes.holdings.fields import VALUE, Fields

# A column with less stock than this share of its distance from the last counts as all cash:
# two nodes so close would amplify rounding.
LEAST_STOCK = 0.25


class Table(NamedTuple):
    """The fields just after trading, on every cash column."""

    columns: Columns
    coefficients: Float[Array, "fields columns n"]  # of B-splines in log stock
    no_stock: Float[Array, "fields columns"]
    least_stock: Float[Array, " columns"]


class Line(NamedTuple):
    """Holdings that trades can join, for each of some levels of wealth."""

    wealth: Float[Array, "*points"]  # cash + (1 + slope) x stock
    slope: Array
    most_stock: Float[Array, "*points"]
    all_cash: Fields

    def stock(self, cash: Array, spacing: Array) -> Array:
        """Stock at a column, or 0 if that is next to none for a column of this spacing."""
        # Debt is never confused with all cash while wealth is positive.
        least = jnp.where((cash > 0) | (self.wealth <= 0), LEAST_STOCK * spacing, 0)
        spent = self.wealth - cash
        return jnp.where(spent > least, spent * (1 / (1 + self.slope)), 0)


def _on_columns(window: Window, table: Table, line: Line) -> tuple[Array, Array]:
    """Stock and value at every column (first axis) of every line."""
    count, n = table.coefficients.shape[1:]

    def down(values: ArrayLike) -> Array:
        return jnp.reshape(values, (count, *[1] * line.wealth.ndim))

    stock = fusion_barrier(line.stock(down(table.columns.cash), down(table.columns.spacing)))
    start, weights, rest = spline(window, stock * down(1 / table.least_stock))
    flat = fusion_barrier(start + down(n * np.arange(count, dtype=np.int32)))
    near = runs(fusion_barrier(table.coefficients.ravel()), flat, 4)
    value = sum(w * near[..., k] for k, w in enumerate(weights))
    value += rest * down(table.no_stock[VALUE])
    value = jnp.where(start < window.top - 3, value, HUGE)
    return stock, fusion_barrier(jnp.where(stock > 0, value, line.all_cash[VALUE]))


class Minimum(NamedTuple):
    """The least value on each line."""

    value: Float[Array, "*points"]
    cell: Int[Array, "*points"]  # it lies between this column and the next
    by_column: Float[Array, "cells *points"]  # HUGE where a column is over the cap


def minimum(window: Window, table: Table, line: Line) -> Minimum:
    """Search each line. The result has no derivative: it only says where to look closer."""
    window, table, line = lax.stop_gradient((window, table, line))
    stock, value = _on_columns(window, table, line)
    more, less, most = stock[:-1], stock[1:], line.most_stock
    # The last column over the cap stands for the cap itself, between it and the next.
    over_cap = divide(more - most, more - less, more > jnp.maximum(most, less))
    within = (1 - over_cap) * value[:-1] + over_cap * value[1:]
    within = fusion_barrier(jnp.where(less <= most, within, HUGE))
    # An argmin, in the form that the CPU vectorises.
    least, number = jnp.min(within, axis=0), lax.broadcasted_iota(within.dtype, within.shape, 0)
    best = index(jnp.min(jnp.where(within == least, number, len(within)), 0), 0, len(within) - 1)

    # Two cells share that node. The parabola through its neighbours falls towards one of them.
    around = jnp.maximum(best + np.arange(-1, 2, dtype=np.int32).reshape(3, *[1] * best.ndim), 0)
    picked = [jnp.take_along_axis(x, around, 0, mode="promise_in_bounds") for x in (stock, value)]
    (s0, s1, s2), (v0, v1, v2) = fusion_barrier(picked)
    less_stock = (v2 - v1) * (s0 - s1) ** 2 < (v0 - v1) * (s1 - s2) ** 2
    cell = jnp.where((best == 0) | (s1 > most) | less_stock, best, best - 1)
    return Minimum(least, fusion_barrier(cell), within)
