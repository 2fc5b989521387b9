"""Derivatives of the mean from the envelope theorem.

The derivative of the mean holds the response of the strategy. With costs or dear loans, much of
that comes from edges and jumps that no affordable grid follows well. But V = E[D^2] is a minimum,
so its derivatives need no response, and with T = gamma/2,

    dV/dT = 2 E[D].

So sweeps at a target on each side give the derivatives of E[D]. V is read after the first trade,
with the same holding in both, and then has no kink or jump from that trade between them.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxmv.problem import Market, Plan
from jaxmv.scheme.arrays import divide
from jaxmv.scheme.points import Method, Moments, Swept, money, square_after, traded
from jaxmv.scheme.tangents import change

# The targets differ by this share of the shortfall of all cash. The grid's noise in V is divided
# by it.
STEP = 0.035
# That noise also grows with V over the variance. Between these ratios the correction fades out.
SOUND_RATIO, UNSOUND_RATIO = 15.0, 40.0
# It fades out too as the odds fall from twice this, where a point needs more digits than it has.
LEAST_ODDS = 0.02


def from_both_sides(
    market: Market,
    plan: Plan,
    method: Method,
    shared: Swept | None,
    sweep: Callable[[Array, Array], Swept],
    gamma: Array,
) -> Moments:
    """The points at `gamma`, from just above and just below. Each has a `sweep`, or is `shared`."""
    amounts = lax.stop_gradient(money(market, plan))
    gap = lax.stop_gradient(gamma) / 2 - amounts.all_cash
    held = lax.stop_gradient((plan.wealth + plan.schedule[0]) * jnp.exp(market.rate * plan.horizon))
    steps = STEP * jnp.stack([gap, -gap])
    gammas = gamma + 2 * steps

    def side(at: tuple[Array, Array]) -> tuple[Swept | None, tuple[Moments, Array, Array]]:
        result = shared or sweep(at[0], at[1][0])
        return None if shared else result, traded(market, plan, result, at[0], method, at[1])

    # With wealth in proportion to its target, each side trades almost as the middle would.
    results, sides = lax.map(side, (gammas, 1 + steps / (gap + jnp.maximum(held, 0))))
    here, stock, cash = jax.tree.map(lambda x: ((x[0] + x[1]) / 2).astype(x.dtype), sides)
    shortfall = gamma / 2 - here.mean
    above, below = jax.vmap(
        lambda own, gamma: square_after(market, plan, shared or own, gamma, method, stock, cash)
    )(results, gammas)
    miss = (above - below) / (4 * steps[0]) - shortfall

    risky = here.std > 0
    ratio = 1 + divide(shortfall, here.std, risky) ** 2
    trust = jnp.minimum(
        (UNSOUND_RATIO - ratio) / (UNSOUND_RATIO - SOUND_RATIO),
        amounts.odds(gamma) / LEAST_ODDS - 1,
    )
    trust = lax.stop_gradient(jnp.clip(trust, 0, 1) * risky)
    # The square keeps its derivative, so the variance takes up the change in the mean.
    in_std = lax.stop_gradient(divide(trust * shortfall, here.std, risky))
    return here._replace(mean=here.mean - change(trust, miss), std=here.std - change(in_std, miss))
