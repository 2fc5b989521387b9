"""With costs, each date's own cash columns. They need only the calendar, so they come first."""

import jax.numpy as jnp
from jaxtyping import Array

from jaxmv import _loops
from jaxmv.scheme import corners
from jaxmv.scheme.calendar import Date
from jaxmv.scheme.columns import Columns
from jaxmv.scheme.setting import Costs, Setting


def by_date(setting: Setting, dates: Date) -> Columns | None:
    """The columns of every date, along a leading axis. Without costs all dates share one layout."""
    if setting.costs is not Costs.FULL:
        return None
    terms = setting.terms

    def turn(later: Array, date: Date) -> tuple[Array, Columns]:
        amounts = corners.earlier(terms, date, later)
        columns, pinned = corners.cornered(setting.columns, date.stretch * amounts, date)
        return amounts, columns.following(terms.cap, date, pinned) if setting.rivals else columns

    return _loops.scan(turn, jnp.zeros(setting.axis.sizes.corners), dates, reverse=True)[1]
