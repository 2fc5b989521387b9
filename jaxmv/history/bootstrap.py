"""The stationary block bootstrap (Politis and Romano, 1994).

A resampled history copies runs of consecutive rows, so it keeps calm and stormy spells. After each
row a run ends with chance 1 / mean_block, and the next starts anywhere. The last row is followed
by the first, which makes every row equally likely at every step.
"""

import numpy as np
from numpy.typing import NDArray

_FEWEST_BLOCKS = 20


def usual_block(length: int, periods_per_year: float) -> float:
    """The mean run for standard errors, in rows: a year, or less if the history is short."""
    return max(1, min(periods_per_year, length / _FEWEST_BLOCKS))


def next_rows(
    uniform: NDArray[np.floating], rows: NDArray[np.intp], length: int, mean_block: float
) -> NDArray[np.intp]:
    """One step for many paths: the row that each takes after `rows`, given a `uniform` for each.

    `length` is the number of rows in the history and `mean_block` the mean run, in rows.
    """
    if not mean_block >= 1:
        raise ValueError(f"mean_block={mean_block!s} must be at least 1 row")
    following = rows + 1
    following[following == length] = 0
    # Given that a run ends, what is left of its uniform is uniform again, and picks the next start.
    restarts = np.flatnonzero(uniform < 1 / mean_block)
    following[restarts] = np.minimum(uniform[restarts] * mean_block * length, length - 1)
    return following


def resampled_rows(random: np.random.Generator, length: int, mean_block: float) -> NDArray[np.intp]:
    """The rows of one whole resampled history, for estimators that run in NumPy."""
    steps = np.arange(length)
    restart = random.random(length) * mean_block < 1
    run_start = np.maximum.accumulate(np.where(restart, steps, 0))
    return (random.integers(length, size=length)[run_start] + steps - run_start) % length
