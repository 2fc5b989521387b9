"""What every kind of query shares: its answer, chunks of points, and the all-cash end."""

import enum
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxmv.problem import Market, Plan
from jaxmv.scheme.arrays import divide, in_chunks
from jaxmv.scheme.points import Moments, Money, Points

Values = Float[Array, " points"]
T = TypeVar("T")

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
    odds: Values  # after a search, those at which each point was solved


def has_premium(market: Market) -> Bool[Array, ""]:
    """Whether stock is worth holding at all."""
    return jnp.asarray(market.stock.mu > market.rate)


def least_odds() -> float:
    """Under these odds the shortfall is lost in rounding, and the frontier is taken as straight."""
    return 3 * float(jnp.finfo(jnp.result_type(float)).eps) ** 0.5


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


def at_least_odds(odds: Values) -> Bool[Array, " points"]:
    """Whether a point was solved at the least odds, and so lies between there and all cash."""
    return odds < 1.001 * least_odds()


class Settled(NamedTuple):
    """Points with the all-cash end of the frontier put in."""

    gamma: Values
    mean: Values
    std: Values
    stock_weight: Values
    share: Values  # of the way from all cash to the point that was solved


def share_of_way(
    market: Market, amounts: Money, odds: Values, std: Values, goal: Values, value: Values
) -> Values:
    """How far `goal` is from all cash to `value`, for points solved at the least odds; else 1."""
    # A fee can make holding some stock better than any sale, and then no line joins the two.
    straight = has_premium(market) & (std < 3 * odds * amounts.paid_in)
    share = divide(goal, value, straight & (goal >= 0) & (goal < 2 * value))
    return jnp.where(at_least_odds(odds), share, 1)


def settle(
    plan: Plan, amounts: Money, gamma: Values, share: Values, found: Points | Moments
) -> Settled:
    """Move points along the straight line from all cash."""
    mean = jnp.where(
        share == 1, found.mean, amounts.all_cash + share * (found.mean - amounts.all_cash)
    )
    if plan.withdraw_surplus:  # a target under all cash is met exactly, and the rest withdrawn
        mean = jnp.where(gamma / 2 < mean, gamma / 2, mean)
    return Settled(gamma, mean, share * found.std, share * found.stock_weight, share)
