"""What is certain about each date of a life, in each state: its amounts, and how much it counts.

With P the chances of the next states and b the discount of one period, all utility from date n on
has the weight

    A_n(s) = need(s) dt + b sum over s' of P(s, s') A_(n+1)(s'),    A(nobody alive) = bequest.

The first term is there only on dates that can spend.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxmv import _loops
from jaxmv.problem.objectives import essentials
from jaxmv.problem.padding import PaddedPlan, Scalar
from jaxmv.schemes.arrays import HUGE, divide
from jaxmv.schemes.wealth.dates import Date


class Weights(NamedTuple):
    """How a date counts in one state. The last of the states that can follow is death."""

    years: Array  # need x dt
    now: Array  # the share of the date's own spending in the weight of all utility from it on
    chances: Float[Array, "*dates next"]  # of each state on this date, from this one on the last
    later: Float[Array, "*dates next"]  # the same, weighted by the utility that each state has left


def date_tables(plan: PaddedPlan, lend: Scalar) -> Float[Array, "states fields dates"]:
    """Each state's `Date`. The nodes start at the set-aside, in units of all free money."""
    (income, need), kept = essentials.by_state(plan), essentials.set_aside(plan, lend)
    still, rate, first = lax.stop_gradient((plan, lend, kept[0, 0]))
    growth = rate ** (plan.periods - plan.periods_left)
    to_come = jnp.sum(jnp.maximum(still.flows[1:], 0) / growth[1:])
    free = jnp.maximum(still.wealth + still.flows[0] - first, 0) + to_come
    unit = jnp.broadcast_to(jnp.where(free > 0, free, 1), growth.shape)
    least, most = plan.spending[0], jnp.minimum(plan.spending[1], HUGE * unit)
    amounts = kept, unit, kept, income * plan.contribution, need * least, need * most
    fields = Date(*amounts, *plan.share_range, jnp.full_like(unit, -jnp.inf), unit)
    return jnp.stack([jnp.broadcast_to(x, kept.shape) for x in fields], axis=1)


def date_weights(plan: PaddedPlan, objective: Any, dates: Date) -> tuple[Weights, Scalar]:
    """The weights, [states, dates], and the mean yearly essentials under those of spending."""
    years = jnp.broadcast_to(essentials.by_state(plan)[1] * plan.dt, dates.unit.shape)
    spends = jnp.where(dates.most_spending > 0, years, 0)
    before = jnp.maximum(plan.periods - plan.periods_left - 1, 0) * plan.dt
    if plan.lives is None:
        chances = jnp.stack([jnp.ones_like(before), jnp.zeros_like(before)])[None]
    else:
        chances = plan.lives.transitions(before, plan.dt)
    discount = jnp.exp(-objective.impatience * plan.dt)
    # The sums from a date on, of all weights, of those of spending, and of the essentials.
    own, dead = jnp.stack([spends, spends, dates.least_spending]), jnp.zeros((3, 1), years.dtype)
    dead = dead.at[0].set(objective.bequest)

    def earlier(later: Array, date: tuple[Array, Array, Array]) -> tuple[Array, Any]:
        own, chances, within = date
        sums = own + later
        terms = chances[None] * jnp.concatenate([sums, dead], axis=1)[:, None]
        return jnp.where(within, discount * terms.sum(axis=-1), later), (sums, terms[0])

    within = jnp.arange(plan.capacity + 1) <= plan.count
    by_date = jnp.moveaxis(own, -1, 0), jnp.moveaxis(chances, -1, 0), within
    last = jnp.broadcast_to(dead, own.shape[:2])
    sums, terms = _loops.scan(earlier, last, by_date, reverse=True)[1]
    total, left = sums[:, 0].T, terms.sum(axis=-1, keepdims=True)
    # Where no utility is left, what is kept is invested as an estate.
    only_estate = np.eye(len(years) + 1, dtype=years.dtype)[-1]
    later = jnp.where(left > 0, divide(terms, left, left > 0), only_estate).swapaxes(0, 1)
    found = Weights(years, divide(spends, total, total > 0), chances.swapaxes(1, 2), later)
    _, of_spending, of_essentials = sums[0, :, 0]
    return found, divide(of_essentials, of_spending, of_spending > 0)
