"""The few parts of a simulation that are compiled: draws, a policy's decisions, and rewards.

Each is a small program of one date and a fixed number of paths, so that no horizon, amount or
number of paths compiles anything new. The bookkeeping around them is in NumPy, which for so simple
a job is as fast as XLA, and has nothing to compile for each kind of plan and strategy.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, UInt32

from jaxmv._jit import program
from jaxmv.problem.objectives import Objective
from jaxmv.schemes.decisions import Decisions, Period
from jaxmv.strategies.returns import Returns, Rows, Source, in_precision

CHUNK = 2**14
"""Paths that are drawn together. It never changes, so a key always gives the same returns."""


def called(
    work: Callable[..., Any], owner: Any, period: int, *held: Any, width: int = CHUNK
) -> Any:
    """`work(owner, period, *held)` for NumPy arrays of any one shape, `width` entries at a time."""
    shape, count = np.shape(held[0]), np.size(held[0])
    padded = np.zeros((len(held), -(-count // width) * width), jax.dtypes.canonicalize_dtype(float))
    for row, amounts in zip(padded, held, strict=True):
        row[:count] = np.ravel(amounts)
    with jax.set_mesh(None):  # so few paths are not spread over devices
        parts = [
            work(owner, np.int32(period), *padded[:, first : first + width])
            for first in range(0, count, width)
        ]
    found = np.asarray(parts[0]) if len(parts) == 1 else np.concatenate(parts, axis=-1)
    return found[..., :count].reshape(found.shape[:-1] + shape)


@program()
def spend(rules: Decisions, period: Period, wealth: Array) -> Array:
    """A policy's spending."""
    return rules.spend(period, wealth)


@program()
def surplus(rules: Decisions, period: Period, stock: Array, cash: Array) -> Array:
    """What a policy may withdraw."""
    return rules.surplus(period, stock, cash)


@program()
def rebalance(rules: Decisions, period: Period, stock: Array, cash: Array) -> Array:
    """The stock and the cash after a policy's trade, as two rows."""
    return jnp.stack(rules.rebalance(period, stock, cash))


@program()
def reward(objective: Objective, period: Period, spent: Array) -> Array:
    """An objective's reward for spending."""
    return objective.reward(spent, period)


class Draws:
    """The returns of one chunk of paths, date after date."""

    def __init__(self, source: Source, words: Any, generator: str, chunk: int, paths: int) -> None:
        self._fixed, self._generator = (source, words, np.int32(chunk)), generator
        self._rows, self._paths = np.full(CHUNK, -1, np.int32), paths

    def over(self, dates: range) -> list[Returns]:
        """Those from each of these dates to the next. They follow the dates drawn before."""
        found = []
        with jax.set_mesh(None):
            for date in map(np.int32, dates):
                returns, self._rows = _drawn(*self._fixed, date, self._rows, self._generator)
                found.append(returns)
        return jax.tree.map(lambda x: x[: self._paths] if x.ndim else x, in_precision(found))


@program("generator")
def _drawn(
    source: Source,
    words: UInt32[Array, " words"],
    chunk: Array,
    period: Period,
    rows: Rows,
    generator: str,
) -> tuple[Returns, Rows]:
    """One period's returns, and the rows at which a history goes on. Rows start negative."""
    key = jax.random.fold_in(jax.random.wrap_key_data(words, impl=generator), chunk)
    first_key, key = jax.random.split(key)
    rows = jnp.where(rows < 0, source.first_rows(first_key, CHUNK, chunk * CHUNK), rows)
    return source.draw(jax.random.fold_in(key, period), period, rows)
