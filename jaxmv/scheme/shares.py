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


def of_hat(moving: Array, change: Array) -> Array:
    """The share of a node's hat function in which a margin is positive, given its change a cell.

    A share of the cell alone would have a derivative that jumps as the boundary changes cell.
    """
    margin = lax.stop_gradient(moving)
    per_change = stored(divide(1.0, change, jnp.abs(margin) < change))
    t = margin * per_change
    share = jnp.where(per_change > 0, 0.5 + t - t * jnp.abs(t) / 2, at_point(margin))
    return stored(following(share, (1 - jnp.abs(t)) * per_change, moving))


def on_each_side(between: Array) -> tuple[Array, Array]:
    """From values between nodes (last axis), those before and after each node; 0 at the ends."""
    widths = [(0, 0)] * (between.ndim - 1)
    return jnp.pad(between, [*widths, (1, 0)]), jnp.pad(between, [*widths, (0, 1)])


def of_cell(margin: Array) -> Array:
    """`of_hat`, for a margin that is known at every node (last axis)."""
    moving = stored(margin)
    margin = lax.stop_gradient(moving)
    before, after = on_each_side(jnp.diff(margin))
    # The change on the side of the boundary, so that two cells agree on where it lies.
    return of_hat(moving, jnp.abs(jnp.where((margin > 0) == (before + after > 0), before, after)))
