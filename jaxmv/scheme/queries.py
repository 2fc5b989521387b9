"""From a query to its points: the default sweep, and the gamma for a mean, std or risk aversion."""

import enum
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmv import _loops
from jaxmv.problem import Market, Plan
from jaxmv.scheme import roots
from jaxmv.scheme.arrays import divide, in_chunks, stored
from jaxmv.scheme.calendar import Scalar
from jaxmv.scheme.domain import outlook
from jaxmv.scheme.points import Method, Moments, Money, Points, money, points, sweeps

Values = Float[Array, " points"]
T = TypeVar("T")

# A mean or std is sought up to this multiple of the odds at which the default sweep ends. Further
# out, float32 has too few digits left for the variance.
REACH = {"float32": 10.0, "float64": 300.0}
# A search ends when the figure, less its value at all cash, is matched to this relative tolerance.
TOLERANCE = {"float32": 1e-5, "float64": 1e-9}
# Refining the control can move a figure in steps of this relative size. A wider miss is a gap.
LARGEST_MISS = 1e-3
# Points that share a sweep make their first trades this many at a time.
SHARED_CHUNK = 50
# Gammas that are swept side by side on an accelerator. On a CPU one at a time is fastest.
SWEEP_CHUNK = 10


class Kind(enum.IntEnum):
    """What a query gives. `SWEEP` gives places from 0 to 1 along the default frontier."""

    GAMMA = 0
    SWEEP = 1
    MEAN = 2
    STD = 3
    RISK_AVERSION = 4


class Answer(NamedTuple):
    """The points for a query. Where it is out of reach, they are the nearest that were found."""

    gamma: Values
    points: Points
    reached: Bool[Array, " points"]
    # The odds at which each point was solved, and that its grid was sized for.
    odds: Values
    grid_odds: Values


def has_premium(market: Market) -> Bool[Array, ""]:
    """Whether stock is worth holding at all."""
    return jnp.asarray(market.stock.mu > market.rate)


def least_odds() -> float:
    """Under these odds the shortfall is lost in rounding, and the frontier is taken as straight."""
    return 3 * float(jnp.finfo(jnp.result_type(float)).eps) ** 0.5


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


def given_gamma(
    market: Market, plan: Plan, amounts: Money, kind: Array | int, query: Values
) -> Values:
    """Gamma, for the kinds of query that need no search."""
    sweeps_frontier = kind == Kind.SWEEP
    along = sweep_gamma(market, plan, amounts, jnp.where(sweeps_frontier, query, 0))
    return jnp.where(sweeps_frontier, along, query)


def _search(
    evaluate: Callable[[Values], Points],
    kind: Array,
    goal: Values,
    amounts: Money,
    start: Values,
    most: Array,
) -> tuple[Values, Points]:
    """The odds at which `figure` meets `goal`, and the points there. A given gamma stays put."""
    tolerance = TOLERANCE[goal.dtype.name]
    least, tiny = jnp.log(least_odds()), jnp.finfo(goal.dtype).tiny

    def step(
        state: tuple[int, roots.Search, Values, Points],
    ) -> tuple[int, roots.Search, Values, Points]:
        count, search, _, _ = state
        odds = jnp.where(kind < Kind.MEAN, start, jnp.exp(search.x))
        found = stored(evaluate(odds))
        value = figure(kind, amounts.gamma(odds), found.mean, found.std, amounts.all_cash)
        miss = jnp.log(jnp.maximum(value, tiny) / jnp.maximum(goal, 1e-30 * amounts.paid_in))
        miss = jnp.where((kind < Kind.MEAN) | (goal <= 0), 0, jnp.clip(miss, -10, 10))
        return count + 1, roots.advance(search, miss, least, jnp.log(most), tolerance), odds, found

    first = 0, roots.start(jnp.log(start)), start, Points.blank(goal)
    _, _, odds, found = _loops.while_loop(
        lambda state: (state[0] < roots.MOST_STEPS) & ~jnp.all(state[1].done), step, first
    )
    return odds, found


def _shared(
    market: Market,
    plan: Plan,
    kind: Array,
    goal: Values,
    start: Values,
    most: Array,
    method: Method,
) -> tuple[Values, Points, Values]:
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
        jnp.maximum(boldest, jnp.max(start)),
        start,
        Points.blank(goal),
    )
    sized_for, _, odds, found = _loops.while_loop(
        lambda state: (state[0] < 0) | (state[1] > 2 * state[0] + 1), attempt, first
    )
    return odds, found, jnp.full_like(odds, sized_for)


def _separate(
    market: Market,
    plan: Plan,
    kind: Array,
    goal: Values,
    start: Values,
    most: Array,
    method: Method,
) -> tuple[Values, Points, Values]:
    """A sweep for each point, and for each step of its search."""
    amounts = money(market, plan)

    def evaluate(odds: Values) -> Points:
        gamma = amounts.gamma(odds)
        return points(market, plan, sweeps(market, plan, gamma[0], odds[0], method), gamma, method)

    def search(goal: Values, start: Values, most: Values) -> tuple[Values, Points]:
        return _search(evaluate, kind, goal, amounts, start, most)

    odds, found = each_gamma(search, (goal, start, most))
    return odds, found, odds


