"""The extent of the grid and where its nodes cluster, sized from the problem.

Nothing here is differentiated, and nothing changes an array's shape, so new parameter values
reuse compiled code.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxmv.problem import Market, Plan
from jaxmv.scheme.arrays import divide
from jaxmv.scheme.calendar import Scalar, least_balance, money_paid_in
from jaxmv.scheme.sizes import BASE_PERIODS

# Debt nodes reach this many targets below zero, and surplus nodes this many above the target.
DEEPEST_DEBT = 30.0
MOST_SURPLUS = 3.0
# Shares of the funded ratio (money over target) under which wealth nodes, and then cash columns,
# stop clustering, and at which the stock nodes end.
FLOOR_SCALE = 0.5
COLUMN_SCALE = 1.1
LEAST_STOCK = 0.04
# Where the cap is 1 or more, little cash is held near zero wealth, so those columns cluster less.
LEND_SCALE = 0.17
# The solution is taken to scale with the shortfall under this share of that at which the cap binds.
LEAST_SHORTFALL = 0.04
# Chernoff's bound on the chance, summed over dates, of a return that wraps round the FFT. The
# bound is some fifty times the true chance.
WRAP_BOUND = 1e-3
# Exponents tried in that bound: enough for anything from Kou's heaviest tail to a daily Gaussian.
CHERNOFF_EXPONENTS = np.geomspace(0.25, 2000.0, 64)
LONGEST_REACH = 6.0
# In sizing the grid this stands for no cap, since infinity would spoil derivatives.
NO_CAP = 1e6
# The most growth that the default sweep asks of the stock.
MOST_GROWTH = 30.0
# Columns are laid out as if a holding at the cap had at least this share of wealth in cash or debt.
LEAST_SHARE = 0.25
# Crowded columns follow a cap nearly to 1, but for rounding.
LEAST_CROWDED_SHARE = 0.02
# A fee's features at the cap last to this multiple of the wealth at which the cap stops binding.
FEE_REACH = 1.4
# Under a cap over 1, a fee leaves cash idle up to about this share of the target.
IDLE_CASH = 0.15
# Crowded columns reach further by this multiple of all withdrawals.
WITHDRAWAL_REACH = 2.0
# A holding whose cash just pays for some withdrawals has about this share of the target in stock.
BAND_STOCK = 0.25
# Such holdings matter half as much as they can if the stock wanted is this share of the money that
# all cash never draws on.
HALF_NEED = 0.4
# With costs, contributions give dear loans corners, and at least this share of the columns.
CORNERED_LOANS = 0.4
# As the target rises from all cash, the need for columns at little cash grows by this power.
SAFETY_POWER = 6


class Domain(NamedTuple):
    """Scales of the grid. Amounts are shares of the date's target."""

    floor_scale: Scalar  # wealth nodes are evenly spaced below this, and geometric above
    least_shortfall: Scalar  # nearer the target than this, the solution scales with the shortfall
    least_gap: Scalar  # from the target to the columns on each side of it
    lend_scale: Scalar  # as `floor_scale`, for columns of cash
    loan_scale: Scalar  # and for columns of debt
    largest_loan: Scalar
    cornered_loans: Scalar  # with costs, the least share of the columns that corners need in debt
    crowded_cash: Scalar  # a fee's narrow features lie under this much cash
    band_stock: Scalar  # the usual stock in the bands beside corners,
    band_need: Scalar  # and from 0 to 1, how much they matter
    below: Scalar  # log range of a column's stock nodes under the amount that meets the target,
    above: Scalar  # the range over it,
    padding: Scalar  # and the zeros after that, which keep the FFT from wrapping round

    @property
    def length(self) -> Scalar:
        """The FFT's period in log stock."""
        return self.below + self.above + self.padding

    def for_larger_target(self, size: Scalar) -> "Domain":
        """This domain for a target `size` times as large, with small amounts lent where they were.

        A fee's features there do not move with the target. Under a cap of 1 or less, those columns
        follow the cap instead.
        """
        kept = self.lend_scale / (size + (size - 1) * self.lend_scale)
        loans = self.largest_loan > 0
        return self._replace(
            lend_scale=jnp.where(loans, kept, self.lend_scale),
            crowded_cash=self.crowded_cash / jnp.where(loans, size, 1),
            band_stock=self.band_stock / size,
        )


class Outlook(NamedTuple):
    """Closed-form guides to the optimal strategy."""

    exposure: Scalar  # stock held for each unit of shortfall, were there no constraints
    volatility: Scalar  # of one period's return
    sharpe: Scalar  # over the whole horizon
    growth: Scalar  # of a lucky path at the cap, by the last date
    boldest: Scalar  # the shortfall per unit of money at which the default sweep ends


@jax.jit
def outlook(market: Market, plan: Plan) -> Outlook:
    """Guides from the first two moments of one period's return."""
    stock, dt = market.stock, plan.dt
    excess = jnp.maximum(jnp.expm1((stock.mu - market.rate) * dt), 1e-6 * dt)
    variance = (1 + excess) ** 2 * jnp.expm1(stock.cumulant(2.0, dt) - 2 * stock.mu * dt)
    exposure = excess / (variance + excess**2)
    cap = jnp.minimum(plan.max_leverage, NO_CAP)
    share = jnp.minimum(cap, exposure)
    later = plan.periods - 1
    log_growth = later * share * (excess - share * variance / 2) + share * jnp.sqrt(
        later * variance
    )
    growth = jnp.minimum(jnp.exp(log_growth), MOST_GROWTH)
    # The cap binds once the shortfall is max_leverage / exposure times wealth. When even a lucky
    # path is still there on the last date, a higher target changes little.
    binding = jnp.minimum(cap / exposure, jnp.maximum(2.0, 2 / exposure))
    return Outlook(
        exposure,
        jnp.sqrt(variance),
        excess * jnp.sqrt(plan.periods / variance),
        growth,
        (1 + binding) * growth - 1,
    )


