"""Points whose derivatives come from the square alone, for plans with costs.

With costs the mean jumps wherever the strategy does: at the edges of the no-trade band, at the cap,
and between dips of the square. No affordable grid follows the move of all these. But the square V
is a minimum, so its derivatives need no response of the strategy. And with T = gamma/2,

    dV/dT = 2 E[D],

so the mean's derivatives are those of V at two targets close by. Both start from the holding that
the target between them chooses. A kink or a jump in the first trade is then not smeared over them.
"""

import functools

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxmv.problem import Market, Plan
from jaxmv.scheme import costly, points, trading
from jaxmv.scheme.arrays import divide, stored
from jaxmv.scheme.calendar import Scalar
from jaxmv.scheme.fields import SQUARE
from jaxmv.scheme.points import Method, Moments, Swept
from jaxmv.scheme.setting import Holding

# The two targets stand off by this share of the shortfall of all cash. The error from that is of
# second order, and the grid's noise is divided by it.
STEP = 0.025
# Near all cash they stand off by at least this many roundings, where the shortfall allows.
LEAST_STEP = 3000.0


def _step(market: Market, plan: Plan, gamma: Array) -> Array:
    """How far the two gammas are from `gamma`."""
    amounts = points.money(market, plan)
    excess = gamma - 2 * amounts.all_cash
    least = jnp.minimum(LEAST_STEP * jnp.finfo(gamma.dtype).eps * amounts.paid_in, excess / 2)
    return lax.stop_gradient(jnp.maximum(STEP * excess, least))


def _either_side(gamma: Array, step: Array) -> Array:
    return jnp.stack([gamma - step, gamma + step])


def swept(
    market: Market, plan: Plan, gamma: Scalar, odds: Scalar, stride: Scalar | float, method: Method
) -> Swept:
    """`points.swept` for both targets, stacked, unless one sweep serves every gamma."""
    one = functools.partial(points.swept, market, plan, odds=odds, stride=stride, method=method)
    if method.scales:
        return one(gamma)
    return jax.vmap(one)(_either_side(gamma, _step(market, plan, gamma)))


def _between(both: Swept) -> Swept:
    """The sweep for the target midway. Grids follow their targets, so the nodes correspond."""
    one = jax.tree.map(lambda x: x[0], both)
    prospect = jax.tree.map(
        lambda x: (x[0] + x[1]) / 2 if jnp.issubdtype(x.dtype, jnp.inexact) else x[0],
        both.first.prospect,
    )
    return one._replace(first=one.first._replace(prospect=prospect))


def moments(market: Market, plan: Plan, both: Swept, gamma: Array, method: Method) -> Moments:
    """`points.moments`, from what `swept` gives."""
    middle = both if method.scales else _between(both)
    offer, cash = points.first_offer(market, plan, middle, gamma, method)
    unit = points.unit_of(market, plan, middle, gamma, method)

    # Nearer the target than the columns reach, the solution scales with the distance from it.
    date = middle.first.prospect.date
    distance = jnp.maximum(jnp.abs(date.target - cash), offer.stock)
    near = lax.stop_gradient(distance / (middle.setting.axis.least_shortfall * date.unit))
    near = jnp.clip(near, jnp.finfo(gamma.dtype).eps, 1)

    def root(result: Swept, gamma: Array) -> Array:
        """The root of the square, which is nearly straight in the target."""
        grid, prospect = result.setting, result.first.prospect
        ratio = unit / points.unit_of(market, plan, result, gamma, method)
        gap = (prospect.date.target - cash * ratio) / near
        holding = stored(Holding(offer.stock * ratio / near, prospect.date.target - gap, gap))
        all_cash = trading.without_stock(grid, prospect, *trading.conserved(holding, 0.0, 0.0))
        square = costly.held(grid, prospect.table, holding, all_cash)[SQUARE]
        size = near * (gamma / 2 if method.scales else result.unit)
        return jnp.where(square > 0, size * jnp.sqrt(jnp.where(square > 0, square, 1)), 0)

    step = _step(market, plan, gamma)
    low, high = jax.vmap(root, (None if method.scales else 0, 0))(both, _either_side(gamma, step))
    length, slope = (low + high) / 2, (high - low) / step  # the root of V, and E[D] over that
    rounding = plan.periods**0.5 * jnp.finfo(gamma.dtype).eps * (jnp.abs(gamma) + unit) / step
    risky = 1 - slope**2 > points.ROUNDINGS * rounding
    return Moments(
        gamma / 2 - length * slope,
        jnp.where(risky, length * jnp.sqrt(jnp.where(risky, 1 - slope**2, 1)), 0),
        divide(offer.stock, offer.stock + cash, offer.stock > 0),
        jnp.zeros_like(gamma),
        jnp.broadcast_to(middle.on_edge, gamma.shape),
    )
