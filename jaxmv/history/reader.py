"""`read_history`: the steps from a source to a `History`, in order."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxmv.history.forms import LEVELS, Form
from jaxmv.history.history import History
from jaxmv.history.periods import DAY, DAYS_A_YEAR, Dates, Floats, frequency_name, holes
from jaxmv.history.reading import columns, faults, frequency, inflation, meaning, units
from jaxmv.history.reading.bond import with_bond
from jaxmv.history.reading.cash import with_cash
from jaxmv.history.reading.dividends import with_dividends
from jaxmv.history.reading.layout import Table
from jaxmv.history.reading.log import Doubt, Log
from jaxmv.history.reading.options import ColumnChoice, Options
from jaxmv.history.reading.series import Series, cleaned, read_series
from jaxmv.history.reading.shapes import open_table
from jaxmv.history.tables.grid import Refusal, quoted
from jaxmv.history.tables.sources import source_name

# 252, 260 and 365 are all ways to count days. A count further from the dates' own is a slip.
_LARGEST_MISMATCH = 1.5
# No market grows or swings by 300% a year, but prices or percent misread as fractions do. Growth
# of 40% a year beyond what luck explains, or a volatility under 2%, needs the user's word.
_WILDEST, _FASTEST_GROWTH, _CALMEST = 3.0, 0.4, 0.02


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
    dividend_yield: float | None = None,
    dividend_kind: str | None = None,
    averaged: bool | None = None,
    splits: str | None = None,
    real: bool | None = None,
    priced_at: str | None = None,
    cpi_kind: str | None = None,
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
        dividend_yield: a yearly yield to add to prices without dividends, such as 0.02.
        dividend_kind: "payments" (each row's) or "yearly", for a column of dividends.
        averaged: whether each price is an average over its period.
        splits: "undo" or "keep", for a move that looks like a split.
        real: whether the columns read are after inflation, whatever their names say.
        priced_at: "date" or "period_end", for yearly prices dated 1 January.
        cpi_kind: "index", "rate" (each period's) or "ratio" (the period before = 100), for a CPI.
    """
    options = Options(**{name: value for name, value in locals().items() if name != "source"})
    name = source_name(source)
    try:
        return _read(open_table(source, options))
    except Refusal as refusal:
        raise ValueError(f"{name}: {refusal}") from None


def _read(table: Table) -> History:
    options, log = table.options, table.log
    series, form, names = _assets(table)
    averaged = 0 if form.kind == "cpi" else faults.averaged_years(series, form, table)
    if options.resample is not None:
        series = _resampled(series, form, options.resample, log)
    frequency.require_rows(len(series.dates), 2)
    periods = _periods_per_year(series.dates, options, log)
    ends, log_returns = _returns(series, form, log)
    log_returns += ends.extras.get("dividends", np.log1p(options.dividend_yield or 0) / periods)
    if options.dividend_yield:
        log.note(f"a dividend yield of {options.dividend_yield:.2%} a year was added")
    if averaged:
        log.note("prices are averages, which understate volatility; a fit corrects for that")
    if form.kind != "cpi":
        _judge(log_returns, periods, form, table)
    # Each doubt goes with the return whose period holds its date.
    doubts = [
        Doubt(text, None if date is None else ends.dates[np.searchsorted(ends.dates[:-1], date)])
        for text, date in log.doubts
    ]
    return History(
        ends.dates,
        log_returns,
        periods,
        ends.extras.get("cash"),
        source=table.source,
        column=table.series + series.name,
        cash_column=names.get("cash"),
        kind=form.kind,
        unit=form.unit,
        values=series.values,
        value_dates=series.dates,
        dropped=dict(log.dropped),
        notes=tuple(dict.fromkeys([*(doubt.text for doubt in doubts[:3]), *log.notes])),
        bond_log_returns=ends.extras.get("bond"),
        bond_column=names.get("bond"),
        real=meaning.is_real(table, series.column),
        cautions=tuple(log.cautions),
        doubts=tuple(doubts),
        averaged=averaged * periods if averaged * periods < 0.9 else 1,
        priced_at=options.priced_at or _priced_at(table, averaged),
    )


def _priced_at(table: Table, averaged: float) -> str | None:
    """A year's price is its last or its average, except that Shiller's is January's."""
    if meaning.is_shillers(table) and table.options.resample is None:
        return "date"
    is_period = table.stamps[0].shape == "Y" or averaged or table.options.resample
    return "period_end" if is_period else None


def _assets(table: Table) -> tuple[Series, Form, dict[str, str]]:
    """The stock with its cash, bond and dividends; its form; and the columns of cash and bond."""
    options, log = table.options, table.log
    wanted = columns.narrow_to_series(table)
    cash, bond = (
        [] if name is None else [columns.find_column(table, argument, name)]
        for argument, name in (("cash_column", options.cash_column), ("bond", options.bond))
    )
    is_cpi = options.kind == "cpi" or options.cpi_kind is not None
    if is_cpi or (wanted is None and options.kind is None and inflation.holds_only_cpi(table)):
        terms, is_cpi = [inflation.choose_cpi(table, wanted)], True
    else:
        terms = columns.choose_stock(table, wanted, cash + bond)
    series = read_series(table, terms, log)
    frequency.require_rows(
        len(series.dates), 2 if options.periods_per_year else frequency.FEWEST_ROWS
    )
    if is_cpi or (options.kind is None and inflation.names_cpi(terms[0])):
        return inflation.price_level(series, table.source, options, log), Form("cpi"), {}
    if len(terms) == 1 and terms[0].words.has("excess"):
        log.caution(
            f"{quoted(series.name)} is in excess of cash; a sum such as column='A+B' adds it"
        )
    kind = meaning.decide_kind(table, series, options.kind, log)
    form = Form(kind, units.decide_unit(series, kind, options.unit, log))
    series = cleaned(series, form, options.duplicates, log)
    frequency.require_rows(len(series.dates), 2)
    series = faults.unfilled(series, form, log)
    if options.resample is None:
        series = _without_short_end(series, options, log)
    if bond:
        series = with_bond(series, form, table, bond[0])
    series, used = with_cash(series, form, table, terms, cash, bond)
    series = with_dividends(series, form, table, is_named=wanted is not None)
    names = {key: c.name for key, c in (("cash", used), ("bond", bond[0] if bond else None)) if c}
    return faults.without_splits(series, form, table), form, names


