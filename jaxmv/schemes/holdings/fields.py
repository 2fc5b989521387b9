"""The functions of the holdings that the recursion carries, stacked on a leading axis.

With D = gamma/2 - W the final shortfall, they are

* `VALUE`, V = min E[D^2] (the paper's section 3.1). Its step is monotone, and it finds the cell of
  the best control.
* `SHORTFALL_MEAN` and `SHORTFALL_SQUARED`, E[D] and E[D^2] under the control refined within that
  cell (section 4.4). Both pass through the same weights, so their difference, the variance, keeps
  its digits where it is small.

A recursion for V alone carries just the last, the more accurate of its two forms. The search reads
the first field in either case.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

VALUE, SHORTFALL_MEAN, SHORTFALL_SQUARED = 0, 1, -1
ALL_FIELDS = 3

Fields = Float[Array, "fields *points"]


def is_field(field: int, like: Fields) -> np.ndarray:
    """A mask of one field that broadcasts against `like`. It is empty if that is not carried."""
    mask = np.arange(ALL_FIELDS) == field % ALL_FIELDS
    return mask[-len(like) :].reshape(-1, *[1] * (like.ndim - 1))


def has_all(fields: Fields) -> bool:
    """Whether the monotone value and the mean are among them."""
    return len(fields) == ALL_FIELDS


def with_value(fields: Fields, value: Callable[[], Array]) -> Fields:
    """`fields` with this monotone value, if they carry one."""
    return jnp.where(is_field(VALUE, fields), value(), fields) if has_all(fields) else fields


def powers(shortfall: Float[Array, "*points"], count: int) -> Fields:
    """The fields of a shortfall that is certain. They also give each field's natural scale."""
    each = jnp.broadcast_to(shortfall, (count, *shortfall.shape))
    return each * jnp.where(is_field(SHORTFALL_MEAN, each), 1, each)
