"""One investor's account on each of many paths, carried through a plan's dates. Pure JAX.

Each date adds the contribution, takes out any surplus, and trades. Amounts are in money.
"""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxmv.problem import Plan
from jaxmv.schemes.decisions import Decisions

Amounts = Float[Array, " paths"]
Period = Int[Array, ""]

# A secured target drifts by rounding, but by far less than this share of itself.
_TARGET_ROUNDING = 1e-4


class Books(NamedTuple):
    """The amounts of a plan that every strategy shares."""

    wealth: Float[Array, ""]
    initial_stock: Float[Array, ""]
    schedule: Float[Array, " periods"]
    fixed_cost: Float[Array, ""]
    proportional_cost: Float[Array, ""]

    def liquidation_value(self, stock: Amounts, cash: Amounts) -> Amounts:
        """(1 - proportional_cost) S + B - fixed_cost."""
        return (1 - self.proportional_cost) * stock + cash - self.fixed_cost


def books(plan: Plan) -> Books:
    """The books of a concrete plan."""
    schedule = np.broadcast_to(plan.contribution, plan.periods)
    amounts = plan.wealth, plan.initial_stock, schedule, plan.fixed_cost, plan.proportional_cost
    return Books._make(np.asarray(amount, float) for amount in amounts)


class Returns(NamedTuple):
    """One period's simple returns. Unlike growth factors, they keep their digits when small."""

    stock: Amounts
    cash: Array
    loan: Array


class Account(NamedTuple):
    """The holdings, and what has happened so far."""

    stock: Amounts
    cash: Amounts
    surplus: Amounts  # withdrawn, with the interest that it has earned since
    costs: Amounts
    had_money: Bool[Array, " paths"]
    ruined: Bool[Array, " paths"]


class Optimal(eqx.Module):
    """Trades by a solved strategy."""

    rules: Decisions
    final_target: Float[ArrayLike, ""]
    withdraws: bool = eqx.field(static=True)

    def trade(self, _: Books, period: Period, stock: Amounts, cash: Amounts) -> tuple[Array, Array]:
        """The stock and the cash after the trade and its costs."""
        return self.rules.rebalance(period, stock, cash)


class Weighted(NamedTuple):
    """Trades back to a given share of wealth in stock on each date."""

    weights: Float[Array, " periods"]

    def trade(
        self, books: Books, period: Period, stock: Amounts, cash: Amounts
    ) -> tuple[Array, Array]:
        """The stock and the cash after the trade, whose share is met once its costs are paid."""
        weight, kept = self.weights[period], stock + cash - books.fixed_cost
        slope = jnp.where(weight * kept > stock, 1, -1) * books.proportional_cost
        liquid = books.liquidation_value(stock, cash)
        wealth = jnp.where(liquid > 0, (kept + slope * stock) / (1 + slope * weight), liquid)
        wanted = weight * jnp.maximum(wealth, 0)

        # No fee is paid to stay all in cash, or at a share that is met already.
        rounding = 4 * jnp.finfo(stock.dtype).eps * stock
        on_share = (jnp.abs(stock - weight * (stock + cash)) <= rounding) & (liquid > 0)
        holds = on_share | ((stock == 0) & (wanted == 0))
        return jnp.where(holds, stock, wanted), jnp.where(holds, cash, wealth - wanted)


Trader = Optimal | Weighted


def opened(books: Books, paths: int) -> Account:
    """The account before the first date."""
    zeros, no = jnp.zeros(paths, books.wealth.dtype), jnp.zeros(paths, bool)
    stock, cash = zeros + books.initial_stock, zeros + (books.wealth - books.initial_stock)
    return Account(stock, cash, zeros, zeros, no | (books.wealth > 0), no)


def rebalanced(account: Account, trader: Trader, books: Books, period: Period) -> Account:
    """The account after a date's contribution, withdrawal of surplus and trade."""
    stock, cash, surplus = account.stock, account.cash + books.schedule[period], account.surplus
    liquid = books.liquidation_value(stock, cash)
    broke = liquid <= 0

    if isinstance(trader, Optimal) and trader.withdraws:
        target = trader.rules.targets[period]
        taken = trader.rules.surplus(period, stock, cash)
        surplus, cash = surplus + taken, cash - taken
        after = trader.trade(books, period, stock, cash)
        # What is left meets the target exactly, however the subtraction was rounded.
        after = jnp.where(taken > 0, 0, after[0]), jnp.where(taken > 0, target, after[1])
        # Later contributions can make the target a debt, and to be on target is not ruin.
        broke &= liquid + books.fixed_cost < target - _TARGET_ROUNDING * jnp.abs(target)
        traded = jnp.where(taken > 0, stock > 0, (after[0] != stock) | (after[1] != cash))
    else:
        after = trader.trade(books, period, stock, cash)
        traded = (after[0] != stock) | (after[1] != cash)

    paid = traded * books.fixed_cost + books.proportional_cost * jnp.abs(after[0] - stock)
    ruined = account.ruined | (broke & account.had_money)
    return Account(*after, surplus, account.costs + paid, account.had_money | (liquid > 0), ruined)


def grown(account: Account, returns: Returns) -> Account:
    """The account one period later."""
    stock, cash, surplus = account.stock, account.cash, account.surplus
    return account._replace(
        stock=stock + stock * returns.stock,
        cash=cash + cash * jnp.where(cash < 0, returns.loan, returns.cash),
        surplus=surplus + surplus * returns.cash,
    )


def closed(account: Account, trader: Trader, books: Books) -> Account:
    """The account at the horizon, with the stock sold. Its cash is the final wealth."""
    wealth, surplus = books.liquidation_value(account.stock, account.cash), account.surplus
    if isinstance(trader, Optimal) and trader.withdraws:
        surplus += jnp.maximum(wealth - trader.final_target, 0)
        wealth = jnp.minimum(wealth, trader.final_target)
    costs = account.costs + books.fixed_cost + books.proportional_cost * account.stock
    ruined = account.ruined | (wealth <= 0)
    return Account(jnp.zeros_like(wealth), wealth, surplus, costs, account.had_money, ruined)
