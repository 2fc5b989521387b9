"""A strategy read as shares of wealth in stock: where it trades to, and where it does not trade."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jaxmv.problem.mortality import ALIVE
from jaxmv.strategies.decided import Decided, Decider
from jaxmv.strategies.solved import Solved

# Halvings of the band's edges, which leave them good to about 1e-6.
_BISECTIONS = 22
# The default table has between this many levels of wealth and 2.5 times as many.
_LEAST_LEVELS = 24


class Shares(NamedTuple):
    """Each is (dates, levels of wealth), or None where the plan has no costs or no spending."""

    stock_share: Any  # after trading from all cash; with funds, theirs along a last axis
    buy_below: Any = None
    sell_above: Any = None
    sell_to: Any = None  # after trading from just above the band
    spending: Any = None


def round_levels(top: float) -> NDArray[np.float64]:
    """Equally spaced round amounts, from one step to just past `top`."""
    power = 10.0 ** math.floor(math.log10(top / _LEAST_LEVELS))
    step = max(m for m in (1, 2, 5) if m == 1 or m * power * _LEAST_LEVELS <= top)
    counts = step * np.arange(1, top // (step * power) + 2)
    return counts * power if power >= 1 else counts / round(1 / power)


def with_small_levels(levels: NDArray[np.float64], start: float) -> NDArray[np.float64]:
    """Equally spaced `levels`, and round amounts from half of `start` up to where they suffice."""
    least, most = max(start / 2, levels[0] / 100), 4 * levels[0]
    power = math.floor(math.log10(least))
    small = np.array([float(f"{m}e{power + k}") for k in range(4) for m in (1, 1.5, 2, 3, 5, 7)])
    return np.union1d(levels, small[(small >= least) & (small < most)])


def shares(policy: Solved, levels: NDArray[np.float64], state: int = 0) -> Shares:
    """The shares on each date, for stock plus cash of `levels` before spending and trading."""
    plan, decide = policy.plan, Decider(policy, state)

    def on_date(period: int) -> Shares:
        if policy._strategy.has_costs:
            return _band(decide, period, levels)
        found = decide(period, 0.0, levels, leaves=False)
        share = _share(found)
        if policy.market.funds is not None:
            share = np.asarray(
                policy.weights(min(period, plan.periods - 1), levels - found.spend, ALIVE[state])
            )
        share = share * (period < plan.periods)  # at the horizon all is sold
        return Shares(share, spending=None if plan.spending is None else found.spend)

    dates = [on_date(period) for period in range(max(plan.periods, plan.spending_dates))]
    return Shares(
        *(None if rows[0] is None else np.array(rows) for rows in zip(*dates, strict=True))
    )


def _share(found: Decided) -> Any:
    return found.stock / np.where(found.stock > 0, found.stock + found.cash, 1)


def _band(decide: Decider, period: int, wealth: NDArray[np.float64]) -> Shares:
    """Both edges are found at once, in u = share / (1 + share), which is bounded with no cap."""
    low, high = np.zeros((2, wealth.size)), np.ones((2, wealth.size))
    buy_to = _share(decide(period, 0.0, wealth, leaves=False))
    sell_to = np.zeros_like(wealth)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        held = (middle / (1 - middle) * wealth).astype(jax.dtypes.canonicalize_dtype(float))
        found = decide(period, held, wealth - held, leaves=False)
        under = np.stack([found.stock[0] > held[0], found.stock[1] >= held[1]])
        low, high = np.where(under, middle, low), np.where(under, high, middle)
        sell_to = np.where(under[1], sell_to, _share(found)[1])
    buy_below, sell_above = low / (1 - low)
    return Shares(buy_to, np.minimum(buy_below, sell_above), sell_above, sell_to)