def _without_short_end(series: Series, options: Options, log: Log) -> Series:
    is_extra, is_early = frequency.short_end(dates := series.dates)
    if not (is_extra or is_early):
        return series
    fault = f"the last period, to {dates[-1]}, is too short, at {dates[-1] - dates[-2]}"
    if options.periods_per_year and not is_extra:
        log.caution(f"{fault}; it counts as a whole one unless you pass end='{dates[-2]}'")
        return series
    log.note(f"{fault}, and was left out")
    return series.without(dates == dates[-1], "added within the last period", log)


def _resampled(series: Series, form: Form, resample: str, log: Log) -> Series:
    """Each period's last price, or its compounded return."""
    starts = frequency.period_starts(series.dates, resample)
    last = np.flatnonzero(np.r_[starts[1:] > starts[:-1], True])
    first = np.r_[0, last[:-1] + 1]
    sums = {name: np.add.reduceat(logs, first) for name, logs in series.extras.items()}
    merged = replace(series.take(last), extras=sums)
    if form.kind not in LEVELS:
        merged.values = form.values(np.add.reduceat(form.logs(series.values), first))
    whole = np.ones(len(last), bool)
    whole[0] = form.kind in LEVELS or frequency.is_whole(series.dates[5::-1], resample)
    whole[-1] &= frequency.is_whole(series.dates[-6:], resample)
    log.drop(np.sum((last - first + 1)[~whole]), "in incomplete periods")
    log.note(f"{len(series.dates):,} rows were resampled to {resample} ones")
    return merged.take(whole)


def _periods_per_year(dates: Dates, options: Options, log: Log) -> float:
    if options.resample is not None:
        dates = frequency.period_starts(dates, options.resample)
    if (given := options.periods_per_year) is None:
        return frequency.periods_per_year(dates, log)
    try:
        found: float = frequency.periods_per_year(dates, Log())
    except Refusal as refusal:
        log.note(f"periods_per_year={given:g} was taken on trust ({refusal.cause})")
        found = DAYS_A_YEAR / np.mean(np.diff(dates)[~holes(dates)] / DAY)
        if not 1 / _LARGEST_MISMATCH < given / found < _LARGEST_MISMATCH:
            log.doubts.append(
                Doubt(f"the dates have {found:.3g} rows a year, not {given:g}; {refusal.remedy}")
            )
        return given
    if not 1 / _LARGEST_MISMATCH < given / found < _LARGEST_MISMATCH:
        cause = f"the dates are {frequency_name(found)}, not {given:g} a year"
        raise Refusal(cause, "leave out periods_per_year=, or change the frequency with resample=")
    return given


def _returns(series: Series, form: Form, log: Log) -> tuple[Series, Floats]:
    """The rows at which a return ends, and the log returns."""
    logs, ends = form.logs(series.values), np.ones(len(series.dates), bool)
    steps = np.diff(series.dates) / DAY
    if form.kind in LEVELS:
        logs, ends = np.diff(logs, prepend=np.nan), np.r_[False, ~holes(series.dates)]
        if (gaps := series.dates[:-1][~ends[1:]]).size:
            log.note(f"no return was taken across {len(gaps)} long gap(s), first after {gaps[0]}")
    if np.median(steps) > 4 and (gaps := series.dates[:-1][steps > 1.6 * np.median(steps)]).size:
        log.note(f"periods are missing in {len(gaps)} place(s), first after {gaps[0]}")
    if "bond" in series.extras:
        log.drop(np.count_nonzero(ends & np.isnan(series.extras["bond"])), "with no bond return")
        ends &= np.isfinite(series.extras["bond"])
        frequency.require_rows(int(ends.sum()), 2)
    return series.take(ends), logs[ends]


def _judge(log_returns: Floats, periods: float, form: Form, table: Table) -> None:
    """Refuse, or doubt, a reading whose growth or volatility no market has."""
    log_returns = np.clip(log_returns, *np.quantile(log_returns, [0.02, 0.98]))  # as for a split
    growth, volatility = log_returns.mean() * periods, log_returns.std() * periods**0.5
    excess = abs(growth) - 3 * volatility * (periods / len(log_returns)) ** 0.5
    cause = f"read as {form}, it grows {growth:.0%} a year with a volatility of {volatility:.1%}"
    if max(excess, volatility) > _WILDEST and len(log_returns) > 8:
        raise Refusal(cause, "check kind= and unit=, or pass another column=")
    if table.options.kind is None and (excess > _FASTEST_GROWTH or volatility < _CALMEST):
        remedy = f"give a stock's column=, or if that is right pass kind={form.kind!r} when reading"
        table.log.doubts.append(Doubt(f"{cause}, unlike a stock market; {remedy}"))
