"""The thresholds at which a shortfall's value has a kink. The best is often one of them."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmv.problem import Market
from jaxmv.problem.model import with_fields
from jaxmv.problem.padding import PaddedPlan
from jaxmv.schemes import calendar

# A threshold that rests on zero is put at this share of the money paid in, so that rounding does
# not decide whether the many paths that end on it are ruined.
ABOVE_ZERO = 2e-4
# A threshold within this share of the money paid in rests on its kink.
NEAR_KINK = 1e-3


def kinks(market: Market, plan: PaddedPlan) -> Float[Array, "3"]:
    """No wealth, and what all cash ends with if it spends the least and if it spends the most.

    A bond secures no amount, so it has only the first, as do funds with no cash.
    """
    net = calendar.net_market(market, plan)

    def money(spent: Array) -> calendar.Money:
        return calendar.money(net, with_fields(plan, spending=(spent, spent)))

    cash, paid_in = jax.vmap(money)(jnp.stack(plan.spending))
    zero = ABOVE_ZERO * paid_in[0]
    if market.bond is not None:
        return jnp.full(3, zero)
    # No threshold may stand between zero and the little that all cash would leave.
    little = jnp.where(cash[0] > -zero, jnp.maximum(cash[0], 0), zero)
    found = jnp.append(jnp.minimum(zero, little), cash)
    if market.funds is None:
        return found
    return jnp.where(market.funds.menu.moments()[1][0] > 0, zero, found)
