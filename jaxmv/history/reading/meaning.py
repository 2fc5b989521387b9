"""What a column's values are: prices or returns, simple or log.

The name and the values each give evidence. Where they disagree, or neither is clear, we ask.
"""

import re

import numpy as np

from jaxmv.history.history import Floats
from jaxmv.history.reading import frequency
from jaxmv.history.reading.columns import Choice
from jaxmv.history.reading.forms import Form
from jaxmv.history.reading.grid import Log, Refusal, quoted, sample
from jaxmv.history.reading.header import Column
from jaxmv.history.reading.layout import Table
from jaxmv.history.reading.numbers import parse_number
from jaxmv.history.reading.options import Options
from jaxmv.history.reading.rows import Series
from jaxmv.history.reading.vocabulary import read_words

# FRED's codes for interest rates and spreads, and the tickers of yields elsewhere.
YIELD_CODE = re.compile(
    r"(?:[dw]?gs\d+(?:mo|yr)?|[dw]?tb\d+(?:ms|wk|yr)?|d?fii\d+|t\d+y(?:\d+[ym]|ie|ifr|ff)|fedfunds"
    r"|dff|effr|[dw]?[ab]aa(?:10y)?|[dm]prime|mortgage\d+us|ir[ls3]t[a-z]{2}01\w+|baml\w+(?:ey|ytw)"
    r"|\^(?:tnx|irx|tyx|fvx)|\d+y?[a-z]{2}y\.b|[a-z]{2}\d+yt=\w+|usgg\d+\w+)(?:_\w+|\.csv|\.xlsx)?",
    re.IGNORECASE,
)
_CPI_CODE = re.compile(r"cpi[a-z0-9]{3,}|cp\w{4}\w+nest|[a-z]{3}cpi\w+|pcepi|cu[us]r\d\w+", re.I)
# FRED adds these to a series' code when it transforms the series.
RETURN_SUFFIXES = {"pch": "returns", "cch": "log_returns"}
_OTHER_SUFFIXES = {
    "pc1": "changes from a year before",
    "ch1": "changes from a year before",
    "yoy": "changes from a year before",
    "chg": "changes in points",
    "pca": "changes at an annual rate",
    "cca": "changes at an annual rate",
}
# Yields in percent stay below this, and stock indexes above it.
HIGHEST_YIELD = 25.0
# Prices seldom move this much, in logs, from row to row. Positive returns usually do.
_ROUGHEST_PRICES = 0.4
# Nor does an index span a factor of 4 in its first few rows.
_FIRST_ROWS, _WIDEST_START = 6, 1.4
# Returns are negative about as often as not. A few such values are faults in a price column.
_NEGATIVE_SHARE = 0.1
# The correlation of each value with the next is near 0 for returns and near 1 for levels. It
# takes some rows to tell.
_FORGETFUL, _PERSISTENT, _ROWS_TO_TELL = 0.4, 0.85, 30

# The falls of a CPI add up to a few percent a year at most, even in the 1870s. Those of a stock
# index or of an inflation rate add up to about 15% or more.
_MOST_DEFLATION = 0.10

KINDS = "pass kind='prices', kind='returns' or kind='log_returns'"


def names_yield(column: Column, source: str = "") -> bool:
    if column.words.has("yield") and not column.words.has("return", "price", "close", "total"):
        return True
    if re.search(r"bond yield|year yield", source, re.IGNORECASE):
        return True
    return any(YIELD_CODE.fullmatch(text) for text in (*column.parts, source))


def may_be_yield(column: Column, series: Series, kind: str | None) -> bool:
    """Small values that drift, in a column of bonds. `kind` is what the user says they are."""
    values = series.values
    drifts = _is_smooth(values) or _memory(values) > _PERSISTENT
    if not drifts or np.median(np.abs(values)) >= HIGHEST_YIELD:
        return False
    if names_yield(column):
        return True
    says_other = column.words.has("return", "close", "price", "adjusted", "total")
    return not (says_other or values[0] == 1 or (kind == "prices" and not series.percent))


def suffix_of(column: Column) -> str:
    match = re.search(r"[_ ]([a-z0-9]{3})(?:_\d{8})?$", column.label.lower())
    return match[1] if match else ""


