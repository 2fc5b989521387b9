"""What the control does between two wealth nodes: it can meet a bound, or jump.

The mean has a kink or a jump there. Values at the nodes alone would alias a kink, and would lose
the move of a jump from every derivative. Both functions give what to add to the mean at the nodes.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxmv.scheme.arrays import divide, stored
from jaxmv.scheme.control import CAP_TOLERANCE, WIDEST_KINK, Control
from jaxmv.scheme.convolution import Window
from jaxmv.scheme.fields import SQUARE
from jaxmv.scheme.search import Line, Table
from jaxmv.scheme.stencil import columns_under, stencil
from jaxmv.scheme.tangents import change, following, valued_as

# Two nodes swap their shares of wealth in stock only if their wealths are within this ratio.
WIDEST_SWAP = 1.6
# The squares under two controls must part by this many roundings for their crossing to be found.
LEAST_PARTING = 300.0


def _ends(values: Array, axis: int = 0) -> Array:
    """The values at the lower and the upper node (last axis) of each cell, on a new axis."""
    return jnp.stack([values[..., :-1], values[..., 1:]], axis)


def _to_nodes(lower: Array, upper: Array) -> Array:
    """The sum at each node of what its two cells give to their lower and their upper node."""
    widths = [(0, 0)] * (lower.ndim - 1)
    return jnp.pad(lower, [*widths, (0, 1)]) + jnp.pad(upper, [*widths, (1, 0)])


def kink_terms(table: Table, line: Line, cell: Array, control: Control) -> Array:
    """The Euler-Maclaurin terms around each place where the control meets a bound.

    From there on the mean loses its slope in the stock for each unit of room lacking. Without these
    terms, derivatives would jump as that place passed a node. They use only nodes that have room,
    where the wanted stock is well known.
    """
    # Stock has a ceiling at the cap. Dear loans add one at no cash, and a floor for a borrower.
    stock, kink = control.stock + control.move, table.columns.kink
    invested = line.wealth / (1 + line.slope)
    lent_up_to = jnp.where(line.most_stock > 0, jnp.where(kink > 0, invested, line.most_stock), 0)
    room = jnp.stack([lent_up_to - stock, line.most_stock - stock, stock - invested])
    per_bound = (3, *[1] * stock.ndim)
    applies = ((cell < kink) == np.reshape([False, True, True], per_bound)) & control.is_free
    moving, weight = stored(
        (jnp.where(applies, room, 0), control.mean_slope * np.reshape([1, 1, -1], per_bound))
    )

    room = lax.stop_gradient(moving)
    behind = jnp.stack([jnp.roll(room, 1, axis=-1), jnp.roll(room, -1, axis=-1)])
    width, last = behind - room, behind[::-1] <= 0
    closing = (room > 0) & (width > room / 2) & (width < WIDEST_KINK * stock)
    u, weight = divide(room, width, closing), jnp.where(closing, weight, 0)

    # Each node has a term of its own, and the last with room passes one on to the next.
    passed = jnp.abs(1 - u)
    u, weight = stored((jnp.stack([u, passed]), jnp.stack([weight, weight * last])))
    terms = jnp.where(u < 1, weight * width * (1 - u) ** 2 * (u / 3 - 1 / 12), 0)
    slopes = jnp.where(u < 1, weight * (1 - u) * (1 / 2 - u), 0)
    slopes *= jnp.stack([jnp.ones_like(width), jnp.sign(room - width)])

    def gathered(terms: Array) -> Array:
        return jnp.stack([terms[0, 0] + terms[0, 1], terms[1, 0], terms[1, 1]])

    terms = following(gathered(terms), gathered(slopes), jnp.stack([moving] * 3))
    own, onward, back = jnp.unstack(stored(sum(jnp.unstack(terms, axis=1))))
    return own + _to_nodes(back[..., 1:], onward[..., :-1])


def switch_terms(
    window: Window, table: Table, line: Line, shortfall: Array, control: Control
) -> Array:
    """Zero, with the derivative that the mean gets from the response of the control.

    A fee gives the square several dips, so the control can fall steeply or jump as wealth rises.
    Each node's control is therefore taken to serve up to the wealth at which the next node's does
    as well. The response is then the move of that switch, times the change in the mean across it.
    For a smooth control this agrees with its own response, which is used in any cell where the
    switch cannot be found.
    """
    wealth = lax.stop_gradient(line.wealth)
    inside = (wealth > 0) & (shortfall > 0)
    share = stored(control.stock * divide(1.0, wealth, inside))
    # At the lower and the upper node of each cell, the control of the other.
    wealth, inside = stored((_ends(wealth), _ends(inside)))
    stock = stored(_ends(share)[::-1] * (wealth * inside))
    both = Line(_ends(line.wealth), line.slope, _ends(line.most_stock), _ends(line.all_cash, 1))
    cash = lax.stop_gradient(both.wealth - (1 + line.slope) * stock)
    cell = columns_under(table.columns.cash[1:-1], cash, "right")
    swapped = stencil(window, table, both, cell).cubic().fields(stock)

    losses = stored(swapped - _ends(control.fields, 1))
    mean, square = lax.stop_gradient(losses)
    parting = square[0] + square[1]
    rounding = jnp.finfo(parting.dtype).eps * lax.stop_gradient(jnp.abs(swapped[SQUARE, 0]))
    usable = (
        inside & (cash >= table.columns.cash[0] - CAP_TOLERANCE * stock) & (square > -parting / 4)
    )
    found = usable[0] & usable[1] & (wealth[1] < WIDEST_SWAP * wealth[0])
    found = stored(found & (parting > LEAST_PARTING * rounding))
    per_parting = stored(divide(1.0, parting, found))
    at = jnp.clip(square[0] * per_parting, 0, 1)

    # The move of the switch, times the step that the mean takes there, is shared by the two nodes.
    step = (at * mean[1] - (1 - at) * mean[0]) * per_parting
    moved = sum(jnp.unstack(change(stored(step * jnp.stack([1 - at, -at])), losses[SQUARE])))
    own = 1 - _to_nodes(found / 2, found / 2)
    return valued_as(
        jnp.zeros_like(own), own * control.response + _to_nodes((1 - at) * moved, at * moved)
    )
