"""`read_history`: the steps from a source to a `History`, in order."""

from typing import Any, overload

import numpy as np

from jaxmv.history.forms import Form
from jaxmv.history.fund_history import FundHistory
from jaxmv.history.history import History
from jaxmv.history.reading import columns, faults, frequency, inflation, meaning, steps, units
from jaxmv.history.reading.bond import with_bond
from jaxmv.history.reading.cash import with_cash
from jaxmv.history.reading.dividends import with_dividends
from jaxmv.history.reading.funds import read_fund_history
from jaxmv.history.reading.layout import Table
from jaxmv.history.reading.options import ColumnChoice, Options
from jaxmv.history.reading.series import Series, cleaned, read_series
from jaxmv.history.reading.shapes import open_table
from jaxmv.history.tables.grid import Refusal, quoted
from jaxmv.history.tables.sources import source_name


@overload
def read_history(source: Any, *, column: str | int | None = None, **options: Any) -> History: ...
@overload
def read_history(
    source: Any, *, column: list[Any] | tuple[Any, ...], **options: Any
) -> FundHistory: ...
def read_history(  # type: ignore[misc]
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
) -> History | FundHistory:
    """Read dated prices or returns, and give their log returns. Print the result to check it.

    Each argument left as None is worked out from the data. Where it cannot be, a ValueError gives
    the cause and the argument that settles it.

    Args:
        source: a local CSV, TSV, xlsx, xls or ods file, a zip of one text file, an open file, or a
            pandas Series or DataFrame. At most 50 MB unpacked, and 500,000 rows.
        column: the stock's column, by name or by number from 1, or a sum such as "Mkt-RF+RF".
            A list of them gives a `FundHistory`, with a fund for each.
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
        table = open_table(source, options)
        return read_fund_history(table) if isinstance(column, list | tuple) else _read(table)
    except Refusal as refusal:
        raise ValueError(f"{name}: {refusal}") from None


def _read(table: Table) -> History:
    options, log = table.options, table.log
    series, form, names = _assets(table)
    averaged = 0 if form.kind == "cpi" else faults.averaged_years(series, form, table)
    if options.resample is not None:
        series = steps.resampled(series, form, options.resample, log)
    frequency.require_rows(len(series.dates), 2)
    periods = steps.periods_per_year(series.dates, options, log)
    ends, log_returns = steps.log_returns(series, form, log)
    log_returns += ends.extras.get("dividends", np.log1p(options.dividend_yield or 0) / periods)
    if options.dividend_yield:
        log.note(f"a dividend yield of {options.dividend_yield:.2%} a year was added")
    if averaged:
        log.note("prices are averages, which understate volatility; a fit corrects for that")
    if form.kind != "cpi":
        steps.judge(log_returns, periods, form, table)
    doubts = steps.dated_doubts(log, ends.dates)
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
        doubts=doubts,
        averaged=averaged * periods if averaged * periods < 0.9 else 1,
        priced_at=options.priced_at or steps.priced_at(table, averaged),
    )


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
        series = steps.without_short_end(series, options, log)
    if bond:
        series = with_bond(series, form, table, bond[0])
    series, used = with_cash(series, form, table, terms, cash, bond)
    series = with_dividends(series, form, table, is_named=wanted is not None)
    names = {key: c.name for key, c in (("cash", used), ("bond", bond[0] if bond else None)) if c}
    return faults.without_splits(series, form, table), form, names
