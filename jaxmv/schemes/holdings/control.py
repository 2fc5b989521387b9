"""The control, refined between cash columns.

The search finds the best column. The control is then the lowest point of a cubic through E[D^2] on
the four columns around it, and stays within a step of them. So it converges to the control of the
monotone scheme, and the moments that follow it are accurate to third order.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxmv._xla import fusion_barrier
from jaxmv.schemes.arrays import HUGE, divide, tangent_only
from jaxmv.schemes.holdings.convolution import Window
from jaxmv.schemes.holdings.fields import (
    SHORTFALL_MEAN,
    SHORTFALL_SQUARED,
    Fields,
    has_all,
    is_field,
    with_value,
)
from jaxmv.schemes.holdings.search import Line, Minimum, Table
from jaxmv.schemes.holdings.stencil import Cubic, stencil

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

    For derivatives the strategy is held still: `stock` and `fields` follow a bound that holds the
    stock, and otherwise leave it where it is. By the envelope theorem that is exact for V.
    """

    stock: Float[Array, "*points"]
    fields: Fields
    response: Float[Array, "*points"]  # zero, with the derivative of a stock that no bound holds
    mean_slope: Float[Array, "*points"]  # of the mean shortfall, in the stock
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


def refined(window: Window, table: Table, line: Line, cell: Array) -> Control:
    """Refine the minimum on each line, which the search found in `cell`."""
    near = stencil(window, table, line, cell)
    cubic = near.cubic()
    cubic = cubic._replace(differences=fusion_barrier(cubic.differences))
    square = lax.stop_gradient(cubic.field(SHORTFALL_SQUARED))

    # Close columns differ by less than the value's own error, so the control may go a little past.
    most, _, _, least = jnp.unstack(near.stock)
    slack = lax.stop_gradient(jnp.minimum((most - least) / 2, SLACK * window.step * least))
    most += jnp.where(near.ends_above, 0, slack)
    least -= jnp.where(near.ends_below, 0, slack)
    capped = line.most_stock <= most * (1 + CAP_TOLERANCE)
    high = jnp.where(capped, line.most_stock, most)
    low = jnp.where(least < high, least, high)
    wanted = fusion_barrier(_lowest(square, lax.stop_gradient(low + high) / 2))
    stock = jnp.where(wanted >= high, high, jnp.where(wanted <= low, low, wanted))
    # With a fee the value can have two dips, as when a fully invested holding never needs a trade.
    inner, upper = square.at(jnp.stack([stock, high]))
    wanted = jnp.where((upper < inner) & (stock < high - LEAST_DIP * (high - low)), HUGE, wanted)
    wanted, stock = fusion_barrier((wanted, jnp.where(wanted >= high, high, stock)))

    # A free stock keeps the slope at zero, so it moves by -d slope / curvature.
    is_free = stock == wanted
    slopes, bends = cubic.expansion(lax.stop_gradient(stock))
    curvature = 2 * lax.stop_gradient(bends[SHORTFALL_SQUARED])
    response = -divide(
        tangent_only(slopes[SHORTFALL_SQUARED]), curvature, is_free & (curvature > 0)
    )

    on_edge = (cell == 0) & ~capped & (wanted >= high) & (stock > 0)
    past_cap = jnp.minimum(wanted, (1 + WIDEST_KINK) * high)
    wanted = lax.stop_gradient(jnp.where(capped & (wanted >= high), past_cap, stock))
    mean_slope = slopes[SHORTFALL_MEAN] if has_all(slopes) else jnp.zeros_like(stock)
    return Control(stock, cubic.at(stock), response, mean_slope, is_free, wanted, on_edge)


def outcome(line: Line, least: Minimum, control: Control) -> Fields:
    """The fields after the best trade."""
    # No optimum is worse than all cash. On a very coarse grid, cubics could overshoot without end.
    fields, worst = control.fields, lax.stop_gradient(2 * jnp.abs(line.all_cash[SHORTFALL_SQUARED]))
    limit = jnp.where(is_field(SHORTFALL_MEAN, fields), jnp.sqrt(worst), worst)
    fields = jnp.where(jnp.abs(fields) > limit, jnp.sign(fields) * limit, fields)
    return with_value(jnp.where(control.stock > 0, fields, line.all_cash), lambda: least.value)


def _alias(u: Array) -> Array:
    """A node's part in how far a sum overstates the integral of a unit kink, `u` cells away."""
    u = jnp.minimum(u, 1)
    return (1 - u) ** 2 * (u / 3 - 1 / 12)


def with_kinks(
    table: Table, line: Line, cell: Array, control: Control, is_node: np.ndarray | bool = True
) -> Control:
    """Correct the mean at the nodes (last axis) around each place where room for stock runs out.

    From there on the mean loses its slope in the stock for each unit of room lacking. The nodes
    would alias that kink, with an error of second order that no extrapolation removes. Its
    Euler-Maclaurin terms use only nodes that have room, where the wanted stock is well known.
    """
    # Stock has a ceiling at the cap. Dear loans add one at no cash, and a floor for a borrower.
    stock, kink = control.stock, table.columns.kink
    invested = line.wealth / (1 + line.slope)
    lent_up_to = jnp.where(line.most_stock > 0, jnp.where(kink > 0, invested, line.most_stock), 0)
    room = jnp.stack([lent_up_to - stock, line.most_stock - stock, stock - invested])
    per_bound = (3, *[1] * stock.ndim)
    applies = ((cell < kink) == np.reshape([False, True, True], per_bound)) & control.is_free
    applies &= is_node
    room, weight = fusion_barrier(
        (jnp.where(applies, room, 0), control.mean_slope * np.reshape([1, 1, -1], per_bound))
    )

    behind = jnp.stack([jnp.roll(room, 1, axis=-1), jnp.roll(room, -1, axis=-1)])
    width, last = behind - room, behind[::-1] <= 0
    closing = (room > 0) & (width > room / 2) & (width < WIDEST_KINK * stock)
    u, weight = divide(room, width, closing), jnp.where(closing, weight, 0)

    # Each node has a term of its own, and the last with room passes one on to the next.
    passed = jnp.abs(1 - u)
    u, weight = fusion_barrier((jnp.stack([u, passed]), jnp.stack([weight, weight * last])))
    terms = weight * width * _alias(u)
    terms = jnp.stack([terms[0, 0] + terms[0, 1], terms[1, 0], terms[1, 1]])
    own, onward, back = jnp.unstack(fusion_barrier(sum(jnp.unstack(terms, axis=1))))
    total = own + jnp.roll(onward, 1, axis=-1) + jnp.roll(back, -1, axis=-1)
    is_mean = is_field(SHORTFALL_MEAN, control.fields)
    return control._replace(fields=control.fields + jnp.where(is_mean & is_node, total, 0))
