"""What is certain about each date: its cash flows, its bounds, and the unit of its wealth nodes."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxmv import _loops
from jaxmv.problem import Plan
from jaxmv.problem.objectives import MeanVariance, Objective
from jaxmv.schemes.calendar import Scalar, Terms

# A target under this share of the money paid in is no unit, and ten times that stands in.
LEAST_TARGET = 3e-3
# A threshold that rests on zero is put at this share, clear of rounding.
ABOVE_ZERO = 2e-4


class Date(NamedTuple):
    """One date, or all dates and then the horizon along a leading axis. Amounts are in money.

    Node x stands for the wealth `origin` + `unit` x, after the date's contribution and spending.
    """

    origin: Array
    unit: Array
    target: Array  # the wealth that reaches the target in the safe asset, spending the least
    contribution: Array
    least_spending: Array
    most_spending: Array
    discount: Array  # the reward for each unit spent
    least_share: Array
    most_share: Array
    started: Array  # there has been money, so that its loss is ruin
    is_horizon: Array
    scale: Array  # an amount that is usual for the plan's wealth

    def at(self, index: int | slice | Array) -> "Date":
        """Some of the dates."""
        return jax.tree.map(lambda x: x[index], self)

    def wealth(self, nodes: Array) -> Array:
        """The money that some nodes stand for."""
        return self.origin + self.unit * nodes

    def place(self, wealth: Array) -> Array:
        """The inverse of `wealth`."""
        return (wealth - self.origin) / self.unit


def dates(terms: Terms, plan: Plan, objective: Objective, target: Scalar) -> Date:
    """Every date of a plan, for a payoff that bends at the final wealth `target`."""

    def earlier(later: Scalar, flow: Scalar) -> tuple[Scalar, Scalar]:
        return (terms.discount(later - flow),) * 2

    contribution = jnp.append(plan.schedule, 0.0)
    least, most = plan.spending_range
    flows = contribution - least
    targets = jnp.append(_loops.scan(earlier, target, flows[1:], reverse=True)[1], target)

    growth = lax.stop_gradient(terms.lend) ** jnp.arange(plan.periods + 1, dtype=float)
    today = lax.stop_gradient(flows) / growth
    balance = lax.stop_gradient(plan.wealth) + jnp.cumsum(today)
    paid_in = jnp.cumsum(jnp.maximum(lax.stop_gradient(contribution), 0) / growth)
    paid_in += jnp.maximum(lax.stop_gradient(plan.wealth), 0)
    usual = growth * jnp.where(paid_in > 0, paid_in, paid_in[-1])

    origin = jnp.zeros_like(targets)
    if objective.NEEDS_POSITIVE_WEALTH:  # what later withdrawals need is set aside
        origin = jnp.where(targets > 0, targets, 0)
        unit = jnp.clip(growth * balance[-1], LEAST_TARGET * usual, usual)
    elif objective.BENDS:
        tiny = jnp.abs(targets) <= LEAST_TARGET * usual
        unit = jnp.where(tiny, 10 * LEAST_TARGET * usual, jnp.abs(targets))
        if not isinstance(objective, MeanVariance):  # a sharp bend must be on a break
            origin = jnp.where(tiny, targets, 0)
    else:
        unit = usual

    rewarded = plan.spending_dates if objective.REWARDS_SPENDING else 0
    discount = jnp.broadcast_to(getattr(objective, "discount", 0.0), (rewarded,))
    discount = jnp.pad(discount.astype(unit.dtype), (0, plan.periods + 1 - rewarded))
    low, high = (jnp.append(share, 0.0) for share in plan.share_range)
    started = (lax.cummax(balance + least / growth) > 0) | (plan.wealth > 0)
    is_horizon = jnp.arange(plan.periods + 1) == plan.periods
    scale = unit if objective.NEEDS_POSITIVE_WEALTH else usual
    amounts = origin, unit, targets, contribution, least, most, discount
    return Date(*amounts, low, high, started, is_horizon, scale)