def decide_kind(
    table: Table, choice: Choice, series: Series, options: Options, source: str, log: Log
) -> str:
    column, name = choice.terms[0], quoted(choice.name)
    words, suffix, values = column.words, suffix_of(column), series.values
    if words.has("cumulative") and options.kind != "cumulative_returns":
        _check_running_total(name, words.has("log"), series, options.kind)
    if options.kind is not None:
        return options.kind
    if words.has("spanning") and series.rows_a_year > 1.5:
        raise Refusal(
            f"{name} is named as a return over more than one row's period",
            "give prices or each period's returns, or if it holds those pass kind='returns'",
        )
    if words.has("adjusted") and values.min() < 0:
        _refuse_negative_adjusted(table, column, values)
    if suffix in _OTHER_SUFFIXES and (suffix != "chg" or "_" in column.label) and words.subject:
        raise Refusal(
            f"{name} holds {_OTHER_SUFFIXES[suffix]}, not prices or returns",
            "download the series as levels or as percent change, or if that is wrong pass kind=",
        )
    says_returns = words.has("return", "change", "excess", "inflation", "percent")
    says_prices = words.has("close", "price", "adjusted") and not says_returns
    smooth, memory = _is_smooth(values), _memory(values)
    small = np.median(np.abs(values)) < HIGHEST_YIELD
    if (names_yield(column, source) and small) or (
        series.percent and smooth and memory > _PERSISTENT
    ):
        raise _yield(name, "is")
    if words.has("log") and smooth and not says_returns:
        raise Refusal(f"{name} holds the logs of prices", f"give the prices themselves, or {KINDS}")
    returns = RETURN_SUFFIXES.get(suffix) or ("log_returns" if words.has("log") else "returns")
    negative = np.mean(values < 0) >= _NEGATIVE_SHARE
    if negative or (not smooth and not says_prices):
        # pandas keeps a price's name on both its pct_change and the diff of its log.
        if says_prices and memory > _PERSISTENT:
            raise Refusal(
                f"{name} is named like prices and drifts like them, but is often negative",
                "give prices that are positive, or for the gain since the start pass "
                "kind='cumulative_returns'",
            )
        if says_prices:
            raise Refusal(f"{name} is named like prices but is often negative", KINDS)
        if memory > _PERSISTENT:
            raise Refusal(
                f"{name} drifts like a yield or a running total, and is neither prices nor the "
                "return of each period",
                f"for the gain since the start pass kind='cumulative_returns', or else {KINDS}",
            )
        if not (negative or says_returns or series.percent or options.unit):
            raise Refusal(f"{name} is never far below 0, but too rough for prices", KINDS)
        if words.has("change") and not (series.percent or words.has("percent", "return", "log")):
            raise Refusal(f"{name} could hold changes in points", f"if they are returns, {KINDS}")
        if returns == "returns" and not words.has("excess") and suffix not in RETURN_SUFFIXES:
            if {"log", "return"} <= read_words(source).tags:
                raise Refusal(f"the file is named for log returns, but {name} is not", KINDS)
            log.note("returns were taken as simple ones; kind='log_returns' reads them as logs")
        return returns
    if says_prices and not words.has("cpi"):
        return "prices"
    return _kind_of_levels(table, column, name, series, says_returns or bool(options.unit), log)


def _check_running_total(name: str, is_log: bool, series: Series, kind: str | None) -> None:
    """A gain since the start begins near 0, and an index near 1, 100 or 1,000.

    The values do not show whether a gain was compounded or only summed, so the user must say.
    """
    first = series.values[0]
    is_gain = series.percent or first < 0.5 or series.values.min() < 0
    if not is_gain and (kind is not None or first in (1, 100, 1000)):
        return
    if is_log:
        raise Refusal(f"{name} holds the logs of an index", "give their exponentials, as prices")
    remedies = ["kind='cumulative_returns' to add 1 to a compounded gain since the start"]
    if not is_gain:
        near_base = np.isclose(first, (1, 100, 1000, 10_000), rtol=0.15).any()
        remedies.insert(0 if near_base else 1, "kind='prices' if it includes the stake")
    raise Refusal(
        f"{name} is a running total that starts at {first:g}", "pass " + ", or ".join(remedies)
    )


def _refuse_negative_adjusted(table: Table, column: Column, values: Floats) -> None:
    """Vendors that adjust by subtracting dividends spoil every return, not just those below 0."""
    for other in table.numeric:
        words = other.words
        if words.has("close", "price") and not words.has("adjusted", "intraday", "other"):
            cells = (parse_number(row.cell(other.index)) for row in sample(table.rows))
            is_positive = not any(n.with_point < 0 or n.with_comma < 0 for n in cells if n)
            if is_positive and words.subject == column.words.subject:
                raise Refusal(
                    f"{quoted(column.name)} falls to {values.min():g}, as when dividends are "
                    "subtracted from prices, so its returns are wrong",
                    f"pass column={quoted(table.series + other.name)}, which leaves out dividends",
                )


