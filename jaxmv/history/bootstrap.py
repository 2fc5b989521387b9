"""The stationary block bootstrap (Politis and Romano, 1994).

A resampled history copies runs of consecutive rows, so it keeps calm and stormy spells. After each
row a run ends with chance 1 / mean_block, and the next starts anywhere. The last row is followed
by the first, which makes every row equally likely at every step.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Int, PRNGKeyArray
from numpy.typing import NDArray

from jaxmv.problem.rules import is_concrete


def next_rows(
    key: PRNGKeyArray, rows: Int[Array, "*paths"], length: ArrayLike, mean_block: ArrayLike
) -> Int[Array, "*paths"]:
    """One step for many paths, in pure JAX: the row that each takes after `rows`.

    `length` is the number of rows in the history and `mean_block` the mean run, in rows; both
    may be traced. Draw the first rows uniformly, or with `mean_block=1`.
    """
    if is_concrete(mean_block) and not np.all(np.asarray(mean_block) >= 1):
        raise ValueError(f"mean_block={mean_block!s} must be at least 1 row")
    restart_key, row_key = jax.random.split(key)
    restart = jax.random.uniform(restart_key, rows.shape, jnp.float32) * mean_block < 1
    anywhere = jax.random.randint(row_key, rows.shape, 0, length, jnp.int32)
    following = jnp.where(rows + 1 < length, rows + 1, 0)
    return jnp.where(restart, anywhere, following).astype(rows.dtype)


def resampled_rows(random: np.random.Generator, length: int, mean_block: float) -> NDArray[np.intp]:
    """The rows of one whole resampled history, for estimators that run in NumPy."""
    steps = np.arange(length)
    restart = random.random(length) * mean_block < 1
    run_start = np.maximum.accumulate(np.where(restart, steps, 0))
    return (random.integers(length, size=length)[run_start] + steps - run_start) % length
