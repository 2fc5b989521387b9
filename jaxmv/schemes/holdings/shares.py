"""On which side of a boundary a holding lies: at a point, or as a share of a stock cell."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxmv._xla import fusion_barrier
from jaxmv.schemes.arrays import divide, with_tangent

Share = Callable[[Array], Array]


def at_point(margin: Array) -> Array:
    """1 where `margin` is not negative, else 0."""
    return (margin >= 0).astype(margin.dtype)


def of_cell(margin: Array) -> Array:
    """The share of each node's hat function (last axis) in which `margin` is positive.

    A share of the cell alone would have a derivative that jumps as the boundary changes cell.
    """
    still = lax.stop_gradient(margin)
    padded = fusion_barrier(jnp.concatenate([still[..., :1], still, still[..., -1:]], axis=-1))
    still = padded[..., 1:-1]
    before, after = still - padded[..., :-2], padded[..., 2:] - still
    # The change on the side of the boundary, so that two cells agree on where it lies.
    rise = jnp.abs(jnp.where((still > 0) == (before + after > 0), before, after))
    inside = jnp.abs(still) < rise
    t = divide(still, rise, inside)
    share = jnp.where(inside, 0.5 + t - t * jnp.abs(t) / 2, at_point(still))
    return fusion_barrier(with_tangent(share, divide(1 - jnp.abs(t), rise, inside), margin))
