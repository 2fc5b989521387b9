"""The extent of the grid and where its nodes cluster, sized from the problem.

Nothing here is differentiated, and nothing changes an array's shape, so new parameter values
reuse compiled code.
"""

import os
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxmv.problem import Market, Plan
from jaxmv.scheme.calendar import Scalar, money_paid_in

E = lambda k, v: float(os.environ.get(k, v))
# Outer wealth nodes reach this many targets away.
FAR = 30.0
# Chernoff's bound on the chance, summed over dates, of a return that wraps round the FFT. The
# bound is some fifty times the true chance.
WRAP_BOUND = E("WRAP", 2e-4)
# Exponents tried in that bound: enough for anything from Kou's heaviest tail to a daily Gaussian.
CHERNOFF_EXPONENTS = np.geomspace(0.25, 2000.0, 64)
LONGEST_REACH = 6.0
# The most growth that the default sweep asks of the stock.
MOST_GROWTH = 30.0


class Domain(NamedTuple):
    """Scales of the grid. Amounts are shares of the date's target."""

    floor_scale: Scalar  # wealth nodes are evenly spaced below this, and geometric above
    least_shortfall: Scalar  # nearer the target than this, the solution scales with the shortfall
    lend_scale: Scalar  # as `floor_scale`, for columns of cash
    loan_scale: Scalar  # and for columns of debt
    largest_loan: Scalar
    below: Scalar  # log range of a column's stock nodes under the amount that meets the target,
    above: Scalar  # the range over it,
    padding: Scalar  # and the zeros after that, which keep the FFT from wrapping round

    @property
    def length(self) -> Scalar:
        """The FFT's period in log stock."""
        return self.below + self.above + self.padding


class Outlook(NamedTuple):
    """Closed-form guides to the optimal strategy."""

    exposure: Scalar  # stock held for each unit of shortfall, were there no constraints
    volatility: Scalar  # of one period's return
    sharpe: Scalar  # over the whole horizon
    growth: Scalar  # of a lucky path at the cap, by the last date
    boldest: Scalar  # the shortfall per unit of money at which the default sweep ends


def outlook(market: Market, plan: Plan) -> Outlook:
    """Guides from the first two moments of one period's return."""
    stock, dt = market.stock, plan.dt
    excess = jnp.maximum(jnp.expm1((stock.mu - market.rate) * dt), 1e-6 * dt)
    variance = (1 + excess) ** 2 * jnp.expm1(stock.cumulant(2.0, dt) - 2 * stock.mu * dt)
    exposure = excess / (variance + excess**2)
    share = jnp.minimum(plan.max_leverage, exposure)
    later = plan.periods - 1
    log_growth = later * share * (excess - share * variance / 2) + share * jnp.sqrt(
        later * variance
    )
    growth = jnp.minimum(jnp.exp(log_growth), MOST_GROWTH)
    # The cap binds once the shortfall is max_leverage / exposure times wealth. When even a lucky
    # path is still there on the last date, a higher target changes little.
    binding = jnp.minimum(plan.max_leverage / exposure, jnp.maximum(2.0, 2 / exposure))
    return Outlook(
        exposure,
        jnp.sqrt(variance),
        excess * jnp.sqrt(plan.periods / variance),
        growth,
        (1 + binding) * growth - 1,
    )


def _reach(market: Market, plan: Plan, sign: float) -> Scalar:
    """The log return, up or down by `sign`, that one period almost never exceeds."""
    u = jnp.asarray(CHERNOFF_EXPONENTS, dtype=float)
    bound = (market.stock.cumulant(sign * u, plan.dt) - np.log(WRAP_BOUND / plan.periods)) / u
    return jnp.minimum(jnp.min(bound), LONGEST_REACH)


def domain(market: Market, plan: Plan, odds: Float[Array, ""], costs: bool) -> Domain:
    """The domain for targets that exceed the money paid in by up to `odds` times that money."""
    market, plan, odds = lax.stop_gradient((market, plan, odds))
    guide = outlook(market, plan)
    cap = jnp.minimum(plan.max_leverage, 1e6)
    funded = 1 / (1 + jnp.maximum(odds, guide.boldest))
    floor_scale = jnp.clip(E("A", 0.5) * funded, 1e-6, 0.1)

    # The cap reaches towards the target by diffusion of the log shortfall, whose std is `sharpe`.
    binding = jnp.minimum(cap / (cap + guide.exposure), 0.5)
    least_shortfall = binding * jnp.maximum(0.1 * jnp.exp(-2 * guide.sharpe), E("DM", 4e-3))

    # Twice the unconstrained holding, and near ruin a bet that could win the target in one period.
    most_stock = 2 * guide.exposure + 0.7 / guide.volatility
    borrowed = jnp.maximum(cap - 1, 0.25)  # columns any closer would differ by rounding alone
    largest_loan = borrowed * most_stock / (most_stock + cap)
    if not plan.solvency:
        free = jnp.isinf(plan.max_leverage)
        largest_loan = jnp.where(free, (1 + 2 * guide.exposure) * (1 + FAR), largest_loan)

    # A saver's first amounts are far smaller than the money paid in.
    early = jnp.clip(
        2
        * (plan.wealth + plan.schedule[0])
        * jnp.exp(market.rate * plan.horizon)
        / money_paid_in(market, plan),
        0.2,
        1,
    )
    column_scale = jnp.minimum(E("AC", 3) * floor_scale, 0.3)
    return Domain(
        floor_scale=floor_scale,
        least_shortfall=least_shortfall,
        lend_scale=column_scale * jnp.where(cap < 1, 1.0, E("AL", 2)),
        loan_scale=jnp.minimum(borrowed * column_scale, 0.3),
        largest_loan=jnp.where(cap > 1, largest_loan, 0.0),
        below=-jnp.log(
            E("YM", 0.2) * floor_scale * early * jnp.minimum(cap, 1) * (0.25 if costs else 1)
        ),
        above=jnp.asarray(1.6 if costs else 0.2),
        padding=jnp.maximum(_reach(market, plan, 1.0), _reach(market, plan, -1.0) - 1),
    )
