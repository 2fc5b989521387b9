"""The best trade for each level of wealth.

A trade keeps cash + (1 + slope) x stock constant, where the slope is the proportional cost when
buying and its negative when selling. The search along such a line is global: a minimum over every
cash column, all cash, and exactly the cap. That minimum is the cost, so its step is monotone.

The control is then refined among the four columns around the minimum, to the lowest point of a
cubic. The mean and the square follow the refined control. It moves smoothly with the parameters,
so their derivatives include the change in strategy.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.ad_checkpoint import checkpoint_name
from jaxtyping import Array, Bool, Float, Int

from jaxmv.scheme.arrays import divide, index, runs, stored, take
from jaxmv.scheme.columns import Columns
from jaxmv.scheme.convolution import Window, spline
from jaxmv.scheme.fields import COST, SQUARE, Fields, is_field

STENCIL = 4
# A column with less stock than this share of its distance from the last counts as all cash:
# two nodes so close would amplify rounding.
LEAST_STOCK = 0.25
# The cap is met to this relative tolerance, so that a cap of 1 admits the column of no cash.
CAP_TOLERANCE = 1e-6
# Stands for "no limit" and "not allowed" where infinity would spoil a product or a derivative.
HUGE = 1e15
# A change in the wanted stock of more than this share, from one node to the next, is a jump.
WIDEST_KINK = 0.6


class Table(NamedTuple):
    """The fields just after trading, on every cash column."""

    columns: Columns
    coefficients: Float[Array, "3 columns n"]  # of B-splines in log stock
    no_stock: Float[Array, "3 columns"]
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


def _spacing(columns: Columns) -> Array:
    return jnp.diff(columns.cash, prepend=columns.cash[:1])


def column_costs(window: Window, table: Table, line: Line) -> tuple[Array, Array]:
    """Stock and cost at every column (first axis) of every line."""
    count, n = table.coefficients.shape[1:]

    def down(values: Array) -> Array:
        return values.reshape(count, *[1] * line.wealth.ndim)

    stock = stored(line.stock(down(table.columns.cash), down(_spacing(table.columns))))
    start, weights, rest = spline(window, stock * down(1 / table.least_stock))
    flat = stored(start + down(n * np.arange(count, dtype=np.int32)))
    near = runs(table.coefficients.ravel(), flat, 4)
    cost = sum(w * near[..., k] for k, w in enumerate(weights)) + rest * down(table.no_stock[COST])
    cost = jnp.where(start < window.top - 3, cost, HUGE)
    return stock, stored(jnp.where(stock > 0, cost, line.all_cash[COST]))


def least_cost(window: Window, table: Table, line: Line) -> tuple[Array, Int[Array, "*points"]]:
    """The least cost within the cap, and the cell between two columns that holds it."""
    stock, cost = column_costs(window, table, line)
    more, less, most = stock[:-1], stock[1:], line.most_stock
    # The last column over the cap stands for the cap itself, between it and the next.
    over_cap = divide(more - most, more - less, more > jnp.maximum(most, less))
    within = (1 - over_cap) * cost[:-1] + over_cap * cost[1:]
    within = stored(jnp.where(less <= most, within, jnp.inf))
    least = jnp.min(within, axis=0)
    # An argmin, in the form that the CPU back end vectorises.
    number = lax.broadcasted_iota(within.dtype, within.shape, 0)
    best = index(jnp.min(jnp.where(within == least, number, len(within)), axis=0), 0, len(more) - 1)

    # Two cells share the best node. The parabola through its neighbours falls towards one of them.
    around = jnp.maximum(best + np.arange(-1, 2, dtype=np.int32).reshape(3, *[1] * best.ndim), 0)
    (s0, s1, s2), (v0, v1, v2) = stored(
        [jnp.take_along_axis(a, around, axis=0, mode="promise_in_bounds") for a in (stock, cost)]
    )
    less_stock = (v2 - v1) * (s0 - s1) ** 2 < (v0 - v1) * (s1 - s2) ** 2
    return least, jnp.where((best == 0) | (s1 > most) | less_stock, best, best - 1)


class Stencil(NamedTuple):
    """Four neighbouring columns along each line, in falling order of stock.

    Near all cash there may be fewer. The nodes left over repeat the last, and carry no weight.
    """

    stock: Float[Array, "4 *points"]
    fields: Float[Array, "3 4 *points"]

    def differences(self) -> Float[Array, "4 3 *points"]:
        """Newton's divided differences of the fields."""
        row, leading = self.fields, [self.fields[:, 0]]
        distinct = self.stock[1:] < self.stock[:-1]
        for order in range(1, STENCIL):
            spans = self.stock[order:] - self.stock[:-order]
            row = (row[:, 1:] - row[:, :-1]) * divide(1.0, spans, distinct[order - 1 :])
            leading.append(row[:, 0])
        return stored(jnp.stack(leading))

    def cubic(self, differences: Array, stock: Array) -> Fields:
        """Interpolate through all the nodes."""
        (d0, d1, d2, d3), (s0, s1, s2, _) = differences, self.stock
        return d0 + (stock - s0) * (d1 + (stock - s1) * (d2 + (stock - s2) * d3))

    def linear(self, stock: Array) -> Array:
        """Interpolate the cost between the two nodes around `stock`, with non-negative weights."""
        more, less, cost = self.stock[:-1], self.stock[1:], self.fields[COST]
        passed = jnp.clip(divide(more - stock, more - less, more > less), 0, 1)
        return cost[0] + jnp.sum(passed * (cost[1:] - cost[:-1]), axis=0)


