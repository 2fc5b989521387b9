"""The log return of cash in each row, from a column of returns, of levels or of yearly rates.

Beside monthly returns, 0.5 is 6% a year or 0.5%. The name decides where it can, and then the range
that cash has. What neither settles is asked.
"""

import re
from dataclasses import replace

import numpy as np

from jaxmv.history.forms import LEVELS, Form
from jaxmv.history.periods import DAY, DAYS_A_YEAR, Floats, holes
from jaxmv.history.reading.columns import riskless
from jaxmv.history.reading.frequency import TRADING_DAYS
from jaxmv.history.reading.header import Column
from jaxmv.history.reading.layout import Table
from jaxmv.history.reading.log import Log
from jaxmv.history.reading.meaning import HIGHEST_YIELD, YIELD_CODE, require_same_money
from jaxmv.history.reading.series import Series, read_series, without_repeats
from jaxmv.history.reading.units import says_percent
from jaxmv.history.tables.grid import Refusal, listed, quoted

# Over some years bills have seldom averaged more than 8%, and never 13%. They peaked at 16%.
_LOWEST_RATE, _USUAL_RATE, _RARE_RATE, _HIGHEST_RATE = -0.05, 0.08, 0.13, 0.25
_HIGHEST_VOLATILITY = 0.10
_YEARLY = re.compile(r"yield|annual|yearly|per year|\bp\.? ?a\b|discount|^tbl$|[lr]ibor|sofr")
_PER_PERIOD = re.compile(r"return|monthly|daily|weekly|quarterly|per (?:month|day|period)")
_BILL = re.compile(r"\b[dw]?tb(?:(\d+)(ms|wk|yr)?|l)\b|\^irx|discount")
_MONEY_MARKET = re.compile(r"fed ?funds|\b(?:dff|effr|sofr|estr|eonia)\b|[lr]ibor")


class _Unclear(Refusal):
    """Cash that could be read in two ways. It is asked about even if nobody named it."""


def with_cash(
    stock: Series,
    form: Form,
    table: Table,
    terms: list[Column],
    named: list[Column],
    taken: list[Column],
) -> tuple[Series, Column | None]:
    """`stock` with the log returns of the first column of cash that fits, and that column.

    That is the one `named`, or one of the stock's `terms`, or any not `taken` that is called cash.
    """
    options, free = table.options, [column for column in riskless(table) if column not in taken]
    summed = [column for column in free if column in terms and len(terms) > 1]
    columns = named or summed or [column for column in free if column not in terms]
    is_asked = bool(named or summed or options.cash_kind or options.cash_unit)
    if is_asked and not columns:
        raise Refusal("no column is named as cash", "pass cash_column=")
    failures = []
    for column in columns:
        try:
            series = _with_column(stock, form, table, column, column in terms, is_asked)
        except Refusal as refusal:
            if is_asked or isinstance(refusal, _Unclear):
                raise
            failures.append(refusal)
            continue
        if others := [other.name for other in columns if other != column]:
            table.log.note(f"cash is {column.name!r}, not {listed(others)}; cash_column= overrides")
        return series, column
    table.log.note(f"no cash was read: {failures[0]}" if failures else None)
    return stock, None


