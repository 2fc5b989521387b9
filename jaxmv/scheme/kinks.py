"""The kinks in the mean where the control meets a bound, between two wealth nodes."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxmv.scheme.arrays import divide, stored
from jaxmv.scheme.control import WIDEST_KINK, Control
from jaxmv.scheme.search import Line, Table
from jaxmv.scheme.tangents import change, following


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
    terms = jnp.where(u < 1, weight * width * (1 - u) ** 2 * (u / 3 - 1 / 12), 0)
    slopes = jnp.where(u < 1, weight * (1 - u) * (1 / 2 - u), 0)
    # A next node with no room is past the kink, even where the straight line falls short of it.
    slopes *= np.reshape([1, -1], (2, *[1] * width.ndim))

    def gathered(terms: Array) -> Array:
        return jnp.stack([terms[0, 0] + terms[0, 1], terms[1, 0], terms[1, 1]])

    terms = following(gathered(terms), gathered(slopes), jnp.stack([moving] * 3))
    own, onward, back = jnp.unstack(stored(sum(jnp.unstack(terms, axis=1))))
    return own + jnp.roll(onward, 1, axis=-1) + jnp.roll(back, -1, axis=-1)