def stencil(window: Window, table: Table, line: Line, cell: Array) -> Stencil:
    """The columns around `cell`, all on its side of zero cash."""
    columns, (_, count, n) = table.columns, table.coefficients.shape
    in_debt = cell < columns.zero
    last = jnp.where(in_debt, columns.zero, count - 1)
    start = jnp.maximum(
        jnp.where(in_debt, jnp.minimum(cell - 1, last - STENCIL + 1), cell - 1),
        jnp.where(in_debt, 0, columns.zero),
    )
    offsets = np.arange(STENCIL, dtype=np.int32).reshape(-1, *[1] * cell.ndim)
    column = stored(jnp.minimum(start + offsets, last))

    facts = jnp.stack([columns.cash, _spacing(columns), 1 / table.least_stock, *table.no_stock], 1)
    cash, spacing, per_least, *no_stock = jnp.moveaxis(take(facts, column), -1, 0)
    stock = stored(line.stock(cash, jnp.where(column > cell, spacing, 0)))
    first, weights, rest = spline(window, stock * per_least)
    near = jnp.moveaxis(runs(table.coefficients.reshape(3, -1), column * n + first, 4), -2, 0)
    fields = sum(w * near[..., k] for k, w in enumerate(weights)) + rest * jnp.stack(no_stock)
    fields = jnp.where(stock > 0, fields, line.all_cash[:, None])
    return Stencil(stock, stored(fields))


def _lowest(near: Stencil, differences: Array, start: Array) -> Array:
    """The local minimum of the square's cubic. If it has none, far off where it falls from `start`."""
    _, d1, d2, d3 = differences[:, SQUARE]
    x0, x1, x2 = start - near.stock[:3]
    slope = d1 + d2 * (x0 + x1) + d3 * (x0 * x1 + x0 * x2 + x1 * x2)
    bend = d2 + d3 * (x0 + x1 + x2)
    discriminant = bend**2 - 3 * d3 * slope
    curvature = bend + jnp.sqrt(jnp.where(discriminant > 0, discriminant, 1))
    exists = (discriminant > 0) & (jnp.abs(slope) < 2 * start * curvature)
    return jnp.where(
        exists, start - divide(slope, curvature, exists), jnp.where(slope < 0, HUGE, -HUGE)
    )


def _rounding(excess: Array, bound: Array) -> Array:
    """How far to step back from a bound at the two nodes between which it starts to bind.

    The mean has a kink there, which the nodes (last axis) would alias, and its derivative would jump
    as the kink passed a node. These are the Euler-Maclaurin terms for a kink at that place in a cell.
    """
    other = jnp.stack([jnp.roll(excess, shift, axis=-1) for shift in (-1, 1)])
    width = jnp.abs(excess - other)
    crosses = ((excess > 0) != (other > 0)) & (width < WIDEST_KINK * bound)
    u = divide(jnp.abs(excess), width, crosses)
    before, after = jnp.where(crosses, width, 0) * (1 - u) ** 2 * (1 / 12 - u / 3)
    return before + after


class Trade(NamedTuple):
    """The best holding on each line."""

    fields: Fields
    stock: Float[Array, "*points"]
    wanted: Float[Array, "*points"]  # the same, but a little past the cap where that binds
    on_edge: Bool[Array, "*points"]  # it would borrow more than the columns allow


def best_trade(window: Window, table: Table, line: Line, dear_loans: Array | None) -> Trade:
    """Search each line.

    If the lines are consecutive wealth nodes, `dear_loans` says whether loans cost more than cash
    earns, which makes zero cash a bound from both sides. It is None for unrelated lines.
    """
    cost, cell = checkpoint_name(least_cost(*lax.stop_gradient((window, table, line))), "search")
    near = stencil(window, table, line, stored(cell))
    differences = near.differences()

    capped = line.most_stock <= near.stock[0] * (1 + CAP_TOLERANCE)
    high = jnp.where(capped, line.most_stock, near.stock[0])
    low = jnp.where(near.stock[-1] < high, near.stock[-1], high)
    wanted = stored(_lowest(near, differences, lax.stop_gradient(low + high) / 2))
    stock = control = jnp.where(wanted >= high, high, jnp.where(wanted <= low, low, wanted))

    if dear_loans is not None:
        invested, in_debt = line.wealth / (1 + line.slope), cell < table.columns.zero
        stops_short = dear_loans & ~in_debt & (invested < line.most_stock)
        ceiling = jnp.where(stops_short, invested, line.most_stock)
        excess = jnp.stack(
            [wanted - ceiling, jnp.where(dear_loans & in_debt, invested - wanted, HUGE)]
        )
        back, forth = _rounding(stored(excess), stock)
        control = stored(stock - back + forth)

    fields = jnp.where(stock > 0, near.cubic(differences, control), line.all_cash)
    on_edge = (cell == 0) & ~capped & (wanted >= high) & (stock > 0)
    wanted = jnp.where(
        capped & (wanted >= high), jnp.minimum(wanted, (1 + WIDEST_KINK) * high), stock
    )
    return Trade(jnp.where(is_field(COST, cost), cost, fields), stock, wanted, on_edge)
