"""What a strategy decides on a date, for many paths at once: its spending and its trade."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxmv._jit import program
from jaxmv.strategies import programs
from jaxmv.strategies.books import Amounts, Books
from jaxmv.strategies.portfolios import SUM_TOLERANCE
from jaxmv.strategies.returns import in_precision
from jaxmv.strategies.solved import Solved
from jaxmv.strategies.spending import Spender

# A share this near a bound is on it.
_SHARE_ROUNDING = 1e-6


class Trade(NamedTuple):
    """The holdings after a trade and its costs."""

    stock: Amounts
    cash: Amounts
    overruled: Any = False  # where the strategy asked for a share outside the plan's range
    surplus: Any = 0.0  # that was withdrawn first
    weights: Any = None  # with funds, their shares of the `stock`; the `cash` is any debt


class Means(NamedTuple):
    """What a date's spending is chosen from. Each is one number, or one for each path."""

    wealth: Amounts
    income: Any  # the part of that which has just come in to be spent
    least: Any
    most: Any
    state: Any  # who is alive, as an index into `ALIVE`; None for everyone


class Optimal:
    """Follows a solved strategy, `width` holdings at a time."""

    def __init__(self, policy: Solved, width: int = programs.CHUNK) -> None:
        self.rules, self.width = programs.resident(policy._by_state), width
        self.menu = policy._menu and in_precision(policy._menu)
        self.withdraws = policy.plan.withdraw_surplus
        if self.withdraws:
            self.targets = np.asarray(self.rules[0].targets)
            self.final_target = float(policy.gamma) / 2

    def _decided(self, work: Any, period: int, state: Any, *held: Amounts) -> Amounts:
        """One of the `programs`, by the rules of each path's state."""

        def by(rules: Any, *held: Amounts) -> Amounts:
            owner = (rules, self.menu) if work is programs.place else rules
            return programs.called(work, owner, period, *held, width=self.width)

        if not np.ndim(state):
            return by(self.rules[state or 0], *held)
        found = np.array(by(self.rules[0], *held))
        for survivor, rules in enumerate(self.rules[1:], 1):
            if (own := state == survivor).any():
                found[..., own] = by(rules, *(x[own] for x in held))
        return found

    def asks(self, period: int, means: Means, draw: Amounts) -> tuple[Any, Amounts]:
        """What it would spend. It has no use for the `draw` that a rule remembers."""
        return self.spend(period, means.wealth, means.state), draw

    def spend(self, period: int, wealth: Amounts, state: Any = None) -> Amounts:
        """The solved spending."""
        return self._decided(programs.spend, period, state, wealth)

    def rebalance(self, period: int, stock: Amounts, cash: Amounts, state: Any = None) -> Trade:
        """The solved trade."""
        if self.menu is None:
            return Trade(*self._decided(programs.rebalance, period, state, stock, cash))
        place = self._decided(programs.place, period, state, stock + cash)
        return _in_funds(stock + cash, self.menu.weights(place))

    def trade(
        self, _: Books | None, period: int, stock: Amounts, cash: Amounts, state: Any = None
    ) -> Trade:
        """The same after any surplus is withdrawn."""
        if not self.withdraws:
            return self.rebalance(period, stock, cash, state)
        taken = self._decided(programs.surplus, period, None, stock, cash)
        stock, cash = self.rebalance(period, stock, cash - taken)[:2]
        # What is left meets the target exactly, however the subtraction was rounded.
        left = np.where(taken > 0, 0, stock), np.where(taken > 0, self.targets[period], cash)
        return Trade(*left, surplus=taken)


def _in_funds(wealth: Amounts, weights: Any) -> Trade:
    return Trade(np.maximum(wealth, 0), np.minimum(wealth, 0), weights=weights)


@dataclasses.dataclass(frozen=True)
class Weighted:
    """Trades back to `share(period, wealth)` in stock, and spends by a rule or else the least.

    With `funds`, that is a share for each of them along a last axis.
    """

    share: Callable[[int, Amounts], Any]
    spender: Spender | None = None
    funds: bool = False

    def asks(self, period: int, means: Means, draw: Amounts) -> tuple[Any, Amounts]:
        """What it would spend and its draw on the pot, given the `draw` of the last date."""
        wealth, income, least, most, _ = means
        if self.spender is None:
            return np.zeros_like(wealth), draw
        draw = self.spender.draw(period, wealth - income, draw, least - income, most - income)
        return income + draw, draw

    def trade(
        self, books: Books, period: int, stock: Amounts, cash: Amounts, _: Any = None
    ) -> Trade:
        """The trade after whose costs the share is met."""
        total, liquid = stock + cash, books.liquidation_value(stock, cash)
        asked = np.asarray(self.share(period, total), stock.dtype)
        if self.funds:
            misses = np.where(total > 0, np.abs(asked.sum(axis=-1) - 1), 0)
            if not misses.max() <= 2 * SUM_TOLERANCE:
                raise ValueError(f"shares must sum to 1, but on date {period} some do not")
            return _in_funds(total, np.nan_to_num(asked))
        weight = np.clip(asked, *books.shares[:, period])
        outside = np.abs(weight - asked) > _SHARE_ROUNDING
        overruled = (liquid > 0) & outside if outside.any() else False
        if weight.ndim:  # a user's function need not be a number where there is no wealth
            weight = np.where(liquid > 0, weight, 0)
        if not books.has_costs:
            wanted = weight * np.maximum(total, 0)
            return Trade(wanted, total - wanted, overruled)

        kept, rate = total - books.fixed_cost, stock.dtype.type(books.proportional_cost)
        slope = np.where(weight * kept > stock, rate, -rate)
        wealth = np.where(liquid > 0, (kept + slope * stock) / (1 + slope * weight), liquid)
        wanted = weight * np.maximum(wealth, 0)
        # No fee is paid to stay all in cash, or at a share that is met already.
        rounding = 4 * np.finfo(stock.dtype).eps * stock
        on_share = (np.abs(stock - weight * total) <= rounding) & (liquid > 0)
        holds = on_share | ((stock == 0) & (wanted == 0))
        return Trade(
            np.where(holds, stock, wanted), np.where(holds, cash, wealth - wanted), overruled
        )


def by_date(shares: Any) -> Callable[[int, Amounts], Any]:
    """The `share` of a strategy that has one for each date."""
    return lambda period, _: shares[period]


def by_function(function: Callable[..., Any]) -> Callable[[int, Amounts], Any]:
    """The same for a user's function. It may read values that change, so it is compiled anew."""

    @program()
    def shares(_: None, period: Any, wealth: Any) -> Any:
        return jax.vmap(lambda one: jnp.asarray(function(period, one), wealth.dtype))(wealth).T

    return lambda period, wealth: programs.called(shares, None, period, wealth).T


Trader = Optimal | Weighted
