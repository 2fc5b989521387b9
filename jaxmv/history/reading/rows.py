"""From a table to a clean series: oldest first, with nothing missing."""

import re
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from jaxmv.history.history import DAY, Dates, Floats, within
from jaxmv.history.reading import frequency
from jaxmv.history.reading.columns import Choice
from jaxmv.history.reading.dates import read_dates
from jaxmv.history.reading.grid import (
    MAX_UNREADABLE,
    SAMPLE_ROWS,
    Cell,
    Log,
    Refusal,
    quoted,
    sample,
)
from jaxmv.history.reading.header import Column, label_of
from jaxmv.history.reading.layout import Table
from jaxmv.history.reading.numbers import Numbers, read_numbers
from jaxmv.history.reading.options import Options
from jaxmv.history.reading.vocabulary import read_words

# What Ken French's library and CRSP write for a missing value.
_MISSING_CODES = (-99.99, -999.0, -999.9, -999.99, -9999.0, -99999.0)
# CRSP's other codes, and French's as a fraction. These could be losses, so they count as missing
# only if they are worse than a very bad year, or many sigmas out of the column's range.
_LOSS_LIKE_CODES = (-0.9999, -33.0, -44.0, -55.0, -66.0, -77.0, -88.0, -99.0, -99.9, -888.0)
_WORST_LOSS, _FAR_OUT = -60.0, 7.0
_CLOCK = re.compile(r"(?<![\d+-])(\d{1,2}):(\d\d(?::\d\d)?)(?:\.\d+)? ?([ap]m)?", re.IGNORECASE)
# A sum of decimals is rounded to this many places, so that 2.96 + 0.22 shows as 3.18.
_SUM_PLACES = 14


@dataclass
class Series:
    """Dated values, with the line each came from. `percent` says that cells carry the sign.

    `times` are the times of day, if dates repeat. `cash` and `bond` are log returns.
    """

    dates: Dates
    values: Floats
    lines: NDArray[np.int64]
    percent: bool
    times: NDArray[np.str_] | None = None
    cash: Floats | None = None
    bond: Floats | None = None

    @property
    def rows_a_date(self) -> float:
        return len(self.dates) / len(np.unique(self.dates))

    @property
    def is_intraday(self) -> bool:
        if self.times is None:
            return False
        moments = set(zip(self.dates.tolist(), self.times.tolist(), strict=True))
        return len(moments) >= 1.5 * len(np.unique(self.dates))

    @property
    def rows_a_year(self) -> float:
        return frequency.rows_a_year(self.dates) * (self.rows_a_date if self.is_intraday else 1)

    def take(self, rows: NDArray[np.bool_] | NDArray[np.intp] | slice) -> "Series":
        kept = {k: v[rows] if isinstance(v, np.ndarray) else v for k, v in vars(self).items()}
        return Series(**cast(dict[str, Any], kept))

    def without(self, rows: NDArray[np.bool_], why: str, log: Log) -> "Series":
        log.drop(int(rows.sum()), why)
        return self.take(~rows)


def read_series(table: Table, choice: Choice, options: Options, log: Log) -> Series:
    """The chosen columns, sorted and cut to the dates asked for. Dates may still repeat."""
    dates = read_dates(table, options.day_first, log)
    terms = [_read_column(table, term, options, log) for term in choice.terms]
    if len({term.percent for term in terms}) > 1:
        raise Refusal(
            f"only some of {quoted(choice.name)} have percent signs", "pass one column= to read"
        )
    values = terms[0].values
    if len(terms) > 1:
        values = np.sum([term.values for term in terms], axis=0).round(_SUM_PLACES)
    lines = np.array([row.line for row in table.rows])
    times = _times(table) if len(np.unique(dates)) < len(dates) else None
    series = Series(dates, values, lines, terms[0].percent, times)
    if _ends_mid_line(table, choice):
        log.drop(1, "cut short")
        series, dates, lines = series.take(slice(-1)), dates[:-1], lines[:-1]
    if np.isnat(dates).any():
        log.note(f"line {lines[np.isnat(dates)][0]} has a date that does not exist")
    series = series.without(np.isnat(dates), "with no readable date", log)
    outside = ~within(series.dates, options.start, options.end)
    series = _oldest_first(series.without(outside, "outside the dates asked for", log), log)
    series = series.without(np.isnan(series.values), "with no value", log)
    if not len(series.dates):
        raise Refusal(f"no row has a value in {quoted(choice.name)}", "pass another column=")
    return series