def _with_column(
    stock: Series, form: Form, table: Table, column: Column, is_term: bool, is_asked: bool
) -> Series:
    name, options = quoted(column.name), table.options
    require_same_money(table, stock.column, column, "cash_column")
    cash = read_series(table, [column], Log())
    if (
        form.kind not in LEVELS
        and cash.times is not None
        and options.cash_kind in (None, "returns")
    ):
        raise Refusal(f"{name} has several rows a day", "for a yearly rate pass cash_kind='yield'")
    cash = without_repeats(cash, options.duplicates if cash.times is None else "last", Log())
    gaps = ~np.isin(stock.dates, cash.dates)
    if gaps.any() and (not is_asked or (~gaps).sum() < 2):
        raise Refusal(f"{name} has gaps", f"pass cash_column={name} to read the rows that have it")
    cash = cash.take(np.isin(cash.dates, stock.dates))
    own = form if is_term else _form(cash, form, options.cash_kind, options.cash_unit)
    with np.errstate(all="ignore"):
        returns, held = _log_returns(cash, own, form)
        is_frenchs = is_term or any(other.words.has("excess") for other in table.numeric)
        if is_frenchs and own.kind == "returns" and round(cash.rows_a_year) == 52:
            # Four weeks of French's RF compound to a month of bills, and a year has 13 such spans.
            returns, held = returns * 12 / 13, f"{held}, with four weeks to a month"
        rate, volatility = returns.mean() * cash.rows_a_year, returns.std() * cash.rows_a_year**0.5
    is_sure = is_term or (options.cash_kind and (options.cash_unit or own.kind in LEVELS))
    fits = _LOWEST_RATE <= rate <= _HIGHEST_RATE and volatility <= _HIGHEST_VOLATILITY
    if not (np.isfinite(rate) and (is_sure or fits)):
        raise Refusal(
            f"{name} does not look like {held}, which comes to {rate:.0%} a year",
            "pass another cash_column=, or both its cash_kind= and its cash_unit=",
        )
    table.log.note(f"cash is {held}, and averages {rate:.2%} a year in the rows read")
    stock = stock.without(gaps, "with no cash value", table.log)
    return replace(stock, extras=stock.extras | {"cash": returns})


def _form(cash: Series, stock: Form, kind: str | None, unit: str | None) -> Form:
    is_quoted = any(map(YIELD_CODE.fullmatch, cash.column.parts))
    unit = unit or ("percent" if says_percent(cash) or is_quoted else None)
    rate = "discount" if _BILL.search(cash.column.heading) else "yield"
    kind = kind or (rate if is_quoted else _kind(cash, stock, unit, rate))
    if kind == "prices":
        if stock.kind not in LEVELS:
            cause = f"{quoted(cash.name)} is the level of an account, and the stock's are returns"
            raise Refusal(cause, "pass a cash_column= of returns or rates")
        return Form(kind)
    unit = unit or _unit(cash, stock, cash.rows_a_year if kind == "returns" else 1)
    # Beside log returns cash is written so too, and beside 1 + return if it stays near 1.
    near_one = abs(np.median(cash.values) / (100 if unit == "percent" else 1) - 1) < 0.25
    is_alike = stock.kind == "log_returns" or (stock.kind == "gross_returns" and near_one)
    return Form(stock.kind if kind == "returns" and is_alike else kind, unit)


def _kind(cash: Series, stock: Form, unit: str | None, rate: str) -> str:
    """One of "prices", "returns", and the `rate` that a yearly quote under this name would be."""
    words, values, label = cash.column.words, cash.values, cash.column.label.lower()
    if stock.kind == "gross_returns" and not words.has("yield"):
        return "returns"
    if not cash.percent and values.min() > 0:
        # An account's level is larger than any rate, or it only rises and is not named as a rate.
        if np.median(values) >= HIGHEST_YIELD or words.has("close", "price", "level"):
            return "prices"
        rises = (np.diff(values) < 0).mean() < 0.1 < (np.diff(values) > 0).mean() and values[0] >= 1
        if rises and stock.kind in LEVELS and not words.has("yield"):
            if np.isclose(values[0], (1, 10), rtol=0.02).any():
                return "prices"
            cause = f"{quoted(cash.name)} only rises, as a yearly rate or an account's level may"
            raise _Unclear(cause, f"pass cash_kind={rate!r} or cash_kind='prices'")
    if _YEARLY.search(label) or _BILL.search(label):
        return rate
    if cash.rows_a_year < 1.5:  # A year's rate is its return.
        return rate if stock.kind in LEVELS and words.has("yield") else "returns"
    says_returns = _PER_PERIOD.search(label) is not None
    if words.has("yield") and not says_returns and (stock.kind in LEVELS or not words.has("cash")):
        return rate
    unit = unit or ("percent" if values.mean() > _RARE_RATE else stock.unit)
    is_percent = (unit or _unit(cash, stock, cash.rows_a_year)) == "percent"
    yearly = values.mean() * cash.rows_a_year / (100 if is_percent else 1)
    if yearly > _HIGHEST_RATE:
        # What is too much for fractions may still be each day's return in percent.
        if is_percent or not 1 < yearly < 100 * _USUAL_RATE:
            return rate
        yearly /= 100
    # Ken French and Amit Goyal write each period's return under the first two of these names.
    elif yearly <= (_RARE_RATE if says_returns else _USUAL_RATE) and (
        says_returns or re.fullmatch(r"(?:rf|rfree|cash)\W*", label) or not values.any()
    ):
        return "returns"
    remedies = [f"{rate!r} for a yearly rate", f"'returns' for each period's, {yearly:.1%} a year"]
    first, second = remedies[:: 1 if yearly > _USUAL_RATE else -1]
    cause = f"{quoted(cash.name)} averages {values.mean():.3g}"
    raise _Unclear(cause, f"pass cash_kind={first}, or cash_kind={second}")


