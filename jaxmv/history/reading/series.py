"""From columns of a table to a clean series: oldest first, one row a date, nothing missing."""

import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxmv.history.forms import LEVELS, Form
from jaxmv.history.periods import DAY, Dates, Floats, Mask, within
from jaxmv.history.reading import frequency
from jaxmv.history.reading.header import Column
from jaxmv.history.reading.layout import Table
from jaxmv.history.reading.log import Log
from jaxmv.history.reading.vocabulary import read_words
from jaxmv.history.tables.grid import MAX_UNREADABLE, Cell, Refusal, label_of, quoted, sample
from jaxmv.history.tables.numbers import Numbers, read_numbers

# What Ken French's library and CRSP write for a missing value.
_MISSING_CODES = (-99.99, -999.0, -999.9, -999.99, -9999.0, -99999.0)
# CRSP's other codes, and French's as a fraction. These could be losses, so they count as missing
# only if they are worse than a very bad year, or many sigmas out of the column's range.
_LOSS_LIKE_CODES = (-0.9999, -33.0, -44.0, -55.0, -66.0, -77.0, -88.0, -99.0, -99.9, -888.0)
_WORST_LOSS, _FAR_OUT = -60.0, 7.0
_CLOCK = re.compile(r"(?<![\d+-])(\d{1,2}):(\d\d(?::\d\d)?)(?:\.\d+)? ?([ap]m)?", re.IGNORECASE)
# Downloads that overlap give a date twice, but not more.
_MOST_COPIES = 2.5


@dataclass
class Series:
    """Dated values, with the line each came from. `percent` says that cells carry the sign.

    `times` are the times of day, if the rows are intraday. `extras` are each row's log returns of
    "cash", "bond" and "dividends", as far as they have been added.
    """

    column: Column
    name: str
    percent: bool
    dates: Dates
    values: Floats
    lines: NDArray[np.int64]
    times: NDArray[np.str_] | None = None
    extras: dict[str, Floats] = field(default_factory=dict)

    @property
    def rows_a_year(self) -> float:
        rows_a_date = 1 if self.times is None else len(self.dates) / len(np.unique(self.dates))
        return frequency.rows_a_year(self.dates) * rows_a_date

    def take(self, rows: Mask | NDArray[np.intp] | slice) -> "Series":
        kept: dict[str, Any] = {k: v[rows] for k, v in vars(self).items() if hasattr(v, "shape")}
        return replace(self, **kept, extras={k: v[rows] for k, v in self.extras.items()})

    def without(self, rows: Mask, why: str, log: Log) -> "Series":
        log.drop(rows.sum(), why)
        return self.take(~rows)


def read_series(table: Table, terms: list[Column], log: Log) -> Series:
    """The sum of some columns, sorted and cut to the dates asked for. Dates may still repeat."""
    name, dates = " + ".join(term.name for term in terms), table.dates
    numbers = [_read_column(table, term, log) for term in terms]
    if len({term.percent for term in numbers}) > 1:
        raise Refusal(f"only some of {quoted(name)} have percent signs", "pass one column= to read")
    # A sum is rounded so that 2.96 + 0.22 shows as 3.18.
    values = np.sum([n.values for n in numbers], 0).round(14) if terms[1:] else numbers[0].values
    lines = np.array([row.line for row in table.rows])
    series = Series(terms[0], name, numbers[0].percent, dates, values, lines, _times(table))
    # A download that broke off may leave 10 of 1020.84 as the last cell.
    *before, last = (len(row.cells) for row in table.rows[-200:])
    if table.separator and last < min(before, default=0) and last - 1 in [t.index for t in terms]:
        series = series.without(lines == lines[-1], "cut short", log)
    if (undated := np.isnat(series.dates)).any():
        log.note(f"line {series.lines[undated][0]} has a date that does not exist")
    series = series.without(undated, "with no readable date", log)
    outside = ~within(series.dates, table.options.start, table.options.end)
    series = series.without(outside, "outside the dates asked for", log)
    steps = np.diff(series.dates) / DAY
    if (steps < 0).sum() > (steps > 0).sum():
        series, steps = series.take(slice(None, None, -1)), -steps
    if (steps < 0).any():
        log.note("the rows were not in order, and were sorted by date")
    keys = [series.dates] if series.times is None else [series.times, series.dates]
    series = series.take(np.lexsort(keys))
    series = series.without(np.isnan(series.values), "with no value", log)
    if not len(series.dates):
        raise Refusal(f"no row has a value in {quoted(name)}", "pass another column=")
    return series


