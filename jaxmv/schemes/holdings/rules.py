"""The optimal rule for every date, kept from the recursion so that it can be followed."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmv.problem import Market, Plan
from jaxmv.schemes import calendar
from jaxmv.schemes.arrays import standard_promotion, take
from jaxmv.schemes.calendar import Scalar, Terms
from jaxmv.schemes.holdings import costly, trading
from jaxmv.schemes.holdings.corners import MARGIN
from jaxmv.schemes.holdings.dates import Date, dates
from jaxmv.schemes.holdings.discretisation import Discretisation, Holding, PostTradeValue
from jaxmv.schemes.holdings.fields import SHORTFALL_SQUARED
from jaxmv.schemes.holdings.recursion import Stage
from jaxmv.schemes.holdings.search import HUGE
from jaxmv.schemes.holdings.shares import at_point
from jaxmv.schemes.holdings.solver import FINE, Method, solve
from jaxmv.schemes.holdings.trading import BUY, CASH, SELL, Trades


class Rule(NamedTuple):
    """What one date's decision needs, or every date's along a leading axis."""

    date: Date
    trades: Trades
    post: PostTradeValue | None  # with costs: the value of holding, with E[D^2] alone in its table
    reserves: Float[Array, "2 nodes"] | None  # with costs: see `_reserves`


class Rules(NamedTuple):
    """The `Decisions` of this scheme."""

    grid: Discretisation
    by_date: Rule
    unit: Scalar  # the amount of money that the rules call 1
    invests: Bool[Array, ""]  # false at the all-cash point
    terms: Terms  # in money
    targets: Float[Array, " periods"]  # in money: the cash on each date that ends at gamma/2

    @property
    def has_costs(self) -> bool:
        """Whether a decision depends on the stock and the cash, and not on their sum alone."""
        return self.grid.costs

    def spend(self, period: Int[Array, ""], wealth: Array) -> Array:
        """Nothing: this scheme's plans have no spending to choose."""
        return jnp.zeros_like(wealth)

    @standard_promotion()
    def surplus(self, period: Int[Array, ""], stock: Array, cash: Array) -> Array:
        """What may leave the plan after a date's contribution, with the target still met."""
        terms = self.terms
        sold = jnp.where(stock > 0, (1 - terms.proportional_cost) * stock - terms.fixed_cost, 0)
        return jnp.maximum(cash + sold - self.targets[period], 0)

    @standard_promotion()
    def rebalance(self, period: Int[Array, ""], stock: Array, cash: Array) -> tuple[Array, Array]:
        """Holdings after a date's trade, from those after its contribution, in money."""
        rule, unit, terms = jax.tree.map(lambda x: x[period], self.by_date), self.unit, self.terms
        holding = Holding(stock / unit, cash / unit, rule.date.target - cash / unit)
        wanted, trades = _decide(self.grid, rule, holding)
        wanted = jnp.where(self.invests, jnp.maximum(wanted, 0) * unit, 0)
        trades = jnp.where(self.invests, trades, stock > 0)

        bought = wanted - stock
        left = cash - bought - terms.proportional_cost * jnp.abs(bought) - terms.fixed_cost
        # Rounding must not leave a holding over the cap: mending that could cost a fee.
        at_cap = jnp.where(terms.cap > HUGE, -jnp.inf, wanted * (1 / terms.cap - 1))
        left = jnp.where(wanted > 0, jnp.maximum(left, at_cap), left)
        return jnp.where(trades, wanted, stock), jnp.where(trades, left, cash)


@standard_promotion()
def decisions(
    market: Market, plan: Plan, gamma: Scalar, method: Method, invests: Bool[Array, ""] | bool
) -> Rules:
    """Solve on the fine grid and keep every date's rule. Unless it `invests`, it holds all cash."""

    def keep(grid: Discretisation, stage: Stage) -> Rule:
        post, trades = stage.post, stage.trades._replace(running=None)
        if not grid.costs:
            return Rule(post.date, trades._replace(polynomials=jnp.zeros(())), None, None)
        table = post.table._replace(coefficients=post.table.coefficients[SHORTFALL_SQUARED:])
        return Rule(post.date, trades, post._replace(table=table), _reserves(grid, stage))

    amounts = calendar.money(market, plan)
    # The all-cash point reads no rule, and its own target may be no place for a grid.
    solved = jnp.where(invests, gamma, amounts.gamma(jnp.ones(())))
    method, excess = method._replace(homogeneous=False), amounts.target_excess(solved)
    found = solve(market, plan, solved, excess, FINE, method, keep=keep)
    unit = amounts.paid_in
    targets = unit * dates(calendar.terms(market, plan, unit), plan, gamma, unit).target
    terms = calendar.terms(market, plan, 1.0)
    return Rules(found.grid, found.kept, found.unit, jnp.asarray(invests), terms, targets)


def _reserves(grid: Discretisation, stage: Stage) -> Float[Array, "2 nodes"]:
    """The cash left by each node's best trade, where that is just enough for a corner; else 0."""
    date, columns = stage.post.date, stage.post.table.columns
    wealth, shortfall = grid.axis.nodes(date)
    stock = stage.trades.stock[:CASH] * jnp.abs(shortfall)
    left = wealth - (1 + trading.slopes(grid)[:, None]) * stock
    above = columns.piece(stage.trades.cell)[0]
    cash = take(columns.cash, above)
    on_corner = (above > 0) & (take(columns.breaks, jnp.maximum(above - 1, 0)) < cash)
    return jnp.where(on_corner & (jnp.abs(left - cash) < MARGIN * date.unit), cash, 0)


def _onto_corner(
    grid: Discretisation, rule: Rule, holding: Holding, buying: Array, stock: Array
) -> Array:
    """`stock`, unless the nearest node's trade ends on a corner: then the stock that does too.

    Interpolation could leave a little less cash, and so cost a fee that the solution avoids.
    """
    assert rule.reserves is not None
    side = jnp.where(buying, BUY, SELL)
    slope = take(trading.slopes(grid), side)
    wealth, shortfall = trading.conserved(holding, slope, grid.fee(rule.date))
    spot = grid.axis.locate(rule.date, wealth, shortfall)
    reserve = rule.reserves[side, spot.cell + (spot.offset > 0.5)]
    most = trading.most_stock(grid, wealth, shortfall, slope)
    return jnp.where(reserve != 0, jnp.minimum((wealth - reserve) / (1 + slope), most), stock)


def _decide(grid: Discretisation, rule: Rule, holding: Holding) -> tuple[Array, Array]:
    """The stock to hold, and whether that is a trade."""
    if rule.post is None:
        line = trading.conserved(holding, 0.0, 0.0)
        spot = grid.axis.locate(rule.date, *line)
        return trading.target_stock(grid, rule.trades, spot, *line, 0.0), jnp.asarray(True)

    buy, sell = trading.interpolated(grid, rule.date, rule.trades, holding)
    hold = costly.held_square(grid, rule.post, rule.trades, holding)
    choice = costly.choose(grid, rule.post, holding, hold, buy, sell, at_point)
    buying = choice.buy > 0
    wanted = _onto_corner(grid, rule, holding, buying, jnp.where(buying, buy.stock, sell.stock))
    return jnp.where(buying, wanted, jnp.minimum(wanted, holding.stock)), choice.hold == 0
