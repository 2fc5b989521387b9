"""What is certain in a plan: interest, contributions, and the cash that secures the target."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxmv import _loops
from jaxmv.problem import Market, Plan
from jaxmv.scheme.tangents import change

Scalar = Float[Array, ""]

# A plan that both saves and withdraws can take its target through zero. Grids are then laid out
# in units of this share of the largest target.
SMALLEST_UNIT = 1e-3
# Targets stay this far from zero, as a share of the largest, because the grid divides by them.
SMALLEST_TARGET = 1e-7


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


class Date(NamedTuple):
    """One rebalancing date, or all of them along a leading axis.

    A date's grid follows its target. So that the grid has no derivative, each date's amounts are
    stretched by a factor of 1 whose derivative undoes the target's.
    """

    target: Array  # the cash, after this date's contribution, that ends at exactly gamma/2
    unit: Array  # the positive amount in which this date's grid is laid out
    outer_unit: Array  # the same for the wealth nodes in debt and above the target
    inflow: Array  # the next date's contribution, not stretched
    stretch: Array


def terms(market: Market, plan: Plan, money: Scalar) -> Terms:
    """The terms, with amounts in units of `money`."""
    return Terms(
        jnp.exp(market.rate * plan.dt),
        jnp.exp(market.loan_rate * plan.dt),
        jnp.asarray(plan.max_leverage),
        plan.fixed_cost / money,
        jnp.asarray(plan.proportional_cost),
    )


def _inflows(plan: Plan) -> Float[Array, " periods"]:
    return jnp.append(plan.schedule[1:], 0.0)


def dates(terms: Terms, plan: Plan, gamma: Scalar, money: Scalar) -> Date:
    """Every date of the plan, with amounts in units of `money`."""

    def earlier(target: Scalar, inflow: Scalar) -> tuple[Scalar, Scalar]:
        target = terms.discount(target - inflow)
        return target, target

    inflow = _inflows(plan) / money
    _, target = _loops.scan(earlier, gamma / (2 * money) + terms.fixed_cost, inflow, reverse=True)
    moving, target = target, lax.stop_gradient(target)
    largest = jnp.maximum(jnp.max(jnp.abs(target)), SMALLEST_UNIT)
    least = SMALLEST_TARGET * largest
    target += jnp.where(jnp.abs(target) < least, 2 * least, 0)
    unit = jnp.maximum(jnp.abs(target), SMALLEST_UNIT * largest)
    return Date(target, unit, unit, inflow, 1 + change(-1 / target, moving))


def widened(dates: Date, bent: Array) -> Date:
    """If the fields are `bent` on the plan's scale, outer nodes keep it as the target nears 0."""
    outer = jnp.maximum(dates.unit, jnp.max(dates.unit) / 2)
    return dates._replace(outer_unit=jnp.where(bent, outer, dates.unit))


def all_cash_wealth(market: Market, plan: Plan) -> Scalar:
    """Final wealth when any initial stock is sold on the first date and none is ever bought."""
    period = terms(market, plan, jnp.asarray(1.0))
    selling = plan.proportional_cost * plan.initial_stock
    selling += jnp.where(plan.initial_stock > 0, plan.fixed_cost, 0.0)
    cash, _ = _loops.scan(
        lambda cash, inflow: (period.interest(cash) + inflow, None),
        plan.wealth + plan.schedule[0] - selling,
        _inflows(plan),
    )
    return cash - plan.fixed_cost


def _growth(market: Market, plan: Plan) -> Float[Array, " periods"]:
    return jnp.exp(market.rate * plan.dt * jnp.arange(plan.periods, 0, -1))


def least_balance(market: Market, plan: Plan) -> Scalar:
    """The least that all cash holds on any date, grown to the horizon; 0 if it is ever in debt."""
    growth = _growth(market, plan)
    return jnp.maximum(plan.wealth * growth[0] + jnp.min(jnp.cumsum(plan.schedule * growth)), 0)


def money_paid_in(market: Market, plan: Plan) -> Scalar:
    """Wealth and contributions, before debts and withdrawals, grown in cash to the horizon."""
    growth = _growth(market, plan)
    return jnp.maximum(plan.wealth, 0) * growth[0] + jnp.sum(jnp.maximum(plan.schedule, 0) * growth)
