"""A strategy read as shares of wealth in stock: where it trades to, and where it does not trade."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float
from numpy.typing import NDArray

from jaxmv._jit import program
from jaxmv.schemes.decisions import Decisions

# Halvings of the band's edges, which leave them good to about 1e-6.
_BISECTIONS = 22
# The default table has between this many levels of wealth and 2.5 times as many.
_LEAST_LEVELS = 24


class Shares(NamedTuple):
    """Each is (dates, levels of wealth), or None where the plan has no costs or no spending."""

    stock_share: Any  # after trading from all cash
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


@program("spends")
def shares(
    rules: Decisions, levels: Float[Array, " levels"], periods: int, dates: int, spends: bool
) -> Shares:
    """The shares on the first `dates`, for stock plus cash of `levels` before spending and trading.

    Later rows are padding.
    """

    def on_date(period: Array) -> Shares:
        spending = rules.spend(period, levels) if spends else None
        wealth = levels if spending is None else levels - spending

        def traded(share: Array) -> tuple[Array, Array]:
            """The stock bought, and the share that is then held."""
            held = share * wealth
            stock, cash = rules.rebalance(period, held, wealth - held)
            return stock - held, jnp.where(stock > 0, stock / (stock + cash), 0)

        if not rules.has_costs:  # at the horizon all stock is sold
            share = jnp.where(period < periods, traded(jnp.zeros_like(wealth))[1], 0)
            return Shares(share, spending=spending)

        # Both edges are found at once, in u = share / (1 + share), which is bounded with no cap.
        def halve(step: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            low, high, reached = state
            middle = jnp.where(step > 0, (low + high) / 2, 0)  # the first try is all cash
            bought, share = traded(middle / (1 - middle))
            under = jnp.stack([bought[0] > 0, bought[1] >= 0])
            keep = jnp.stack([jnp.broadcast_to(step == 0, wealth.shape), ~under[1]])
            low, high = jnp.where(under, middle, low), jnp.where(under, high, middle)
            return low, high, jnp.where(keep, share, reached)

        zeros = jnp.zeros((2, wealth.size), wealth.dtype)
        low, _, reached = lax.fori_loop(0, _BISECTIONS + 1, halve, (zeros, zeros + 1, zeros))
        buy_below, sell_above = low / (1 - low)
        return Shares(reached[0], jnp.minimum(buy_below, sell_above), sell_above, reached[1])

    def fill(period: Array, table: Shares) -> Shares:
        return jax.tree.map(lambda x, row: x.at[period].set(row), table, on_date(period))

    blank = jnp.zeros((rules.targets.size + 1, levels.size), levels.dtype)
    bands = [blank] * 3 * rules.has_costs
    return lax.fori_loop(0, dates, fill, Shares(blank, *bands, spending=blank if spends else None))
