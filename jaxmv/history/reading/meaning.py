"""What a column's values are: prices or returns, simple or log, real or nominal.

The name and the values each give evidence. Where they disagree, or neither is clear, we ask.
"""

import re

import numpy as np

from jaxmv.history.periods import Floats
from jaxmv.history.reading.columns import reference
from jaxmv.history.reading.header import Column
from jaxmv.history.reading.layout import Table
from jaxmv.history.reading.log import Log
from jaxmv.history.reading.series import Series, read_series
from jaxmv.history.reading.vocabulary import read_words
from jaxmv.history.tables.grid import Refusal, label_of, quoted

# FRED's codes for interest rates and spreads, and the tickers of yields elsewhere.
YIELD_CODE = re.compile(
    r"(?:[dw]?gs\d+(?:mo|yr)?|[dw]?tb\d+(?:ms|wk|yr)?|d?fii\d+|t\d+y(?:\d+[ym]|ie|ifr|ff)|fedfunds"
    r"|dff|effr|[dw]?[ab]aa(?:10y)?|[dm]prime|mortgage\d+us|ir[ls3]t[a-z]{2}01\w+|baml\w+(?:ey|ytw)"
    r"|\^(?:tnx|irx|tyx|fvx)|\d+[ym]?[a-z]{2}y[._]b|[a-z]{2}\d+yt=\w+|usgg\d+\w+)(?:[-_. (].*)?",
    re.IGNORECASE,
)
# FRED adds these to a series' code when it transforms the series.
RETURN_SUFFIXES = {"pch": "returns", "cch": "log_returns"}
OTHER_SUFFIXES = {
    **dict.fromkeys(("pc1", "ch1", "yoy"), "changes from a year before"),
    **dict.fromkeys(("pca", "cca"), "changes at an annual rate"),
    "chg": "changes in points",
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
FORGETFUL, PERSISTENT, _ROWS_TO_TELL = 0.4, 0.85, 30

KINDS = "pass kind='prices', kind='returns' or kind='log_returns'"
_GAIN = f"for the gain since the start pass kind='cumulative_returns', or else {KINDS}"


def names_yield(column: Column, *names: str) -> bool:
    """Whether the column's header says so, or one of the `names` of its file or its series."""
    if column.words.has("yield") and not column.words.has("return", "price", "close", "total"):
        return True
    says = re.search(r"(?:bond|year)[ _-]yield", " ".join(names), re.IGNORECASE)
    return bool(says) or any(map(YIELD_CODE.fullmatch, (*column.parts, *names)))


def suffix_of(column: Column) -> str:
    """The last part of a code such as SP500_PCH."""
    match = re.search(r"(?:_| (?!chg))([a-z0-9]{3})(?:_\d{8})?$", column.label.lower())
    return match[1] if match else ""


def is_from_fred(table: Table, column: Column) -> bool:
    dates, is_code = table.columns[table.date_index].label, re.fullmatch(r"[A-Z\d_]+", column.label)
    is_series = bool(is_code and column.words.subject and len(column.label) > 3)
    return dates.lower() == "observation_date" or (dates == "DATE" and is_series)


def is_shillers(table: Table) -> bool:
    """Whether the table has the dividends of Robert Shiller's workbook, and its dates or labels."""
    tags = {tag for column in table.numeric for tag in column.words.tags}
    has_earnings = any("earnings" in column.heading for column in table.numeric)
    has_labels = (has_earnings and "cpi" in tags) or {"P", "D"} <= {c.label for c in table.numeric}
    return "dividend" in tags and (has_labels or table.stamps[0].shape == "decimal")


def is_real(table: Table, column: Column) -> bool | None:
    """Data are nominal unless they say otherwise. A column with no name says nothing at all."""
    if table.options.real is not None:
        return table.options.real
    if column.words.has("real", "nominal") or any(c.words.has("real") for c in table.numeric):
        return column.words.has("real")
    is_unclear = any(read_words(text).has("real") for text in (table.source, *column.parts))
    return None if is_unclear or column.label in ("", "series") else False


def require_same_money(table: Table, stock: Column, other: Column, argument: str) -> None:
    """Refuse to pair a real column with a nominal one, and offer the stock's twin."""
    if table.options.real is not None or (real := other.words.has("real")) == stock.words.has(
        "real"
    ):
        return
    remedy = f"pass another {argument}=, or real=True if both are and real=False if neither is"
    twins = [
        c
        for c in table.numeric
        if c != other and c.words.subject == stock.words.subject and c.words.has("real") == real
        if not c.words.has("other", "event", "cpi", "yield", "cash", "spanning")
    ]
    if twins:
        twin = min(twins, key=lambda column: not column.words.has("total"))
        remedy = f"pass column={reference(table, twin)}, or {remedy}"
    first, second = (quoted(c.name) for c in ((other, stock) if real else (stock, other)))
    raise Refusal(f"{first} is after inflation and {second} does not say so", remedy)


def decide_kind(table: Table, series: Series, given: str | None, log: Log) -> str:
    """The kind of the series, unless the user has `given` it."""
    column, name, values = series.column, quoted(series.name), series.values
    words, suffix = column.words, suffix_of(column)
    if words.has("cumulative") and given != "cumulative_returns":
        _check_running_total(series, given)
    if given is not None:
        return given
    if words.has("adjusted") and values.min() < 0:
        _refuse_negative_adjusted(table, column)
    if (suffix in OTHER_SUFFIXES and words.subject) or (
        words.has("spanning") and series.rows_a_year > 1.5
    ):
        what = OTHER_SUFFIXES.get(suffix, "returns over more than one row's period")
        remedy = "give levels or each period's returns, or if it holds those pass kind='returns'"
        raise Refusal(f"{name} holds {what}, not prices or returns", remedy)
    says_returns = words.has("return", "change", "excess", "inflation", "percent")
    says_returns |= suffix in RETURN_SUFFIXES
    says_prices = words.has("close", "price", "adjusted") and not says_returns
    smooth, drifts = is_smooth(values), memory(values) > PERSISTENT
    tickers = (label_of(cell) for cell in table.rows[0].cells)
    is_named = names_yield(column, table.source, *tickers) or "prozent" in column.heading * smooth
    if (is_named and np.median(abs(values)) < HIGHEST_YIELD) or (series.percent & smooth & drifts):
        raise _yield(name, "is")
    negative = np.mean(values < 0) >= _NEGATIVE_SHARE
    if not negative and (smooth or says_prices):
        if words.has("log") and smooth and not says_returns:
            raise Refusal(f"{name} holds the logs of prices", f"give the prices, or {KINDS}")
        return "prices" if says_prices else _kind_of_levels(table, series, says_returns, log)
    if drifts:
        raise Refusal(f"{name} drifts like a yield or a running total, and is no price", _GAIN)
    if says_prices:  # pandas keeps a price's name on both its pct_change and the diff of its log.
        raise Refusal(f"{name} is named like prices but is often negative", KINDS)
    if not (negative or says_returns or series.percent or table.options.unit):
        raise Refusal(f"{name} is never far below 0, but too rough for prices", KINDS)
    if words.has("change") and not (series.percent or words.has("percent", "return", "log")):
        raise Refusal(f"{name} could hold changes in points", "for returns pass kind='returns'")
    if suffix in RETURN_SUFFIXES or words.has("log", "excess"):
        return RETURN_SUFFIXES.get(suffix, "log_returns" if words.has("log") else "returns")
    if {"log", "return"} <= read_words(table.source).tags:
        remedy = "pass kind='log_returns' or kind='returns'"
        raise Refusal(f"the file is named for log returns, but {name} is not", remedy)
    log.note("returns were taken as simple ones; kind='log_returns' reads them as logs")
    return "returns"


def _check_running_total(series: Series, kind: str | None) -> None:
    """A gain since the start begins near 0, and an index near 1, 100 or 1,000.

    The values do not show whether a gain was compounded or only summed, so the user must say.
    """
    name, first = quoted(series.name), series.values[0]
    is_gain = series.percent or first < 0.5 or series.values.min() < 0
    if not is_gain and (kind is not None or first in (1, 100, 1000)):
        return
    if series.column.words.has("log"):
        raise Refusal(f"{name} holds the logs of an index", "give their exponentials, as prices")
    remedies = ["kind='cumulative_returns' to add 1 to a compounded gain since the start"]
    if not is_gain:
        near_base = np.isclose(first, (1, 100, 1000, 10_000), rtol=0.15).any()
        remedies.insert(0 if near_base else 1, "kind='prices' if it includes the stake")
    raise Refusal(f"{name} is a running total from {first:g}", "pass " + ", or ".join(remedies))


def _refuse_negative_adjusted(table: Table, column: Column) -> None:
    """Vendors that adjust by subtracting dividends spoil every return, not just those below 0."""
    for other in (c for c in table.numeric if c.words.subject == column.words.subject):
        is_close = other.words.tags and other.words.tags <= {"close", "price"}
        if is_close and read_series(table, [other], Log()).values.min() >= 0:
            raise Refusal(
                f"{quoted(column.name)} falls below 0, as when dividends are subtracted",
                f"pass column={reference(table, other)}, with dividend_yield= for the dividends",
            )


def _kind_of_levels(table: Table, series: Series, says_returns: bool, log: Log) -> str:
    """Positive, smooth values under a name that does not say prices."""
    values, words, name = series.values, series.column.words, quoted(series.name)
    if is_gross(values):
        remedy = "pass kind='gross_returns' or kind='prices'"
        raise Refusal(f"{name} stays near 1, like 1 + return", remedy)
    rebased, start = values[0] in (1, 100, 1000), np.trim_zeros(values, "f")[:_FIRST_ROWS]
    is_gain = start.min() <= 0 or np.ptp(np.log(start)) > _WIDEST_START
    if words.has("return") and not rebased and is_gain:
        raise Refusal(f"{name} grows from near 0, like a running total", _GAIN)
    is_index = rebased or (words.has("total") and values[-1] > 2 * values[0] >= 2)
    is_small = not is_index and np.median(values) < HIGHEST_YIELD
    if series.percent or words.has("cash") or (is_small and (says_returns or table.options.unit)):
        remedy = f"{KINDS}, or for the gain since the start kind='cumulative_returns'"
        raise Refusal(f"{name} is positive and smooth, like a yield or an index", remedy)
    if values.max() < HIGHEST_YIELD and not rebased:
        # Most of FRED's series that stay so small are rates, and its files do not say.
        if is_from_fred(table, series.column) or not series.column.label:
            raise _yield(name, "may be")
        log.note(f"{name} was taken for prices; a yield would look the same, and cannot be used")
    return "prices"


def _yield(name: str, verb: str) -> Refusal:
    remedy = "give a stock index instead, or if these are prices pass kind='prices'"
    return Refusal(f"{name} {verb} a yield or an interest rate, not prices or returns", remedy)


def is_gross(values: Floats) -> bool:
    """Whether the values scatter around 1, as 1 + return does."""
    return bool(abs(np.median(values) - 1) < 0.25 and memory(values) < FORGETFUL)


def is_smooth(values: Floats) -> bool:
    """Whether the values are positive and move little from row to row, as levels do."""
    positive = values[values > 0]
    if len(positive) < 2 or np.mean(values < 0) >= _NEGATIVE_SHARE:
        return False
    return bool(np.median(np.abs(np.diff(np.log(positive)))) < _ROUGHEST_PRICES)


def memory(values: Floats) -> float:
    """The correlation of each value with the next; 0.5, which decides nothing, if unknown."""
    centred = np.clip(values, *np.quantile(values, [0.01, 0.99]))
    centred = centred / (np.abs(centred).max() or 1)
    centred -= centred.mean()
    if len(values) < _ROWS_TO_TELL or not centred.any():
        return 0.5
    return float(centred[1:] @ centred[:-1] / (centred @ centred))
