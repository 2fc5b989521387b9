"""Queries that give gamma: directly, or as places along the default frontier."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxmv.problem import Market, Plan
from jaxmv.scheme.arrays import in_chunks, stored
from jaxmv.scheme.calendar import Scalar
from jaxmv.scheme.domain import outlook
from jaxmv.scheme.points import COARSE, FINE, Method, Moments, Money, extrapolate, money
from jaxmv.scheme.queries import (
    SHARED_CHUNK,
    Answer,
    Kind,
    Values,
    each_gamma,
    has_premium,
    least_odds,
    settle,
    share_of_way,
)
from jaxmv.scheme.solver import Solver


def sweep_gamma(market: Market, plan: Plan, amounts: Money, place: Values) -> Values:
    """Gammas from all cash (place 0) to where a higher target changes little (place 1)."""
    guide = outlook(market, plan)
    # A fee keeps the investor in cash until the gain from one purchase covers it.
    gain = -jnp.expm1(-(guide.sharpe**2))
    fees = 4 * plan.fixed_cost * jnp.exp(market.rate * plan.horizon) / amounts.paid_in
    first = jnp.minimum(fees / jnp.maximum(gain, 1e-3), guide.boldest / 2)
    # The std rises almost in proportion to the odds, and the mean ever more slowly.
    bend = 0.1 + 0.6 * jnp.log(guide.growth)
    odds = first + (guide.boldest - first) * jnp.expm1(bend * place) / jnp.expm1(bend)
    return amounts.gamma(jnp.where(place > 0, odds, 0))


class OnGrid(NamedTuple):
    """The points of a query on one grid."""

    gamma: Values
    found: Moments


def on_grid(
    market: Market,
    plan: Plan,
    kind: Array | int,
    query: Values,
    stride: Scalar | float,
    method: Method,
) -> OnGrid:
    """Solve on the coarse or the fine grid. The kind may be traced, so both share compiled code."""
    amounts, along = money(market, plan), kind == Kind.SWEEP
    gamma = query
    if along is not False:
        gamma = jnp.where(
            along, sweep_gamma(market, plan, amounts, jnp.where(along, query, 0)), query
        )
    asked = amounts.odds(gamma)
    odds = stored(jnp.where(has_premium(market) & (asked > least_odds()), asked, least_odds()))

    def separately(odds: Values) -> Moments:
        return Solver(market, plan, odds[0], stride, method)(amounts.gamma(odds))

    if method.scales:
        solve = Solver(market, plan, jnp.max(odds), stride, method)
        found = in_chunks(lambda odds: solve(amounts.gamma(odds)), (odds,), SHARED_CHUNK)
    else:
        found = each_gamma(separately, (odds,))

    # A gamma that is all cash to within rounding belongs to the flat side.
    goal = jnp.where(asked < 1e-3 * least_odds(), -1, asked)
    settled = settle(
        plan, amounts, gamma, share_of_way(market, amounts, odds, found.std, goal, odds), found
    )
    _, mean, std, stock_weight, share = settled
    hidden_error = lax.stop_gradient(share) * found.hidden_error
    return OnGrid(
        gamma, Moments(mean, std, stock_weight, hidden_error, found.on_edge & (share > 0))
    )


def combine(coarse: OnGrid, fine: OnGrid, periods: int, level: int, xp: Any) -> Answer:
    """The answer from both grids. `xp` is NumPy or `jax.numpy`."""
    found = extrapolate(coarse.found, fine.found, fine.gamma, periods, level, xp)
    unused = xp.zeros_like(fine.gamma)
    return Answer(fine.gamma, found, unused == 0, unused)


def answer(market: Market, plan: Plan, kind: Array | int, query: Values, method: Method) -> Answer:
    """Solve on both grids, one after the other."""
    both = lax.map(
        lambda stride: on_grid(market, plan, kind, query, stride, method), jnp.array([COARSE, FINE])
    )
    coarse, fine = (jax.tree.map(lambda x, k=k: x[k], both) for k in range(2))
    return combine(coarse, fine, plan.periods, method.level, jnp)
