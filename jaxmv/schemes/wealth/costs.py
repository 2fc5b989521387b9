"""Derivatives in trading costs that are zero.

The no-trade band that a small cost opens is narrow, and holding in it loses next to nothing. So to
first order the strategy is the same, and each trade from S to S' takes

    fixed_cost + proportional_cost x |S' - S|

from wealth. Everything here is zero, and has only a derivative.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxmv.schemes.arrays import change
from jaxmv.schemes.calendar import Scalar

# A trade of less than this share of the stock is rounding, as when all is in stock and stays so.
_LEAST_TRADE = 1e-4


class Costs(NamedTuple):
    """Those of the plan."""

    fixed: Scalar
    proportional: Scalar


def paid(costs: Costs, held: Array, wanted: Array, welcome: Array) -> Array:
    """The cost of trading from the stock `held` to that `wanted`, in money.

    Where a fee is `welcome`, as above a mean-variance target, it is paid with no trade too.
    """
    held, traded = lax.stop_gradient((held, jnp.abs(wanted - held)))
    pays = welcome | (traded > _LEAST_TRADE * held) & (jnp.maximum(held, wanted) > 0)
    return change(costs.proportional) * traded + jnp.where(pays, change(costs.fixed), 0)
