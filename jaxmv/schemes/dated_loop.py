"""A loop back over dates whose number is a value. Unlike `lax.fori_loop`, it has a reverse mode.

That keeps each date's state and redoes its step, which compiles faster than keeping all that the
step computes. Padding costs nothing in either direction.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxmv import _loops

Step = Callable[[Any, Any, Array, Any], Any]
"""(inputs, later state, date, result) -> state. A step that is redone is given its own `result`."""


def on_date(tables: Any, date: Array) -> Any:
    """One row of each table."""
    return jax.tree.map(
        lambda x: lax.dynamic_index_in_dim(x, date, 0, False, allow_negative_indices=False), tables
    )


def with_date(tables: Any, date: Array, rows: Any) -> Any:
    """The tables with one row replaced."""
    return jax.tree.map(
        lambda x, row: lax.dynamic_update_index_in_dim(x, row, date, 0), tables, rows
    )


def back_over_dates(step: Step, inputs: Any, final: Any, count: Array, capacity: int) -> Any:
    """The state after a step for each date from `count` - 1 down to 0. `step` holds no array."""
    return _loop((inputs, final), count, step=step, capacity=capacity)


@eqx.filter_custom_vjp
def _loop(arguments: tuple[Any, Any], count: Array, *, step: Step, capacity: int) -> Any:
    inputs, final = arguments

    def turn(done: Array, later: Any) -> Any:
        return step(inputs, later, count - 1 - done, None)

    return _loops.fori_loop(jnp.int32(0), count, turn, final)


@_loop.def_fwd
def _forward(_: Any, arguments: Any, count: Array, *, step: Step, capacity: int) -> tuple[Any, Any]:
    inputs, final = arguments

    def turn(done: Array, state: tuple[Any, Any]) -> tuple[Any, Any]:
        date = count - 1 - done
        now = step(inputs, state[0], date, None)
        return now, with_date(state[1], date, now)

    states = jax.tree.map(lambda x: jnp.broadcast_to(x, (capacity + 1, *jnp.shape(x))), final)
    return _loops.fori_loop(jnp.int32(0), count, turn, (final, states))


@_loop.def_bwd
def _backward(
    states: Any, seed: Any, moves: Any, arguments: Any, count: Array, *, step: Step, capacity: int
) -> tuple[Any, Any]:
    inputs, final = arguments
    moving, still = eqx.partition(inputs, moves[0])

    def turn(date: Array, sums: tuple[Any, Any]) -> tuple[Any, Any]:
        later, whole = eqx.partition(on_date(states, date + 1), eqx.is_inexact_array)

        def redone(moving: Any, later: Any) -> Any:
            given = eqx.combine(moving, still), eqx.combine(later, whole)
            return eqx.filter(step(*given, date, on_date(states, date)), eqx.is_inexact_array)

        of_inputs, of_later = jax.vjp(redone, moving, later)[1](sums[1])
        return jax.tree.map(jnp.add, sums[0], of_inputs), of_later

    # The seeds start every sum, so that a `vmap` over them need not trace the loop again.
    zero = 0 * sum(jnp.ravel(x)[0] for x in jax.tree.leaves(seed))
    blank = jax.tree.map(
        lambda x: jnp.broadcast_to(zero, jnp.shape(x)),
        (moving, eqx.filter(final, eqx.is_inexact_array)),
    )
    start = blank[0], eqx.combine(seed, blank[1])
    of_inputs, of_final = _loops.fori_loop(jnp.int32(0), count, turn, start)
    return of_inputs, eqx.filter(of_final, moves[1])
