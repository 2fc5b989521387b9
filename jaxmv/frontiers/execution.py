"""Loops around compiled programs: in Python if their values are known, and in JAX under a trace.

A search for a mean or a threshold then compiles nothing of its own, and every kind of query, every
model and every number of points share the same few programs.
"""

import functools
import os
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmv import _loops
from jaxmv._jit import together
from jaxmv.problem.padding import as_float
from jaxmv.problem.rules import is_traced

Figures = dict[str, Any]
"""Arrays by name, with one entry a point."""

_MOST_THREADS = 4


def while_loop(more: Callable[..., Any], body: Callable[..., Any], state: Any) -> Any:
    """`lax.while_loop`."""
    if is_traced(state):
        return _loops.while_loop(more, body, state)
    while more(state):
        state = body(state)
    return state


def side_by_side(inputs: Any, *thunks: Callable[[], Any]) -> list[Any]:
    """The result of each thunk. They run at once if their `inputs` are known."""
    return [thunk() for thunk in thunks] if is_traced(inputs) else together(*thunks)


def on_host(tree: Any) -> Any:
    """The arrays in NumPy. For a few small ones `jax.device_get` takes several times as long."""
    return jax.tree.map(np.asarray, tree)


def in_chunks(function: Callable[..., Any], arrays: tuple[Any, ...], size: int) -> Any:
    """Apply `function` to `size` entries of `arrays` at a time, and join its results."""
    count = len(arrays[0])
    places = np.minimum(np.arange(count + -count % size), count - 1).reshape(-1, size)
    if is_traced(arrays):
        if count <= size:
            return function(*arrays)
        results = lax.map(lambda chunk: function(*chunk), [jnp.asarray(x)[places] for x in arrays])
        return jax.tree.map(lambda x: x.reshape(-1)[:count], results)

    def run(chunks: np.ndarray) -> list[Any]:
        return [on_host(function(*(as_float(x[c]) for x in arrays))) for c in chunks]

    if len(places) == 1:
        return jax.tree.map(lambda x: x[:count], run(places)[0])
    shares = np.array_split(places, min(len(places), os.cpu_count() or 1, _MOST_THREADS))
    parts = together(*(functools.partial(run, share) for share in shares))
    found = (chunk for part in parts for chunk in part)
    return jax.tree.map(lambda *chunks: np.concatenate(chunks)[:count], *found)


def where_needed(function: Callable[..., Any], needed: Any, *arrays: Any) -> Any:
    """`function(*arrays)`, whose entries may be anything where they are not `needed`."""
    if is_traced(needed, arrays):
        return function(*arrays)
    found, back = function(*(x[needed] for x in arrays)), np.cumsum(needed) - 1
    return jax.tree.map(lambda x: x[back], found)
