"""Frontier points on one grid: the recursion, and today's trade (section 4.4)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxmv._jit import program
from jaxmv._xla import fusion_barrier
from jaxmv.problem import Market
from jaxmv.problem.model import with_fields
from jaxmv.problem.padding import PaddedPlan, Scalar
from jaxmv.schemes import calendar
from jaxmv.schemes.arrays import divide
from jaxmv.schemes.calendar import Guide
from jaxmv.schemes.dated_loop import on_date
from jaxmv.schemes.holdings import costly, trading
from jaxmv.schemes.holdings.dates import Date, dates, widened
from jaxmv.schemes.holdings.discretisation import (
    Discretisation,
    Holding,
    PostTradeValue,
    discretise,
)
from jaxmv.schemes.holdings.domain import domain
from jaxmv.schemes.holdings.fields import (
    ALL_FIELDS,
    SHORTFALL_MEAN,
    SHORTFALL_SQUARED,
    Fields,
    powers,
)
from jaxmv.schemes.holdings.kernel import excess_variance
from jaxmv.schemes.holdings.recursion import backward
from jaxmv.schemes.holdings.ruin import chance_of_ruin
from jaxmv.schemes.holdings.sizes import DEFAULT_LEVEL, sizes

# The steps of the two grids, as multiples of the finest that a level allows.
COARSE, FINE = 2.0, 1.0


class Method(NamedTuple):
    """The choices that compiled code depends on."""

    level: int
    costs: bool
    homogeneous: bool  # no amount in the plan but its wealth, so one recursion serves every gamma

    @property
    def stationary(self) -> bool:
        """Whether all dates look alike, in units of their own target."""
        return self.homogeneous and not self.costs


class Moments(NamedTuple):
    """Final wealth and the first trade, on one grid."""

    mean: Float[Array, " points"]
    std: Float[Array, " points"]
    stock_weight: Float[Array, " points"]
    chance_of_ruin: Float[Array, " points"]  # only on a stationary problem's fine grid; else 0
    hidden_error: Float[Array, " points"]  # what comparing two grids would miss, in either figure
    on_edge: Bool[Array, " points"]  # some trade would borrow more than the columns allow


class Nodes(NamedTuple):
    """The best trade from each wealth node, on one date or on all along a leading axis."""

    wealth: Array
    shortfall: Array
    wanted: Array  # the stock over |shortfall|, before the cap is applied


def discretised(
    market: Market,
    plan: PaddedPlan,
    guide: Guide,
    gamma: Scalar,
    stride: Scalar | float,
    method: Method,
    fields: int = ALL_FIELDS,
) -> tuple[Discretisation, Date, Scalar]:
    """The grid, the dates, and the amount of money that they call 1.

    The grid is sized for `gamma`. That of a homogeneous plan also serves every lower gamma.
    """
    level, costs, homogeneous = method
    stride, unit = jnp.asarray(stride, float), jnp.ones(())
    excess = lax.stop_gradient(guide.money.target_excess(gamma))
    if not homogeneous:
        unit = lax.stop_gradient(guide.money.paid_in) * (1 + excess)
    terms, stock = calendar.terms(market, plan, unit), market.stock
    if method.stationary:  # in units of the lending account, the target stands still
        each = Date(*jnp.ones((5, plan.capacity)))
        terms = terms._replace(lend=unit, loan=terms.loan / terms.lend)
        stock = stock.charged(market.rate)
    else:
        each = dates(terms, plan, 2 * unit if homogeneous else gamma, unit)

    # If the target is ever a debt, dear loans bend the fields above the target, as costs do.
    non_quadratic_tail = costs or (terms.loan > terms.lend) & jnp.any(each.target < 0)
    if not (costs or homogeneous):
        each = widened(each, jnp.asarray(non_quadratic_tail))
    fineness = 2.0 ** (level - DEFAULT_LEVEL) / stride
    extent = fusion_barrier(domain(market, plan, guide, excess, fineness, non_quadratic_tail))
    counts = sizes(plan.capacity, level, costs)
    grid = discretise(stock, plan, terms, extent, counts, stride, costs=costs, fields=fields)
    return grid, each, unit


def _todays_holding(plan: PaddedPlan, date: Date, unit: Array) -> Holding:
    cash = (plan.wealth + plan.contribution[0] - plan.initial_stock) / unit
    return fusion_barrier(Holding(plan.initial_stock / unit, cash, date.target - cash))


def costly_first_trade(
    plan: PaddedPlan, grid: Discretisation, post: PostTradeValue, unit: Array
) -> tuple[Fields, Array]:
    """Today's fields, and the stock weight after today's trade, if 1 stands for `unit` today."""
    best, cash = costly.first_trade(grid, post, _todays_holding(plan, post.date, unit))
    fields, stock = fusion_barrier(tuple(best))
    return fields, divide(stock, stock + cash, stock > 0)


@program("method", flat=True)
def moments(
    market: Market,
    plan: PaddedPlan,
    guide: Guide,
    gamma: Float[Array, " points"],
    stride: Scalar,
    method: Method,
) -> tuple[Moments, Nodes]:
    """The points at these gammas, whose targets must exceed all cash, on the grid of one `stride`.

    A homogeneous plan is solved once, and each point is then one first trade. Any other takes one
    gamma at a time. With D = gamma/2 - W, mean = gamma/2 - E[D] and variance = E[D^2] - E[D]^2.
    The nodes are those of the first gamma, in money.
    """
    market = calendar.net_market(market, plan)
    grid, each, unit = discretised(market, plan, guide, jnp.max(gamma), stride, method)
    date, today = on_date(each, jnp.int32(0)), jnp.broadcast_to(unit, gamma.shape)
    final = gamma / 2 if method.homogeneous else today
    if method.homogeneous:
        today = final / (jnp.exp(market.rate * plan.horizon) * date.target)
    if not method.costs:
        held = trading.conserved(_todays_holding(plan, date, today), 0.0, 0.0)
        *points, share = trading.resolved(grid, date, *held)
        grid = with_fields(grid, today=tuple(points))

    first, (edges, wanted) = backward(
        grid,
        each,
        plan.count,
        lambda stage: (stage.trades.on_edge, stage.trades.stock[0]),
        stationary=method.stationary,
    )
    ruin = jnp.zeros_like(gamma)
    if (best := first.trades.today) is None:
        fields, stock_weight = costly_first_trade(plan, grid, first.post, today)
    else:
        fields = best.fields * powers(share, grid.fields)
        stock_weight = divide(best.stock * share, held[0], best.stock * share > 0)
    if method.stationary:
        at_risk = jnp.where((stride == FINE) & (plan.max_leverage > 1), plan.count, 0)
        ruin = chance_of_ruin(grid, wanted, at_risk, held[0])

    mean, square = gamma / 2 - final * fields[SHORTFALL_MEAN], fields[SHORTFALL_SQUARED]
    variance = square - fields[SHORTFALL_MEAN] ** 2
    rounding = 2 * plan.periods**0.5 * jnp.finfo(square.dtype).eps * jnp.abs(square)
    std = final * jnp.sqrt(jnp.where(variance > rounding, variance, 0))
    rounded = jnp.hypot(std, final * jnp.sqrt(rounding)) - std
    hidden = jnp.where((stock_weight > 0) | (std > 0), rounded, 0)
    hidden += _unresolved(market, plan, guide, grid, gamma, mean, std)
    if method.costs:
        narrow = _narrow_breaks(market, plan, each.target.min() < 0, std)
        hidden += jnp.where(std > 0, narrow * 4.0 ** (DEFAULT_LEVEL - method.level), 0)
    on_edge = jnp.broadcast_to(edges.any(), gamma.shape)

    size = (
        final[0] / calendar.cash_growth(market, plan)[:-1, None] if method.stationary else final[0]
    )
    wealth, shortfall = size * jnp.stack(jax.vmap(grid.axis.nodes)(each))
    return Moments(mean, std, stock_weight, ruin, hidden, on_edge), Nodes(wealth, shortfall, wanted)


def _unresolved(
    market: Market,
    plan: PaddedPlan,
    guide: Guide,
    grid: Discretisation,
    gamma: Array,
    mean: Array,
    std: Array,
) -> Array:
    """The error from what is too small for either grid, on which both can therefore agree.

    * A diffusion that is narrower than the stock step.
    * A best holding whose gain is lost in rounding or in the spline's ripple, (step / pi)^4.
    * Returns so wide that the stock of one cash cell can overshoot the target. V then bends within
      the cell that holds the best trade, which can cost a few percent of the std.
    * With costs, a holding so small that its returns fall under the least stock node.
    """
    (amounts, outlook), step = guide, grid.window.step
    gap, eps = grid.columns.gap, jnp.finfo(std.dtype).eps
    cell = jnp.max(divide(-jnp.diff(gap), gap[:-1], gap[1:] > 0))  # as a share of the shortfall

    lost = ((step / jnp.pi) ** 4 + eps) * cell / outlook.exposure + 4 * eps / outlook.sharpe**2
    lost = jnp.where(market.stock.mu > market.rate, jnp.minimum(lost, 1), 0)
    stock = outlook.exposure * (gamma / 2 - amounts.all_cash)
    stock = jnp.minimum(stock, plan.max_leverage * amounts.paid_in)
    at_stake = (
        std + jnp.abs(mean - amounts.all_cash) + stock * outlook.volatility * plan.periods**0.5
    )

    is_quadratic = (plan.periods == 1) & (not plan.withdraw_surplus)
    overshoot = jnp.minimum(cell * outlook.volatility, 1) * jnp.minimum(outlook.volatility, 1)
    bent = jnp.where(is_quadratic, 0, 0.03 * overshoot**2)
    if grid.costs:
        floor = divide(grid.window.stock[0] * gamma / 2, stock, stock > 0)
        bent += 0.02 * jnp.clip(floor, 0, 2) ** 3
    return lost * at_stake + (bent + excess_variance(market.stock, plan.dt, step)) * std


def _narrow_breaks(market: Market, plan: PaddedPlan, owes: Array, std: Array) -> Array:
    """With costs, the error at the default level from breaks that fall between both grids' nodes.

    Each term is about the largest error that random plans of its kind showed beside finer grids.

    * A fee makes V jump, which is worth a small part of a fee.
    * Under a cap near 1 but not at it, the band beside each corner is narrower than a cell. A part
      of a fee is then at stake on each withdrawal.
    * If the plan ever `owes` its target, dear loans put corners among the few columns of debt.
    """
    near = jnp.where(plan.max_leverage == 1, 0, 2 - jnp.abs(plan.max_leverage - 1) / 0.02)
    bands = 0.3 * jnp.clip(near, 0, 1) * jnp.sqrt(jnp.sum(plan.contribution[1:] < 0))
    in_debt = owes & (market.loan_rate > market.rate)
    return (0.005 + bands) * plan.fixed_cost + jnp.where(in_debt, 1e-3 * std, 0)
