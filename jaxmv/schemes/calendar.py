"""What a plan gives in closed form: interest, the all-cash outcome, and guides to the strategy."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxmv import _loops
from jaxmv.problem import GBM, Market
from jaxmv.problem.model import with_fields
from jaxmv.problem.padding import PaddedPlan, Scalar, Schedule

# Grids are sized for no more leverage than this.
MOST_LEVERAGE = 1e6
# The most growth that the default frontier asks of the stock, and its highest `target_excess`.
MOST_GROWTH, MOST_TARGET_EXCESS = 30.0, 1e6
# Guides cut the log of E[X]^2 and of E[X^2] / E[X]^2 off here, to be finite in float32.
LARGEST_LOG_MOMENT = 40.0


class Terms(NamedTuple):
    """The terms of one period, which are the same on every date."""

    lend: Scalar  # growth factor of cash
    loan: Scalar  # growth factor of debt
    cap: Scalar
    fixed_cost: Scalar
    proportional_cost: Scalar

    def interest(self, cash: Array) -> Array:
        """Cash one period later."""
        return cash * jnp.where(cash < 0, self.loan, self.lend)

    def discount(self, cash: Array) -> Array:
        """Cash one period earlier."""
        return cash / jnp.where(cash < 0, self.loan, self.lend)

    def grown_gap(self, target: Array, cash: Array, gap: Array) -> Array:
        """`interest(target) - interest(cash)`, from `gap = target - cash` and with its digits."""
        debts = jnp.where(target < 0, target, 0) - jnp.where(cash < 0, cash, 0)
        return self.lend * gap + (self.loan - self.lend) * debts


def net_market(market: Market, plan: PaddedPlan) -> Market:
    """The market after the plan's charge, which debt does not pay.

    A bond becomes its mean rate. So does the safest portfolio of funds; the boldest is the stock.
    """
    rates, stock = market.safe_rates, market.stock
    if market.funds is not None:
        means, variances, _ = market.funds.menu.moments()
        boldest = jnp.argmax(means)
        stock = with_fields(
            GBM(0.0, 1.0), mu=means[boldest], sigma=(variances[boldest] + 1e-8) ** 0.5
        )
    return with_fields(
        market,
        stock=stock.charged(plan.charge),
        rate=rates[0] - plan.charge,
        borrow_rate=rates[1],
        bond=None,
        correlation=None,
        funds=None,
    )


def terms(market: Market, plan: PaddedPlan, unit: Scalar | float) -> Terms:
    """The terms in a `net_market`, with amounts as multiples of `unit`."""
    return Terms(
        jnp.exp(market.rate * plan.dt),
        jnp.exp(market.loan_rate * plan.dt),
        plan.max_leverage,
        plan.fixed_cost / unit,
        plan.proportional_cost,
    )


def cash_growth(market: Market, plan: PaddedPlan) -> Schedule:
    """What one unit of cash grows to, from each date to the horizon."""
    return jnp.exp(market.rate * plan.dt * plan.periods_left)


def cash_balances(period: Terms, plan: PaddedPlan, start: Scalar) -> Schedule:
    """Cash after each date's flows, from `start` after today's. The last one fills the padding."""

    def later(cash: Scalar, date: tuple[Scalar, Array]) -> tuple[Scalar, Scalar]:
        flow, within = date
        return (jnp.where(within, period.interest(cash) + flow, cash),) * 2

    dates = plan.flows[1:], plan.periods_left[:-1] > 0
    return jnp.append(start, _loops.scan(later, start, dates)[1])


def cash_targets(period: Terms, plan: PaddedPlan, flows: Schedule, final: Scalar) -> Schedule:
    """The cash after each date's `flows` that ends at exactly `final`, which fills the padding."""

    def earlier(cash: Scalar, date: tuple[Scalar, Array]) -> tuple[Scalar, Scalar]:
        flow, within = date
        return (jnp.where(within, period.discount(cash - flow), cash),) * 2

    dates = flows[1:], plan.periods_left[:-1] > 0
    return jnp.append(_loops.scan(earlier, final, dates, reverse=True)[1], final)


class Money(NamedTuple):
    """A plan's amounts at the horizon. They measure a target free of any currency:

    target_excess = (gamma / 2 - all_cash) / paid_in.
    """

    all_cash: Scalar  # final wealth if any initial stock is sold at once and none is ever bought
    paid_in: Scalar  # wealth and contributions, before debts and withdrawals, grown in cash

    def gamma(self, target_excess: Array | float) -> Array:
        """The gamma whose target exceeds all cash by this multiple of the money paid in."""
        return 2 * (self.all_cash + target_excess * self.paid_in)

    def target_excess(self, gamma: Array) -> Array:
        """The inverse of `gamma`."""
        return (gamma / 2 - self.all_cash) / self.paid_in


def money(market: Market, plan: PaddedPlan) -> Money:
    """The amounts of a plan in a `net_market`, if it spends its least."""
    growth = cash_growth(market, plan)
    selling = plan.proportional_cost * plan.initial_stock
    selling += jnp.where(plan.initial_stock > 0, plan.fixed_cost, 0.0)
    cash = cash_balances(terms(market, plan, 1.0), plan, plan.wealth + plan.flows[0] - selling)
    deposits = jnp.sum(jnp.maximum(plan.contribution, 0) * growth)
    return Money(cash[-1] - plan.fixed_cost, jnp.maximum(plan.wealth, 0) * growth[0] + deposits)


class Outlook(NamedTuple):
    """Guides to the optimal strategy, from one period's excess return R = X exp(-rate dt) - 1."""

    exposure: Scalar  # E[R] / E[R^2]: stock for each unit of shortfall, were there no constraints
    volatility: Scalar  # Std[R]
    sharpe: Scalar  # over the whole horizon
    growth: Scalar  # of a lucky path at the cap, by the last date
    max_target_excess: Scalar  # where the default frontier ends


class Guide(NamedTuple):
    """What sizes a grid."""

    money: Money
    outlook: Outlook


def outlook(market: Market, plan: PaddedPlan) -> Outlook:
    """The guides. They are finite even where a moment of the return overflows."""
    stock, dt = market.stock, plan.dt
    premium = jnp.minimum((stock.mu - market.rate) * dt, LARGEST_LOG_MOMENT / 2)
    spread = jnp.minimum(stock.cumulant(2.0, dt) - 2 * stock.mu * dt, LARGEST_LOG_MOMENT)
    excess = jnp.maximum(jnp.expm1(premium), 1e-6 * dt)
    variance = (1 + excess) ** 2 * jnp.expm1(spread)
    exposure = excess / (variance + excess**2)
    cap, later = jnp.minimum(plan.max_leverage, MOST_LEVERAGE), plan.periods - 1
    share = jnp.minimum(cap, exposure)
    log_growth = later * share * (excess - share * variance / 2)
    log_growth += share * later**0.5 * jnp.sqrt(variance)
    growth = jnp.minimum(jnp.exp(log_growth), MOST_GROWTH)
    # The cap binds once the shortfall is max_leverage / exposure times wealth. When even a lucky
    # path is still there on the last date, a higher target changes little.
    binding = jnp.minimum(cap / exposure, jnp.maximum(2.0, 2 / exposure))
    return Outlook(
        exposure,
        jnp.sqrt(variance),
        excess * jnp.sqrt(plan.periods / variance),
        growth,
        jnp.minimum((1 + binding) * growth - 1, MOST_TARGET_EXCESS),
    )
