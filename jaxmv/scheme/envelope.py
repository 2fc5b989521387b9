"""A correction to derivatives, from the envelope theorem.

The derivative of the mean holds the response of the strategy. With costs or dear loans, much of
that comes from edges and jumps that no affordable grid follows well. But V = E[D^2] is a minimum,
so its derivatives need no response, and with T = gamma/2,

    dV/dT = 2 E[D].

Points at targets close by must meet this, and so must their derivatives. What these miss by is the
error in the derivative of the mean. With dear loans that error changes little with the target, and
one more point finds it. With costs, or the rounding of float32, it takes one on each side.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxmv.problem import Market, Plan
from jaxmv.scheme.arrays import divide
from jaxmv.scheme.control import CAP_TOLERANCE
from jaxmv.scheme.points import Method, Moments, money
from jaxmv.scheme.setting import Costs
from jaxmv.scheme.tangents import change

# The targets differ by this share of the shortfall of all cash. The grid's noise in V is divided
# by it.
STEP = 0.025
# That noise also grows with V over the variance. Between these ratios the correction fades out.
SOUND_RATIO, UNSOUND_RATIO = 15.0, 40.0
# It fades out too as the odds fall from twice this, where a point needs more digits than it has.
LEAST_ODDS = 0.02
# A first trade that changes by more than this share from one target to the next has jumped.
JUMP = 4 * STEP


def corrected(
    market: Market, plan: Plan, method: Method, solve: Callable[[Array], Moments], gamma: Array
) -> Moments:
    """`solve(gamma)`, with better derivatives where the method calls for them."""
    if not method.follows_edges(market):
        return solve(gamma)
    amounts = lax.stop_gradient(money(market, plan))
    both_sides = method.costs is Costs.FULL or gamma.dtype != jnp.float64
    step = STEP * (lax.stop_gradient(gamma) / 2 - amounts.all_cash)
    gammas = gamma + 2 * step * np.array([[0], [1], [-1]], np.int8)[: 2 + both_sides]
    solved = [solve(gamma) for gamma in gammas]  # a loop would keep more, and compile more
    here, found = solved[0], jax.tree.map(lambda *x: jnp.stack(x), *solved)
    shortfall = gammas / 2 - found.mean
    square = found.std**2 + shortfall**2
    if both_sides:
        miss = (square[1] - square[2]) / (4 * step) - shortfall[0]
    else:
        miss = (square[1] - square[0]) / (2 * step) - (shortfall[0] + shortfall[1]) / 2

    risky = here.std > 0
    ratio = divide(square[0], here.std**2, risky)
    trust = jnp.minimum(
        (UNSOUND_RATIO - ratio) / (UNSOUND_RATIO - SOUND_RATIO),
        amounts.odds(gamma) / LEAST_ODDS - 1,
    )
    trust = lax.stop_gradient(
        jnp.clip(trust, 0, 1) * (risky & _same_trade(plan, found.stock_weight))
    )
    # The square keeps its derivative, so the variance takes up the change in the mean.
    return here._replace(
        mean=here.mean - change(trust, miss),
        std=here.std
        - change(lax.stop_gradient(divide(trust * shortfall[0], here.std, risky)), miss),
    )


def _same_trade(plan: Plan, weights: Float[Array, "targets points"]) -> Bool[Array, " points"]:
    """Whether the first trade passes through these stock weights with no kink and no jump."""
    wealth = plan.wealth + plan.schedule[0]
    stops = jnp.stack([0, 1, plan.max_leverage, divide(plan.initial_stock, wealth, wealth > 0)])
    over = weights[..., None] - stops
    side = jnp.sign(over) * (jnp.abs(over) > 10 * CAP_TOLERANCE * weights[..., None])
    near = jnp.abs(weights - weights[0]) <= JUMP * weights[0]
    if len(weights) > 2:  # a smaller jump shows as a bend
        near &= jnp.abs(weights[1] + weights[2] - 2 * weights[0]) <= STEP / 2 * weights[0]
    return jnp.all(near & jnp.all(side == side[0], axis=-1), axis=0)
