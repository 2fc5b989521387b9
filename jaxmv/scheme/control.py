"""The control, refined between cash columns.

The monotone search finds the best column. The control is then the lowest point of a cubic through
the four columns around it, and stays within a step of them. The mean and the square follow this
control. It moves smoothly with the parameters, so their derivatives include the change in strategy.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxmv.scheme.arrays import divide, runs, stored, take
from jaxmv.scheme.convolution import Window, spline
from jaxmv.scheme.fields import COST, MEAN, SQUARE, Fields, is_field
from jaxmv.scheme.search import HUGE, Line, Minimum, Table

STENCIL = 4
# The cap is met to this relative tolerance, so that a cap of 1 admits the column of no cash.
CAP_TOLERANCE = 1e-6
# A change in the wanted stock of more than this share, from one node to the next, is a jump.
WIDEST_KINK = 0.6
# A local minimum nearer the bound than this share of the stencil loses to it only by rounding.
LEAST_DIP = 0.2
# How far past its four columns the control may go, at most, in steps of log stock.
SLACK = 0.7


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

    def expansion(self, differences: Array, stock: Array) -> tuple[Array, Array]:
        """A cubic's first derivative, and half its second."""
        (_, d1, d2, d3), (x0, x1, x2) = differences, stock - self.stock[:3]
        return d1 + d2 * (x0 + x1) + d3 * (x0 * x1 + x0 * x2 + x1 * x2), d2 + d3 * (x0 + x1 + x2)

    def linear(self, stock: Array) -> Array:
        """Interpolate the cost between the two nodes around `stock`, with non-negative weights."""
        more, less, cost = self.stock[:-1], self.stock[1:], self.fields[COST]
        passed = jnp.clip(divide(more - stock, more - less, more > less), 0, 1)
        return cost[0] + jnp.sum(passed * (cost[1:] - cost[:-1]), axis=0)


def stencil(window: Window, table: Table, line: Line, cell: Array) -> Stencil:
    """The columns around `cell`, all on its side of any kink at zero cash."""
    columns, (_, count, n) = table.columns, table.coefficients.shape
    in_debt = cell < columns.kink
    last = jnp.where(in_debt, columns.kink, count - 1)
    start = jnp.maximum(
        jnp.where(in_debt, jnp.minimum(cell - 1, last - STENCIL + 1), cell - 1),
        jnp.where(in_debt, 0, columns.kink),
    )
    offsets = np.arange(STENCIL, dtype=np.int32).reshape(-1, *[1] * cell.ndim)
    column = stored(jnp.minimum(start + offsets, last))

    facts = jnp.stack([columns.cash, columns.spacing, 1 / table.least_stock, *table.no_stock], 1)
    cash, spacing, per_least, *no_stock = jnp.moveaxis(take(facts, column), -1, 0)
    stock = stored(line.stock(cash, jnp.where(column > cell, spacing, 0)))
    first, weights, rest = spline(window, stock * per_least)
    near = jnp.moveaxis(
        runs(stored(table.coefficients.reshape(-1, count * n)), column * n + first, 4), -2, 0
    )
    fields = sum(w * near[..., k] for k, w in enumerate(weights)) + rest * jnp.stack(no_stock)
    fields = jnp.where(stock > 0, fields, line.all_cash[:, None])
    return Stencil(stock, stored(fields))


def _lowest(near: Stencil, differences: Array, start: Array) -> Array:
    """The square's local minimum. If there is none near `start`, far off on the downhill side."""
    slope, bend = near.expansion(differences[:, SQUARE], start)
    discriminant = bend**2 - 3 * differences[3, SQUARE] * slope
    curvature = bend + jnp.sqrt(jnp.where(discriminant > 0, discriminant, 1))
    exists = (discriminant > 0) & (jnp.abs(slope) < 2 * start * curvature)
    return jnp.where(
        exists, start - divide(slope, curvature, exists), jnp.where(slope < 0, HUGE, -HUGE)
    )


