"""Decisions with funds: the control is a place on a menu of portfolios."""

import jax.numpy as jnp
from jaxtyping import Array

from jaxmv.problem.menu import Menu
from jaxmv.schemes.decisions import Period, Tabulated


def place(rules: Tabulated, menu: Menu, period: Period, wealth: Array) -> Array:
    """The place at each wealth after spending. Debt follows the portfolio of least variance.

    The `stock` of the rules is the place times wealth. A discrete menu takes the nearest node's.
    """
    nodes, stock = rules.wealth[period], rules.stock[period]
    if menu.discrete:
        nearest = jnp.searchsorted((nodes[1:] + nodes[:-1]) / 2, wealth)
        nearest = jnp.maximum(nearest, jnp.argmax(nodes > 0))
        held, size = stock[nearest], nodes[nearest]
    else:
        held, size = rules.rebalance(period, jnp.zeros_like(wealth), wealth)[0], wealth
    return jnp.where(wealth > 0, held / jnp.where(wealth > 0, size, 1), 0)
