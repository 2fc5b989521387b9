"""The kinks where the control meets a bound, between two wealth nodes."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmv.schemes.arrays import (
    divide,
    fusion_barrier,
)
from jaxmv.schemes.holdings.control import WIDEST_KINK, Control
from jaxmv.schemes.holdings.fields import (
    SHORTFALL_MEAN,
    is_field,
)
from jaxmv.schemes.holdings.search import Line, Table


def _alias(u: Array) -> Array:
    """A node's part in how far a sum overstates the integral of a unit kink, `u` cells away."""
    u = jnp.minimum(u, 1)
    return (1 - u) ** 2 * (u / 3 - 1 / 12)


def with_kinks(table: Table, line: Line, cell: Array, control: Control) -> Control:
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
    return control._replace(fields=control.fields + jnp.where(is_mean, total, 0))
