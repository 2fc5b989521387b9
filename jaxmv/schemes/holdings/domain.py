"""The localised domain (section 3.3): how far the grid reaches and where its nodes cluster.

It is sized from the problem. Nothing here is differentiated, and nothing changes an array's shape,
so new parameter values reuse compiled code.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxmv.problem import Market
from jaxmv.problem.padding import PaddedPlan, Scalar
from jaxmv.schemes.arrays import divide
from jaxmv.schemes.calendar import MOST_LEVERAGE, Guide, cash_growth

# Debt nodes reach this many targets below zero, and surplus nodes this many above the target.
DEEPEST_DEBT, MOST_SURPLUS = 30.0, 3.0
# Shares of the funded ratio (money over target) under which wealth nodes, and then cash columns,
# stop clustering, and at which the stock nodes end.
FLOOR_SCALE, COLUMN_SCALE, LEAST_STOCK = 0.5, 1.1, 0.04
LEAST_FUNDED = 2e-6
# Columns of cash are evenly spaced up to this share of the target, at most.
LEND_SCALE = 0.17
# The solution is taken to scale with the shortfall under this share of that at which the cap binds.
LEAST_SHORTFALL = 0.04
# Chernoff's bound on the chance, summed over dates, of a return that wraps round the FFT. The
# bound is some fifty times the true chance.
WRAP_BOUND = 1e-3
# A short plan's dates get no larger a share of that than if it had this many.
BASE_PERIODS = 20


class Domain(NamedTuple):
    """Scales of the grid. Amounts are shares of the date's target."""

    floor_scale: Scalar  # wealth nodes are evenly spaced below this, and geometric above
    least_shortfall: Scalar  # nearer the target than this, the solution scales with the shortfall
    lend_scale: Scalar  # as `floor_scale`, for columns of cash
    loan_scale: Scalar  # and for columns of debt
    largest_loan: Scalar
    least_loan_share: Scalar  # of the columns, with costs: contributions give dear loans corners
    band_need: Scalar  # from 0 to 1, how much the bands beside corners matter
    below: Scalar  # log range of a column's stock nodes under the amount that meets the target,
    above: Scalar  # the range over it,
    padding: Scalar  # and the zeros after that, which keep the FFT from wrapping round

    @property
    def length(self) -> Scalar:
        """The FFT's period in log stock."""
        return self.below + self.above + self.padding


def _reach(market: Market, plan: PaddedPlan, chance: Scalar) -> Float[Array, "2"]:
    """The rise and the fall in log stock that the periods exceed with at most this total chance.

    By Chernoff's bound, P(log X > x) <= E[X^u] exp(-u x) for every u > 0.
    """
    u = jnp.asarray(np.geomspace(0.25, 2000.0, 64), dtype=float)  # from Kou's tail to a day's
    each = chance / jnp.maximum(plan.periods, BASE_PERIODS)
    bound = market.stock.cumulant(jnp.stack([u, -u]), plan.dt) - jnp.log(each)
    return jnp.min(bound / u, axis=1)


def domain(
    market: Market,
    plan: PaddedPlan,
    guide: Guide,
    max_target_excess: Scalar,
    fineness: Scalar,
    non_quadratic_tail: Array | bool,
) -> Domain:
    """The domain for targets up to `max_target_excess`.

    `fineness` is 1 for the default grid, and doubles with each level. Every cut recedes as it
    grows, so that comparing two grids shows the error from the cuts too. `non_quadratic_tail` says
    that the fields are not simply powers of the shortfall above the target.
    """
    market, plan, excess = lax.stop_gradient((market, plan, max_target_excess))
    (_, paid_in), outlook = lax.stop_gradient(guide)
    cap, growth = jnp.minimum(plan.max_leverage, MOST_LEVERAGE), cash_growth(market, plan)
    funded = jnp.clip(1 / (1 + jnp.maximum(excess, outlook.max_target_excess)), LEAST_FUNDED, 0.2)
    balances = (plan.wealth * growth[0] + jnp.cumsum(plan.contribution * growth)) / paid_in
    early = jnp.clip(2 * balances[0], 0.3, 1)  # a saver starts with little of the money paid in
    least_stock = LEAST_STOCK * funded * early * jnp.minimum(cap, 1) / fineness
    binding = jnp.minimum(
        cap / (cap + outlook.exposure), 0.5
    )  # the shortfall at which the cap binds

    # Twice the unconstrained holding, and near ruin a bet that could win the target in one period.
    most_stock = 2 * outlook.exposure + 0.7 / outlook.volatility
    borrowed = jnp.maximum(cap - 1, 0.25)
    largest_loan = borrowed * most_stock / (most_stock + cap)
    if not plan.solvency:
        free = jnp.isinf(plan.max_leverage)
        largest_loan = jnp.where(
            free, (1 + 2 * outlook.exposure) * (1 + DEEPEST_DEBT), largest_loan
        )

    column_scale = COLUMN_SCALE * funded
    # Cash is first held at the wealth where the cap stops binding, which is near the exposure.
    lend_scale = jnp.minimum(jnp.where(cap < 1, column_scale, 2 * outlook.exposure), LEND_SCALE)
    dear_and_repaid = jnp.any(plan.contribution[1:] > 0) & (market.loan_rate > market.rate)
    # Bands matter once the stock wanted is a fair share of the money that is never drawn on.
    undrawn, wanted = jnp.maximum(jnp.min(balances), 0), outlook.exposure * excess
    # A return that wraps round moves wealth by about the target, however little is at stake.
    rise, fall = _reach(market, plan, WRAP_BOUND / (fineness * jnp.maximum(excess / 20, 1)) ** 2)
    below, above = -jnp.log(jnp.minimum(least_stock, 0.1)), jnp.where(non_quadratic_tail, 1.6, 0.2)
    return Domain(
        floor_scale=FLOOR_SCALE * funded,
        least_shortfall=jnp.minimum(LEAST_SHORTFALL * binding / fineness, 0.2),
        lend_scale=jnp.maximum(lend_scale, LEAST_FUNDED),
        loan_scale=jnp.minimum(borrowed * column_scale, 0.3),
        largest_loan=jnp.where(cap > 1, largest_loan, 0.0),
        least_loan_share=jnp.where(dear_and_repaid, 0.4, 0.0),
        band_need=1 / (1 + divide(0.4 * undrawn, wanted, wanted > 0) ** 2),
        below=below,
        above=above,
        # A fall wraps round onto the least stock, where it matters less. No weight reaches
        # further than the nodes do.
        padding=jnp.clip(jnp.maximum(rise, fall - 1), 0.2, 1.1 * (below + above)),
    )
