"""The log return of cash in each row, from a column of returns, of levels or of yearly rates.

A rate of 0.5 beside monthly returns is 6% a year or 0.5%. The name decides where it can, then the
size. What neither settles is read in the likelier way, with a warning.
"""

import dataclasses
import re

import numpy as np

from jaxmv.history.history import DAY, DAYS_A_YEAR, LEVELS, Floats
from jaxmv.history.reading import frequency
from jaxmv.history.reading.columns import Choice
from jaxmv.history.reading.forms import Form
from jaxmv.history.reading.grid import Log, Refusal, listed, quoted
from jaxmv.history.reading.header import Column
from jaxmv.history.reading.layout import Table
from jaxmv.history.reading.meaning import HIGHEST_YIELD, YIELD_CODE
from jaxmv.history.reading.options import Options
from jaxmv.history.reading.repeats import without_repeats
from jaxmv.history.reading.rows import Series, read_series

# Cash outside these bounds, a year, was read in the wrong form. Treasury bills peaked at 16%.
_LOWEST_RATE, _HIGHEST_RATE, _HIGHEST_VOLATILITY = -0.05, 0.25, 0.10
# Bills have seldom averaged more than the first over some years, and never more than the second.
_USUAL_RATE, _RARE_RATE = 0.08, 0.13
# Yields that never pass this could be fractions, or percent in years of rates near zero.
_SMALLEST_PERCENT_YIELD = 0.25

_YEARLY = re.compile(r"yield|annual|yearly|per year|\bp\.? ?a\b|discount|^tbl$|[lr]ibor|sofr", re.I)
_PER_PERIOD = re.compile(r"return|monthly|daily|weekly|quarterly|per (?:month|day|period)", re.I)
_BILL = re.compile(r"\b[dw]?tb(?:(?P<term>\d+)(?P<unit>ms|wk|yr)?|l)\b|\^irx|discount", re.I)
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
    own = form if is_term else _form(column, cash, form, options, log)
    with np.errstate(all="ignore"):
        returns, held = _log_returns(column, cash, own, form)
        rate, volatility = returns.mean() * rows_a_year, returns.std() * rows_a_year**0.5
    # Cash that is a term of the stock's sum shares its unit for certain.
    is_sure = is_term or (options.cash_kind and (options.cash_unit or own.kind in LEVELS))
    fits = _LOWEST_RATE <= rate <= _HIGHEST_RATE and volatility <= _HIGHEST_VOLATILITY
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


def _form(column: Column, cash: Series, stock: Form, options: Options, log: Log) -> Form:
    kind = options.cash_kind or _kind(column, cash, stock, options, log)
    if kind == "prices":
        if stock.kind not in LEVELS:
            raise Refusal(
                f"{quoted(column.name)} is the level of an account, and the stock's are returns",
                "pass a cash_column= of returns or rates",
            )
        return Form(kind)
    unit = options.cash_unit or _stated_unit(column, cash)
    if kind == "returns":
        unit = unit or _unit_of_returns(cash, stock)
        # Beside 1 + return, cash is written so too if it stays near 1.
        near_one = abs(np.median(cash.values) / (100 if unit == "percent" else 1) - 1) < 0.25
        same = stock.kind == "log_returns" or (stock.kind == "gross_returns" and near_one)
        return Form(stock.kind if same else kind, unit)
    return Form(kind, unit or _unit_of_rates(column, cash, stock, log))


def _stated_unit(column: Column, cash: Series) -> str | None:
    says = "%" in column.label or "percent" in column.label.lower()
    return "percent" if cash.percent or says or YIELD_CODE.fullmatch(column.label) else None


