"""With costs, each date's own cash columns. They need only the calendar, so they come first."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxmv import _loops
from jaxmv.scheme import bands, corners
from jaxmv.scheme.arrays import divide
from jaxmv.scheme.calendar import Date, Scalar
from jaxmv.scheme.columns import Columns
from jaxmv.scheme.fields import ALL_FIELDS
from jaxmv.scheme.setting import Costs, Setting
from jaxmv.scheme.tangents import change


def _with_cap(cap: Scalar, date: Date, cash: Array) -> Array:
    """Zero, with the derivative that keeps the wealth at which each column next meets the cap.

    A fee's features near the cap move in cash as 1 - cap does, which near 1 is fast. Passing
    through columns that stood still, they would magnify the error of interpolation.
    """
    lent, later = lax.stop_gradient((1 - cap, cash + date.inflow))
    meets = (later * lent > 0) & (jnp.abs(later) < jnp.abs(lent) * date.unit)
    return change(-divide(later, lent, meets), jnp.broadcast_to(cap, meets.shape))


def _columns(setting: Setting, date: Date, amounts: Array) -> Columns:
    """A date's columns, given the `amounts` that later cash flows bring to zero."""
    terms = setting.terms
    found = bands.bands(setting.domain, terms, setting.columns, amounts / date.unit)
    columns = bands.banded(setting.columns, found)
    breaks = corners.are_breaks(terms) | (found.jump != 0)
    for_values = setting.fields == ALL_FIELDS
    if for_values:  # on their fewer columns, a cubic that stopped at a corner would overshoot
        breaks &= found.weights[0] == 0
    columns, pinned = corners.cornered(columns, jnp.where(breaks, amounts, 0), date, found.jump)
    if for_values:
        return columns
    moved = change(date.unit, bands.carried(found, columns.cash / date.unit))
    moved += (1 - found.weights[0]) * _with_cap(terms.cap, date, columns.cash)
    return columns.moved(jnp.where(pinned, 0, moved))


def by_date(setting: Setting, dates: Date) -> Columns | None:
    """The columns of every date, along a leading axis. Without costs all dates share one layout."""
    if setting.costs is not Costs.FULL:
        return None

    def turn(later: Array, date: Date) -> tuple[Array, Columns]:
        amounts = corners.earlier(setting.terms, date, later)
        return amounts, _columns(setting, date, date.stretch * amounts)

    return _loops.scan(turn, jnp.zeros(setting.axis.sizes.corners), dates, reverse=True)[1]
