"""A loop back over dates whose number is a value. Unlike `lax.fori_loop`, it has a reverse mode.

That keeps each date's state and redoes its step, which compiles faster than keeping all that the
step computes. Padding costs nothing in either direction.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxmv import _loops


class Known(NamedTuple):
    """What a step is given when it is redone for its derivatives."""

    state: Any  # its own result
    term: Any  # zeros, with the derivative of its row of the `terms`


Step = Callable[[Any, Any, Array, Known | None], Any]
"""(inputs, later state, date, known) -> state."""
Terms = Callable[[Any, Any], Any]
"""(inputs, every date's state) -> a term of every date's step, along a leading axis.

A step that is redone takes that term's derivative in the inputs from here. For a product with a
matrix, the reverse pass then makes one large product, and not an outer product on each date.
"""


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


def back_over_dates(
    step: Step, inputs: Any, final: Any, count: Array, capacity: int, terms: Terms | None = None
) -> Any:
    """The state after a step for each date from `count` - 1 down to 0. No function holds arrays."""
    return _loop((inputs, final), count, step=step, capacity=capacity, terms=terms)


@eqx.filter_custom_vjp
def _loop(arguments: tuple[Any, Any], count: Array, *, step: Step, **_: Any) -> Any:
    inputs, final = arguments

    def turn(done: Array, later: Any) -> Any:
        return step(inputs, later, count - 1 - done, None)

    return _loops.fori_loop(jnp.int32(0), count, turn, final)


@_loop.def_fwd
def _forward(
    moves: Any, arguments: Any, count: Array, *, step: Step, capacity: int, **_: Any
) -> tuple[Any, Any]:
    inputs, final = arguments

    def turn(done: Array, state: tuple[Any, Any]) -> tuple[Any, Any]:
        date = count - 1 - done
        now = step(inputs, state[0], date, None)
        return now, with_date(state[1], date, now)

    states = jax.tree.map(lambda x: jnp.broadcast_to(x, (capacity + 1, *jnp.shape(x))), final)
    return _loops.fori_loop(jnp.int32(0), count, turn, (final, states))


@_loop.def_bwd
def _backward(
    states: Any,
    seed: Any,
    moves: Any,
    arguments: Any,
    count: Array,
    *,
    step: Step,
    terms: Terms | None,
    **_: Any,
) -> tuple[Any, Any]:
    inputs, final = arguments
    moving, still = eqx.partition(inputs, moves[0])
    every, by_terms = jax.vjp(lambda x: terms and terms(eqx.combine(x, still), states), moving)

    def turn(date: Array, sums: tuple[Any, Any, Any]) -> tuple[Any, Any, Any]:
        later, whole = eqx.partition(on_date(states, date + 1), eqx.is_inexact_array)

        def redone(moving: Any, later: Any, term: Any) -> Any:
            given = eqx.combine(moving, still), eqx.combine(later, whole), date
            found = step(*given, Known(on_date(states, date), term))
            return eqx.filter(found, eqx.is_inexact_array)

        term = jax.tree.map(lambda x: jnp.zeros_like(x, shape=x.shape[1:]), sums[2])
        of_inputs, of_later, of_term = jax.vjp(redone, moving, later, term)[1](sums[1])
        return (
            jax.tree.map(jnp.add, sums[0], of_inputs),
            of_later,
            with_date(sums[2], date, of_term),
        )

    # The seeds start every sum, so that a `vmap` over them need not trace the loop again.
    zero = 0 * sum(jnp.ravel(x)[0] for x in jax.tree.leaves(seed))
    of_inputs, of_final, of_terms = jax.tree.map(
        lambda x: jnp.full_like(x, zero), (moving, eqx.filter(final, eqx.is_inexact_array), every)
    )
    start = of_inputs, eqx.combine(seed, of_final), of_terms
    of_inputs, of_final, of_terms = _loops.fori_loop(jnp.int32(0), count, turn, start)
    return jax.tree.map(jnp.add, of_inputs, *by_terms(of_terms)), eqx.filter(of_final, moves[1])