def _read_column(table: Table, column: Column, log: Log) -> Numbers:
    index, decimal = column.index, table.options.decimal
    others = (row.cell(c.index) for row in sample(table.rows) for c in [column, *table.numeric])
    numbers = read_numbers(table.rows, index, others, decimal, table.separator)
    log.note(numbers.note)
    rows = [table.rows[position] for position in np.flatnonzero(numbers.unreadable)]
    # Yahoo's tables put "0.24 Dividend" and "4:1 Stock Splits" among the prices.
    if bad := [row for row in rows if not read_words(label_of(row.cell(index))).has("event")]:
        # Words such as "holiday" hide no number, so there may be any count of them.
        spoilt = sum(any(map(str.isdigit, label_of(row.cell(index)))) for row in bad)
        if spoilt > max(1, MAX_UNREADABLE * len(table.rows)):
            cause = f"{len(bad):,} cells are not numbers, such as {bad[0].quote(index)}"
            raise Refusal(cause, f"pass {'the other decimal= or ' * bool(decimal)}another column=")
        log.note(f"{bad[0].quote(index)} is not a number, and counts as missing")
    values = numbers.values
    values[np.isin(values.round(8), _MISSING_CODES)] = np.nan
    coded = np.isin(values.round(8), _LOSS_LIKE_CODES)
    if coded.any() and (rest := values[~coded & ~np.isnan(values)]).size:
        spread = np.quantile(np.abs(rest - np.median(rest)), 0.9) / 1.645
        coded &= values < max(_WORST_LOSS, np.median(rest) - _FAR_OUT * spread)
    if coded.any():
        example = table.rows[coded.argmax()].quote(index)
        log.caution(
            f"{coded.sum():,} value(s) such as {example} were read as missing, not as losses"
        )
        values[coded] = np.nan
    return numbers


def _times(table: Table) -> NDArray[np.str_] | None:
    """If dates have several times of day, each row's, as text that sorts."""

    def clock(cell: Cell) -> str:
        if not isinstance(cell, str) or (found := _CLOCK.search(cell)) is None:
            return ""
        hour = int(found[1]) % 12 + 12 * (found[3].lower() == "pm") if found[3] else int(found[1])
        return f"{hour:02}:{found[2]}"

    days = len(np.unique(table.dates))
    for index in (table.date_index, *range(len(table.columns))) * (days < len(table.rows)):
        if len({clock(row.cell(index)) for row in table.rows[:200]}) > 1:
            times = [clock(row.cell(index)) for row in table.rows]
            moments = len(set(zip(table.dates.tolist(), times, strict=True)))
            return np.array(times) if moments >= 1.5 * days else None
    return None


def cleaned(series: Series, form: Form, duplicates: str | None, log: Log) -> Series:
    """One row a date, each with a logarithm. A price of 0 stands for none."""
    if is_price := form.kind in ("prices", "cpi"):
        series = series.without(series.values == 0, "with a price of 0", log)
    if (bad := ~np.isfinite(form.logs(series.values))).any():
        at, what = bad.argmax(), "a negative price" if is_price else "a loss of 100% or more"
        fix = {None: "kind='returns'", "fraction": "unit='percent'"}.get(form.unit, "another kind=")
        raise Refusal(
            f"{series.values[at]:g} on line {series.lines[at]} ({series.dates[at]}) is {what}",
            f"correct it, or pass {fix} if that is right, or leave it out with start= or end=",
        )
    if form.kind not in LEVELS and series.times is not None:
        return _compounded(series, series.times, form, log)
    copies = len(series.dates) / max(len(np.unique(series.dates)), 1)
    if form.kind not in LEVELS and copies > _MOST_COPIES and _conflicts(series).any():
        raise Refusal(
            f"each date has about {copies:.0f} returns, as in intraday rows or several series",
            "give each row its full date and time, or the name of its series",
        )
    return without_repeats(series, duplicates, log)


def _compounded(series: Series, times: NDArray[np.str_], form: Form, log: Log) -> Series:
    again = (series.dates[1:] == series.dates[:-1]) & (times[1:] == times[:-1])
    if (clashes := again & _conflicts(series)).any():
        line = series.lines[clashes.argmax()]
        raise Refusal(f"the time on line {line} has two different returns", "keep one of them")
    series = series.without(np.r_[False, again], "with a duplicate time", log)
    first = np.flatnonzero(np.r_[True, np.diff(series.dates) >= DAY])
    log.caution("intraday returns were compounded into days; nights count only if rows hold them")
    days = form.values(np.add.reduceat(form.logs(series.values), first))
    return replace(series.take(first), values=days, times=None)


def without_repeats(series: Series, duplicates: str | None, log: Log) -> Series:
    """Keep one row for each date. "last" is the newer of two, also in a newest-first file."""
    if duplicates is None and (conflicts := _conflicts(series)).any():
        at = conflicts.argmax()
        raise Refusal(
            f"the duplicate date {series.dates[at]} has different values on lines "
            f"{series.lines[at]} and {series.lines[at + 1]}",
            "pass duplicates='first' or duplicates='last'"
            if series.times is None
            else "the rows are intraday, so pass duplicates='last' for each day's close",
        )
    kept = np.r_[True, series.dates[1:] != series.dates[:-1], True]
    drop = ~(kept[:-1] if duplicates == "first" else kept[1:])
    return replace(series.without(drop, "with a duplicate date", log), times=None)


def _conflicts(series: Series) -> Mask:
    """The rows that the next contradicts by more than a single-precision export would."""
    differs = ~np.isclose(series.values[1:], series.values[:-1], rtol=1e-6, atol=0)
    return differs & (series.dates[1:] == series.dates[:-1])
