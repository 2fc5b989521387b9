"""Jumps in the best trade, between two wealth nodes.

A fee can give a line of trades two dips. Where the lower one changes, the mean jumps, and so do the
derivatives of V. A node that took its own dip alone would miss the move of that boundary.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxmv.scheme.arrays import divide, stored
from jaxmv.scheme.fields import SQUARE, Fields, for_each_field
from jaxmv.scheme.shares import of_hat, on_each_side


def blended(fields: Fields, stock: Array, wealth: Array, shortfall: Array) -> Fields:
    """Weigh each node's two dips by the share of its hat function in which they are the lower.

    In `fields` and `stock`, the best dips are the first half of the sides, and the rivals follow.
    """
    own, rival = jnp.split(fields, 2, axis=1)
    lead = stored((rival[SQUARE] - own[SQUARE]) * lax.stop_gradient(1 / shortfall**2))
    best, second = jnp.split(lax.stop_gradient(divide(stock, wealth, wealth > 0)), 2)
    # The dips change places between two nodes if each one's best is nearer the other's rival.
    crossed = jnp.maximum(abs(best[:, 1:] - second[:, :-1]), abs(best[:, :-1] - second[:, 1:]))
    both_leads = lax.stop_gradient(lead[:, 1:] + lead[:, :-1])
    change = jnp.maximum(*on_each_side(jnp.where(crossed < abs(jnp.diff(best)), both_leads, 0)))
    weight = jnp.where(change > 0, 1 - of_hat(lead, change), 0)
    return own + for_each_field(weight, len(fields)) * (rival - own)
