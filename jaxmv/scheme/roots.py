"""A safeguarded secant search, for many rising functions at once.

Each function costs a sweep or a search, and is slow to compile. So this is a single step, and the
caller's loop holds the only call of the function.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

Values = Float[Array, " points"]

# The functions are logarithms of figures against the log odds, so their slope is at most about 1.
LONGEST_STEP = 2.0
MOST_STEPS = 60


class Search(NamedTuple):
    """The state of each search."""

    x: Values  # where to evaluate next, or the answer once done
    low: Values  # the bracket so far; infinite until a side has been seen
    high: Values
    last_x: Values
    last_f: Values
    last_step: Values
    done: Bool[Array, " points"]


def start(x: Values) -> Search:
    """Begin at `x`."""
    far = jnp.full_like(x, jnp.inf)
    return Search(x, -far, far, x, jnp.zeros_like(x), far, jnp.zeros_like(x, bool))


def advance(search: Search, f: Values, least: Array, most: Array, tolerance: float) -> Search:
    """Take in the function's values at `search.x`. The root is sought from `least` to `most`."""
    x = search.x
    low, high = jnp.where(f < 0, x, search.low), jnp.where(f < 0, search.high, x)
    slope = jnp.where(x == search.last_x, 1, (f - search.last_f) / (x - search.last_x))
    step = jnp.where(slope > 0, -f / slope, -jnp.sign(f) * LONGEST_STEP)
    step = jnp.clip(step, -LONGEST_STEP, LONGEST_STEP)

    # Inside a bracket, a secant step must stay there and be shrinking, or the bracket is halved.
    sound = (low < x + step) & (x + step < high) & (jnp.abs(step) < 0.7 * search.last_step)
    following = jnp.where(sound | jnp.isinf(high - low), x + step, (low + high) / 2)
    following = jnp.clip(following, least, most)
    done = ~(jnp.abs(f) > tolerance) | (high - low < tolerance) | (following == x)
    moved = Search(jnp.where(done, x, following), low, high, x, f, jnp.abs(following - x), done)
    return jax.tree.map(lambda old, new: jnp.where(search.done, old, new), search, moved)
