"""The three functions that the backward sweep carries, stacked on a leading axis.

With D = gamma/2 - W the final shortfall, they are

* `COST`, the value V = min E[D^2]. Its step is monotone, and it finds the cell of the best control.
* `MEAN` and `SQUARE`, E[D] and E[D^2] under the control refined within that cell. Both pass through
  the same weights, so their difference, the variance, keeps its digits where it is small.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

COST, MEAN, SQUARE = range(3)

Fields = Float[Array, "3 *points"]


def is_field(field: int, like: Array) -> np.ndarray:
    """A mask of one field that broadcasts against fields whose points are shaped like `like`."""
    return (np.arange(3) == field).reshape(3, *[1] * like.ndim)


@jax.custom_jvp
def for_each_field(values: Float[Array, "*points"]) -> Fields:
    """`values` three times over.

    In reverse mode a broadcast becomes a reduction, which XLA's CPU back end does very slowly
    over so short an axis. A stack becomes a plain sum.
    """
    return jnp.broadcast_to(values, (3, *values.shape))


for_each_field.defjvp(lambda primals, tangents: (for_each_field(*primals), jnp.stack(tangents * 3)))


def powers(shortfall: Float[Array, "*points"]) -> Fields:
    """The fields of a shortfall that is certain. They also give each field's natural scale."""
    each = for_each_field(shortfall)
    return each * jnp.where(is_field(MEAN, shortfall), 1, each)


def payoff(shortfall: Float[Array, "*points"], withdraw_surplus: bool) -> Fields:
    """The fields at the horizon."""
    return powers(jnp.where(shortfall > 0, shortfall, 0) if withdraw_surplus else shortfall)
