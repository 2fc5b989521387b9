"""Today's figures for one target, and the decisions that lead to them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxmv.problem import Market, Plan
from jaxmv.problem.model import with_fields
from jaxmv.problem.objectives import Expectations, Objective, Utility
from jaxmv.problem.objectives.checks import wealth_range
from jaxmv.schemes import calendar
from jaxmv.schemes.arrays import change, divide, fusion_barrier
from jaxmv.schemes.calendar import Scalar
from jaxmv.schemes.charge import net_market
from jaxmv.schemes.decisions import Tabulated
from jaxmv.schemes.wealth import costs
from jaxmv.schemes.wealth.axis import Fields
from jaxmv.schemes.wealth.dates import Date, dates
from jaxmv.schemes.wealth.recursion import Recursion, Stage
from jaxmv.schemes.wealth.table import Table

# Roundings of the second moment that add up in the variance, for each square root of a date.
_ROUNDINGS = 4.0


class Solution(NamedTuple):
    """A finished recursion."""

    recursion: Recursion
    dates: Date
    stages: Stage
    arrived: Fields  # the first date's g


def _payoffs(
    table: Table, market: Market, plan: Plan, objective: Objective, end: Date, scale: Scalar
) -> Expectations:
    """Each field at the horizon."""
    wealth = end.wealth(jnp.asarray(table.axis.nodes))
    miss = (wealth - end.target) / scale
    miss = jnp.where(miss < 0, miss, 0) if plan.withdraw_surplus else miss
    payoffs = {"first": miss, "second": miss**2}
    if table.method.debt:
        final = jnp.minimum(wealth, end.target) if plan.withdraw_surplus else wealth
        payoffs["ruin"] = (final <= 0).astype(wealth.dtype)
    if isinstance(objective, Utility):  # it need not be finite where no path ends
        wealth = jnp.clip(wealth, *lax.stop_gradient(wealth_range(market, plan, jnp)))
    return payoffs | objective.payoffs(wealth, end.target, scale)


def _solution(
    table: Table,
    market: Market,
    plan: Plan,
    objective: Objective,
    target: Scalar,
    tilt: Expectations,
) -> Solution:
    terms = calendar.terms(net_market(market, plan), plan, 1.0)
    each = fusion_barrier(dates(terms, plan, objective, target))
    scale = lax.stop_gradient(each.scale[-1])
    payoffs = _payoffs(table, market, plan, objective, each.at(-1), scale)
    trading = costs.Costs(plan.fixed_cost, plan.proportional_cost)
    shape = tuple(payoffs), plan.withdraw_surplus
    steps = Recursion(table, objective, terms, trading, scale, tilt, *shape)
    return Solution(steps, each, *steps.run(jnp.stack(list(payoffs.values())), each))


def _first_trade(found: Solution, plan: Plan, size: Scalar) -> Expectations:
    """Today's fields and share in stock, if the solution's amounts are `size` times too small.

    Today's wealth is no node, so it gets columns of its own.
    """
    steps, today, first = (
        found.recursion,
        found.dates.at(0),
        jax.tree.map(lambda x: x[0], found.stages),
    )
    table = steps.table
    wealth = jnp.reshape((plan.wealth + today.contribution * size) / size, 1)
    spent = steps.spending(first.fields, today, wealth)
    place = steps.left(today, wealth - spent)
    if not table.method.marginal_costs:
        columns = table.columns_at(place)
        arrivals = table.law.arrivals(place, columns.stock)
    else:  # each column has a trade of its own, today and on the next date
        wanted = table.axis.read(first.stock[None], place)[0] * today.unit
        welcome = steps.welcomes_fee(today, wealth)
        place -= costs.paid(steps.trading, plan.initial_stock, wanted, welcome) / today.unit
        columns = table.columns_at(place)
        more = (columns.stock - wanted / today.unit) * jnp.sign(wanted - plan.initial_stock)
        left = place - change(plan.proportional_cost) * lax.stop_gradient(more)
        later = jax.tree.map(lambda x: x[1], found.stages), found.dates.at(1)
        arrivals = steps.arrivals_less_costs(*later, today, left, columns.stock)
    expected = table.expected_at(found.arrived, arrivals)

    wealth = today.wealth(place)
    control = steps.trade(expected, columns, today, wealth)
    fields = steps.with_ruin(control.expected, today, wealth)
    fields = steps.rewarded(fields, today, spent)
    share = divide(control.stock * today.unit, wealth, (control.stock > 0) & (wealth != 0))
    named = steps.named(fields[:, 0]) | {"score": steps.score(fields)[0], "stock_weight": share[0]}
    if "spending" in named:
        named["spending"] += jnp.sum(found.dates.discount * found.dates.most_spending) / steps.scale
    return named


def expectations(
    table: Table,
    market: Market,
    plan: Plan,
    objective: Objective,
    target: Scalar,
    tilt: Expectations | None = None,
) -> Expectations:
    """Today's fields under the best strategy for an objective that bends at `target`.

    With them come the `score` that it attains, its `stock_weight`, and the `scale` of the payoffs.
    A `tilt` adds multiples of some fields to the score.
    """
    size, unit_plan, unit_target = jnp.ones(()), plan, target
    if table.method.homogeneous:  # under `vmap` over targets, the recursion then runs once
        size, unit_target = target, jnp.ones(())
        unit_plan = with_fields(plan, wealth=jnp.ones(()))
    found = _solution(table, market, unit_plan, objective, unit_target, tilt or {})
    return fusion_barrier(
        jax.checkpoint(_first_trade, prevent_cse=False)(found, plan, size)
        | {"scale": size * found.recursion.scale}
    )


def figures(
    expected: Expectations, objective: Objective, target: Scalar, periods: int
) -> dict[str, Scalar]:
    """The figures of a `Frontier`, and the `hidden_error` that rounding puts into the std."""
    scale, second = expected["scale"], expected["second"]
    variance = second - expected["first"] ** 2
    rounding = _ROUNDINGS * periods**0.5 * jnp.finfo(scale.dtype).eps * jnp.abs(second)
    risky = variance > rounding
    std = jnp.where(risky, jnp.sqrt(jnp.where(risky, variance, 1)), 0)
    return objective.figures(expected, target, scale) | {
        "mean": target + scale * expected["first"],
        "std": scale * std,
        "stock_weight": expected["stock_weight"],
        "chance_of_ruin": jnp.clip(expected.get("ruin", jnp.zeros_like(std)), 0, 1),
        "hidden_error": lax.stop_gradient(scale * (jnp.sqrt(jnp.abs(variance) + rounding) - std)),
    }


def _past_the_cap(wealth: Array, stock: Array, share: Array) -> Array:
    """The stock, continued in a line from the free nodes to a capped one before them.

    The cap is applied after interpolation, so its kink then falls where it should within the cell.
    """
    capped = (wealth > 0) & (stock >= 0.9999 * share * wealth)
    (near, far), (near_stock, far_stock) = (
        [jnp.roll(x, -k, 1) for k in (1, 2)] for x in (wealth, stock)
    )
    leaves = (
        capped
        & ~jnp.roll(capped, -1, 1)
        & ~jnp.roll(capped, -2, 1)
        & (far - near > (near - wealth) / 2)
    )
    line = near_stock + divide(far_stock - near_stock, far - near, leaves) * (wealth - near)
    return jnp.where(leaves, jnp.maximum(line, stock), stock)


def decisions(
    table: Table, market: Market, plan: Plan, objective: Objective, target: Scalar
) -> Tabulated:
    """The stock and the spending at every node of every date. `table` must not be homogeneous."""
    steps, each, stages, _ = _solution(table, market, plan, objective, target, {})
    wealth = jax.vmap(lambda date: date.wealth(jnp.asarray(table.axis.nodes)))(each)
    to_spend = spending = None
    if plan.spending is not None:
        to_spend = wealth + each.least_spending[:, None]
        spending = jax.vmap(steps.spending)(stages.fields, each, to_spend)
    stock = _past_the_cap(wealth, stages.stock * each.unit[:, None], each.most_share[:, None])
    shares = each.least_share[:-1], each.most_share[:-1]
    return Tabulated(
        each.target[:-1], wealth[:-1], stock[:-1], *shares, to_spend, spending, plan.solvency
    )
