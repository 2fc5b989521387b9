"""The cash columns (section 4.1). They are also the controls: a trade ends on or between them.

Columns of debt and of cash meet at zero, where the value has a kink if borrowing is dearer than
lending. Both cluster there, and cash columns cluster at the target too.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmv.problem.padding import Scalar
from jaxmv.schemes.arrays import between, take
from jaxmv.schemes.holdings.dates import SMALLEST_UNIT, Date
from jaxmv.schemes.holdings.domain import MOST_SURPLUS, Domain
from jaxmv.schemes.holdings.sizes import Sizes

# The last column, in units of the target. It is above every wealth node, whatever their unit.
BEYOND = 2 * MOST_SURPLUS / SMALLEST_UNIT
# With costs, a cubic overshoots if it spans steps that differ by more than this factor.
MOST_UNEVEN = 8.0


class Pieces(NamedTuple):
    """With costs, the runs of columns between one date's corners. See `corners`."""

    first: Int[Array, " columns"]  # the first and the last column of each cell's piece
    last: Int[Array, " columns"]
    edges: Float[Array, " columns"]  # their cash, or for one just under a corner, the corner


class Columns(NamedTuple):
    """Cash amounts in rising order. The last is above every wealth node, so it means all cash."""

    cash: Float[Array, " columns"]
    gap: Float[Array, " columns"]  # the target less the cash
    kink: Int[Array, ""]  # the column of no cash if no cubic may span it; else 0
    pieces: Pieces | None = None

    def piece(self, cell: Array) -> tuple[Array, Array]:
        """The first and the last column that a cubic in this cell may use."""
        in_debt = cell < self.kink
        first = jnp.where(in_debt, 0, self.kink)
        last = jnp.where(in_debt, self.kink, self.cash.size - 1)
        if self.pieces is None:
            return first, last
        after, before = take(self.pieces.first, cell), take(self.pieces.last, cell)
        return jnp.maximum(first, after), jnp.minimum(last, before)

    @property
    def edges(self) -> Float[Array, " columns"]:
        """The least cash of each cell."""
        return self.cash if self.pieces is None else self.pieces.edges

    @property
    def breaks(self) -> Float[Array, " breaks"]:
        """The corners that have columns, among amounts that no holding reaches."""
        if self.pieces is None:
            return self.cash[:0]
        return jnp.where(self.edges > self.cash, self.edges, self.cash[-1])

    @property
    def spacing(self) -> Float[Array, " columns"]:
        """The cash from the column before."""
        return jnp.diff(self.cash, prepend=self.cash[:1])

    def on(self, date: Date) -> "Columns":
        """Columns that were laid out for a target of 1, scaled to a date."""
        gap = date.unit * self.gap + (date.target - date.unit)
        return Columns(date.unit * self.cash, gap, self.kink)

    def shifted(self, which: Array, place: Array) -> "Columns":
        """With some columns at new places, which are counted in the present columns."""
        cash, gap = (jnp.where(which, between(x, place), x) for x in (self.cash, self.gap))
        return Columns(cash, gap, self.kink)

    def moved(self, cash: Array) -> "Columns":
        """With this much more cash in each."""
        return self._replace(cash=self.cash + cash, gap=self.gap - cash)


def columns(
    domain: Domain, sizes: Sizes, stride: Scalar, borrowing_spread: Array, costs: bool
) -> Columns:
    """Lay out the columns, with steps `stride` times the finest. Spare slots mean all cash.

    Cash b is evenly spaced in log((b + lend_scale) / (1 - b)), and debt in log(loan_scale - b).
    """
    a, least = domain.lend_scale, domain.least_shortfall
    lend_span = jnp.log((1 - least + a) / (least * a))
    loan_span = jnp.log1p(domain.largest_loan / domain.loan_scale)
    # Debt and cash get about the same relative step. Both counts are even, so that they halve.
    share = loan_span / (loan_span + lend_span)
    loans = 2 * jnp.round(sizes.cash / 2 * jnp.maximum(share, costs * domain.least_loan_share))
    loans = jnp.where(loan_span > 0, jnp.clip(loans, 4, sizes.cash - 4), 0)

    count = jnp.arange(sizes.columns) * stride
    spare = (count - sizes.cash) / max(sizes.spare_cash, 1)

    def by_kind(debt: Array, cash: Array, above: Array) -> Array:
        return jnp.where(count < loans, debt, jnp.where(count > sizes.cash, above, cash))

    lend_step = lend_span / (sizes.cash - loans)
    rise = jnp.expm1(
        by_kind(
            (loans - count) * loan_span / jnp.maximum(loans, 1),
            (count - loans) * lend_step,
            jnp.minimum(spare, 1) * jnp.log(MOST_SURPLUS / least),
        )
    )
    loan, whole = domain.loan_scale * rise, 1 + a + a * rise
    above = jnp.where((spare <= 1) & (sizes.spare_cash > 0), least * (1 + rise), BEYOND)
    uneven = a * lend_step * loans > MOST_UNEVEN * domain.loan_scale * loan_span
    return Columns(
        by_kind(-loan, a * rise / whole, 1 + above),
        by_kind(1 + loan, (1 + a) / whole, -above),
        jnp.round((borrowing_spread | (costs & uneven)) * loans / stride).astype(jnp.int32),
    )
