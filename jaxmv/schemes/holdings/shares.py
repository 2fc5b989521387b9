"""On which side of a boundary a holding lies: at a point, or as a share of a stock cell."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxmv.schemes.arrays import (
    divide,
    following,
    fusion_barrier,
)

Share = Callable[[Array], Array]


def at_point(margin: Array) -> Array:
    """1 where `margin` is not negative, else 0."""
    return (margin >= 0).astype(margin.dtype)


def of_cell(margin: Array) -> Array:
    """The share of each node's hat function (last axis) in which `margin` is positive.

    A share of the cell alone would have a derivative that jumps as the boundary changes cell.
    """
    margin = fusion_barrier(margin)
    still, widths = lax.stop_gradient(margin), [(0, 0)] * (margin.ndim - 1)
    before, after = (jnp.pad(jnp.diff(still), [*widths, ends]) for ends in ((1, 0), (0, 1)))
    # The change on the side of the boundary, so that two cells agree on where it lies.
    rise = jnp.abs(jnp.where((still > 0) == (before + after > 0), before, after))
    per_rise = fusion_barrier(divide(1.0, rise, jnp.abs(still) < rise))
    t = still * per_rise
    share = jnp.where(per_rise > 0, 0.5 + t - t * jnp.abs(t) / 2, at_point(still))
    return fusion_barrier(following(share, (1 - jnp.abs(t)) * per_rise, margin))