def _kink_terms(room: Array, weight: Array, stock: Array) -> Array:
    """What to add to a function at the nodes (last axis) around the place where `room` runs out.

    The function has a kink there: from then on it loses `weight` for each unit of room lacking. The
    nodes would alias that, and derivatives would jump as it passed a node. The Euler-Maclaurin
    terms mend both. They use only nodes that have room, where the wanted stock is well known.
    """

    def bump(u: Array) -> Array:
        return jnp.where(u < 1, (1 - u) ** 2 * (1 / 12 - u / 3), 0)

    before, after = jnp.roll(room, 1, axis=-1), jnp.roll(room, -1, axis=-1)
    behind, ahead = jnp.stack([before, after]), jnp.stack([after, before])
    width = behind - room
    closing = (room > 0) & (width > room / 2) & (width < WIDEST_KINK * stock)
    u, size = divide(room, width, closing), jnp.where(closing, width * weight, 0)
    own, passed_on = stored((size * bump(u), jnp.where(ahead > 0, 0, size * bump(jnp.abs(1 - u)))))
    return -(
        own[0] + own[1] + jnp.roll(passed_on[0], 1, axis=-1) + jnp.roll(passed_on[1], -1, axis=-1)
    )


class Trade(NamedTuple):
    """The best holding on each line."""

    fields: Fields
    stock: Float[Array, "*points"]
    wanted: Float[Array, "*points"]  # the same, but a little past the cap where that binds
    on_edge: Bool[Array, "*points"]  # it would borrow more than the columns allow


def refined(window: Window, table: Table, line: Line, least: Minimum, at_nodes: bool) -> Trade:
    """Refine the minimum on each line. `at_nodes` says that the lines are the wealth nodes."""
    cost, cell, _ = least
    near = stencil(window, table, line, cell)
    differences = near.differences()

    # Close columns differ by less than the cost's own error, so the control may go a little past.
    most, least_stock, kink = near.stock[0], near.stock[-1], table.columns.kink
    slack = jnp.minimum((most - least_stock) / 2, SLACK * window.step * least_stock)
    most += jnp.where(cell > jnp.where(cell < kink, 0, kink) + 1, slack, 0)
    least_stock -= jnp.where((cell >= kink) | (cell < kink - 2), slack, 0)
    capped = line.most_stock <= most * (1 + CAP_TOLERANCE)
    high = jnp.where(capped, line.most_stock, most)
    low = jnp.where(least_stock < high, least_stock, high)
    wanted = stored(_lowest(near, differences, lax.stop_gradient(low + high) / 2))
    stock = jnp.where(wanted >= high, high, jnp.where(wanted <= low, low, wanted))
    # With a fee the cost can have two dips, as when a fully invested holding never needs a trade.
    inner, upper = near.cubic(differences[:, SQUARE], jnp.stack([stock, high]))
    wanted = jnp.where((upper < inner) & (stock < high - LEAST_DIP * (high - low)), HUGE, wanted)
    wanted, stock = stored((wanted, jnp.where(wanted >= high, high, stock)))
    fields = near.cubic(differences, stock)

    if at_nodes:
        # Stock has a ceiling at the cap. Dear loans add one at no cash, and a floor for a borrower.
        invested, in_debt = line.wealth / (1 + line.slope), cell < table.columns.kink
        lent_up_to = jnp.where(table.columns.kink > 0, invested, line.most_stock)
        lent_up_to = jnp.where(line.most_stock > 0, lent_up_to, 0)
        room = jnp.stack([lent_up_to - stock, line.most_stock - stock, stock - invested])
        per_bound = (3, *[1] * stock.ndim)
        applies = (in_debt == np.reshape([False, True, True], per_bound)) & (stock == wanted)
        slope, _ = near.expansion(differences[:, MEAN], stock)
        room, weight = stored(
            (jnp.where(applies, room, 0), slope * np.reshape([1, 1, -1], per_bound))
        )
        terms = _kink_terms(room, weight, stock)
        fields += jnp.where(is_field(MEAN, stock), terms[0] + terms[1] + terms[2], 0)

    # No optimum is worse than all cash. On a very coarse grid, cubics could overshoot without end.
    worst = lax.stop_gradient(2 * jnp.abs(line.all_cash[SQUARE]))
    limit = jnp.where(is_field(MEAN, stock), jnp.sqrt(worst), worst)
    fields = jnp.where(jnp.abs(fields) > limit, jnp.sign(fields) * limit, fields)
    fields = jnp.where(stock > 0, fields, line.all_cash)
    on_edge = (cell == 0) & ~capped & (wanted >= high) & (stock > 0)
    past_cap = jnp.minimum(wanted, (1 + WIDEST_KINK) * high)
    wanted = jnp.where(capped & (wanted >= high), past_cap, stock)
    return Trade(jnp.where(is_field(COST, cost), cost, fields), stock, wanted, on_edge)
