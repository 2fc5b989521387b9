"""From a table to a clean series: oldest first, one row a date, with nothing missing."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from jaxmv.history.history import DAY, Dates, Floats, within
from jaxmv.history.reading.columns import Choice
from jaxmv.history.reading.dates import read_dates
from jaxmv.history.reading.grid import MAX_UNREADABLE, SAMPLE_ROWS, Log, Refusal, quoted, sample
from jaxmv.history.reading.header import Column, label_of
from jaxmv.history.reading.layout import Table
from jaxmv.history.reading.numbers import Numbers, read_numbers
from jaxmv.history.reading.options import Options
from jaxmv.history.reading.vocabulary import read_words

# What Ken French's library and CRSP write for a missing value.
_MISSING_CODES = (-99.99, -999.0, -9999.0)
# Repeats of a date agree if they differ by no more than a single-precision export does.
_SAME_VALUE = 1e-6
# A sum of decimals is rounded to this many places, so that 2.96 + 0.22 shows as 3.18.
_SUM_PLACES = 14


@dataclass
class Series:
    """Dated values, with the line each came from. `percent` says that cells carry the sign."""

    dates: Dates
    values: Floats
    lines: NDArray[np.int64]
    cash: Floats | None
    percent: bool
    cash_percent: bool
    bond: Floats | None = None

    def take(self, rows: NDArray[np.bool_] | NDArray[np.intp] | slice) -> "Series":
        fields = vars(self).items()
        return replace(self, **{k: v[rows] for k, v in fields if isinstance(v, np.ndarray)})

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
    cash = None if choice.cash is None else _read_column(table, choice.cash, options, log)
    lines = np.array([row.line for row in table.rows])
    series = Series(
        dates,
        values,
        lines,
        None if cash is None else cash.values,
        terms[0].percent,
        cash is not None and cash.percent,
    )
    if _ends_mid_line(table, choice):
        log.drop(1, "cut short")
        series, dates, lines = series.take(slice(-1)), dates[:-1], lines[:-1]
    if np.isnat(dates).any():
        log.note(f"line {lines[np.isnat(dates)][0]} has a date that does not exist")
    series = series.without(np.isnat(dates), "with no readable date", log)
    outside = ~within(series.dates, options.start, options.end)
    series = _oldest_first(series.without(outside, "outside the dates asked for", log), log)
    series = series.without(np.isnan(series.values), "with no value", log)
    if series.cash is not None and (gaps := np.isnan(series.cash)).any():
        if choice.cash_is_optional:
            log.note("the cash column has gaps, so it was not read; cash_column= reads it")
            series.cash = None
        else:
            series = series.without(gaps, "with no cash value", log)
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
    numbers.values[np.isin(numbers.values, _MISSING_CODES)] = np.nan
    return numbers


def _oldest_first(series: Series, log: Log) -> Series:
    steps = np.diff(series.dates) / DAY
    if (steps < 0).sum() > (steps > 0).sum():
        series, steps = series.take(slice(None, None, -1)), -steps
    if (steps < 0).any():
        log.note("the rows were not in order, and were sorted by date")
    return series.take(np.argsort(series.dates, kind="stable"))


def without_repeats(series: Series, options: Options, log: Log) -> Series:
    """Keep one row for each date. "last" is the newer of two, also in a newest-first file."""
    repeat = series.dates[1:] == series.dates[:-1]
    differs = np.zeros_like(repeat)
    for values in (series.values, series.cash):
        if values is not None:
            differs |= ~np.isclose(values[1:], values[:-1], rtol=_SAME_VALUE, atol=0)
    if options.duplicates is None and (conflicts := np.flatnonzero(repeat & differs)).size:
        at = conflicts[0]
        more = f", and {len(conflicts) - 1:,} more rows conflict" if len(conflicts) > 1 else ""
        raise Refusal(
            f"the duplicate date {series.dates[at]} has different values on lines "
            f"{series.lines[at]} and {series.lines[at + 1]} ({series.values[at]:.10g} and "
            f"{series.values[at + 1]:.10g}){more}",
            "pass duplicates='first' or duplicates='last'",
        )
    drop = np.r_[False, repeat] if options.duplicates == "first" else np.r_[repeat, False]
    return series.without(drop, "with a duplicate date", log)
