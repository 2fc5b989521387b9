"""On which side of a boundary a holding lies: at a point, or as a share of a stock cell."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxmv.scheme.arrays import divide, stored
from jaxmv.scheme.tangents import following

Share = Callable[[Array], Array]


def at_point(margin: Array) -> Array:
    """1 where `margin` is not negative, else 0."""
    return (margin >= 0).astype(margin.dtype)


def of_cell(margin: Array) -> Array:
    """The share of each node's hat function (last axis) in which `margin` is positive.

    A share of the cell alone would have a derivative that jumps as the boundary changes cell.
    """
    moving = stored(margin)
    margin = lax.stop_gradient(moving)
    rise, widths = jnp.diff(margin), [(0, 0)] * (margin.ndim - 1)
    before, after = (jnp.pad(rise, [*widths, ends]) for ends in ((1, 0), (0, 1)))
    # The change on the side of the boundary, so that two cells agree on where it lies.
    change = jnp.abs(jnp.where((margin > 0) == (before + after > 0), before, after))
    per_change = stored(divide(1.0, change, jnp.abs(margin) < change))
    t = margin * per_change
    share = jnp.where(per_change > 0, 0.5 + t - t * jnp.abs(t) / 2, at_point(margin))
    return stored(following(share, (1 - jnp.abs(t)) * per_change, moving))