def sweep_chunk(platform: str) -> int:
    """How many gammas to sweep side by side."""
    return 1 if platform == "cpu" else SWEEP_CHUNK


def each_gamma(function: Callable[..., T], arrays: tuple[Values, ...]) -> T:
    """Map a function of one-point arrays over all points, in chunks of bounded memory."""
    chunk = min(arrays[0].size, sweep_chunk(jax.default_backend()))
    if chunk == 1:
        return in_chunks(function, arrays, 1)

    def side_by_side(*arrays: Values) -> T:
        results = jax.vmap(function)(*(array[:, None] for array in arrays))
        return jax.tree.map(lambda x: x[:, 0], results)

    return in_chunks(side_by_side, arrays, chunk)


class Settled(NamedTuple):
    """Points with the all-cash end of the frontier put in."""

    gamma: Values
    mean: Values
    std: Values
    stock_weight: Values
    share: Values  # of the way from all cash to the point that was solved


def at_least_odds(odds: Values) -> Bool[Array, " points"]:
    """Whether a point was solved at the least odds, and so lies between there and all cash."""
    return odds < 1.001 * least_odds()


def settle(
    market: Market,
    plan: Plan,
    amounts: Money,
    kind: Array | int,
    query: Values,
    odds: Values,
    found: Points | Moments,
) -> Settled:
    """Move points that were solved at the least odds along the straight line to all cash."""
    given = given_gamma(market, plan, amounts, kind, query)
    goal = jnp.where(kind < Kind.MEAN, amounts.odds(given), wanted(kind, query, amounts.all_cash))
    value = figure(kind, amounts.gamma(odds), found.mean, found.std, amounts.all_cash)
    value = jnp.where(kind < Kind.MEAN, odds, value)
    # A fee can make holding some stock better than any sale, and then there is no such line.
    straight = found.std < 3 * odds * amounts.paid_in
    share = divide(goal, value, has_premium(market) & straight & (goal >= 0) & (goal < 2 * value))
    # A given gamma that is exactly all cash belongs to the flat side.
    share = jnp.where(
        at_least_odds(odds), jnp.where((kind < Kind.MEAN) & (goal < 1e-3 * odds), 0, share), 1
    )

    gamma = jnp.where(kind < Kind.MEAN, given, amounts.gamma(share * odds))
    mean = jnp.where(
        at_least_odds(odds), amounts.all_cash + share * (found.mean - amounts.all_cash), found.mean
    )
    gamma = jnp.where((kind == Kind.RISK_AVERSION) & (share == 0), 2 * (mean + goal), gamma)
    if plan.withdraw_surplus:  # a target under all cash is met exactly, and the rest withdrawn
        gamma = jnp.where((kind == Kind.MEAN) & (goal < 0), 2 * query, gamma)
        mean = jnp.where(gamma / 2 < mean, gamma / 2, mean)
    return Settled(gamma, mean, share * found.std, share * found.stock_weight, share)


def answer(
    market: Market, plan: Plan, kind: Int[Array, ""], query: Values, method: Method
) -> Answer:
    """Solve for each point of a query. The kind may be traced, so all kinds share compiled code."""
    amounts, guide = money(market, plan), outlook(market, plan)
    goal = wanted(kind, query, amounts.all_cash)
    gamma = given_gamma(market, plan, amounts, kind, query)

    # With no constraints the mean gains a share `gain` of the shortfall. Constraints lessen that.
    gain = jnp.clip(-jnp.expm1(-(guide.sharpe**2)), 1e-6, 0.8)
    guess = goal / amounts.paid_in / figure(kind, 2.0, gain, jnp.sqrt(gain * (1 - gain)), 0.0)
    reach = REACH[query.dtype.name] * (1 + guide.boldest)
    most = jnp.where(kind == Kind.RISK_AVERSION, reach + 4 * guess, reach)
    start = jnp.where(kind < Kind.MEAN, amounts.odds(gamma), jnp.minimum(guess, guide.boldest))
    start = jnp.where(has_premium(market) & (start > least_odds()), start, least_odds())
    most = jnp.where(has_premium(market), most, least_odds())
    solve = _shared if method.scales else _separate
    odds, found, grid_odds = solve(market, plan, kind, *stored((goal, start, most)), method)

    settled = settle(market, plan, amounts, kind, query, odds, found)
    searched, scale = kind >= Kind.MEAN, jnp.minimum(settled.share, 1)
    value = figure(kind, settled.gamma, settled.mean, settled.std, amounts.all_cash)
    miss = jnp.where(searched, jnp.abs(value - goal), 0)
    rounding = 8 * jnp.finfo(query.dtype).eps * plan.periods**0.5 * jnp.abs(settled.gamma)
    reached = miss <= LARGEST_MISS * jnp.abs(goal) + rounding + 1e-7 * amounts.paid_in
    miss = jnp.where(reached, miss, 0)
    found = Points(
        jnp.where(reached & (kind == Kind.MEAN), query, settled.mean),
        jnp.where(reached & (kind == Kind.STD), query, settled.std),
        settled.stock_weight,
        scale * found.mean_error + miss,
        scale * found.std_error + miss,
        found.on_edge & (scale > 0),
    )
    return Answer(settled.gamma, found, reached, odds, grid_odds)
