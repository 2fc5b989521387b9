"""The kinks where the control meets a bound, between two wealth nodes."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxmv.scheme.arrays import divide, stored
from jaxmv.scheme.control import WIDEST_KINK, Control
from jaxmv.scheme.search import Line, Table
from jaxmv.scheme.tangents import change, following


def _alias(u: Array) -> Array:
    """A node's part in how far a sum overstates the integral of a unit kink, `u` cells away."""
    u = jnp.minimum(u, 1)
    return (1 - u) ** 2 * (u / 3 - 1 / 12)


def to_mean(table: Table, line: Line, cell: Array, control: Control) -> Array:
    """What to add to the mean at the wealth nodes: the control's response, and the kinks' terms."""
    return change(control.mean_slope, control.move) + _kink_terms(table, line, cell, control)


def _kink_terms(table: Table, line: Line, cell: Array, control: Control) -> Array:
    """What to add to the mean at the nodes (last axis) around each place where room runs out.

    From there on the mean loses its slope in the stock for each unit of room lacking. The nodes
    would alias that, and derivatives would jump as it passed a node. The Euler-Maclaurin terms mend
    both. They use only nodes that have room, where the wanted stock is well known.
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
    terms = weight * width * _alias(u)
    slopes = jnp.where(u < 1, weight * (1 - u) * (1 / 2 - u), 0)
    # A next node with no room is past the kink, even where the straight line falls short of it.
    slopes *= np.reshape([1, -1], (2, *[1] * width.ndim))

    def gathered(terms: Array) -> Array:
        return jnp.stack([terms[0, 0] + terms[0, 1], terms[1, 0], terms[1, 1]])

    terms = following(gathered(terms), gathered(slopes), jnp.stack([moving] * 3))
    own, onward, back = jnp.unstack(stored(sum(jnp.unstack(terms, axis=1))))
    return own + jnp.roll(onward, 1, axis=-1) + jnp.roll(back, -1, axis=-1)


def to_square(table: Table, line: Line, cell: Array, control: Control) -> Array:
    """Zero at the nodes (last axis), with what the square's derivative needs where dear loans end.

    The square has no kink where a loan leaves the cap or is paid off, but its derivative has. With
    a cap just over 1 the two can share a cell, so they are found from the square's slope at each
    bound, which every node in debt knows.
    """
    bend, stock = control.bend, lax.stop_gradient(control.stock)
    bounds = jnp.stack([line.wealth / (1 + line.slope), line.most_stock])
    moving = stored(control.slope + 2 * bend * (bounds - stock))
    slope = lax.stop_gradient(moving)
    rise, in_debt = slope - jnp.roll(slope, 1, axis=-1), (cell < table.columns.kink) & (stock > 0)
    smooth = in_debt & jnp.roll(in_debt, 1, axis=-1)
    smooth &= (rise[0] > 0) & (rise[0] < 2 * bend * WIDEST_KINK * stock)
    # The two rises are alike wherever the quadratic holds. At a distant cap it does not.
    rise = jnp.clip(rise, rise[:1] / 3, 3 * rise[:1])

    # Each node has a term of its own, and the last in debt passes one on to the next.
    u = jnp.abs(divide(slope, rise, smooth) + np.reshape([0, 1], (2, *[1] * slope.ndim)))
    width = divide(rise, 2 * bend, smooth) * np.reshape([-1, 1], (2, *[1] * stock.ndim))
    terms = change(width * _alias(u), jnp.stack([moving] * 2))
    own, onward = jnp.unstack(stored(sum(jnp.unstack(terms, axis=1))))
    return own + jnp.where(in_debt, 0, jnp.roll(onward, 1, axis=-1))
