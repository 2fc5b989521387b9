"""Queries that give a mean, a std or a risk aversion, so that gamma must be searched for."""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array

from jaxmv import _loops
from jaxmv.problem import Market, Plan
from jaxmv.scheme import roots
from jaxmv.scheme.arrays import divide, in_chunks, stored
from jaxmv.scheme.calendar import Scalar
from jaxmv.scheme.domain import outlook
from jaxmv.scheme.points import Method, Moments, Money, Points, money, points, sweeps
from jaxmv.scheme.queries import (
    SHARED_CHUNK,
    Answer,
    Kind,
    Settled,
    Values,
    each_gamma,
    has_premium,
    least_odds,
    settle,
    share_of_way,
)

# A mean or std is sought up to this multiple of the odds at which the default sweep ends. Further
# out, float32 has too few digits left for the variance.
REACH = {"float32": 10.0, "float64": 300.0}
# A search ends when the figure, less its value at all cash, is matched to this relative tolerance.
TOLERANCE = {"float32": 1e-5, "float64": 1e-9}
# Refining the control can move a figure in steps of this relative size. A wider miss is a gap.
LARGEST_MISS = 1e-3


def figure(
    kind: Array | int, gamma: Array | float, mean: Array, std: Array, all_cash: Array | float
) -> Array:
    """The figure that a query fixes, in a form that rises from zero at all cash."""
    return jnp.where(
        kind == Kind.MEAN, mean - all_cash, jnp.where(kind == Kind.STD, std, gamma / 2 - mean)
    )


def wanted(kind: Array | int, query: Values, all_cash: Array) -> Values:
    """The value of `figure` that the query asks for."""
    inverse = divide(0.5, query, (kind == Kind.RISK_AVERSION) & jnp.isfinite(query))
    return jnp.where(
        kind == Kind.MEAN, query - all_cash, jnp.where(kind == Kind.STD, query, inverse)
    )


def _search(
    evaluate: Callable[[Values], Points],
    kind: Array | int,
    goal: Values,
    amounts: Money,
    start: Values,
    most: Array,
) -> tuple[Values, Points]:
    """The odds at which `figure` meets `goal`, and the points there."""
    tolerance = TOLERANCE[goal.dtype.name]
    least, tiny = jnp.log(least_odds()), jnp.finfo(goal.dtype).tiny

    def step(
        state: tuple[int, roots.Search, Values, Points],
    ) -> tuple[int, roots.Search, Values, Points]:
        count, search, _, _ = state
        odds = jnp.exp(search.x)
        found = stored(evaluate(odds))
        value = figure(kind, amounts.gamma(odds), found.mean, found.std, amounts.all_cash)
        miss = jnp.log(jnp.maximum(value, tiny) / jnp.maximum(goal, 1e-30 * amounts.paid_in))
        miss = jnp.where(goal <= 0, 0, jnp.clip(miss, -10, 10))
        return count + 1, roots.advance(search, miss, least, jnp.log(most), tolerance), odds, found

    first = 0, roots.start(jnp.log(start)), start, Points.blank(goal)
    _, _, odds, found = _loops.while_loop(
        lambda state: (state[0] < roots.MOST_STEPS) & ~jnp.all(state[1].done), step, first
    )
    return odds, found


def _shared(
    market: Market,
    plan: Plan,
    kind: Array | int,
    goal: Values,
    start: Values,
    most: Array,
    method: Method,
) -> tuple[Values, Points]:
    """One sweep for all points. It is redone on a wider grid if a search leads far beyond it."""
    amounts, boldest = money(market, plan), outlook(market, plan).boldest

    def attempt(
        state: tuple[Scalar, Scalar, Values, Points],
    ) -> tuple[Scalar, Scalar, Values, Points]:
        _, needed, start, _ = state
        results = sweeps(market, plan, jnp.ones(()), needed, method)

        def evaluate(odds: Values) -> Points:
            return points(market, plan, results, amounts.gamma(odds), method)

        def search(goal: Values, start: Values, most: Values) -> tuple[Values, Points]:
            return _search(evaluate, kind, goal, amounts, start, jnp.minimum(most, 4 * needed + 3))

        odds, found = in_chunks(search, (goal, start, most), SHARED_CHUNK)
        return needed, jnp.max(odds), odds, found

    first = (
        -jnp.ones(()),
        boldest,
        start,
        Points.blank(goal),
    )
    _, _, odds, found = _loops.while_loop(
        lambda state: (state[0] < 0) | (state[1] > 2 * state[0] + 1), attempt, first
    )
    return odds, found


