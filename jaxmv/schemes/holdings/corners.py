"""Cash columns at the amounts that later contributions bring to exactly zero.

The fields break at zero cash: they jump if a cap of 1 then forces a trade with a fee, and they have
a kink if it forces one with a proportional cost or if loans are dear. Cash is certain, so a holding
that is left alone carries that break back to earlier dates, unsmoothed. The best trade often ends
on such a corner, as when it leaves just the cash for three withdrawals. So each corner gets a
column on either side, and no interpolation crosses it.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxmv import _loops
from jaxmv._xla import fusion_barrier
from jaxmv.problem.padding import Scalar
from jaxmv.schemes.arrays import divide, take, tangent_only
from jaxmv.schemes.holdings import bands
from jaxmv.schemes.holdings.columns import Columns, Pieces
from jaxmv.schemes.holdings.dates import Date
from jaxmv.schemes.holdings.discretisation import Discretisation

# A corner's two columns stand this far from it, in the date's unit: well clear of rounding.
MARGIN = 1e-5
# The columns beyond the last corner keep at least this share of their number.
LEAST_LEFT = 0.5


def _slots(
    columns: Columns, sides: Float[Array, "2 corners"], side: Array, room: Array
) -> tuple[Bool[Array, " corners"], Float[Array, "2 corners"], Float[Array, " corners"]]:
    """Which corners get columns, their sides' cells from zero cash, and their outer column.

    They are those that lead ever further from zero, for as long as the `room` in cells allows.
    """

    def lengths(sides: Array) -> Array:
        return sides[0] - jnp.pad(sides[1, :-1], (1, 0))

    start, width = columns.cash[:-1], jnp.diff(columns.cash)
    passed = jnp.clip(divide(sides[..., None] - start, width, width > 0), 0, 1)
    cells = side * (passed.sum(axis=-1) - columns.kink)
    span = lengths(cells)
    # A piece with too few columns for a cubic has steps no longer than those it replaces.
    counts = jnp.maximum(jnp.round(span), jnp.clip(jnp.ceil(span) + 1, 2, 4))
    outer = jnp.cumsum(counts)
    fits = room - outer >= jnp.maximum(LEAST_LEFT * (room - cells[1]), 2)
    fits &= side * lengths(sides) > 8 * MARGIN + sides[1] - sides[0]
    return jnp.cumsum(~fits) == 0, cells, outer


def _cornered(columns: Columns, corners: Array, date: Date, skipped: Scalar) -> Columns:
    """`columns.on(date)`, shifted along their own layout to meet `corners`.

    The break at a corner above zero may take up `skipped` of the date's unit: over it if that is
    positive, and else under it. The corner's columns then stand on either side of all of that.
    """
    still = lax.stop_gradient(corners / date.unit)
    side = jnp.where(still[0] < 0, -1, 1)
    room = jnp.where(side < 0, columns.kink, jnp.sum(columns.gap > 0) - 1 - columns.kink)
    sides = jnp.stack([still + jnp.minimum(skipped, 0), still + jnp.maximum(skipped, 0)])
    kept, cells, outer = fusion_barrier(_slots(columns, sides, side, room))

    # Count from zero cash towards the corners. Each piece spreads its columns evenly.
    number = jnp.arange(columns.cash.size, dtype=jnp.int32)
    count = side * (number - columns.kink)
    piece = jnp.sum(kept & (outer <= count[:, None]), axis=1)
    ends = [
        jnp.pad(outer, (1, 0)),
        jnp.append(jnp.where(kept, outer - 1, room), room),
        jnp.pad(cells[1], (1, 0)),
        jnp.append(jnp.where(kept, cells[0], room), room),
        jnp.append(kept, False),
    ]
    near, far, begins, finishes, closed = jnp.unstack(take(jnp.stack(ends, 1), piece), axis=1)
    inside = kept[0] & (count >= 0) & (count <= room)
    place = begins + (finishes - begins) * divide(count - near, far - near, inside)
    place = columns.kink + side * place
    opens, closes = inside & (piece > 0) & (count == near), inside & (closed > 0) & (count == far)

    # Which side of its corner a column is on: 1 above, -1 below, or 0 if it has none.
    beside = side * (opens.astype(jnp.int32) - closes)
    corner = take(corners, jnp.minimum(piece - opens, corners.size - 1))
    shifted = columns.shifted(inside, place).moved(beside * MARGIN).on(date)
    moved = jnp.abs(beside) * tangent_only(corner)  # these columns move with their corner

    # The narrow cell between a corner's columns goes with the piece above it.
    first = lax.cummax(jnp.where(beside < 0, number + 1, 0))
    last = lax.cummin(jnp.where(beside < 0, number, number[-1]), reverse=True)
    last = jnp.append(last[1:], number[-1])
    to_middle = (MARGIN + jnp.abs(skipped) / 2) * date.unit
    edges = lax.stop_gradient(shifted.cash + jnp.where(beside < 0, to_middle, 0))
    found = shifted.moved(moved)._replace(pieces=Pieces(first, last, edges))
    return fusion_barrier(found)


def columns_by_date(grid: Discretisation, dates: Date) -> Columns:
    """Each date's own columns, along a leading axis. They need only the calendar."""
    terms = grid.terms

    def turn(later: Array, date: Date) -> tuple[Array, Columns]:
        # The corner that reaches zero soonest comes first, and spare slots repeat the last.
        later = jnp.where(date.inflow != 0, jnp.pad(later[:-1], (1, 0)), later)
        corners = terms.discount(later - date.inflow)
        amounts = date.stretch * corners
        found = bands.bands(*lax.stop_gradient((grid, amounts / date.unit)))
        breaks = (terms.cap == 1) | ((terms.cap > 1) & (terms.loan > terms.lend))
        # Beside a band, a cubic that stopped at the corner would overshoot.
        breaks = (breaks | (found.jump != 0)) & (found.weights[0] == 0)
        columns = bands.banded(grid.columns, found)
        return corners, _cornered(columns, jnp.where(breaks, amounts, 0), date, found.jump)

    return _loops.scan(turn, jnp.zeros(grid.axis.sizes.corners), dates, reverse=True)[1]
