"""The columns: the amounts of stock that are tried at each wealth."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxmv.problem import Plan
from jaxmv.problem.objectives import Objective
from jaxmv.schemes.calendar import Scalar
from jaxmv.schemes.wealth.returns import WithCash
from jaxmv.schemes.wealth.sizes import Method, Sizes

# Stands for no cap where infinity would spoil a product.
NO_CAP = 1e20
# Columns span at least this range of shares, so that bounds which meet still have derivatives.
_LEAST_RANGE = 0.05


class Columns(NamedTuple):
    """Stock = `first` + `width` x `places`, in one segment that lends and any that borrows.

    The score has a kink where loans begin, so each segment is searched by itself.
    """

    first: Float[Array, "segments nodes"]
    width: Float[Array, "segments nodes"]
    places: Float[Array, "segments columns nodes"]  # rising from 0 to 1

    @property
    def stock(self) -> Float[Array, "segments columns nodes"]:
        """The amount in each column."""
        return self.first[:, None] + self.width[:, None] * self.places


class Layout(NamedTuple):
    """What the columns at any wealth follow from."""

    least: Scalar  # the least share of any date,
    most: Scalar  # and the most
    exposure: Scalar  # stock held for each unit of shortfall by mean-variance with no constraints
    volatility: Scalar  # of one period's return
    kinked: Bool[Array, ""]  # the score has a kink where loans begin


def most_stock(share: Array, wealth: Array, solvency: bool) -> Array:
    """The most stock under a cap of `share`. Without solvency or a cap, even debt may hold it."""
    free = share >= NO_CAP
    capped = jnp.where(free, 1, share) * wealth
    return jnp.where(
        wealth > 0, jnp.where(free, NO_CAP, capped), jnp.where(free & (not solvency), NO_CAP, 0)
    )


def layout(plan: Plan, objective: Objective, law: WithCash | None) -> Layout:
    """Size the columns from the problem. `law` is None with a bond."""
    plan, law = lax.stop_gradient((plan, law))
    least, most = plan.share_range
    most = jnp.maximum(jnp.max(most), _LEAST_RANGE * (plan.stock_bounds is not None))
    least = jnp.clip(jnp.min(least), 0, jnp.maximum(most - _LEAST_RANGE, 0))
    if law is None:
        return Layout(least, most, jnp.ones(()), jnp.ones(()), jnp.asarray(False))
    if objective.NEEDS_POSITIVE_WEALTH:  # shares are then of the wealth that may be risked
        most = jnp.maximum(most, 1)

    # The K that minimises E[(1 - K e)^2]. Returns that lead to a withdrawn surplus drop out.
    excess, exposure = law.growth - 1, jnp.zeros(())
    for _ in range(5 if plan.withdraw_surplus else 1):
        counted = jnp.where(exposure * excess < 1, law.chances * excess, 0)
        exposure = jnp.abs(counted.sum()) / (jnp.sum(counted * excess) + 1e-6)
    volatility = jnp.sqrt(jnp.sum(law.chances * excess**2))
    kinked = jnp.asarray(objective.NEEDS_POSITIVE_WEALTH) | (law.loan is not None and law.loan > 1)
    return Layout(least, most, exposure + 1e-6 / volatility**2, volatility, kinked)


def places(spread: Array, count: int) -> Float[Array, "*segments columns nodes"]:
    """From 0 to 1, evenly up to 1 / `spread` and geometrically from there."""
    span = jnp.arcsinh(jnp.maximum(spread, 0.1))[..., None, :]
    steps = np.linspace(0, 1, count, dtype=span.dtype).reshape(*[1] * (span.ndim - 2), -1, 1)
    return jnp.sinh(steps * span) / jnp.sinh(span)


def columns(
    extent: Layout,
    wealth: Float[Array, " nodes"],
    sizes: Sizes,
    method: Method,
    *,
    follows_target: bool,
    solvency: bool,
) -> Columns:
    """The columns at these amounts of wealth, which are in units of the target.

    If cash can secure a target, the best holding near it is in proportion to the distance from it.
    With `follows_target` the columns are too. Mean-variance goes up to a multiple of the holding
    that is best with no constraints, and near ruin of a bet that could win the target at once. That
    multiple grows with the level, so that the error estimate covers it.
    """
    all_wealth, wealth = wealth, lax.stop_gradient(wealth)
    held, gap = jnp.maximum(wealth, 0), jnp.abs(1 - wealth)
    first, last = extent.least * held, most_stock(extent.most, wealth, solvency)
    if method.stops_at_target:
        gamble = 0.5 / extent.volatility * jnp.minimum(gap, 1) ** 2
        reach = sizes.most_exposure * (extent.exposure + gamble) * jnp.maximum(1 - wealth, 0)
        last, even = jnp.minimum(last, reach), extent.exposure * gap
        if solvency:  # near ruin, the score changes over the stock that could lose all wealth
            even = jnp.minimum(even, 0.5 * held / extent.volatility + extent.exposure / 50)
    elif follows_target:
        even = 0.25 * gap / extent.volatility + 0.005 * held
    else:
        even = 0.5 * held

    ends = [first, last]
    if method.borrows:  # a best holding can rest where loans begin, and then moves with wealth
        ends.insert(1, jnp.where(extent.kinked, jnp.clip(all_wealth, first, last), last))
    firsts, width = jnp.stack(ends[:-1]), jnp.diff(jnp.stack(ends), axis=0)
    spread = width / jnp.maximum(even[None] + firsts - first[None], jnp.finfo(gap.dtype).tiny)
    return Columns(firsts, width, places(lax.stop_gradient(spread), sizes.columns))
