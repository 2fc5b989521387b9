"""The functions that the backward sweep carries, stacked on a leading axis.

With D = gamma/2 - W the final shortfall, they are

* `COST`, the value V = min E[D^2]. Its step is monotone, and it finds the cell of the best control.
* `MEAN` and `SQUARE`, E[D] and E[D^2] under the control refined within that cell. Both pass through
  the same weights, so their difference, the variance, keeps its digits where it is small.

No result is differentiated through the cost, so a sweep for derivatives leaves it out and searches
the square.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

COST, MEAN, SQUARE = 0, -2, -1
ALL_FIELDS = 3

Fields = Float[Array, "fields *points"]


def is_field(field: int, like: Fields) -> np.ndarray:
    """A mask of one field that broadcasts against `like`."""
    return (np.arange(len(like)) == field % len(like)).reshape(-1, *[1] * (like.ndim - 1))


def has_cost(fields: Fields) -> bool:
    """Whether the cost is among them."""
    return len(fields) == ALL_FIELDS


def searched_field(fields: Fields) -> int:
    """The number of the field whose minimum gives the cell of the best control."""
    return COST if has_cost(fields) else len(fields) + SQUARE


def with_cost(fields: Fields, cost: Callable[[], Array]) -> Fields:
    """`fields` with this cost, if they carry one."""
    return jnp.where(is_field(COST, fields), cost(), fields) if has_cost(fields) else fields


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def for_each_field(values: Float[Array, "*points"], count: int) -> Fields:
    """`values`, `count` times over.

    In reverse mode a broadcast becomes a reduction, which XLA's CPU back end does very slowly
    over so short an axis. A stack becomes a plain sum.
    """
    return jnp.broadcast_to(values, (count, *values.shape))


for_each_field.defjvp(
    lambda count, primals, tangents: (for_each_field(*primals, count), jnp.stack(tangents * count))
)


def added(fields: Fields, field: int, values: Float[Array, "*points"]) -> Fields:
    """`fields`, with `values` added to one of them."""
    return fields + jnp.where(is_field(field, fields), for_each_field(values, len(fields)), 0)


def powers(shortfall: Float[Array, "*points"], count: int = ALL_FIELDS) -> Fields:
    """The fields of a shortfall that is certain. They also give each field's natural scale."""
    each = for_each_field(shortfall, count)
    return each * jnp.where(is_field(MEAN, each), 1, each)


def payoff(shortfall: Float[Array, "*points"], withdraw_surplus: bool, count: int) -> Fields:
    """The fields at the horizon."""
    return powers(jnp.where(shortfall > 0, shortfall, 0) if withdraw_surplus else shortfall, count)