def _unit(cash: Series, stock: Form, rows_a_year: float) -> str:
    """Cash too large for fractions is in percent. Smaller, it may be percent near zero rates."""
    sizes = np.abs(cash.values) * rows_a_year
    if sizes.mean() > _HIGHEST_RATE or not sizes.any():
        return "percent"
    # Percent is quoted to two decimals.
    is_fine = not np.allclose(cash.values, cash.values.round(2), rtol=0, atol=1e-9)
    if is_fine and stock.unit != "percent" and (stock.unit or sizes.mean() < _RARE_RATE):
        return "fraction"
    if stock.unit == "percent" and not is_fine:
        return "percent"
    first, second = ("fraction", "percent") if is_fine or stock.unit else ("percent", "fraction")
    cause = f"{quoted(cash.name)} averages {cash.values.mean():.3g}, which fits either unit"
    raise _Unclear(cause, f"pass cash_unit={first!r} or cash_unit={second!r}")


def _log_returns(cash: Series, own: Form, stock: Form) -> tuple[Floats, str]:
    """Each row's log return, and the form in words. No period ends at the first of some prices."""
    unit = "in percent" if own.unit == "percent" else "as a fraction"
    if own.kind in LEVELS:
        return np.r_[0, np.diff(np.log(cash.values))], "the level of a cash account"
    if own.kind not in ("yield", "discount"):
        return own.logs(cash.values), f"a return each period, {unit}"
    quotes = cash.values / (100 if own.unit == "percent" else 1)
    rates, held = _continuous(quotes, own.kind, cash.column.heading)
    years = np.r_[1 / cash.rows_a_year, np.diff(cash.dates) / DAY / DAYS_A_YEAR]
    if stock.kind in LEVELS:
        # The period between two prices earns the rate quoted at its start.
        rates = np.r_[rates[:1], rates[:-1]]
    elif cash.rows_a_year < TRADING_DAYS:
        # A row of returns is one period, whatever rows are missing, and has that period's rate.
        years = np.full_like(years, 1 / (round(cash.rows_a_year) or cash.rows_a_year))
    else:
        years = np.where(np.r_[False, holes(cash.dates)], years[0], years)
    return rates * years, f"{held} {unit}"


def _continuous(quotes: Floats, kind: str, label: str) -> tuple[Floats, str]:
    """The continuously compounded yearly rate of each quote, by its market's convention."""
    if kind == "discount":
        # A bill of n days costs 1 - d n / 360.
        term, unit = bill.groups() if (bill := _BILL.search(label)) else (None, None)
        days = max(int(term or 3), 1) * {"wk": 7, "ms": 91 / 3, "yr": 364}[unit or "ms"]
        rates = -np.log1p(-quotes * days / 360) * DAYS_A_YEAR / days
        return rates, f"a discount rate on bills of {days:.0f} days"
    if _MONEY_MARKET.search(label):
        return np.log1p(quotes / 360) * DAYS_A_YEAR, "a rate on a 360-day year"
    if re.search(r"\b[dw]?gs\d", label):
        return 2 * np.log1p(quotes / 2), "a half-yearly compounded yield"
    return np.log1p(quotes), "a yearly yield"
