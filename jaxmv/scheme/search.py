"""The global search for the best trade at each level of wealth.

A trade keeps cash + (1 + slope) x stock constant, where the slope is the proportional cost when
buying and its negative when selling. The cost is the minimum along such a line over every cash
column, all cash, and exactly the cap. Each of those is read with non-negative weights, so the step
is monotone. The search must be global, because bankruptcy and fees make the cost non-convex.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from jaxmv.scheme.arrays import divide, index, runs, stored
from jaxmv.scheme.columns import Columns
from jaxmv.scheme.convolution import Window, spline
from jaxmv.scheme.fields import Fields, searched_field

# A column with less stock than this share of its distance from the last counts as all cash:
# two nodes so close would amplify rounding.
LEAST_STOCK = 0.25
# Stands for "no limit" and "not allowed" where infinity would spoil a product or a derivative.
HUGE = 1e15
# Costs give their curvature to about 1% if they differ by this many roundings, and by this share of
# the squared stock step: each column meets the kinks at another place between its nodes.
CLEAR_OF_ROUNDING, CLEAR_OF_GRID = 150, 0.01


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
        return jnp.where(
            self.wealth - cash > least, (self.wealth - cash) * (1 / (1 + self.slope)), 0
        )


def _column_costs(window: Window, table: Table, line: Line) -> tuple[Array, Array]:
    """Stock and cost at every column (first axis) of every line."""
    (count, n), field = table.coefficients.shape[1:], searched_field(table.no_stock)

    def down(values: ArrayLike) -> Array:
        return jnp.reshape(values, (count, *[1] * line.wealth.ndim))

    stock = stored(line.stock(down(table.columns.cash), down(table.columns.spacing)))
    start, weights, rest = spline(window, stock * down(1 / table.least_stock))
    flat = stored(start + down(n * (field * count + np.arange(count, dtype=np.int32))))
    near = runs(stored(table.coefficients.ravel()), flat, 4)
    cost = sum(w * near[..., k] for k, w in enumerate(weights)) + rest * down(table.no_stock[field])
    cost = jnp.where(start < window.top - 3, cost, HUGE)
    return stock, stored(jnp.where(stock > 0, cost, line.all_cash[field]))


class Minimum(NamedTuple):
    """The least cost on each line."""

    cost: Float[Array, "*points"]
    cell: Int[Array, "*points"]  # it lies between this column and the next
    by_column: Float[Array, "cells *points"]  # HUGE where a column is over the cap


def _lowest(costs: Array) -> tuple[Array, Array]:
    """The least of some costs (first axis), and its place in the form that the CPU vectorises."""
    least, number = jnp.min(costs, axis=0), lax.broadcasted_iota(costs.dtype, costs.shape, 0)
    first = jnp.min(jnp.where(costs == least, number, len(costs)), axis=0)
    return least, index(first, 0, len(costs) - 1)


def minimum(window: Window, table: Table, line: Line, rivals: bool = False) -> Minimum:
    """Search each line. The result has no derivative: it only says where to look closer.

    With `rivals`, `cell` has a second half (first axis): the next best dip, or the best again.
    """
    window, table, line = lax.stop_gradient((window, table, line))
    stock, cost = _column_costs(window, table, line)
    more, less, most = stock[:-1], stock[1:], line.most_stock
    # The last column over the cap stands for the cap itself, between it and the next.
    over_cap = divide(more - most, more - less, more > jnp.maximum(most, less))
    within = (1 - over_cap) * cost[:-1] + over_cap * cost[1:]
    within = stored(jnp.where(less <= most, within, HUGE))
    least, best = _lowest(within)

    def cell_at(best: Array) -> Array:
        """Two cells share a node. The parabola through its neighbours falls towards one of them."""
        around = best + np.arange(-1, 2, dtype=np.int32).reshape(3, *[1] * best.ndim)
        (s0, s1, s2), (v0, v1, v2) = stored(
            [
                jnp.take_along_axis(a, jnp.maximum(around, 0), axis=0, mode="promise_in_bounds")
                for a in (stock, cost)
            ]
        )
        less_stock = (v2 - v1) * (s0 - s1) ** 2 < (v0 - v1) * (s1 - s2) ** 2
        return stored(jnp.where((best == 0) | (s1 > most) | less_stock, best, best - 1))

    if not rivals:
        return Minimum(least, cell_at(best), within)
    beside = jnp.pad(within, [(1, 1)] + [(0, 0)] * best.ndim, constant_values=HUGE)
    dips = (within < beside[:-2]) & (within <= beside[2:])
    dips &= lax.broadcasted_iota(jnp.int32, within.shape, 0) != best
    rival, second = _lowest(stored(jnp.where(dips, within, HUGE)))
    cells = [cell_at(best), cell_at(jnp.where(rival < HUGE, second, best))]
    return Minimum(least, jnp.concatenate(cells), within)


class Span(NamedTuple):
    """A run of columns on each line."""

    first: Int[Array, "*points"]
    last: Int[Array, "*points"]


def valley(window: Window, line: Line, least: Minimum) -> Span:
    """The nearest column on each side of the minimum that is clear of its noise, or all cash."""
    costs = least.by_column
    eps, step = jnp.finfo(costs.dtype).eps, lax.stop_gradient(window.step)
    margin = jnp.maximum(CLEAR_OF_ROUNDING * eps, CLEAR_OF_GRID * step**2)
    clear = costs > least.cost + margin * jnp.abs(least.cost)
    clear |= costs == line.all_cash[searched_field(line.all_cash)]
    number = lax.broadcasted_iota(jnp.int32, costs.shape, 0)
    return Span(
        jnp.max(jnp.where(clear & (number <= least.cell), number, 0), axis=0),
        jnp.min(jnp.where(clear & (number > least.cell), number, len(costs)), axis=0),
    )
