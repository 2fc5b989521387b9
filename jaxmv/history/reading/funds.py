"""Several columns of one table as the log returns of funds, over the periods that all cover."""

import re
from dataclasses import dataclass, replace
from functools import reduce
from typing import cast

import numpy as np

from jaxmv.history.forms import LEVELS, Form
from jaxmv.history.fund_history import FundHistory
from jaxmv.history.periods import Dates, Floats
from jaxmv.history.reading import columns, faults, frequency, inflation, meaning, steps, units
from jaxmv.history.reading.cash import with_cash
from jaxmv.history.reading.dividends import with_dividends
from jaxmv.history.reading.header import Column
from jaxmv.history.reading.layout import Table
from jaxmv.history.reading.log import Log
from jaxmv.history.reading.series import Series, cleaned, read_series
from jaxmv.history.tables.grid import Refusal, listed, quoted

_CASH = re.compile(r"money market|\b[dw]?tb(?:\d+(?:ms|wk|yr)?|l)\b|\^irx|fed ?funds|\bsofr\b")
# As written, few funds have so large a yearly volatility as a fraction, or so small in percent.
_LEAST_IN_PERCENT = 0.25
_SAME_FREQUENCY = 1.5


@dataclass
class _Fund:
    """One fund's part of the table, with a log of its own."""

    name: str
    table: Table
    terms: list[Column]
    series: Series
    is_named: bool
    is_cash: bool
    form: Form = Form("prices")  # noqa: RUF009


def read_fund_history(table: Table) -> FundHistory:
    """The funds that the table's `column` option lists."""
    options, log = table.options, table.log
    funds = _funds(table)
    risky = [fund for fund in funds if not fund.is_cash]
    _decide_forms(risky)

    for fund in risky:
        series = cleaned(fund.series, fund.form, options.duplicates, fund.table.log)
        frequency.require_rows(len(series.dates), 2)
        fund.series = faults.unfilled(series, fund.form, fund.table.log)
    # The steps that concern only dates are taken on the most volatile fund.
    lead = max(risky, key=lambda fund: np.std(_moves(fund.series, fund.form)[1:]))
    dates = _common_dates(funds, lead)
    rows = lead.series.without(
        ~np.isin(lead.series.dates, dates), "that some fund lacks", lead.table.log
    )
    if options.resample is None:
        rows = steps.without_short_end(rows, options, lead.table.log)
    averaged = faults.averaged_years(rows, lead.form, lead.table)
    rows = replace(rows, extras={fund.name: _log_returns(fund, lead, rows) for fund in funds})
    if options.resample is not None:
        rows = steps.resampled(rows, lead.form, options.resample, lead.table.log)
    frequency.require_rows(len(rows.dates), 2)
    periods = steps.periods_per_year(rows.dates, options, log)
    ends, _ = steps.log_returns(rows, lead.form, log)
    for fund in risky:
        try:
            steps.judge(ends.extras[fund.name], periods, fund.form, fund.table, is_stock=False)
        except Refusal as refusal:
            raise Refusal(f"with {quoted(fund.name)} {refusal.cause}", refusal.remedy) from None
    if averaged:
        log.note("prices are averages, which understate volatility; a fit corrects for that")
    _gather_logs(log, funds)
    doubts, share = steps.dated_doubts(log, ends.dates), averaged * periods
    return FundHistory(
        tuple(fund.name for fund in funds),
        ends.dates,
        np.column_stack([ends.extras[fund.name] for fund in funds]),
        periods,
        source=table.source,
        readings=tuple(map(_reading, funds)),
        price_dates=rows.dates if lead.form.kind in LEVELS else None,
        dropped=dict(log.dropped + lead.table.log.dropped),
        notes=tuple(dict.fromkeys([*(doubt.text for doubt in doubts[:3]), *log.notes])),
        real=meaning.is_real(table, lead.series.column),
        cautions=tuple(dict.fromkeys(log.cautions)),
        doubts=doubts,
        averaged=tuple(0 if f.is_cash else share if share < 0.9 else 1 for f in funds),
        priced_at=options.priced_at or steps.priced_at(table, averaged),
    )


def _funds(table: Table) -> list[_Fund]:
    cash, funds = table.options.cash_column, list[_Fund]()
    if len(set(table.stamps)) == len(table.stamps):
        _ = table.dates  # Every fund shares them, except in a panel.
    for wanted in cast(list[str | int], table.options.column):
        own = replace(table, options=replace(table.options, column=wanted), log=Log())
        rest = columns.narrow_to_series(own)
        terms = columns.choose_stock(own, rest, [])
        series = read_series(own, terms, own.log)
        frequency.require_rows(len(series.dates), 2)
        is_number = re.fullmatch(r"[\d+ ]+", name := str(wanted).strip())
        name = series.name if is_number and name != terms[0].label else name
        if inflation.names_cpi(terms[0]):
            raise Refusal(f"{quoted(name)} is inflation, not a fund", "leave it out, and pass cpi=")
        is_cash = len(terms) == 1 and _is_cash(own, terms[0], name)
        for other in funds:
            if (other.table.series, other.terms) == (own.series, terms) or other.name == name:
                raise Refusal(f"{quoted(name)} is listed twice", "give each fund once")
        if funds:
            meaning.require_same_money(own, funds[0].terms[0], terms[0], "column")
        funds.append(_Fund(name, own, terms, series, rest is not None, is_cash))
    if cash is not None and not any(_is_named_cash(f.table, f.terms, f.name) for f in funds):
        remedy = "list it among them, or leave out cash_column="
        raise Refusal(f"cash_column={cash!r} is not one of the funds", remedy)
    if all(fund.is_cash for fund in funds):
        raise Refusal("every fund is named as cash", "list one that has some risk")
    return funds


