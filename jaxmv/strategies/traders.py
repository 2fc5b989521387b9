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
from jaxmv.strategies.returns import on_device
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


class Optimal:
    """Follows a solved strategy, `width` holdings at a time."""

    def __init__(self, policy: Solved, width: int = programs.CHUNK) -> None:
        self.rules, self.width = on_device(policy._strategy), width
        self.withdraws = policy.plan.withdraw_surplus
        if self.withdraws:
            self.targets, self.final_target = (
                np.asarray(self.rules.targets),
                float(policy.gamma) / 2,
            )

    def asks(self, _: Books, period: int, wealth: Amounts, draw: Amounts) -> tuple[Any, Amounts]:
        """What it would spend. It has no use for the `draw` that a rule remembers."""
        return self.spend(period, wealth), draw

    def spend(self, period: int, wealth: Amounts) -> Amounts:
        """The solved spending."""
        return programs.called(programs.spend, self.rules, period, wealth, width=self.width)

    def rebalance(self, period: int, stock: Amounts, cash: Amounts) -> Amounts:
        """The stock and the cash after the solved trade."""
        return programs.called(
            programs.rebalance, self.rules, period, stock, cash, width=self.width
        )

    def trade(self, _: Books | None, period: int, stock: Amounts, cash: Amounts) -> Trade:
        """The solved trade, after any surplus is withdrawn."""
        if not self.withdraws:
            return Trade(*self.rebalance(period, stock, cash))
        taken = programs.called(programs.surplus, self.rules, period, stock, cash, width=self.width)
        stock, cash = self.rebalance(period, stock, cash - taken)
        # What is left meets the target exactly, however the subtraction was rounded.
        left = np.where(taken > 0, 0, stock), np.where(taken > 0, self.targets[period], cash)
        return Trade(*left, surplus=taken)


@dataclasses.dataclass(frozen=True)
class Weighted:
    """Trades back to `share(period, wealth)` in stock, and spends by a rule or else the least."""

    share: Callable[[int, Amounts], Any]
    spender: Spender | None = None

    def asks(
        self, books: Books, period: int, wealth: Amounts, draw: Amounts
    ) -> tuple[Any, Amounts]:
        """What it would spend and its draw on the pot, given the `draw` of the last date."""
        if self.spender is None or books.spending is None:
            return np.zeros_like(wealth), draw
        income = books.income[period]
        draw = self.spender.draw(period, wealth - income, draw, *books.spending[:, period] - income)
        return income + draw, draw

    def trade(self, books: Books, period: int, stock: Amounts, cash: Amounts) -> Trade:
        """The trade after whose costs the share is met."""
        total, liquid = stock + cash, books.liquidation_value(stock, cash)
        asked = np.asarray(self.share(period, total), stock.dtype)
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
        return jax.vmap(lambda one: jnp.asarray(function(period, one), wealth.dtype))(wealth)

    return lambda period, wealth: programs.called(shares, None, period, wealth)


Trader = Optimal | Weighted
