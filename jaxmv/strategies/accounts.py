"""One investor's account on each of many paths, carried through a plan's dates.

Each date adds the contribution, spends, takes out any surplus, and trades. Amounts are in money.
"""

from typing import Any

import numpy as np

from jaxmv.strategies.books import Books
from jaxmv.strategies.returns import Returns
from jaxmv.strategies.traders import Optimal, Trader

NEVER = -1
"""The date of ruin of a path that has not been ruined."""

# A secured target drifts by rounding, but by far less than this share of itself.
_TARGET_ROUNDING = 1e-4
# Spending within this many roundings of all the wealth is all the wealth.
_ROUNDINGS = 64


class Account:
    """The holdings on each path, and what has happened so far.

    Its arrays are replaced and never written to, so a caller may keep them.
    """

    def __init__(self, books: Books, trader: Trader, paths: int) -> None:
        self.books, self.trader = books, trader
        zeros: Any = np.zeros(paths, books.schedule.dtype)
        self.stock, self.cash = zeros + books.stock, zeros + books.cash
        self.surplus = zeros  # withdrawn, with the interest that it has earned since
        self.costs = zeros
        self.draw = zeros  # what a spending rule would have taken from the pot on the last date
        self.spent = zeros  # what was spent then, as debt if need be
        self.received = zeros  # the part of that for which there was money
        self.turnover = zeros  # the sum over the dates of wealth, in which rounding builds up
        self.had_money = np.full(paths, books.had_money)
        self.overruled = np.zeros(paths, bool)
        self.ruined_on = np.full(paths, NEVER, np.int32)  # the first date of ruin

    def rebalance(self, period: int) -> None:
        """A date's contribution, spending, withdrawal of surplus and trade."""
        books, trader = self.books, self.trader
        if books.schedule[period]:
            self.cash = self.cash + books.schedule[period]
        self._spend(period)
        stock, cash = self.stock, self.cash
        if books.spending is None:
            liquid = books.liquidation_value(stock, cash)
            broke = (liquid <= 0) & self.had_money
            self.had_money = self.had_money | (liquid > 0)
        else:
            broke = self._in_debt()

        self.stock, self.cash, overruled, taken = trader.trade(books, period, stock, cash)
        if overruled is not False:
            self.overruled = self.overruled | overruled
        if isinstance(trader, Optimal) and trader.withdraws:
            self.surplus, target = self.surplus + taken, trader.targets[period]
            # Later contributions can make the target a debt, and to be on target is not ruin.
            near = target - _TARGET_ROUNDING * abs(target)
            broke &= books.liquidation_value(stock, cash) + books.fixed_cost < near
        if books.has_costs:
            traded = (self.stock != stock) | ((self.cash != cash) & (taken == 0))
            fees = traded * stock.dtype.type(books.fixed_cost)
            self.costs = self.costs + fees + books.proportional_cost * np.abs(self.stock - stock)
        self._mark_ruin(period, broke)

    def grow(self, returns: Returns) -> None:
        """One period's returns, less the charge. Debt pays none, nor does surplus."""
        stock, cash, loan = returns
        if self.surplus.any():
            self.surplus = self.surplus + self.surplus * cash
        if charge := self.books.charge:
            stock, cash = (gross - charge * (1 + gross) for gross in (stock, cash))
        if not np.array_equal(cash, loan):
            cash = np.where(self.cash < 0, loan, cash)
        self.stock, self.cash = self.stock + self.stock * stock, self.cash + self.cash * cash

    def close(self) -> None:
        """Spend at the horizon, and sell the stock. The cash is then the final wealth."""
        books, trader = self.books, self.trader
        self._spend(books.horizon)
        wealth = books.liquidation_value(self.stock, self.cash)
        if isinstance(trader, Optimal) and trader.withdraws:
            self.surplus = self.surplus + np.maximum(wealth - trader.final_target, 0)
            wealth = np.minimum(wealth, trader.final_target)
        self.costs = self.costs + books.fixed_cost + books.proportional_cost * self.stock
        self._mark_ruin(books.horizon, wealth <= 0 if books.spending is None else self._in_debt())
        self.stock, self.cash = np.zeros_like(wealth), wealth

    def _spend(self, period: int) -> None:
        """Spend from `least` to clip(wealth, least, most), for wealth at its liquidation value."""
        books = self.books
        if books.spending is None:
            return
        (least, most), wealth = (
            books.spending[:, period],
            books.liquidation_value(self.stock, self.cash),
        )
        self.turnover = self.turnover + np.abs(wealth)
        if not most:
            self.spent = self.received = np.zeros_like(wealth)
            return
        asked, self.draw = self.trader.asks(books, period, wealth, self.draw)
        self.spent = self.received = spent = np.minimum(asked, wealth).clip(least, most)
        self.cash, eps = self.cash - spent, np.finfo(wealth.dtype).eps
        if not (short := wealth < spent * (1 + _ROUNDINGS * eps)).any():
            return
        # Income goes on when the pot is gone.
        self.received = np.minimum(spent, np.maximum(wealth, books.income[period]))
        # To spend exactly all is no ruin, so rounding must leave no debt: the stock is sold, and
        # only the fee of the final sale stays.
        is_all = short & (spent - wealth < eps * (_ROUNDINGS * spent + 4 * self.turnover))
        if is_all.any():
            self.costs = self.costs + books.proportional_cost * self.stock * is_all
            self.received = np.where(is_all, spent, self.received)
            self.cash = np.where(is_all, books.fixed_cost, self.cash)
            self.stock, self.turnover = self.stock * ~is_all, self.turnover * ~is_all

    def _in_debt(self) -> Any:
        """In a plan that may spend all, ruin is a debt, and not merely to have nothing left."""
        return (1 - self.books.proportional_cost) * self.stock + self.cash < 0

    def _mark_ruin(self, period: int, now: Any) -> None:
        if now.any():
            self.ruined_on = np.where(now & (self.ruined_on == NEVER), period, self.ruined_on)
