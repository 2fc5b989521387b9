"""The optimal rule for every date, kept from a sweep so that it can be followed."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmv.problem import Market, Plan
from jaxmv.scheme import calendar, costly, trading
from jaxmv.scheme.arrays import take
from jaxmv.scheme.calendar import Date, Scalar, Terms
from jaxmv.scheme.corners import MARGIN
from jaxmv.scheme.fields import SQUARE
from jaxmv.scheme.points import FINE, Method, money, swept
from jaxmv.scheme.queries import at_least_odds, has_premium, least_odds
from jaxmv.scheme.search import HUGE
from jaxmv.scheme.setting import Costs, Holding, Prospect, Setting
from jaxmv.scheme.sweep import Stage
from jaxmv.scheme.trading import BUY, CASH, SELL, Trades


class Rule(NamedTuple):
    """What one date's decision needs, or every date's along a leading axis."""

    date: Date
    trades: Trades
    prospect: Prospect | None  # with costs: the value of holding. Its table keeps the square alone.
    reserves: Float[Array, "2 nodes"] | None  # with costs: see `_reserves`


class Strategy(NamedTuple):
    """The rules of all dates."""

    setting: Setting
    rules: Rule
    unit: Scalar  # the amount of money that the rules call 1
    invests: Bool[Array, ""]  # false at the all-cash point
    terms: Terms  # in money
    targets: Float[Array, " periods"]  # in money: the cash on each date that ends at gamma/2

    def rebalance(self, period: Array, stock: Array, cash: Array) -> tuple[Array, Array]:
        """Holdings after a date's trade."""
        return rebalance(self, period, stock, cash)

    def surplus(self, period: Array, stock: Array, cash: Array) -> Array:
        """What may leave the plan after a date's contribution."""
        return surplus(self, period, stock, cash)

    def spend(self, period: Array, wealth: Array) -> Array:
        """What is spent on a date."""
        return jnp.zeros_like(wealth)


def strategy(market: Market, plan: Plan, gamma: Scalar, method: Method) -> Strategy:
    """Sweep on the fine grid and keep the rules. `method` must not be one that scales."""

    def keep(setting: Setting, stage: Stage) -> Rule:
        prospect, trades = stage.prospect, stage.trades._replace(running=None)
        if method.costs is not Costs.FULL:
            return Rule(prospect.date, trades._replace(polynomials=jnp.zeros(())), None, None)
        table = prospect.table._replace(coefficients=prospect.table.coefficients[SQUARE:])
        return Rule(
            prospect.date, trades, prospect._replace(table=table), _reserves(setting, stage)
        )

    amounts = money(market, plan)
    odds = jnp.maximum(amounts.odds(gamma), least_odds())
    result = swept(market, plan, amounts.gamma(odds), odds, FINE, method, keep)
    terms = calendar.terms(market, plan, jnp.ones(()))
    targets = calendar.dates(
        calendar.terms(market, plan, amounts.paid_in), plan, gamma, amounts.paid_in
    ).target
    invests = has_premium(market) & ~at_least_odds(odds)
    return Strategy(
        result.setting, result.kept, result.unit, invests, terms, targets * amounts.paid_in
    )


def surplus(strategy: Strategy, period: Int[Array, ""], stock: Array, cash: Array) -> Array:
    """What may leave the plan after a date's contribution, such that the rest meets the target."""
    terms = strategy.terms
    sold = jnp.where(stock > 0, (1 - terms.proportional_cost) * stock - terms.fixed_cost, 0)
    return jnp.maximum(cash + sold - strategy.targets[period], 0)


def _reserves(setting: Setting, stage: Stage) -> Float[Array, "2 nodes"]:
    """The cash left by each node's best trade, where that is just enough for a corner; else 0."""
    date, columns = stage.prospect.date, stage.prospect.table.columns
    wealth, shortfall = setting.axis.nodes(date)
    stock = stage.trades.stock[:CASH] * jnp.abs(shortfall)
    left = wealth - (1 + trading.slopes(setting)[:, None]) * stock
    above = columns.piece(stage.trades.cell)[0]
    cash = take(columns.cash, above)
    on_corner = (above > 0) & (take(columns.breaks, jnp.maximum(above - 1, 0)) < cash)
    return jnp.where(on_corner & (jnp.abs(left - cash) < MARGIN * date.unit), cash, 0)


def _onto_corner(
    setting: Setting, rule: Rule, holding: Holding, buying: Array, stock: Array
) -> Array:
    """`stock`, unless the nearest node's trade ends on a corner: then the stock that does too.

    Interpolation could leave a little less cash, and so cost a fee that the solution avoids.
    """
    assert rule.reserves is not None
    side = jnp.where(buying, BUY, SELL)
    slope = take(trading.slopes(setting), side)
    wealth, shortfall = trading.conserved(holding, slope, setting.fee(rule.date))
    spot = setting.axis.locate(rule.date, wealth, shortfall)
    reserve = rule.reserves[side, spot.cell + (spot.offset > 0.5)]
    most = trading.most_stock(setting, wealth, shortfall, slope)
    return jnp.where(reserve != 0, jnp.minimum((wealth - reserve) / (1 + slope), most), stock)


def _decide(setting: Setting, rule: Rule, holding: Holding) -> tuple[Array, Array]:
    """The stock to hold, and whether that is a trade."""
    if rule.prospect is None:
        line = trading.conserved(holding, 0.0, 0.0)
        spot = setting.axis.locate(rule.date, *line)
        return trading.target_stock(setting, rule.trades, spot, *line, 0.0), jnp.asarray(True)

    buy, sell = trading.interpolated(setting, rule.date, rule.trades, holding)
    hold = costly.held_square(setting, rule.prospect, rule.trades, holding)
    choice = costly.choose(setting, rule.prospect, holding, hold, buy, sell, costly.at_point)
    buying = choice.buy > 0
    wanted = _onto_corner(setting, rule, holding, buying, jnp.where(buying, buy.stock, sell.stock))
    return jnp.where(buying, wanted, jnp.minimum(wanted, holding.stock)), choice.hold == 0


def rebalance(
    strategy: Strategy, period: Int[Array, ""], stock: Array, cash: Array
) -> tuple[Array, Array]:
    """Holdings after a date's trade, from those after its contribution. Amounts are in money."""
    rule, unit, terms = (
        jax.tree.map(lambda x: x[period], strategy.rules),
        strategy.unit,
        strategy.terms,
    )
    holding = Holding(stock / unit, cash / unit, rule.date.target - cash / unit)
    wanted, trades = _decide(strategy.setting, rule, holding)
    wanted = jnp.where(strategy.invests, jnp.maximum(wanted, 0) * unit, 0)
    trades = jnp.where(strategy.invests, trades, stock > 0)

    change = wanted - stock
    left = cash - change - terms.proportional_cost * jnp.abs(change) - terms.fixed_cost
    # Rounding must not leave a holding over the cap: with a fee, mending that would cost a trade.
    at_cap = jnp.where(terms.cap > HUGE, -jnp.inf, wanted * (1 / terms.cap - 1))
    left = jnp.where(wanted > 0, jnp.maximum(left, at_cap), left)
    return jnp.where(trades, wanted, stock), jnp.where(trades, left, cash)
