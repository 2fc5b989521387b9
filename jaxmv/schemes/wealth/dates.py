"""What is certain about each date: its cash flows, its bounds, and the unit of its wealth nodes."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxmv.problem.objectives import Objective
from jaxmv.problem.padding import PaddedPlan, Scalar
from jaxmv.schemes.calendar import Terms, cash_targets

# A target under this share of the money paid in is no unit, and ten times that stands in.
LEAST_TARGET = 3e-3


class Date(NamedTuple):
    """One date, or all of them and then the horizon along a last axis. Amounts are in money.

    Node x stands for the wealth `origin` + `unit` x, after the date's contribution and spending.
    """

    origin: Array
    unit: Array
    target: Array  # the wealth that reaches the target in the safe asset, spending the least
    contribution: Array
    least_spending: Array
    most_spending: Array
    least_share: Array
    most_share: Array
    ruin_level: Array  # wealth under this is ruin: minus infinity until there has been money
    scale: Array  # an amount that is usual for the plan's wealth

    def wealth(self, nodes: Array | np.ndarray) -> Array:
        """The money that some nodes stand for."""
        return self.origin + self.unit * nodes

    def place(self, wealth: Array) -> Array:
        """The inverse of `wealth`."""
        return (wealth - self.origin) / self.unit


def dates(
    terms: Terms, plan: PaddedPlan, objective: Objective, target: Scalar
) -> Float[Array, "fields dates"]:
    """The fields of every `Date`, for a payoff that bends at the final wealth `target`."""
    targets = cash_targets(terms, plan, plan.flows, target)
    still, lend = lax.stop_gradient((plan, terms.lend))
    growth = lend ** (plan.periods - plan.periods_left)
    deposits = jnp.maximum(still.contribution, 0)
    saved, paid_in = jnp.cumsum(jnp.stack([still.flows, deposits]) / growth, axis=1)
    balance, paid_in = still.wealth + saved, jnp.maximum(still.wealth, 0) + paid_in
    usual = growth * jnp.where(paid_in > 0, paid_in, paid_in[-1])

    origin, unit = jnp.zeros_like(targets), usual
    if objective.NEEDS_POSITIVE_WEALTH:  # what later withdrawals need is set aside
        origin = jnp.where(targets > 0, targets, 0)
        unit = usual = jnp.clip(growth * balance[-1], LEAST_TARGET * usual, usual)
    elif objective.BENDS:
        tiny = jnp.abs(targets) <= LEAST_TARGET * usual
        unit = jnp.where(tiny, 10 * LEAST_TARGET * usual, jnp.abs(targets))
        if not objective.QUADRATIC:  # a sharp bend must be on a break
            origin = jnp.where(tiny, targets, 0)

    has_money = balance + still.spending[0] / growth > 0
    started = (jnp.arange(targets.size) >= jnp.argmax(has_money)) & has_money.any()
    level = jnp.minimum(lax.stop_gradient(targets), 0) if plan.withdraw_surplus else 0
    level = jnp.where(started | (plan.wealth > 0), level, -jnp.inf)
    amounts = origin, unit, targets, plan.contribution, *plan.spending
    return jnp.stack(Date(*amounts, *plan.share_range, level, usual))
