"""Each date's target, which is the unit of that date's grid.

target[m] = discount(target[m + 1] - contribution[m + 1]),  target[M] = gamma/2 + fixed_cost.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxmv.problem.padding import PaddedPlan, Scalar
from jaxmv.schemes.arrays import with_tangent
from jaxmv.schemes.calendar import Terms, cash_targets

# A plan that both saves and withdraws can take its target through zero. Grids are then laid out
# in units of this share of the largest target.
SMALLEST_UNIT = 1e-3
# Targets stay this far from zero, as a share of the largest, because the grid divides by them.
SMALLEST_TARGET = 1e-7


class Date(NamedTuple):
    """One rebalancing date, or all of them along a leading axis.

    So that the grid has no derivative, each date's amounts are multiplied by `stretch`, a factor
    of 1 whose derivative undoes the target's.
    """

    target: Array  # the cash, after this date's contribution, that ends at exactly gamma/2
    unit: Array  # the positive amount in which this date's grid is laid out
    outer_unit: Array  # the same for the wealth nodes in debt and above the target
    inflow: Array  # the next date's contribution, not stretched
    stretch: Array


def dates(terms: Terms, plan: PaddedPlan, gamma: Scalar, unit: Scalar) -> Date:
    """Every date of the plan, with amounts as multiples of `unit`. The last fills the padding."""
    flows = plan.contribution / unit
    moving = cash_targets(terms, plan, flows, gamma / (2 * unit) + terms.fixed_cost)
    moving = jnp.where(plan.periods_left > 0, moving, moving[plan.count - 1])[:-1]
    target = lax.stop_gradient(moving)
    largest = jnp.maximum(jnp.max(jnp.abs(target)), SMALLEST_UNIT)
    least = SMALLEST_TARGET * largest
    target += jnp.where(jnp.abs(target) < least, 2 * least, 0)
    size = jnp.maximum(jnp.abs(target), SMALLEST_UNIT * largest)
    return Date(target, size, size, flows[1:], with_tangent(1 + 0 * target, -1 / target, moving))


def widened(dates: Date, where: Array) -> Date:
    """With outer nodes that keep the plan's scale as the target nears zero, if `where` holds."""
    outer = jnp.maximum(dates.unit, jnp.max(dates.unit) / 2)
    return dates._replace(outer_unit=jnp.where(where, outer, dates.unit))
