"""Four nodes around today's wealth, for derivatives that are differences between two targets.

Between the axis's nodes a cubic gives a value and its slope well, but not the change in that slope
as the target moves, least of all where the cap ceases to bind. These nodes are as close together as
the two targets, and so resolve all that a difference between those can see.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxmv.problem.objectives import Expectations, Objective
from jaxmv.problem.padding import PaddedPlan, Scalar
from jaxmv.schemes.calendar import Terms
from jaxmv.schemes.wealth.dates import Date, dates
from jaxmv.schemes.wealth.evaluate import Today

_STEPS = np.array([-1.5, -0.5, 0.5, 1.5])
# From the values at those steps to the coefficients of their cubic, highest first.
_CUBIC = np.linalg.inv(np.vander(_STEPS))


class TodaysNodes(NamedTuple):
    """Evenly spaced nodes, in the first date's unit."""

    centre: Scalar
    step: Scalar
    usable: Array  # they are close together, and on one side of zero and of the target

    @classmethod
    def between(
        cls, terms: Terms, plan: PaddedPlan, objective: Objective, targets: Float[Array, "2"]
    ) -> "TodaysNodes":
        """Those that span the places of today's wealth under two targets."""
        terms, plan, objective, targets = lax.stop_gradient((terms, plan, objective, targets))
        first = Date(*jax.vmap(lambda x: dates(terms, plan, objective, x)[:, 0])(targets).T)
        places = first.place(plan.wealth + plan.flows[0])
        centre, step = places.mean(), jnp.abs(places[1] - places[0]) / 2
        usable = (step > 0) & (step < centre / 10) & (2 * step < jnp.abs(1 - centre))
        return cls(jnp.where(usable, centre, 0.5), jnp.where(usable, step, 0.1), usable)

    @property
    def nodes(self) -> Float[Array, "4"]:
        """Their places."""
        return self.centre + self.step * _STEPS.astype(self.step.dtype)

    def refined(self, found: Expectations, today: Today, names: list[str]) -> Expectations:
        """The expectations that were `found` from the axis, read from these nodes instead."""
        assert today.trade.at_extra is not None
        steps = (today.place[0] - self.centre) / self.step
        powers = jnp.stack([steps**3, steps**2, steps, jnp.ones_like(steps)])
        weights = jnp.sum(powers[:, None] * _CUBIC.astype(steps.dtype), axis=0)
        near = dict(zip(names, jnp.sum(today.trade.at_extra * weights, axis=1), strict=True))
        near["stock_weight"] = jnp.sum(today.trade.stock[-_STEPS.size :] / self.nodes * weights)
        return found | {name: jnp.where(self.usable, x, found[name]) for name, x in near.items()}
