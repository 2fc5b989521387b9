"""`read_history`: the steps from a source to a `History`, in order."""

import dataclasses
import warnings
from typing import Any

import numpy as np

from jaxmv.history.history import LEVELS, Dates, Floats, History, frequency_name
from jaxmv.history.reading import frequency, meaning, units
from jaxmv.history.reading.bond import with_bond
from jaxmv.history.reading.cash import with_cash
from jaxmv.history.reading.columns import choose_columns
from jaxmv.history.reading.crosstab import join_date_parts, unfold, years_down
from jaxmv.history.reading.forms import Form
from jaxmv.history.reading.grid import Log, Refusal
from jaxmv.history.reading.layout import find_table
from jaxmv.history.reading.options import ColumnChoice, Options
from jaxmv.history.reading.remarks import is_real, remark
from jaxmv.history.reading.repeats import one_row_a_date
from jaxmv.history.reading.rows import Series, read_series
from jaxmv.history.reading.sources import load, source_name

# 252, 260 and 365 are all ways to count days. A count further from the dates' own is a slip.
_LARGEST_MISMATCH = 1.5
# No market grows or swings by 300% a year, but prices or percent misread as fractions do.
_WILDEST = 3.0


def read_history(
    source: Any,
    *,
    column: ColumnChoice | None = None,
    date_column: str | int | None = None,
    cash_column: str | int | None = None,
    kind: str | None = None,
    unit: str | None = None,
    periods_per_year: float | None = None,
    start: Any = None,
    end: Any = None,
    resample: str | None = None,
    duplicates: str | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    bond: str | int | None = None,
    cash_kind: str | None = None,
    cash_unit: str | None = None,
) -> History:
    """Read dated prices or returns, and give their log returns. Print the result to check it.

    Each argument left as None is worked out from the data. Where it cannot be, a ValueError gives
    the cause and the argument that settles it.

    Args:
        source: a local CSV, TSV, xlsx, xls or ods file, a zip of one text file, an open file, or a
            pandas Series or DataFrame. At most 50 MB unpacked, and 500,000 rows.
        column: the stock's column, by name or by number from 1, or a sum such as "Mkt-RF+RF".
        date_column: the column of dates.
        cash_column: the column of cash: returns, yearly rates, or beside prices its level.
        kind: "prices", "returns" (simple), "log_returns", "gross_returns" (1 + return),
            "cumulative_returns" (the gain since the start) or "cpi".
        unit: "percent" or "fraction", for returns.
        periods_per_year: such as 252 or 12.
        start, end: the first and last rows to read, as "2014", "2014-12", "2014-12-31" or a date.
        resample: "weekly", "monthly", "quarterly" or "yearly".
        duplicates: "first" or "last", the row to keep when a date has different values.
        day_first: whether 01/02/2024 is the first of February.
        decimal: "." or ",".
        separator: one character, "tab" or "space".
        encoding: such as "cp1250".
        sheet: a workbook's sheet, by name or by number from 1.
        bond: a column of a bond's prices or total returns, by name or by number from 1.
        cash_kind: "returns" (each period's), "yield" (a yearly rate), "discount" (a bill's yearly
            discount rate) or "prices".
        cash_unit: "percent" or "fraction".
    """
    options = Options(**{name: value for name, value in locals().items() if name != "source"})
    name = source_name(source)
    try:
        return _read(source, name, options, for_cpi=False)
    except Refusal as refusal:
        raise ValueError(f"{name}: {refusal}") from None


def read_cpi(source: Any) -> History:
    """A consumer price index, or its change in each period, to deflate by."""
    name = source_name(source)
    try:
        return _read(source, name, Options(), for_cpi=True)
    except Refusal as refusal:
        # The caller's arguments are about the stock's file, so naming them here would mislead.
        remedy = refusal.remedy
        if "=" in remedy:
            remedy = "give a file of dates and CPI levels, or a History from read_history"
        raise ValueError(f"the CPI in {name}: {refusal.cause}; {remedy}") from None


