"""The log return of cash in each row, from a column of returns, of levels or of yearly rates."""

import dataclasses
import re

import numpy as np

from jaxmv.history.history import DAY, DAYS_A_YEAR, LEVELS, Floats
from jaxmv.history.reading import frequency
from jaxmv.history.reading.cash_form import BILL, HIGHEST_RATE, cash_form
from jaxmv.history.reading.columns import Choice
from jaxmv.history.reading.forms import Form
from jaxmv.history.reading.grid import Log, Refusal, listed, quoted
from jaxmv.history.reading.header import Column
from jaxmv.history.reading.layout import Table
from jaxmv.history.reading.options import Options
from jaxmv.history.reading.repeats import without_repeats
from jaxmv.history.reading.rows import Series, read_series

# Cash past these bounds, a year, was read in the wrong form.
_LOWEST_RATE, _HIGHEST_VOLATILITY = -0.05, 0.10

_MONEY_MARKET = re.compile(r"fed ?funds|\b(?:dff|effr|sofr|estr|eonia)\b|[lr]ibor", re.I)
_TREASURY = re.compile(r"\b[dw]?gs\d", re.I)
_DAYS = {"wk": 7, "ms": 91 / 3, "yr": 364}


def with_cash(
    stock: Series, form: Form, table: Table, choice: Choice, options: Options, log: Log
) -> tuple[Series, Column | None]:
    """`stock` with the log returns of the first of `choice.cash` that fits, and that column.

    Beside prices the first row's is not used, since no period ends there.
    """
    failures = []
    for column in choice.cash:
        own = Log()
        try:
            series = _with_column(stock, form, table, column, choice, options, own)
        except Refusal as refusal:
            if not choice.cash_is_optional:
                raise
            failures.append(refusal)
            continue
        log.extend(own)
        if others := [other.name for other in choice.cash if other != column]:
            log.note(f"cash is {quoted(column.name)}, not {listed(others)}; cash_column= overrides")
        return series, column
    if failures:
        log.note(f"no cash was read: {failures[0]}")
    return stock, None


def _with_column(
    stock: Series,
    form: Form,
    table: Table,
    column: Column,
    choice: Choice,
    options: Options,
    log: Log,
) -> Series:
    name = quoted(column.name)
    if choice.cash_is_optional and column.words.has("real") != choice.terms[0].words.has("real"):
        raise Refusal(
            f"only one of {quoted(choice.name)} and {name} says that it is after inflation",
            f"if both or neither are, pass cash_column={name}",
        )
    cash = read_series(table, Choice([column]), options, Log())
    if form.kind not in LEVELS and cash.is_intraday and options.cash_kind in (None, "returns"):
        raise Refusal(f"{name} has several rows a day", "for a yearly rate pass cash_kind='yield'")
    keep = options.duplicates or ("last" if cash.is_intraday else None)
    cash = without_repeats(cash, keep, Log())
    gaps = ~np.isin(stock.dates, cash.dates)
    if gaps.any() and (choice.cash_is_optional or (~gaps).sum() < 2):
        raise Refusal(f"{name} has gaps", f"cash_column={name} reads the rows that have a value")
    stock = stock.without(gaps, "with no cash value", log)
    cash = cash.take(np.isin(cash.dates, stock.dates))
    rows_a_year = frequency.rows_a_year(cash.dates)
    is_term = column in choice.terms
    own = form if is_term else cash_form(column, cash, form, options, log)
    with np.errstate(all="ignore"):
        returns, held = _log_returns(column, cash, own, form)
        rate, volatility = returns.mean() * rows_a_year, returns.std() * rows_a_year**0.5
    # Cash that is a term of the stock's sum shares its unit for certain.
    is_sure = is_term or (options.cash_kind and (options.cash_unit or own.kind in LEVELS))
    fits = _LOWEST_RATE <= rate <= HIGHEST_RATE and volatility <= _HIGHEST_VOLATILITY
    if not (np.isfinite(rate) and (is_sure or fits)):
        other = "returns" if own.kind in ("yield", "discount") else "yield"
        raise Refusal(
            f"{name} does not look like {held}, which comes to {rate:.0%} a year",
            f"pass cash_kind={other!r} or another, with cash_unit= if need be, or another "
            "cash_column=",
        )
    say = log.note if fits or is_term else log.warn
    say(f"cash is {held}, and averages {rate:.2%} a year in the rows read")
    return dataclasses.replace(stock, cash=returns)


def _log_returns(column: Column, cash: Series, own: Form, stock: Form) -> tuple[Floats, str]:
    """Each row's log return, and the form in words."""
    unit = "in percent" if own.unit == "percent" else "as a fraction"
    if own.kind in LEVELS:
        return np.r_[0, np.diff(np.log(cash.values))], "the level of a cash account"
    if own.kind not in ("yield", "discount"):
        return own.log_returns(cash.values), f"a return each period, {unit}"
    quotes = cash.values / (100 if own.unit == "percent" else 1)
    rates, held = _continuous(quotes, own.kind, " ".join(column.parts))
    rows_a_year = frequency.rows_a_year(cash.dates)
    years = np.r_[1 / rows_a_year, np.diff(cash.dates) / DAY / DAYS_A_YEAR]
    if stock.kind in LEVELS:
        # The period between two prices earns the rate quoted at its start.
        rates = np.r_[rates[:1], rates[:-1]]
    elif rows_a_year < frequency.TRADING_DAYS:
        # A row of returns is one period, whatever rows are missing, and has that period's rate.
        years = np.full_like(years, 1 / (round(rows_a_year) or rows_a_year))
    else:
        years = np.where(frequency.holes(np.r_[cash.dates[:1], cash.dates]), years[0], years)
    return rates * years, f"{held} {unit}"


def _continuous(quotes: Floats, kind: str, label: str) -> tuple[Floats, str]:
    """The continuously compounded yearly rate of each quote, by its market's convention."""
    if kind == "discount":
        # A bill of n days costs 1 - d n / 360.
        bill = BILL.search(label)
        term, unit = (bill["term"], bill["unit"]) if bill else (None, None)
        days = max(int(term or 3), 1) * _DAYS[(unit or "ms").lower()]
        rates = -np.log1p(-quotes * days / 360) * DAYS_A_YEAR / days
        return rates, f"a discount rate on bills of {days:.0f} days"
    if _MONEY_MARKET.search(label):
        return np.log1p(quotes / 360) * DAYS_A_YEAR, "a rate on a 360-day year"
    if _TREASURY.search(label):
        return 2 * np.log1p(quotes / 2), "a half-yearly compounded yield"
    return np.log1p(quotes), "a yearly yield"
