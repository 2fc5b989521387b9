"""The two ways to run a query: from Python on compiled programs, or as part of a caller's trace.

Queries are written once, against this interface. From Python a search for a mean or a threshold
then compiles nothing of its own.
"""

import functools
import os
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxmv import _loops
from jaxmv.frontiers import compiled
from jaxmv.schemes.arrays import in_chunks

_MOST_THREADS = 4


class Runner(NamedTuple):
    """How to compute."""

    xp: Any  # NumPy or jax.numpy
    while_loop: Callable[..., Any]
    call: Callable[..., Any]  # (function, static, *arguments) -> function(*arguments, static)
    call_small: Callable[..., Any]  # the same for little work, with results as arrays of `xp`
    together: Callable[..., list[Any]]  # the result of each thunk
    chunked: Callable[..., Any]  # (function, arrays, size): `size` entries at a time
    where_needed: Callable[..., Any]  # (function, needed, *arrays): other entries may be anything


def _python_loop(more: Callable[..., Any], body: Callable[..., Any], state: Any) -> Any:
    while more(state):
        state = body(state)
    return state


def _as_numpy(tree: Any) -> Any:
    return jax.tree.map(np.asarray, tree)


def _small(function: Callable[..., Any], static: Any, *arguments: Any) -> Any:
    return _as_numpy(compiled.call(function, static, *arguments, optimise=False))


def _inline(function: Callable[..., Any], static: Any, *arguments: Any) -> Any:
    return function(*arguments, static)


def _padded_chunks(function: Callable[..., Any], arrays: tuple[Any, ...], size: int) -> Any:
    """Chunks have a fixed size, so that queries of every length share one program."""
    count, dtype = len(arrays[0]), jax.dtypes.canonicalize_dtype(float)
    places = np.minimum(np.arange(count + -count % size), count - 1).reshape(-1, size)

    def run(chunks: np.ndarray) -> list[Any]:
        return [_as_numpy(function(*(x[chunk].astype(dtype) for x in arrays))) for chunk in chunks]

    shares = np.array_split(places, min(len(places), os.cpu_count() or 1, _MOST_THREADS))
    parts = compiled.together(*(functools.partial(run, share) for share in shares))
    found = (chunk for part in parts for chunk in part)
    return jax.tree.map(lambda *chunks: np.concatenate(chunks)[:count], *found)


def _only_needed(function: Callable[..., Any], needed: np.ndarray, *arrays: np.ndarray) -> Any:
    found, back = function(*(x[needed] for x in arrays)), np.cumsum(needed) - 1
    return jax.tree.map(lambda x: x[back], found)


CONCRETE = Runner(
    np, _python_loop, compiled.call, _small, compiled.together, _padded_chunks, _only_needed
)
TRACED = Runner(
    jnp,
    _loops.while_loop,
    _inline,
    _inline,
    lambda *thunks: [thunk() for thunk in thunks],
    in_chunks,
    lambda function, _, *arrays: function(*arrays),
)
