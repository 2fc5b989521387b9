"""One investor's account on each of many paths, carried through a plan's dates. Pure JAX.

Each date adds the contribution, spends, takes out any surplus, and trades. Amounts are in money.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from jaxmv.problem.rules import array_library
from jaxmv.schemes.decisions import Period
from jaxmv.strategies.books import Amounts, Books
from jaxmv.strategies.traders import Optimal, Trader

NEVER = -1
"""The date of ruin of a path that has not been ruined."""

# A secured target drifts by rounding, but by far less than this share of itself.
_TARGET_ROUNDING = 1e-4
# Spending within this many roundings of all the wealth is all the wealth.
_ROUNDINGS = 64


class Returns(NamedTuple):
    """One period's simple returns. Unlike growth factors, they keep their digits when small."""

    stock: Amounts
    cash: Array  # or the bond
    loan: Array


class Account(NamedTuple):
    """The holdings, and what has happened so far."""

    stock: Amounts
    cash: Amounts
    surplus: Amounts  # withdrawn, with the interest that it has earned since
    costs: Amounts
    draw: Amounts  # what a spending rule would have taken from the pot on the last date
    spent: Amounts  # what was spent then, as debt if need be
    received: Amounts  # the part of that for which there was money
    rounding: Amounts  # a bound on the rounding that has built up in the wealth
    pot: Amounts  # the wealth on reaching the date of retirement
    had_money: Bool[Array, " paths"]
    overruled: Bool[Array, " paths"]
    ruined_on: Int[Array, " paths"]  # the first date of ruin, or NEVER

    def ruined(self, period: Period, now: Bool[Array, " paths"]) -> "Account":
        """The account with the paths marked that are ruined `now` for the first time."""
        first = now & (self.ruined_on == NEVER)
        return self._replace(ruined_on=jnp.where(first, period, self.ruined_on).astype(jnp.int32))


def opened(books: Books, paths: int) -> Account:
    """The account before the first date."""
    xp = array_library(books)
    zeros, no = xp.zeros(paths, books.cash.dtype), xp.zeros(paths, bool)
    stock, cash = zeros + xp.asarray(books.stock), zeros + xp.asarray(books.cash)
    flags = no | xp.asarray(books.had_money), no, xp.full(paths, NEVER, xp.int32)
    return Account._make((stock, cash, *[zeros] * 7, *flags))


def rebalanced(account: Account, trader: Trader, books: Books, period: Period) -> Account:
    """The account after a date's contribution, spending, withdrawal of surplus and trade."""
    pot = jnp.where(period == books.retires, account.stock + account.cash, account.pot)
    account = account._replace(cash=account.cash + books.schedule[period], pot=pot)
    account = _after_spending(account, trader, books, period)
    stock, cash, surplus = account.stock, account.cash, account.surplus
    liquid = books.liquidation_value(stock, cash)
    broke = _is_broke(account, books) & (account.had_money | (books.spending is not None))

    if isinstance(trader, Optimal) and trader.withdraws:
        target = trader.rules.targets[period]
        taken = trader.rules.surplus(period, stock, cash)
        surplus, cash = surplus + taken, cash - taken
        after = trader.trade(books, period, stock, cash)
        # What is left meets the target exactly, however the subtraction was rounded.
        after = after._replace(
            stock=jnp.where(taken > 0, 0, after.stock),
            cash=jnp.where(taken > 0, target, after.cash),
        )
        # Later contributions can make the target a debt, and to be on target is not ruin.
        broke &= liquid + books.fixed_cost < target - _TARGET_ROUNDING * jnp.abs(target)
        traded = jnp.where(taken > 0, stock > 0, (after.stock != stock) | (after.cash != cash))
    else:
        after = trader.trade(books, period, stock, cash)
        traded = (after.stock != stock) | (after.cash != cash)

    paid = traded * books.fixed_cost + books.proportional_cost * jnp.abs(after.stock - stock)
    return account.ruined(period, broke)._replace(
        stock=after.stock,
        cash=after.cash,
        surplus=surplus,
        costs=account.costs + paid,
        had_money=account.had_money | (liquid > 0),
        overruled=account.overruled | after.overruled,
    )


def _after_spending(account: Account, trader: Trader, books: Books, period: Period) -> Account:
    """Spend from `least` to clip(wealth, least, most), where wealth is the liquidation value."""
    if books.spending is None:
        return account
    least, most = books.spending[:, period]
    wealth = books.liquidation_value(account.stock, account.cash)
    asked, draw = trader.asks(books, period, wealth, account.draw)
    spent = jnp.clip(asked.astype(wealth.dtype), least, jnp.clip(wealth, least, most))
    # To spend exactly all is no ruin, so rounding must leave no debt: the stock is sold, and only
    # the fee of the final sale stays.
    eps = jnp.finfo(wealth.dtype).eps
    rounding = account.rounding + 2 * eps * (account.stock + jnp.abs(account.cash))
    means = jnp.maximum(wealth, books.income[period])  # income goes on when the pot is gone
    slack = _ROUNDINGS * eps * spent
    is_all = (wealth < spent + slack) & (wealth > spent - slack - rounding) & (spent > 0)
    return account._replace(
        stock=jnp.where(is_all, 0, account.stock),
        cash=jnp.where(is_all, books.fixed_cost, account.cash - spent),
        costs=account.costs + is_all * books.proportional_cost * account.stock,
        draw=draw,
        spent=spent,
        received=jnp.where(is_all, spent, jnp.minimum(spent, means)),
        rounding=jnp.where(is_all, 0, rounding),
    )


def _is_broke(account: Account, books: Books) -> Bool[Array, " paths"]:
    """Whether nothing is left; or, in a plan that may spend all, whether there is a debt."""
    if books.spending is None:
        return books.liquidation_value(account.stock, account.cash) <= 0
    return (1 - books.proportional_cost) * account.stock + account.cash < 0


def net_of_charge(returns: Returns, books: Books) -> Returns:
    """The returns that the investor gets. Debt pays no charge."""
    stock, cash = (gross - books.charge * (1 + gross) for gross in returns[:2])
    return Returns(stock, cash, returns.loan)


def grown(account: Account, returns: Returns, books: Books) -> Account:
    """The account one period later. Surplus has left the plan, so it pays no charge."""
    stock, cash, surplus = account.stock, account.cash, account.surplus
    net = net_of_charge(returns, books)
    return account._replace(
        stock=stock + stock * net.stock,
        cash=cash + cash * jnp.where(cash < 0, net.loan, net.cash),
        surplus=surplus + surplus * returns.cash,
        rounding=account.rounding * (1 + jnp.maximum(returns.cash, 0)),
    )


def closed(account: Account, trader: Trader, books: Books) -> Account:
    """The account at the horizon, with the stock sold. Its cash is the final wealth."""
    horizon = books.horizon
    account = _after_spending(account, trader, books, horizon)
    wealth, surplus = books.liquidation_value(account.stock, account.cash), account.surplus
    if isinstance(trader, Optimal) and trader.withdraws:
        surplus += jnp.maximum(wealth - trader.final_target, 0)
        wealth = jnp.minimum(wealth, trader.final_target)
    costs = account.costs + books.fixed_cost + books.proportional_cost * account.stock
    account = account.ruined(
        horizon, wealth <= 0 if books.spending is None else _is_broke(account, books)
    )
    return account._replace(stock=jnp.zeros_like(wealth), cash=wealth, surplus=surplus, costs=costs)
