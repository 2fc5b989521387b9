"""Frontier points on one grid: the recursion, then the first trade (section 4.4)."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxmv.problem import Market, Plan
from jaxmv.schemes import calendar
from jaxmv.schemes.arrays import divide, fusion_barrier, in_chunks, standard_promotion
from jaxmv.schemes.calendar import Scalar, money, outlook
from jaxmv.schemes.holdings import costly, frictionless
from jaxmv.schemes.holdings.dates import Date, dates, widened
from jaxmv.schemes.holdings.discretisation import (
    Discretisation,
    Holding,
    PostTradeValue,
    discretise,
)
from jaxmv.schemes.holdings.domain import domain
from jaxmv.schemes.holdings.fields import ALL_FIELDS, SHORTFALL_MEAN, SHORTFALL_SQUARED, Fields
from jaxmv.schemes.holdings.kernel import excess_variance
from jaxmv.schemes.holdings.recursion import Stage, backward
from jaxmv.schemes.holdings.sizes import DEFAULT_LEVEL, sizes

# The steps of the two grids, as multiples of the finest that a level allows.
COARSE, FINE = 2.0, 1.0
# Points that share a recursion make their first trades this many at a time.
CHUNK = 50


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
    hidden_error: Float[Array, " points"]  # what comparing two grids would miss, in either figure
    on_edge: Bool[Array, " points"]  # some trade would borrow more than the columns allow


class Solution(NamedTuple):
    """A finished recursion on one grid."""

    grid: Discretisation
    first: PostTradeValue
    unit: Scalar  # the amount of money that it calls 1, unless the plan is homogeneous
    on_edge: Bool[Array, ""]
    kept: Any


def discretised(
    market: Market,
    plan: Plan,
    gamma: Scalar,
    max_target_excess: Scalar,
    stride: Scalar | float,
    method: Method,
    fields: int = ALL_FIELDS,
) -> tuple[Discretisation, Date, Scalar]:
    """The grid, the dates, and the amount of money that they call 1."""
    level, costs, homogeneous = method
    stride, unit = jnp.asarray(stride, float), jnp.ones(())
    if not homogeneous:
        unit = lax.stop_gradient(money(market, plan).paid_in * (1 + max_target_excess))
    terms, stock = calendar.terms(market, plan, unit), market.stock
    if method.stationary:  # in units of the lending account, the target stands still
        each = Date(*jnp.ones((5, plan.periods)))
        terms = terms._replace(lend=unit, loan=terms.loan / terms.lend)
        stock = eqx.tree_at(lambda model: model.mu, stock, stock.mu - market.rate)
    else:
        each = dates(terms, plan, 2 * unit if homogeneous else gamma, unit)

    # If the target is ever a debt, dear loans bend the fields above the target, as costs do.
    non_quadratic_tail = costs or (terms.loan > terms.lend) & jnp.any(each.target < 0)
    if not (costs or homogeneous):
        each = widened(each, jnp.asarray(non_quadratic_tail))
    fineness = 2.0 ** (level - DEFAULT_LEVEL) / stride
    extent = fusion_barrier(domain(market, plan, max_target_excess, fineness, non_quadratic_tail))
    counts = sizes(plan.periods, level, costs)
    grid = discretise(stock, plan, terms, extent, counts, stride, costs=costs, fields=fields)
    return grid, each, unit


def solve(
    market: Market,
    plan: Plan,
    gamma: Scalar,
    max_target_excess: Scalar,
    stride: Scalar | float,
    method: Method,
    keep: Callable[[Discretisation, Stage], Any] = lambda grid, stage: None,
) -> Solution:
    """Run the recursion for one gamma, or for all if the plan is homogeneous."""
    grid, each, unit = discretised(market, plan, gamma, max_target_excess, stride, method)

    def kept_of(stage: Stage) -> tuple[Array, Any]:
        return stage.trades.on_edge, keep(grid, stage)

    first, (edges, kept) = backward(grid, each, kept_of, stationary=method.stationary)
    return Solution(grid, first.post, unit, jnp.any(edges), kept)


def first_trade(
    plan: Plan, grid: Discretisation, post: PostTradeValue, unit: Array
) -> tuple[Fields, Array]:
    """Today's fields, and the stock weight after today's trade, if 1 stands for `unit` today."""
    cash = (plan.wealth + plan.schedule[0] - plan.initial_stock) / unit
    holding = fusion_barrier(Holding(plan.initial_stock / unit, cash, post.date.target - cash))
    best, cash = (costly if grid.costs else frictionless).first_trade(grid, post, holding)
    fields, stock = fusion_barrier(tuple(best))
    return fields, divide(stock, stock + cash, stock > 0)


class Solver(eqx.Module):
    """Frontier points as a function of gamma, on the grid of one `stride`.

    A homogeneous plan is solved once, on a grid sized for `max_target_excess`, and each point is
    then one first trade. Any other is solved for each gamma in turn, on a grid sized for it.
    """

    market: Market
    plan: Plan
    stride: Scalar | float
    method: Method = eqx.field(static=True)
    shared: Solution | None

    @standard_promotion()
    def __init__(
        self,
        market: Market,
        plan: Plan,
        max_target_excess: Scalar,
        stride: Scalar | float,
        method: Method,
    ) -> None:
        self.market, self.plan, self.stride, self.method = market, plan, stride, method
        problem = market, plan, jnp.ones(()), max_target_excess, stride, method
        self.shared = solve(*problem) if method.homogeneous else None

    @standard_promotion()
    def __call__(self, gamma: Float[Array, " points"]) -> Moments:
        """The points at these gammas, whose targets must exceed all cash."""
        return in_chunks(self._points, (gamma,), CHUNK if self.method.homogeneous else 1)

    def _points(self, gamma: Float[Array, " points"]) -> Moments:
        """mean = gamma/2 - E[D] and variance = E[D^2] - E[D]^2."""
        market, plan, solution = self.market, self.plan, self.shared
        if solution is None:
            excess = money(market, plan).target_excess(gamma[0])
            solution = solve(market, plan, gamma[0], excess, self.stride, self.method)
            today = final = jnp.broadcast_to(solution.unit, gamma.shape)
        else:
            final = gamma / 2
            today = final / (calendar.cash_growth(market, plan)[0] * solution.first.date.target)
        fields, stock_weight = first_trade(plan, solution.grid, solution.first, today)

        mean, square = gamma / 2 - final * fields[SHORTFALL_MEAN], fields[SHORTFALL_SQUARED]
        variance = square - fields[SHORTFALL_MEAN] ** 2
        rounding = 2 * plan.periods**0.5 * jnp.finfo(square.dtype).eps * jnp.abs(square)
        std = final * jnp.sqrt(jnp.where(variance > rounding, variance, 0))
        rounded = jnp.hypot(std, final * jnp.sqrt(rounding)) - std
        hidden = jnp.where((stock_weight > 0) | (std > 0), rounded, 0)
        hidden += _unresolved(market, plan, solution.grid, gamma, mean, std)
        on_edge = jnp.broadcast_to(solution.on_edge, gamma.shape)
        return Moments(mean, std, stock_weight, hidden, on_edge)


def _unresolved(
    market: Market, plan: Plan, grid: Discretisation, gamma: Array, mean: Array, std: Array
) -> Array:
    """The error from what is too small for either grid, on which both can therefore agree.

    * A diffusion that is narrower than the stock step.
    * A best holding whose gain is lost in rounding or in the spline's ripple, (step / pi)^4.
    * Returns so wide that the stock of one cash cell can overshoot the target. V then bends within
      the cell that holds the best trade, which can cost a few percent of the std.
    * With costs, a holding so small that its returns fall under the least stock node.
    """
    guide, amounts, step = outlook(market, plan), money(market, plan), grid.window.step
    gap, eps = grid.columns.gap, jnp.finfo(std.dtype).eps
    cell = jnp.max(divide(-jnp.diff(gap), gap[:-1], gap[1:] > 0))  # as a share of the shortfall

    lost = ((step / jnp.pi) ** 4 + eps) * cell / guide.exposure + 4 * eps / guide.sharpe**2
    lost = jnp.where(market.stock.mu > market.rate, jnp.minimum(lost, 1), 0)
    stock = guide.exposure * (gamma / 2 - amounts.all_cash)
    stock = jnp.minimum(stock, plan.max_leverage * amounts.paid_in)
    at_stake = std + jnp.abs(mean - amounts.all_cash) + stock * guide.volatility * plan.periods**0.5

    is_quadratic = plan.periods == 1 and not plan.withdraw_surplus
    overshoot = jnp.minimum(cell * guide.volatility, 1) * jnp.minimum(guide.volatility, 1)
    bent = 0 if is_quadratic else 0.03 * overshoot**2
    if grid.costs:
        floor = divide(grid.window.stock[0] * gamma / 2, stock, stock > 0)
        bent += 0.02 * jnp.clip(floor, 0, 2) ** 3
    return lost * at_stake + (bent + excess_variance(market.stock, plan.dt, step)) * std
