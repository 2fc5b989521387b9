"""Derivatives of the mean from the envelope theorem.

The derivative of the mean holds the response of the strategy. With costs or dear loans, much of
that comes from edges and jumps that no affordable grid follows well. But V = E[D^2] is a minimum,
so its derivatives need no response, and with T = gamma/2,

    dV/dT = 2 E[D].

So sweeps at a target on each side give the derivatives of E[D]. V is read after the first trade.
Each side follows the best trade where that moves steadily with the target. Else both have the same
holding, so that no kink or jump from that trade lies between them.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxmv.problem import Market, Plan
from jaxmv.scheme.arrays import divide
from jaxmv.scheme.points import Method, Moments, Swept, money, square_after, traded, unit_of
from jaxmv.scheme.sizes import DEFAULT_LEVEL
from jaxmv.scheme.tangents import change

# At the default level, the targets differ by this share of the shortfall of all cash. The grid's
# noise in V is divided by it.
STEP = 0.035
# That noise also grows with V over the variance. Between these ratios the correction fades out.
SOUND_RATIO, UNSOUND_RATIO = 15.0, 40.0
# It fades out too as the odds fall from twice this, where a point needs more digits than it has.
LEAST_ODDS = 0.02
# The first trade moves steadily if it is this near halfway between its two sides, as a share of
# their distance. At twice that, it is taken to jump.
OFF_CENTRE = 0.15
# And both sides must be this share of their stock away from the cap and from every kink.
CLEARANCE = 1e-3


def target_step(level: int) -> float:
    """`STEP`, for any level. It shrinks with the grid, so that comparing levels shows its bias.

    With a fee the noise falls only as fast as the grid's steps, so this one must fall more slowly.
    """
    return STEP * 2 ** ((DEFAULT_LEVEL - level) / 2)


def _strays(market: Market, plan: Plan, middle: Array, own: Array, corners: Array) -> Array:
    """How far to move each side from the `middle` holding towards its `own` best one.

    There V has no slope, so the first trade's response drops out. With a fee that response is
    rough, and would have to cancel the roughness of V. The axes are side, stock or cash, and point.
    `corners` are the amounts of cash at which V breaks, on each side and for each point.
    """
    stock, cash = jnp.unstack(own, axis=1)
    dear = market.borrow_rate is not None and market.borrow_rate > market.rate
    room = plan.max_leverage * (stock + cash) - stock
    to_kinks = jnp.stack([room, jnp.where(dear, cash, stock), stock - plan.initial_stock], axis=1)
    to_kinks = jnp.concatenate([to_kinks, cash[:, None] - jnp.concatenate(corners)], axis=1)
    clear = jnp.all(to_kinks * jnp.sign(to_kinks[::-1]) > CLEARANCE * stock[:, None], axis=(0, 1))

    above, below = stock - middle[0]
    steady = clear & (above * below < 0)
    off_centre = divide(jnp.abs(above + below) / 2, jnp.abs(above - below), steady)
    return (own - middle) * jnp.where(steady, jnp.clip(2 - off_centre / OFF_CENTRE, 0, 1), 0)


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
    steps = target_step(method.level) * jnp.stack([gap, -gap])
    gammas = gamma + 2 * steps

    def side(at: tuple[Array, Array]) -> tuple[Swept | None, Moments, Array, Array, Array]:
        gamma, size = at
        result = shared or sweep(gamma, size[0])
        sizes = jnp.concatenate([size, jnp.ones_like(size)])
        both, *holdings = traded(market, plan, result, jnp.tile(gamma, 2), method, sizes)
        found = jax.tree.map(lambda x: x[: size.size], both)
        scaled, own = jnp.split(jnp.stack(holdings), 2, axis=1)
        unit = unit_of(market, plan, result, gamma, method)
        corners = result.first.prospect.table.columns.breaks[:, None] * unit
        return None if shared else result, found, scaled, own, corners

    # With wealth in proportion to its target, each side trades almost as the middle would.
    growth = 1 + steps / (gap + jnp.maximum(held, 0))
    results, *sides, own, corners = lax.map(side, (gammas, growth))
    here, middle = jax.tree.map(lambda x: ((x[0] + x[1]) / 2).astype(x.dtype), sides)
    shortfall = gamma / 2 - here.mean
    strays = _strays(*lax.stop_gradient((market, plan, middle, own, corners)))
    # The strays are trades too, and their cash must go on paying for them as the cost moves.
    bought = strays[:, 0] * jnp.sign(lax.stop_gradient(middle[0] - plan.initial_stock))
    holdings = (middle + strays).at[:, 1].add(-change(bought, plan.proportional_cost))
    above, below = jax.vmap(
        lambda result, gamma, at: square_after(market, plan, shared or result, gamma, method, *at)
    )(results, gammas, holdings)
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
