"""Derivatives in trading costs that are zero.

The no-trade band that a small cost opens is narrow, and holding in it loses next to nothing. So to
first order the strategy is the same, and each trade from S to S' takes

    fixed_cost + proportional_cost x |S' - S|

from wealth. Everything here is zero, and has only a derivative.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxmv.problem.padding import PaddedPlan
from jaxmv.schemes.arrays import divide, tangent_only, with_tangent
from jaxmv.schemes.wealth.axis import Values
from jaxmv.schemes.wealth.functions import Functions
from jaxmv.schemes.wealth.laws import NextWealth, WithCash
from jaxmv.schemes.wealth.recursion import Recursion, Row

# A trade of less than this share of the stock is rounding, as when all is in stock and stays so.
_LEAST_TRADE = 1e-4
# The slope of the costs in the stock is taken between holdings this share apart.
_STEP = 1e-2


def paid(plan: PaddedPlan, held: Array, wanted: Array, final: Array | bool = False) -> Array:
    """The cost of trading from the stock `held` to that `wanted`, in money.

    The `final` sale pays its fee even with nothing to sell.
    """
    held, traded = lax.stop_gradient((held, jnp.abs(wanted - held)))
    pays = final | (traded > _LEAST_TRADE * held) & (jnp.maximum(held, wanted) > 0)
    fee = jnp.where(pays, tangent_only(plan.fixed_cost), 0)
    return tangent_only(plan.proportional_cost) * traded + fee


def after_todays_trade(recursion: Recursion, row: Row, spent: Array, stock: Array) -> Row:
    """The row with today's wealth less the cost of a trade to the `stock` of the row's date."""
    size, plan = recursion.size, recursion.plan
    held, place = recursion.everywhere(stock)[None, :size], recursion.left(row, spent)[size:]
    wanted = recursion.transition.axis.read(held, place)[0] * row.date.unit
    return row._replace(wealth=row.wealth.at[size:].add(-paid(plan, plan.initial_stock, wanted)))


def next_trade(
    functions: Functions, row: Row, arrived: Values, stock: Array, later_stock: Array
) -> tuple[Values, Values]:
    """What the trade on a row's date does to E[g] at every earlier node, and to its slope in stock.

    On the first date, the slope also counts the cost of trading to more stock.
    """
    plan, still = functions.recursion.plan, lax.stop_gradient(functions.recursion)
    row, arrived, stock, later_stock = lax.stop_gradient((row, arrived, stock, later_stock))
    stock, later_stock = still.everywhere(stock), still.everywhere(later_stock)[: still.size]
    transition, date, earlier = still.transition, row.date, row.earlier
    law, grid, lend = transition.law, transition.axis, transition.terms.lend
    assert isinstance(law, WithCash)
    less = _STEP * stock * np.arange(2, dtype=stock.dtype)[:, None]
    buys = jnp.sign(stock * earlier.unit - still.plan.initial_stock) * (row.period == 1)
    spared = tangent_only(plan.proportional_cost) * buys * less
    wealth, probabilities = law.next_wealth(
        transition.with_extra(grid.nodes) + spared, stock - less
    )

    money = transition.terms.interest(earlier.wealth(lax.stop_gradient(wealth)))
    place = date.place(money + date.contribution - date.least_spending)
    wanted = grid.read(later_stock[None], place)[0] * date.unit
    held = (stock - less)[..., None] * law.growth * (lend * earlier.unit)
    cost = paid(plan, held, wanted, row.period == plan.count)
    reached = NextWealth(wealth - cost / (lend * earlier.unit), probabilities)
    expected = functions._replace(recursion=still).expected(arrived, reached)
    zero = 0 * (arrived[:, None, :1] + less + plan.fixed_cost + plan.proportional_cost)
    change = with_tangent(zero, jnp.ones_like(zero), expected)
    return change[:, 0], divide(change[:, 0] - change[:, 1], less[1], less[1] > 0)
