"""Derivatives in trading costs that are zero.

The no-trade band that a small cost opens is narrow, and holding in it loses next to nothing. So to
first order the strategy is the same, and each trade from S to S' takes

    fixed_cost + proportional_cost x |S' - S|

from wealth. Everything here is zero, and has only a derivative.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxmv.schemes.arrays import divide, tangent_only, with_tangent
from jaxmv.schemes.wealth.axis import Values
from jaxmv.schemes.wealth.functions import Functions
from jaxmv.schemes.wealth.laws import NextWealth, WithCash
from jaxmv.schemes.wealth.recursion import Recursion, Row

# A trade of less than this share of the stock is rounding, as when all is in stock and stays so.
_LEAST_TRADE = 1e-4
# The slope of the costs in the stock is taken between holdings this share apart.
_STEP = 1e-2


def _charged(held: Array, wanted: Array, final: Array | bool = False) -> tuple[Array, Array]:
    """What each unit of the two costs takes for a trade from the stock `held` to that `wanted`.

    The `final` sale pays its fee even with nothing to sell.
    """
    held, traded = lax.stop_gradient((held, jnp.abs(wanted - held)))
    pays = final | (traded > _LEAST_TRADE * held) & (jnp.maximum(held, wanted) > 0)
    return pays.astype(traded.dtype), traded


def after_todays_trade(recursion: Recursion, row: Row, spent: Array, stock: Array) -> Row:
    """The row with today's wealth less the cost of a trade to the `stock` of the row's date."""
    size, plan = recursion.size, recursion.plan
    held, place = recursion.everywhere(stock)[None, :size], recursion.left(row, spent)[size:]
    wanted = recursion.transition.axis.read(held, place)[0] * row.date.unit
    pays, traded = _charged(plan.initial_stock, wanted)
    cost = tangent_only(plan.fixed_cost * pays + plan.proportional_cost * traded)
    return row._replace(wealth=row.wealth.at[size:].add(-cost))


def next_trade(
    functions: Functions, row: Row, arrived: Values, stock: Array, later_stock: Array, slopes: bool
) -> tuple[Values, Values, Values]:
    """What the trade on a row's date does to E[g] from all cash, from `stock`, and to its `slopes`.

    The first is at every earlier node, and the others at the investing ones. The slopes are in the
    stock, and on the first date they also count the cost of trading to more of it.
    """
    transition = lax.stop_gradient(functions.recursion.transition)
    law, nodes = transition.law, jnp.asarray(transition.axis.nodes)
    assert isinstance(law, WithCash)
    row, arrived, stock, later_stock = lax.stop_gradient((row, arrived, stock, later_stock))
    change = functools.partial(_change, functions, row, arrived, later_stock)
    less = _STEP * stock * np.arange(1 + slopes, dtype=stock.dtype)[:, None]
    invested = change(law, transition.nodes, stock, less)
    # With no stock the return does not matter, so two equal ones will do.
    sure = WithCash(jnp.ones(2, nodes.dtype), jnp.full(2, 0.5, nodes.dtype), law.loan)
    in_cash = change(sure, nodes, 0 * nodes, 0 * nodes[None])[:, 0]
    steeper = divide(invested[:, 0] - invested[:, -1], less[-1], less[-1] > 0)
    return in_cash, invested[:, 0], steeper


def _change(
    functions: Functions,
    row: Row,
    arrived: Values,
    later_stock: Array,
    law: WithCash,
    nodes: Array,
    stock: Float[Array, " nodes"],
    less: Float[Array, "holdings nodes"],
) -> Float[Array, "functions holdings nodes"]:
    """The change in E[g] from holdings that have so much `less` than the `stock`."""
    plan, still = functions.recursion.plan, lax.stop_gradient(functions.recursion)
    later_stock = still.everywhere(later_stock)[: still.size]
    transition, date, earlier = still.transition, row.date, row.earlier
    grid, unit = transition.axis, transition.terms.lend * earlier.unit
    wealth, probabilities = law.next_wealth(nodes, stock - less)

    money = transition.terms.interest(earlier.wealth(wealth))
    place = date.place(money + date.contribution - date.least_spending)
    wanted = grid.read(later_stock[None], place)[0] * date.unit
    held = (stock - less)[..., None] * law.growth * unit
    pays, traded = _charged(held, wanted, row.period == plan.count)
    buys = jnp.sign(stock * earlier.unit - still.plan.initial_stock) * (row.period == 1)
    falls = jnp.stack([pays / unit, traded / unit - (buys * less)[..., None]])

    def expected(wealth: Array) -> Values:
        return functions._replace(recursion=still).expected(
            arrived, NextWealth(wealth, probabilities)
        )

    # There are only two costs, so their slopes are cheaper in forward mode.
    per_unit = jax.vmap(lambda fall: jax.jvp(expected, (wealth,), (-fall,))[1])(falls)
    costs = jnp.stack([plan.fixed_cost, plan.proportional_cost])[:, None, None, None]
    costs += 0 * (arrived[:, None, :1] + less)
    return with_tangent(0 * costs, per_unit, costs).sum(axis=0)