def _separate(
    market: Market,
    plan: Plan,
    kind: Array | int,
    goal: Values,
    start: Values,
    most: Array,
    method: Method,
) -> tuple[Values, Points]:
    """A sweep for each point, and for each step of its search."""
    amounts = money(market, plan)

    def evaluate(odds: Values) -> Points:
        gamma = amounts.gamma(odds)
        return points(market, plan, sweeps(market, plan, gamma[0], odds[0], method), gamma, method)

    def search(goal: Values, start: Values, most: Values) -> tuple[Values, Points]:
        return _search(evaluate, kind, goal, amounts, start, most)

    return each_gamma(search, (goal, start, most))


def settled(
    market: Market,
    plan: Plan,
    amounts: Money,
    kind: Array | int,
    query: Values,
    odds: Values,
    found: Points | Moments,
) -> Settled:
    """The points for a query, from those at the odds where its search ended."""
    goal = wanted(kind, query, amounts.all_cash)
    value = figure(kind, amounts.gamma(odds), found.mean, found.std, amounts.all_cash)
    share = share_of_way(market, amounts, odds, found.std, goal, value)
    gamma = amounts.gamma(share * odds)
    gamma += jnp.where((kind == Kind.RISK_AVERSION) & (share == 0), 2 * goal, 0)
    if plan.withdraw_surplus:
        gamma = jnp.where((kind == Kind.MEAN) & (goal < 0), 2 * query, gamma)
    return settle(plan, amounts, gamma, share, found)


def answer(market: Market, plan: Plan, kind: Array | int, query: Values, method: Method) -> Answer:
    """Solve for each point of a query. The kind may be traced, so all kinds share compiled code."""
    amounts, guide = money(market, plan), outlook(market, plan)
    goal = wanted(kind, query, amounts.all_cash)

    # With no constraints the mean gains a share `gain` of the shortfall. Constraints lessen that.
    gain = jnp.clip(-jnp.expm1(-(guide.sharpe**2)), 1e-6, 0.8)
    guess = goal / amounts.paid_in / figure(kind, 2.0, gain, jnp.sqrt(gain * (1 - gain)), 0.0)
    reach = REACH[query.dtype.name] * (1 + guide.boldest)
    most = jnp.where(kind == Kind.RISK_AVERSION, reach + 4 * guess, reach)
    start = jnp.minimum(guess, guide.boldest)
    start = jnp.where(has_premium(market) & (start > least_odds()), start, least_odds())
    most = jnp.where(has_premium(market), most, least_odds())
    solve = _shared if method.scales else _separate
    odds, found = solve(market, plan, kind, *stored((goal, start, most)), method)

    ended = settled(market, plan, amounts, kind, query, odds, found)
    scale = jnp.minimum(ended.share, 1)
    value = figure(kind, ended.gamma, ended.mean, ended.std, amounts.all_cash)
    miss = jnp.abs(value - goal)
    rounding = 8 * jnp.finfo(query.dtype).eps * plan.periods**0.5 * jnp.abs(ended.gamma)
    reached = miss <= LARGEST_MISS * jnp.abs(goal) + rounding + 1e-7 * amounts.paid_in
    miss = jnp.where(reached, miss, 0)
    found = Points(
        jnp.where(reached & (kind == Kind.MEAN), query, ended.mean),
        jnp.where(reached & (kind == Kind.STD), query, ended.std),
        ended.stock_weight,
        scale * found.mean_error + miss,
        scale * found.std_error + miss,
        found.on_edge & (scale > 0),
    )
    return Answer(ended.gamma, found, reached, odds)
