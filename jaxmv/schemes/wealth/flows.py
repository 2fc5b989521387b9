"""A date's cash flows: the contribution, the choice of spending, and any surplus.

With f the fields after them and g those before, and c the contribution,

    g(w) = f(w + c - q) + discount x q,    for the q from least to clip(w + c, least, most)

that gives the highest score.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxmv.schemes.arrays import divide
from jaxmv.schemes.wealth.axis import Axis, Fields
from jaxmv.schemes.wealth.dates import Date

# Evenly spaced amounts of spending that are tried. The best is nearly always at one end.
_AMOUNTS = 7


def best_spending(
    axis: Axis,
    score: Float[Array, " nodes"],
    date: Date,
    wealth: Float[Array, " points"],
    scale: Array,
) -> Float[Array, " points"]:
    """The best amount to spend from `wealth`, given the score after spending.

    The amount that leaves exactly the target is tried too, as the score has a kink there. The
    choice is held still, as a share of its range.
    """
    least = date.least_spending
    room = jnp.where(wealth < date.most_spending, wealth, date.most_spending) - least
    room = jnp.where(room > 0, room, 0)
    to_target = wealth - least - date.target - 2 * axis.nudge * (date.unit + jnp.abs(wealth))
    even = np.linspace(0, 1, _AMOUNTS, dtype=room.dtype)[:, None] * room[None]
    amounts = least + jnp.concatenate([even, jnp.clip(to_target, 0, room)[None]])

    score, date, wealth, tried = lax.stop_gradient((score, date, wealth, amounts))
    scores = axis.read(score[None], date.place(wealth[None] - tried))[0]
    best = jnp.argmax(scores + date.discount * tried / scale, axis=0)
    return jnp.take_along_axis(amounts, best[None], axis=0, mode="promise_in_bounds")[0]


def across_zero(
    axis: Axis, fields: Fields, left: Float[Array, " nodes"], edges: Float[Array, " edges"]
) -> Fields:
    """What to add to fields that were read at `left`, for their jump at zero wealth.

    After a cash flow that jump falls between two nodes. The one whose cell it cuts takes each side
    by its share of the cell, which runs from one of `edges` to the next. An edge can be at zero,
    where a compiler may round two copies of a test differently, so the share is continuous in it.
    """
    start, end = edges[:-1], edges[1:]
    part = jnp.clip(divide(end, end - start, end > start), 0, 1) - jnp.where(left >= 0, 1, 0)
    zero = axis.after_breaks[1]
    return (fields[:, zero] - fields[:, zero - 1])[:, None] * part[None]
