"""One row for each date, from rows that repeat it or that divide it into hours."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from jaxmv.history.history import DAY, LEVELS
from jaxmv.history.reading.forms import Form
from jaxmv.history.reading.grid import Log, Refusal
from jaxmv.history.reading.rows import Series

# Repeats of a date agree if they differ by no more than a single-precision export does.
_SAME_VALUE = 1e-6
# Downloads that overlap give a date twice, but not more.
_MOST_COPIES = 2.5


def one_row_a_date(series: Series, form: Form, duplicates: str | None, log: Log) -> Series:
    """Compound each day's intraday returns, or else drop the repeats of a date."""
    if form.kind not in LEVELS:
        if series.times is not None and series.is_intraday:
            return _compounded(series, series.times, form, log)
        if series.rows_a_date > _MOST_COPIES and _conflicts(series).size:
            raise Refusal(
                f"each date has about {series.rows_a_date:.0f} returns, as in intraday rows or "
                "several series, and no one of them is the whole period's",
                "give each row its full date and time, or the name of its series",
            )
    return without_repeats(series, duplicates, log)


def _compounded(series: Series, times: NDArray[np.str_], form: Form, log: Log) -> Series:
    again = np.r_[False, (series.dates[1:] == series.dates[:-1]) & (times[1:] == times[:-1])]
    if (clashes := np.intersect1d(np.flatnonzero(again), _conflicts(series) + 1)).size:
        lines = series.lines[clashes[0] - 1 : clashes[0] + 1]
        raise Refusal(
            f"lines {lines[0]} and {lines[1]} give different intraday returns for one time",
            "keep one of them",
        )
    series = series.without(again, "with a duplicate time", log)
    first = np.flatnonzero(np.r_[True, np.diff(series.dates) >= DAY])
    log.caution(
        f"the rows are intraday, and {len(series.dates):,} returns were compounded into "
        f"{len(first):,} days; moves overnight count only if the rows hold them"
    )
    days = form.values(np.add.reduceat(form.log_returns(series.values), first))
    return replace(series.take(first), values=days, times=None)


def without_repeats(series: Series, duplicates: str | None, log: Log) -> Series:
    """Keep one row for each date. "last" is the newer of two, also in a newest-first file."""
    if duplicates is None and (conflicts := _conflicts(series)).size:
        at = conflicts[0]
        more = f", and {len(conflicts) - 1:,} more rows conflict" if len(conflicts) > 1 else ""
        raise Refusal(
            f"the duplicate date {series.dates[at]} has different values on lines "
            f"{series.lines[at]} and {series.lines[at + 1]} ({series.values[at]:.10g} and "
            f"{series.values[at + 1]:.10g}){more}",
            "the rows are intraday, so pass duplicates='last' for each day's close"
            if series.is_intraday
            else "pass duplicates='first' or duplicates='last'",
        )
    repeat = series.dates[1:] == series.dates[:-1]
    drop = np.r_[False, repeat] if duplicates == "first" else np.r_[repeat, False]
    return series.without(drop, "with a duplicate date", log)


def _conflicts(series: Series) -> NDArray[np.intp]:
    """The rows that the next contradicts."""
    differs = ~np.isclose(series.values[1:], series.values[:-1], rtol=_SAME_VALUE, atol=0)
    return np.flatnonzero(differs & (series.dates[1:] == series.dates[:-1]))