def _kind_of_levels(
    table: Table, column: Column, name: str, series: Series, says_returns: bool, log: Log
) -> str:
    """Positive, smooth values under a name that does not say prices."""
    values, words = series.values, column.words
    median = np.median(values)
    if abs(median - 1) < 0.25 and len(values) >= _ROWS_TO_TELL and _memory(values) < _FORGETFUL:
        raise Refusal(
            f"{name} stays near 1, like 1 + return", "pass kind='gross_returns' or kind='prices'"
        )
    rebased = values[0] in (1, 100, 1000)
    if words.has("return") and not rebased and _starts_near_zero(values):
        raise Refusal(
            f"{name} grows from near 0, like a running total",
            f"for the gain since the start pass kind='cumulative_returns', or else {KINDS}",
        )
    is_index = rebased or (words.has("total") and values[-1] > 2 * values[0] >= 2)
    if (
        series.percent
        or words.has("cash")
        or (says_returns and not is_index and median < HIGHEST_YIELD)
    ):
        raise Refusal(
            f"{name} is always positive and smooth, like a yield or an index and unlike returns",
            f"{KINDS}, or for the gain since the start kind='cumulative_returns'",
        )
    beside_inflation = words.has("level") and any(c.words.has("inflation") for c in table.numeric)
    if (
        words.has("cpi")
        or _CPI_CODE.fullmatch(column.label)
        or (beside_inflation and not words.subject)
    ):
        return "cpi"
    if values.max() < HIGHEST_YIELD and not rebased:
        if _is_from_fred(table, column):
            raise _yield(name, "may be")
        log.note(f"{name} was taken for prices; a yield would look the same, and cannot be used")
    return "prices"


def _starts_near_zero(values: Floats) -> bool:
    """Its first steps are then far rougher, in logs, than those of any price."""
    start = np.trim_zeros(values, "f")[:_FIRST_ROWS]
    return bool(start.min() <= 0 or np.ptp(np.log(start)) > _WIDEST_START)


def _is_from_fred(table: Table, column: Column) -> bool:
    """Most of FRED's series that stay so small are rates, and its files do not say."""
    dates = table.columns[table.date_index].label
    return (
        dates.lower() == "observation_date"
        or (dates == "DATE" and len(column.label) > 4 and column.label.isupper())
        or any(row.cell(column.index) == "." for row in sample(table.rows))
    )


def _yield(name: str, verb: str) -> Refusal:
    return Refusal(
        f"{name} {verb} a yield or an interest rate, which is neither prices nor returns",
        "give a stock index instead, or if these are prices pass kind='prices'",
    )


def _is_smooth(values: Floats) -> bool:
    positive = values[values > 0]
    if len(positive) < 2 or np.mean(values < 0) >= _NEGATIVE_SHARE:
        return False
    return bool(np.median(np.abs(np.diff(np.log(positive)))) < _ROUGHEST_PRICES)


def _memory(values: Floats) -> float:
    """The correlation of each value with the next; 0.5, which decides nothing, if unknown."""
    centred = np.clip(values, *np.quantile(values, [0.01, 0.99]))
    centred = centred / (np.abs(centred).max() or 1)
    centred -= centred.mean()
    if len(values) < _ROWS_TO_TELL or not centred.any():
        return 0.5
    return float(centred[1:] @ centred[:-1] / (centred @ centred))


def decide_inflation(choice: Choice, series: Series) -> Form:
    """The kind and unit of a series that is offered as a CPI.

    A column of "inflation" is as often over a year as over a period, so only a level, or FRED's
    change in each period, is safe.
    """
    column, values = choice.terms[0], series.values
    if (suffix := suffix_of(column)) in RETURN_SUFFIXES:
        return Form(RETURN_SUFFIXES[suffix], "percent")
    rates = series.percent or suffix in _OTHER_SUFFIXES or names_yield(column)
    if not rates and not column.words.has("inflation", "change", "percent") and values.min() >= 0:
        moves = np.diff(np.log(values[values > 0]))
        rows_a_year = frequency.rows_a_year(series.dates)
        if len(moves) and np.mean(np.maximum(-moves, 0)) * rows_a_year < _MOST_DEFLATION:
            return Form("cpi")
    raise Refusal(
        f"{quoted(choice.name)} moves like a rate or a market, not like the level of prices",
        "give the index's level",
    )


def usable(series: Series, form: Form, log: Log) -> Series:
    """Drop prices of 0, which stand for none, and refuse what has no logarithm."""
    kind, unit = form
    if kind in ("prices", "cpi"):
        series = series.without(series.values == 0, "with a price of 0", log)
        bad, what = series.values < 0, "a negative price"
        remedy = "correct it, or if these are returns pass kind='returns'"
    else:
        bad = ~np.isfinite(form.log_returns(series.values))
        what, remedy = "a loss of 100% or more", "correct it"
        remedy += ", or pass unit='percent'" if unit == "fraction" else ", or pass the right kind="
    if bad.any():
        at = bad.argmax()
        raise Refusal(
            f"{series.values[at]:g} on line {series.lines[at]} ({series.dates[at]}) is {what}",
            f"{remedy}, or leave it out with start= or end=",
        )
    return series
