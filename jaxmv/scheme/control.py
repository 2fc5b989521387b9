"""The control, refined between cash columns.

The search finds the best column. The control is then the lowest point of a cubic through the four
columns around it, and stays within a step of them. The mean and the square follow this control. It
moves smoothly with the parameters, so their derivatives can include the change in strategy.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxmv.scheme.arrays import divide, stored
from jaxmv.scheme.convolution import Window
from jaxmv.scheme.fields import MEAN, SQUARE, Fields, added, is_field, with_cost
from jaxmv.scheme.search import HUGE, Line, Minimum, Span, Table
from jaxmv.scheme.stencil import Cubic, stencil
from jaxmv.scheme.tangents import change

# The cap is met to this relative tolerance, so that a cap of 1 admits the column of no cash.
CAP_TOLERANCE = 1e-6
# A change in the wanted stock of more than this share, from one node to the next, is a jump.
WIDEST_KINK = 0.6
# A local minimum nearer the bound than this share of the stencil loses to it only by rounding.
LEAST_DIP = 0.2
# How far past its four columns the control may go, at most, in steps of log stock.
SLACK = 0.7


class Control(NamedTuple):
    """The best holding on each line.

    The derivatives of `stock` and `fields` follow a bound that holds the stock, and otherwise keep
    it still. How a free stock responds is in `move`.
    """

    stock: Float[Array, "*points"]
    fields: Fields
    move: Float[Array, "*points"]  # zero, with the derivative of a stock that no bound holds
    give: Float[Array, "*points"]  # how far it would move for each unit added to the square's slope
    mean_slope: Float[Array, "*points"]  # the mean's slope in the stock
    slope: Float[Array, "*points"]  # the square's, which is zero unless a bound holds the stock
    bend: Float[Array, "*points"]  # half its curvature, with no derivative
    is_free: Bool[Array, "*points"]
    wanted: Float[Array, "*points"]  # the stock, but a little past the cap where that binds
    on_edge: Bool[Array, "*points"]  # it would borrow more than the columns allow


def _lowest(square: Cubic, start: Array) -> Array:
    """The square's local minimum. If there is none near `start`, far off on the downhill side."""
    slope, bend = square.expansion(start)
    discriminant = bend**2 - 3 * square.differences[3] * slope
    curvature = bend + jnp.sqrt(jnp.where(discriminant > 0, discriminant, 1))
    exists = (discriminant > 0) & (jnp.abs(slope) < 2 * start * curvature)
    return jnp.where(
        exists, start - divide(slope, curvature, exists), jnp.where(slope < 0, HUGE, -HUGE)
    )


def refined(
    window: Window, table: Table, line: Line, cell: Array, span: Span | None = None
) -> Control:
    """Refine the minimum on each line, which the search found in `cell`, over at least `span`."""
    near = stencil(window, table, line, cell, span)
    cubic = near.cubic()
    square = lax.stop_gradient(cubic.field(SQUARE))

    # Close columns differ by less than the cost's own error, so the control may go a little past.
    most, _, _, least = jnp.unstack(near.stock)
    slack = lax.stop_gradient(jnp.minimum((most - least) / 2, SLACK * window.step * least))
    most += jnp.where(near.ends_above, 0, slack)
    least -= jnp.where(near.ends_below, 0, slack)
    capped = line.most_stock <= most * (1 + CAP_TOLERANCE)
    high = jnp.where(capped, line.most_stock, most)
    low = jnp.where(least < high, least, high)
    wanted = stored(_lowest(square, lax.stop_gradient(low + high) / 2))
    stock = jnp.where(wanted >= high, high, jnp.where(wanted <= low, low, wanted))
    # With a fee the cost can have two dips, as when a fully invested holding never needs a trade.
    inner, upper = square.at(jnp.stack([stock, high]))
    wanted = jnp.where((upper < inner) & (stock < high - LEAST_DIP * (high - low)), HUGE, wanted)
    wanted, stock = stored((wanted, jnp.where(wanted >= high, high, stock)))

    # A free stock keeps the square's slope at zero.
    is_free, still = stock == wanted, lax.stop_gradient(stock)
    slopes, bends = cubic.expansion(still)
    slope, bend = slopes[SQUARE], lax.stop_gradient(bends[SQUARE])
    give = divide(-0.5, bend, is_free & (bend > 0))
    move = change(give, slope)

    on_edge = (cell == 0) & ~capped & (wanted >= high) & (stock > 0)
    past_cap = jnp.minimum(wanted, (1 + WIDEST_KINK) * high)
    wanted = lax.stop_gradient(jnp.where(capped & (wanted >= high), past_cap, stock))
    mean_slope = lax.stop_gradient(slopes[MEAN])
    fields = cubic.fields(stock)
    return Control(stock, fields, move, give, mean_slope, slope, bend, is_free, wanted, on_edge)


def outcome(line: Line, least: Minimum, control: Control, to_mean: Array) -> Fields:
    """The fields after the best trade, with `to_mean` added to the mean."""
    fields = added(control.fields, MEAN, to_mean)
    # No optimum is worse than all cash. On a very coarse grid, cubics could overshoot without end.
    worst = lax.stop_gradient(2 * jnp.abs(line.all_cash[SQUARE]))
    limit = jnp.where(is_field(MEAN, fields), jnp.sqrt(worst), worst)
    fields = jnp.where(jnp.abs(fields) > limit, jnp.sign(fields) * limit, fields)
    return with_cost(jnp.where(control.stock > 0, fields, line.all_cash), lambda: least.cost)