def _kind(column: Column, cash: Series, stock: Form, options: Options, log: Log) -> str:
    words, values, label = column.words, cash.values, " ".join(column.parts)
    rate = "discount" if _BILL.search(label) else "yield"
    if any(YIELD_CODE.fullmatch(part) for part in column.parts):
        return rate
    if _is_level(column, cash, stock):
        return "prices"
    rows_a_year = frequency.rows_a_year(cash.dates)
    if rows_a_year < 1.5 and stock.kind not in LEVELS and not _YEARLY.search(column.label):
        return "returns"
    if _YEARLY.search(column.label) or _BILL.search(column.label):
        return rate
    says_returns = bool(_PER_PERIOD.search(column.label))
    if words.has("yield") and not says_returns and (stock.kind in LEVELS or not words.has("cash")):
        return rate
    unit = options.cash_unit or _stated_unit(column, cash) or _unit_of_returns(cash, stock)
    yearly = values / (100 if unit == "percent" else 1) * rows_a_year
    if stock.kind == "gross_returns":
        return "returns"
    is_bill = "bill" in column.label.lower()
    may_be_rate = (words.has("yield") or is_bill) and not says_returns
    too_high = abs(yearly.mean()) > _RARE_RATE or np.quantile(yearly, 0.95) > _HIGHEST_RATE
    name = quoted(column.name)
    if too_high and may_be_rate:
        say = log.note if yearly.mean() > _HIGHEST_RATE else log.warn
        say(
            f"{name} was read as a yearly rate, since as each period's return it would come to "
            f"{yearly.mean():.0%} a year; cash_kind='returns' overrides this"
        )
        return rate
    if may_be_rate or stock.kind in LEVELS or (yearly.mean() > _USUAL_RATE and not says_returns):
        log.warn(
            f"{name} was read as each period's return, which comes to {yearly.mean():.1%} a year; "
            "if it is a yearly rate pass cash_kind='yield', and if not cash_kind='returns'"
        )
    return "returns"


def _is_level(column: Column, cash: Series, stock: Form) -> bool:
    """An account's level is larger than any rate, or it only rises and is not named as a rate."""
    if cash.percent or cash.values.min() <= 0 or stock.kind == "gross_returns":
        return False
    if np.median(cash.values) >= HIGHEST_YIELD or column.words.has("close", "price", "level"):
        return True
    steps = np.diff(cash.values)
    rises = (steps < 0).mean() < 0.1 < (steps > 0).mean() and cash.values[0] >= 1
    return bool(rises and stock.kind in LEVELS and not column.words.has("yield"))


def _unit_of_returns(cash: Series, stock: Form) -> str:
    """The stock's own. Beside prices, the size decides."""
    if stock.kind not in LEVELS and stock.unit is not None:
        return stock.unit
    yearly = np.abs(cash.values).mean() * frequency.rows_a_year(cash.dates)
    return "percent" if yearly > _RARE_RATE else "fraction"


def _unit_of_rates(column: Column, cash: Series, stock: Form, log: Log) -> str:
    if np.abs(cash.values).max() >= _SMALLEST_PERCENT_YIELD:
        return "percent"
    # Rates are quoted to a hundredth of a percent.
    is_fine = not np.allclose(cash.values, cash.values.round(2), rtol=0, atol=1e-9)
    if is_fine and stock.unit == "fraction":
        return "fraction"
    unit, other = "percent", "fraction"
    if is_fine or stock.unit == "fraction":
        unit, other = other, unit
    log.warn(
        f"{quoted(column.name)} averages {cash.values.mean():.3g}, and was read with "
        f"cash_unit={unit!r}; pass that to confirm it, or cash_unit={other!r}"
    )
    return unit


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
        bill = _BILL.search(label)
        term, unit = (bill["term"], bill["unit"]) if bill else (None, None)
        days = max(int(term or 3), 1) * _DAYS[(unit or "ms").lower()]
        rates = -np.log1p(-quotes * days / 360) * DAYS_A_YEAR / days
        return rates, f"a discount rate on bills of {days:.0f} days"
    if _MONEY_MARKET.search(label):
        return np.log1p(quotes / 360) * DAYS_A_YEAR, "a rate on a 360-day year"
    if _TREASURY.search(label):
        return 2 * np.log1p(quotes / 2), "a half-yearly compounded yield"
    return np.log1p(quotes), "a yearly yield"