def _is_cash(table: Table, column: Column, name: str) -> bool:
    is_called_so = column.words.has("cash") or _CASH.search(column.heading) is not None
    return _is_named_cash(table, [column], name) or (
        is_called_so and not column.words.has("excess")
    )


def _is_named_cash(table: Table, terms: list[Column], name: str) -> bool:
    if (wanted := table.options.cash_column) is None or str(wanted) == name:
        return wanted is not None
    return not table.series and terms == columns.choose_stock(table, str(wanted), [])


def _decide_forms(funds: list[_Fund]) -> None:
    """All hold prices, or all hold returns. A calm fund takes its unit from the most volatile."""
    options = funds[0].table.options
    as_cash = "if it is cash, name it with cash_column="
    for fund in funds:
        series, log = fund.series, fund.table.log
        try:
            fund.form = Form(meaning.decide_kind(fund.table, series, options.kind, log))
        except Refusal as refusal:
            remedy = refusal.remedy
            if "stock index" in remedy:
                remedy = f"give its total returns or prices, or if it holds those {meaning.KINDS}"
            raise Refusal(refusal.cause, f"{remedy}; {as_cash}") from None
        if any("a yield would look the same" in note for note in log.notes):
            cause = f"{quoted(fund.name)} could hold prices, a yield or the returns of cash"
            raise Refusal(cause, f"pass kind='prices' if all funds hold prices; {as_cash}")
        if len(fund.terms) == 1 and fund.terms[0].words.has("excess"):
            log.caution(f"{quoted(fund.name)} is in excess of cash; a sum such as 'A+B' adds it")
        if (fund.form.kind in LEVELS) != (funds[0].form.kind in LEVELS):
            first, second = (f"{quoted(f.name)} holds {f.form}" for f in (funds[0], fund))
            raise Refusal(f"{first}, but {second}", "give prices for all or returns for all")

    def size(fund: _Fund) -> float:
        return units.written_volatility(fund.series.values, fund.series.rows_a_year)

    widest = None
    for fund in sorted(funds, key=size, reverse=True):
        series, kind = fund.series, fund.form.kind
        try:
            unit = units.decide_unit(
                series, kind, options.unit, Log() if widest else fund.table.log
            )
        except Refusal:
            if widest is None:
                raise
            unit = "percent" if units.says_percent(series) else widest.form.unit
        if widest is not None and not series.percent and unit != widest.form.unit:
            if size(fund) < _LEAST_IN_PERCENT or unit == "percent":
                first, second = quoted(widest.name), quoted(fund.name)
                cause = f"{first} holds {widest.form}, but {second} looks like {Form(kind, unit)}"
                raise Refusal(cause, f"give all in one unit, and pass unit=; {as_cash}")
            unit = widest.form.unit
        fund.form = Form(kind, unit)
        widest = widest or (None if series.percent else fund)


def _common_dates(funds: list[_Fund], lead: _Fund) -> Dates:
    dates = reduce(np.intersect1d, (fund.series.dates for fund in funds))
    latest = max(funds, key=lambda fund: fund.series.dates[0])
    earliest = min(funds, key=lambda fund: fund.series.dates[-1])
    start, end = latest.series.dates[0], earliest.series.dates[-1]
    limits = f"{quoted(latest.name)} starts on {start} and {quoted(earliest.name)} ends on {end}"
    if len(dates) < (2 if lead.table.options.periods_per_year else frequency.FEWEST_ROWS):
        cause = f"the funds have only {len(dates)} dates in common: {limits}"
        raise Refusal(cause, "leave out a fund, or give them the same dates")
    if any(fund.series.dates[0] < start or fund.series.dates[-1] > end for fund in funds):
        lead.table.log.note(f"only the rows that all funds have were read: {limits}")
    for fund in funds if lead.form.kind not in LEVELS else []:
        if fund.series.rows_a_year > _SAME_FREQUENCY * frequency.rows_a_year(dates):
            cause = f"{quoted(fund.name)} has returns more often than some other fund"
            raise Refusal(cause, "give all funds the same dates, or give prices")
    return dates


def _moves(series: Series, form: Form) -> Floats:
    logs = form.logs(series.values)
    return np.diff(logs, prepend=logs[0]) if form.kind in LEVELS else logs


def _log_returns(fund: _Fund, lead: _Fund, rows: Series) -> Floats:
    """The fund's log return over the period that ends on each of the `rows`."""
    if fund.is_cash:
        cash, _ = with_cash(rows, lead.form, fund.table, lead.terms, fund.terms, [])
        return cash.extras["cash"]
    series = fund.series.take(np.isin(fund.series.dates, rows.dates))
    series = with_dividends(series, fund.form, fund.table, fund.is_named)
    fund.series = series = faults.without_splits(series, fund.form, fund.table)
    return _moves(series, fund.form) + series.extras.get("dividends", 0)


def _reading(fund: _Fund) -> str:
    column = fund.table.series + fund.series.name
    return (
        f"{column}, " * (column != fund.name) + f"read as {'cash' if fund.is_cash else fund.form}"
    )


def _gather_logs(log: Log, funds: list[_Fund]) -> None:
    prices = []
    for fund in funds:
        own = fund.table.log
        log.cautions += own.cautions
        log.doubts += own.doubts
        for note in own.notes:
            if "leaves out dividends" in note:
                prices.append(fund.name)
            elif note.startswith("cash is "):
                log.note(quoted(fund.name) + note.removeprefix("cash"))
            else:
                log.note(note)
    if prices:
        log.note(
            f"a price leaves out dividends and interest, so unless those of {listed(prices)} were "
            "adjusted for them the returns are too low; give adjusted prices or total returns"
        )
