"""The root of a rising function, for many points at once. Each evaluation is a whole solve.

The search is our own, as a library's loop could run only inside a trace, and every kind of query
would then compile the solver again.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax

from jaxmv.frontiers.execution import Figures, while_loop
from jaxmv.problem.rules import array_library, is_traced

# The functions are scaled to have a slope of about 1.
LONGEST_STEP = 2.0
MOST_STEPS = 60


class Search(NamedTuple):
    """The state of each search."""

    x: Any  # where to evaluate next, or the answer once done
    low: Any  # the bracket so far; infinite until a side has been seen
    high: Any
    last_x: Any
    last_f: Any
    last_step: Any
    done: Any


def _advance(xp: Any, search: Search, f: Any, ends: tuple[Any, Any], tolerance: float) -> Search:
    x = search.x
    low, high = xp.where(f < 0, x, search.low), xp.where(f < 0, search.high, x)
    slope = xp.where(x == search.last_x, 1, (f - search.last_f) / (x - search.last_x))
    step = xp.where(slope > 0, -f / slope, -xp.sign(f) * LONGEST_STEP)
    step = xp.clip(step, -LONGEST_STEP, LONGEST_STEP)

    # Inside a bracket, a secant step must stay there and be shrinking, or the bracket is halved.
    sound = (low < x + step) & (x + step < high) & (abs(step) < 0.7 * search.last_step)
    following = xp.clip(xp.where(sound | xp.isinf(high - low), x + step, (low + high) / 2), *ends)
    done = ~(abs(f) > tolerance) | (high - low < tolerance) | (following == x)
    moved = Search(xp.where(done, x, following), low, high, x, f, abs(following - x), done)
    return Search(*(xp.where(search.done, *pair) for pair in zip(search, moved, strict=True)))


def root(
    evaluate: Callable[[Any], tuple[Any, Figures]],
    start: Any,
    ends: tuple[Any, Any],
    tolerance: float,
) -> tuple[Any, Figures]:
    """Where a rising function is zero, or the nearer of `ends`, by a safeguarded secant method.

    `evaluate` gives the function, and figures that are returned for the last place tried.
    """
    xp, blank = array_library(start), None
    if is_traced(start):  # the loop carries figures before there are any
        evaluate = jax.jit(evaluate)
        blank = jax.tree.map(xp.zeros_like, jax.eval_shape(evaluate, start))

    def step(state: tuple[Any, Search, Any]) -> tuple[Any, Search, Any]:
        count, search, _ = state
        found = evaluate(search.x)
        return count + 1, _advance(xp, search, found[0], ends, tolerance), found

    far = xp.full_like(start, xp.inf)
    search = Search(start, -far, far, start, xp.zeros_like(start), far, xp.zeros_like(start, bool))
    _, search, (_, figures) = while_loop(
        lambda state: (state[0] < MOST_STEPS) & ~xp.all(state[1].done),
        step,
        (0, search, blank),
    )
    return search.last_x, figures