def _ends_mid_line(table: Table, choice: Choice) -> bool:
    """A download that broke off may leave 10 of 1020.84 as the last cell."""
    *before, last = (len(row.cells) for row in table.rows[-SAMPLE_ROWS:])
    ends_in_value = any(column.index == last - 1 for column in choice.terms)
    return table.separator is not None and ends_in_value and last < min(before, default=0)


def _read_column(table: Table, column: Column, options: Options, log: Log) -> Numbers:
    others = (row.cell(c.index) for row in sample(table.rows) for c in [column, *table.numeric])
    numbers = read_numbers(table.rows, column.index, others, options.decimal, table.separator, log)
    cells = [table.rows[position] for position in np.flatnonzero(numbers.unreadable)]
    # Yahoo's tables put "0.24 Dividend" and "4:1 Stock Splits" among the prices.
    events = {
        text: read_words(text).has("event")
        for text in {label_of(r.cell(column.index)) for r in cells}
    }
    bad = [row for row in cells if not events[label_of(row.cell(column.index))]]
    if bad:
        example = f"{quoted(bad[0].cell(column.index))} on line {bad[0].line}"
        # Words such as "holiday" hide no number, so there may be any count of them.
        spoilt = sum(any(map(str.isdigit, label_of(row.cell(column.index)))) for row in bad)
        if spoilt > max(1, MAX_UNREADABLE * len(table.rows)):
            raise Refusal(
                f"{len(bad):,} cells of {quoted(column.name)} are not numbers, such as {example}",
                f"pass {'the other decimal= or ' if options.decimal else ''}another column=",
            )
        log.note(f"{example} is not a number, and counts as missing")
    values = numbers.values
    values[_is_among(values, _MISSING_CODES)] = np.nan
    if (coded := _loss_like_codes(values)).any():
        at = coded.argmax()
        log.caution(
            f"{coded.sum():,} value(s) such as {values[at]:g} on line {table.rows[at].line} were "
            "read as codes for a missing value, not as losses"
        )
        values[coded] = np.nan
    return numbers


def _is_among(values: Floats, codes: tuple[float, ...]) -> NDArray[np.bool_]:
    """A spreadsheet's -66% is not exactly -66."""
    return np.any([np.abs(values - code) < 1e-9 for code in codes], axis=0)


def _loss_like_codes(values: Floats) -> NDArray[np.bool_]:
    coded = _is_among(values, _LOSS_LIKE_CODES)
    rest = values[~coded & ~np.isnan(values)]
    if not coded.any() or not rest.size:
        return coded
    spread = np.quantile(np.abs(rest - np.median(rest)), 0.9) / 1.645
    return coded & ((values < _WORST_LOSS) | (values < np.median(rest) - _FAR_OUT * spread))


def _times(table: Table) -> NDArray[np.str_] | None:
    """Each row's time of day, from the dates or from another column, as text that sorts."""

    def clock(cell: Cell) -> str:
        if not isinstance(cell, str) or (found := _CLOCK.search(cell)) is None:
            return ""
        hour = int(found[1])
        if found[3]:
            hour = hour % 12 + 12 * (found[3].lower() == "pm")
        return f"{hour:02}:{found[2]}"

    for index in (table.date_index, *range(len(table.columns))):
        if len({clock(row.cell(index)) for row in table.rows[:SAMPLE_ROWS]}) > 1:
            return np.array([clock(row.cell(index)) for row in table.rows])
    return None


def _oldest_first(series: Series, log: Log) -> Series:
    steps = np.diff(series.dates) / DAY
    if (steps < 0).sum() > (steps > 0).sum():
        series, steps = series.take(slice(None, None, -1)), -steps
    if (steps < 0).any():
        log.note("the rows were not in order, and were sorted by date")
    if series.times is not None and series.is_intraday:
        return series.take(np.lexsort((series.times, series.dates)))
    return series.take(np.argsort(series.dates, kind="stable"))
