"""Closed forms that say where to look on a frontier, and what no optimum can be worse than."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxmv import _loops
from jaxmv.problem import Market
from jaxmv.problem.padding import PaddedPlan
from jaxmv.problem.rules import array_library
from jaxmv.schemes import calendar
from jaxmv.schemes.wealth import thresholds

# The constant mixes that bound a result, as shares of the most stock that needs no loan.
_MIXES = np.append(0, np.geomspace(1e-4, 1, 23))


class Guides(NamedTuple):
    """Amounts are final wealth. A bond counts as cash that earns its mean return."""

    money: calendar.Money
    outlook: calendar.Outlook
    has_premium: Any
    first_excess: Any  # the `target_excess` under which a fee keeps the investor in cash
    cash_is_ruined: Any  # 1 if all cash runs out of money, else 0
    worst: Any  # if all were lost today, and only the least spending went on
    boldest_mean: Any  # roughly the mean with the most stock
    # Of some constant mixes. Where they have no closed form, each is all cash.
    mix_mean: Any
    mix_variance: Any
    kinks: Any  # the thresholds at which a shortfall's value has one
    largest_atom: Any  # of the stock's law

    @property
    def for_grids(self) -> calendar.Guide:
        """What sizes a grid."""
        return calendar.Guide(self.money, self.outlook)

    def default_gammas(self, place: Any) -> Any:
        """From all cash (place 0) to where a higher target changes little (place 1)."""
        xp = array_library((self, place))
        # The std rises almost in proportion to the excess, and the mean ever more slowly.
        bend, last = 0.1 + 0.6 * xp.log(self.outlook.growth), self.outlook.max_target_excess
        way = xp.expm1(bend * place) / xp.expm1(bend)
        excess = self.first_excess + (last - self.first_excess) * way
        return self.money.gamma(xp.where(place > 0, excess, 0))


def guides(market: Market, plan: PaddedPlan) -> Guides:
    """The guides of a problem."""
    net = calendar.net_market(market, plan)
    amounts = calendar.money(net, plan)
    outlook, terms = calendar.outlook(net, plan), calendar.terms(net, plan, 1.0)
    gain = jnp.maximum(-jnp.expm1(-(outlook.sharpe**2)), 1e-3)
    fees = 4 * plan.fixed_cost * jnp.exp(net.rate * plan.horizon) / amounts.paid_in

    flows = plan.flows
    linear = (flows[1:] >= 0).all() & (plan.wealth + flows[0] >= 0)
    linear &= (plan.fixed_cost == 0) & (plan.proportional_cost == 0)
    most = jnp.minimum(jnp.max(plan.share_range[1]), 3)
    shares = jnp.asarray(_MIXES, float) * jnp.minimum(jnp.min(plan.share_range[1]), 1)
    excess = jnp.expm1(jnp.minimum((net.stock.mu - net.rate) * plan.dt, 20))
    growth, spread = 1 + shares * excess, (shares * outlook.volatility) ** 2

    def later(period: Any, state: tuple[Any, Any]) -> tuple[Any, Any]:
        mean, variance = state
        variance = terms.lend**2 * ((growth**2 + spread) * variance + spread * mean**2)
        return terms.lend * growth * mean + flows[period + 1], variance

    today = plan.wealth + flows[0]
    start = jnp.full_like(shares, today), jnp.zeros_like(shares)
    mean, variance = _loops.fori_loop(jnp.int32(0), plan.count, later, start)
    balance = jnp.append(plan.wealth, calendar.cash_balances(terms, plan, today))
    had_money = (jnp.arange(balance.size) >= jnp.argmax(balance > 0)) & jnp.any(balance > 0)
    # In a plan with spending, ruin is a debt of more than rounding.
    rounding = 4 * plan.periods * jnp.finfo(today.dtype).eps * amounts.paid_in
    floor = jnp.where(plan.spending[1].any(), -rounding, 0)
    ruined = jnp.any((had_money & (balance <= floor))[1:]) | (amounts.all_cash <= floor)

    debts = jnp.sum(jnp.minimum(flows, 0)) + jnp.minimum(plan.wealth, 0)
    worst = debts * jnp.maximum(terms.loan, 1) ** plan.periods
    boldest = jnp.minimum(most * jnp.maximum(net.stock.mu - net.rate, 0) * plan.horizon, 8)
    return Guides(
        amounts,
        outlook,
        net.stock.mu > net.rate,
        jnp.minimum(fees / gain, outlook.max_target_excess / 2),
        ruined.astype(today.dtype),
        worst - jnp.maximum(most - 1, 0) * amounts.paid_in,
        amounts.paid_in * jnp.exp(boldest),
        jnp.where(linear, mean, amounts.all_cash),
        jnp.where(linear, variance, 0),
        thresholds.kinks(market, plan),
        (market.stock or net.stock).largest_atom(plan.dt),
    )
