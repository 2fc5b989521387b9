"""The maximum of a value, for many points at once, by safeguarded parabolic interpolation.

Each evaluation is a whole solve, and the maximum can be a kink. So a search ends on what it could
still gain, and not on the length of its step. If f is concave and f(b) is the highest of f(a), f(b)
and f(c), each chord bounds f on the other side of b:

    max f - f(b) <= max((c - b) (f(b) - f(a)) / (b - a),  (b - a) (f(b) - f(c)) / (c - b)).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from jaxmv.frontiers.execution import Figures, where_needed, while_loop
from jaxmv.problem.rules import array_library

MOST_STEPS = 40
# In place of any shorter step, go this share into the wider side, so that both ends close in.
_LEAST_STEP = 0.25


class Bracket(NamedTuple):
    """For each point, three rising places around the best so far, or ending with it."""

    places: Any
    values: Any
    best: Figures  # with its "place"

    def slopes(self) -> tuple[Any, Any, Any, Any]:
        """The widths of both sides, the rise along the left one and the fall along the right."""
        (a, b, c), (f_a, f_b, f_c) = self.places.T, self.values.T
        return b - a, c - b, (f_b - f_a) / (b - a), (f_b - f_c) / (c - b)

    @property
    def curvature(self) -> Any:
        """Minus half the second derivative of the parabola through all three."""
        left, right, rise, fall = self.slopes()
        return (rise + fall) / (left + right)


def _around_best(xp: Any, places: Any, values: Any, best: Figures) -> Bracket:
    order = xp.argsort(places, axis=1)
    rank = xp.sum(places < best["place"][:, None], axis=1, keepdims=True)
    near = xp.clip(rank, 1, places.shape[1] - 2) + xp.arange(-1, 2)[None]
    kept = xp.take_along_axis(order, near, axis=1)
    places, values = (xp.take_along_axis(x, kept, axis=1) for x in (places, values))
    return Bracket(places, values, best)


def _next_place(xp: Any, bracket: Bracket, tolerance: float) -> tuple[Any, Any]:
    """The place to try, and whether it is the last. That one is the top of the parabola."""
    (left, right, rise, fall), (a, b, c) = bracket.slopes(), bracket.places.T
    on_right, on_left, best = rise * right, fall * left, bracket.best["place"]
    last = (best == b) & (xp.maximum(on_right, on_left) <= tolerance * bracket.best["size"])
    top = xp.where(rise + fall > 0, (on_right - on_left) / (2 * (rise + fall)), 0)
    least = _LEAST_STEP * xp.where(right > left, right, -left)
    outward = xp.where(best == c, c + 2 * right, a - 2 * left)
    place = xp.where(best == b, b + xp.where(last | (abs(top) > abs(least)), top, least), outward)
    return place, last | xp.isnan(rise + fall)


def maximise_scalar(
    evaluate: Callable[[Any, Any], Figures], swept: Any, places: Any, tolerance: float
) -> Bracket:
    """Search from the best of some (points, count) `places`, and beyond them if need be.

    `evaluate(swept, place)` gives figures, of which the `value` is maximised to within `tolerance`
    times their `size`.
    """
    xp = array_library((swept, places))
    places = xp.asarray(places)

    def tried(swept: Any, place: Any) -> Figures:
        return evaluate(swept, place) | {"place": place}

    def step(state: tuple[Any, Any, Bracket]) -> tuple[Any, Any, Bracket]:
        count, done, bracket = state
        place, last = _next_place(xp, bracket, tolerance)
        found = where_needed(tried, ~done, swept, place)
        better = ~done & (found["value"] > bracket.best["value"])
        best = {name: xp.where(better, found[name], x) for name, x in bracket.best.items()}
        places = xp.column_stack([bracket.places, place])
        narrowed = _around_best(xp, places, xp.column_stack([bracket.values, found["value"]]), best)
        done |= last
        places, values = (xp.where(done[:, None], bracket[k], narrowed[k]) for k in range(2))
        return count + 1, done, Bracket(places, values, best)

    first = tried(xp.repeat(swept, places.shape[1]), places.ravel())
    values = first["value"].reshape(places.shape)
    index = xp.argmax(values, axis=1) + places.shape[1] * xp.arange(len(places))
    bracket = _around_best(xp, places, values, {name: x[index] for name, x in first.items()})
    start = 0, xp.zeros_like(swept, bool), bracket
    return while_loop(lambda s: (s[0] < MOST_STEPS) & ~xp.all(s[1]), step, start)[2]