def _reach(market: Market, plan: Plan, chance: Scalar) -> Float[Array, "2"]:
    """The rise and the fall in log stock that the periods exceed with at most this total chance."""
    u = jnp.asarray(CHERNOFF_EXPONENTS, dtype=float)
    bound = market.stock.cumulant(jnp.stack([u, -u]), plan.dt) - jnp.log(
        chance / max(plan.periods, BASE_PERIODS)
    )
    return jnp.minimum(jnp.min(bound / u, axis=1), LONGEST_REACH)


def domain(
    market: Market,
    plan: Plan,
    odds: Scalar,
    fineness: Scalar,
    bent: Array | bool,
    crowded: bool = False,
    lean: bool = False,
) -> Domain:
    """The domain for targets that exceed all cash by up to `odds` times the money paid in.

    `fineness` is 1 for the default grid, and doubles with each level. Every cut recedes as it
    grows, so that comparing two grids shows the error from the cuts too. `bent` says that the
    fields are not simply powers of the shortfall above the target, and `crowded` that extra columns
    follow the holdings at the cap. `lean` moves columns away from where these targets seldom lead.
    """
    market, plan, odds = lax.stop_gradient((market, plan, odds))
    guide = outlook(market, plan)
    cap = jnp.minimum(plan.max_leverage, NO_CAP)
    funded = jnp.clip(1 / (1 + jnp.maximum(odds, guide.boldest)), 2e-6, 0.2)
    # A saver's first amounts are far smaller than the money paid in.
    first = (plan.wealth + plan.schedule[0]) * jnp.exp(market.rate * plan.horizon)
    early = jnp.clip(2 * first / money_paid_in(market, plan), 0.3, 1)
    least_stock = LEAST_STOCK * funded * early * jnp.minimum(cap, 1) / fineness
    binding = jnp.minimum(cap / (cap + guide.exposure), 0.5)  # the shortfall at which the cap binds

    # Twice the unconstrained holding, and near ruin a bet that could win the target in one period.
    most_stock = 2 * guide.exposure + 0.7 / guide.volatility
    least_share = LEAST_CROWDED_SHARE if crowded else LEAST_SHARE
    borrowed, lent = jnp.maximum(cap - 1, least_share), jnp.maximum(1 - cap, least_share)
    largest_loan = borrowed * most_stock / (most_stock + cap)
    if not plan.solvency:
        free = jnp.isinf(plan.max_leverage)
        largest_loan = jnp.where(free, (1 + 2 * guide.exposure) * (1 + DEEPEST_DEBT), largest_loan)

    column_scale = COLUMN_SCALE * funded
    lend_scale = jnp.where(cap < 1, column_scale, LEND_SCALE)
    if crowded:
        lend_scale = jnp.where(cap >= 1, LEND_SCALE, lent * column_scale)
    # With some margin, the wealth under which the cap binds.
    capped_wealth = jnp.clip(1.15 * guide.exposure / (cap + guide.exposure), 0.3, 0.9)
    cash_at_cap = jnp.minimum(FEE_REACH * lent * capped_wealth, 0.9)
    crowded_cash = jnp.where(cap > 1, IDLE_CASH, cash_at_cap)
    paid_in = money_paid_in(market, plan)
    drawn = jnp.sum(jnp.maximum(-plan.schedule[1:], 0)) / (paid_in * (1 + odds))
    crowded_cash = jnp.minimum(crowded_cash + WITHDRAWAL_REACH * drawn, 0.9)
    balance, wanted = least_balance(market, plan) / paid_in, guide.exposure * odds
    rise, fall = _reach(market, plan, WRAP_BOUND / fineness**2)
    lend_scale = jnp.minimum(lend_scale, LEND_SCALE)
    loan_scale = jnp.minimum(borrowed * column_scale, 0.3)
    least_gap = least_shortfall = jnp.minimum(LEAST_SHORTFALL * binding / fineness, 0.2)
    if lean:
        safety = (balance / (balance + odds)) ** SAFETY_POWER
        lend_scale, loan_scale = lend_scale + safety, loan_scale + jnp.minimum(borrowed, 1) * safety
        # The best trade leaves a gap of the shortfall and the stock. This keeps some margin.
        least_gap = jnp.clip(least_shortfall * (1 + guide.exposure) / 1.5, least_shortfall, 0.2)
    repaid = jnp.any(plan.schedule[1:] > 0)
    return Domain(
        floor_scale=FLOOR_SCALE * funded,
        least_shortfall=least_shortfall,
        least_gap=least_gap,
        lend_scale=lend_scale,
        loan_scale=loan_scale,
        largest_loan=jnp.where(cap > 1, largest_loan, 0.0),
        cornered_loans=jnp.where(repaid & (market.loan_rate > market.rate), CORNERED_LOANS, 0.0),
        # A cap of 1 leaves no cash to follow, so the columns are spread over all cash.
        crowded_cash=jnp.where(cap == 1, 1 - 2 * least_gap, crowded_cash),
        band_stock=jnp.asarray(BAND_STOCK),
        band_need=1 / (1 + divide(HALF_NEED * balance, wanted, wanted > 0) ** 2),
        below=-jnp.log(jnp.minimum(least_stock, 0.1)),
        above=jnp.where(bent, 1.6, 0.2),
        # A fall wraps round onto the least stock, where it matters less.
        padding=jnp.maximum(jnp.maximum(rise, fall - 1), 0.2),
    )