def _read(source: Any, name: str, options: Options, for_cpi: bool) -> History:
    log = Log()
    table = find_table(years_down(load(source, options, log)), options.date_column, log)
    join_date_parts(table)
    unfold(table, options.column, log)
    choice = choose_columns(table, options, for_cpi or options.kind == "cpi", log)
    series = read_series(table, choice, options, log)
    _require_rows(series, 2 if options.periods_per_year else frequency.FEWEST_ROWS)
    if for_cpi:
        form = meaning.decide_inflation(choice, series)
    else:
        kind = meaning.decide_kind(table, choice, series, options, name, log)
        form = Form(kind, units.decide_unit(choice, series, kind, options, log))
    series = one_row_a_date(meaning.usable(series, form, log), form, options.duplicates, log)
    _require_rows(series, 2)
    if options.resample is None:
        series = _without_short_end(series, options, log)
    if choice.bond is not None:
        series = with_bond(series, form, table, choice.bond, options, log)
    series, cash = with_cash(series, form, table, choice, options, log)
    if options.resample is not None:
        series = _resampled(series, form, options.resample, log)
        _require_rows(series, 2)
    periods = _periods_per_year(series.dates, options, log)
    ends, log_returns = _returns(series, form, log)
    if ends.bond is not None:
        known = np.isfinite(ends.bond)
        ends, log_returns = ends.without(~known, "with no bond return", log), log_returns[known]
        _require_rows(ends, 2)
    size = max(abs(log_returns.mean()) * periods, log_returns.std() * periods**0.5)
    if size > _WILDEST and (options.kind or options.unit):
        log.warn(f"growth or volatility comes to {size:.0%} a year; check kind= and unit=")
    for doubt in log.warnings:
        warnings.warn(doubt, stacklevel=3)
    history = History(
        ends.dates,
        log_returns,
        periods,
        ends.cash,
        source=name,
        column=choice.name,
        cash_column=None if cash is None else cash.name,
        kind=form.kind,
        unit=form.unit,
        values=series.values,
        value_dates=series.dates,
        dropped=dict(log.dropped),
        bond_log_returns=ends.bond,
        bond_column=None if choice.bond is None else choice.bond.name,
        real=is_real(choice.terms[0], table, name),
    )
    found = remark(history, table, choice, cash)
    return dataclasses.replace(
        history, notes=(*found.notes, *log.notes), cautions=(*found.cautions, *log.cautions)
    )


def _require_rows(series: Series, fewest: int) -> None:
    if (count := len(series.dates)) < fewest:
        raise Refusal(
            f"too few rows: {count} can be used, and it takes {frequency.FEWEST_ROWS} to tell what "
            "they are",
            "give a longer history" + (", or pass periods_per_year=" if count > 1 else ""),
        )


def _without_short_end(series: Series, options: Options, log: Log) -> Series:
    dates = series.dates
    is_extra = frequency.ends_with_extra_row(dates)
    if not (is_extra or frequency.ends_early(dates)):
        return series
    fault = f"the last period, to {dates[-1]}, is too short, at {dates[-1] - dates[-2]}"
    if options.periods_per_year and not is_extra:
        log.caution(f"{fault}; it counts as a whole one unless you pass end='{dates[-2]}'")
        return series
    log.drop(1, "added within the last period")
    log.note(f"{fault}, and was left out")
    return series.take(slice(-1))


def _resampled(series: Series, form: Form, resample: str, log: Log) -> Series:
    """Each period's last price, or its compounded return. Cash and bond are log returns."""
    starts = frequency.period_starts(series.dates, resample)
    last = np.flatnonzero(np.r_[starts[1:] > starts[:-1], True])
    first = np.r_[0, last[:-1] + 1]
    merged = series.take(last)
    if series.cash is not None:
        merged.cash = np.add.reduceat(series.cash, first)
    if series.bond is not None:
        merged.bond = np.add.reduceat(series.bond, first)
    if form.kind not in LEVELS:
        merged.values = form.values(np.add.reduceat(form.log_returns(series.values), first))
    whole = np.ones(len(last), bool)
    whole[0] = form.kind in LEVELS or frequency.is_whole(series.dates[5::-1], resample)
    whole[-1] &= frequency.is_whole(series.dates[-6:], resample)
    log.drop(np.sum((last - first + 1)[~whole]), "in incomplete periods")
    log.note(f"{len(series.dates):,} rows were resampled to {resample} ones")
    return merged.take(whole)


def _periods_per_year(dates: Dates, options: Options, log: Log) -> float:
    given = options.periods_per_year
    if options.resample is not None:
        dates = frequency.period_starts(dates, options.resample)
    if given is None:
        return frequency.periods_per_year(dates, log)
    try:
        found = frequency.periods_per_year(dates, Log())
    except Refusal as refusal:
        log.note(f"periods_per_year={given:g} was taken on trust ({refusal.cause})")
        return given
    if not 1 / _LARGEST_MISMATCH < given / found < _LARGEST_MISMATCH:
        log.warn(f"periods_per_year={given:g} was used, but the dates are {frequency_name(found)}")
    return given


def _returns(series: Series, form: Form, log: Log) -> tuple[Series, Floats]:
    """The rows at which a return ends, and the log returns."""
    if form.kind not in LEVELS:
        return series, form.log_returns(series.values)
    holes = frequency.holes(series.dates)
    if holes.any():
        at = holes.argmax()
        log.note(
            f"no return was taken across {holes.sum()} long gap(s), the first from "
            f"{series.dates[at]} to {series.dates[at + 1]}"
        )
    return series.take(np.r_[False, ~holes]), np.diff(form.log_levels(series.values))[~holes]
