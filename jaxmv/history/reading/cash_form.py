"""What a column of cash holds: each period's return, a yearly rate or a level, and in what unit.

A rate of 0.5 beside monthly returns is 6% a year or 0.5%. The name decides where it can, then the
size. What neither settles is read in the likelier way, with a warning.
"""

import re

import numpy as np

from jaxmv.history.history import LEVELS, Floats
from jaxmv.history.reading import frequency
from jaxmv.history.reading.forms import Form
from jaxmv.history.reading.grid import Log, Refusal, quoted
from jaxmv.history.reading.header import Column
from jaxmv.history.reading.meaning import HIGHEST_YIELD, YIELD_CODE
from jaxmv.history.reading.options import Options
from jaxmv.history.reading.rows import Series

# Treasury bills peaked at 16% a year.
HIGHEST_RATE = 0.25
# Bills have seldom averaged more than the first over some years, and never more than the second.
_USUAL_RATE, _RARE_RATE = 0.08, 0.13
# Yields that never pass this could be fractions, or percent in years of rates near zero.
_SMALLEST_PERCENT_YIELD = 0.25

_YEARLY = re.compile(r"yield|annual|yearly|per year|\bp\.? ?a\b|discount|^tbl$|[lr]ibor|sofr", re.I)
_PER_PERIOD = re.compile(r"return|monthly|daily|weekly|quarterly|per (?:month|day|period)", re.I)
BILL = re.compile(r"\b[dw]?tb(?:(?P<term>\d+)(?P<unit>ms|wk|yr)?|l)\b|\^irx|discount", re.I)


def cash_form(column: Column, cash: Series, stock: Form, options: Options, log: Log) -> Form:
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
        unit = unit or _checked_unit(column, cash, _unit_of_returns(cash, stock), log)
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
    rate = "discount" if BILL.search(label) else "yield"
    if any(YIELD_CODE.fullmatch(part) for part in column.parts):
        return rate
    if _is_level(column, cash, stock, log):
        return "prices"
    rows_a_year = frequency.rows_a_year(cash.dates)
    if rows_a_year < 1.5 and stock.kind not in LEVELS and not _YEARLY.search(column.label):
        # A year's rate is its return, but it may be in percent beside fractions.
        is_large = np.median(np.abs(values)) >= _SMALLEST_PERCENT_YIELD
        return "yield" if is_large and stock == Form("returns", "fraction") else "returns"
    if _YEARLY.search(column.label) or BILL.search(column.label):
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
    too_high = abs(yearly.mean()) > _RARE_RATE or np.quantile(yearly, 0.95) > HIGHEST_RATE
    name = quoted(column.name)
    if too_high and may_be_rate:
        say = log.note if yearly.mean() > HIGHEST_RATE else log.warn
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


def _is_level(column: Column, cash: Series, stock: Form, log: Log) -> bool:
    """An account's level is larger than any rate, or it only rises and is not named as a rate."""
    if cash.percent or cash.values.min() <= 0 or stock.kind == "gross_returns":
        return False
    if np.median(cash.values) >= HIGHEST_YIELD or column.words.has("close", "price", "level"):
        return True
    steps = np.diff(cash.values)
    rises = (steps < 0).mean() < 0.1 < (steps > 0).mean() and cash.values[0] >= 1
    if not rises or stock.kind not in LEVELS or column.words.has("yield"):
        return False
    if not np.isclose(cash.values[0], (1, 10), rtol=0.02).any():
        log.warn(
            f"{quoted(column.name)} was read as the level of an account; if it is a yearly rate "
            "pass cash_kind='yield', and if not cash_kind='prices'"
        )
    return True


def _unit_of_returns(cash: Series, stock: Form) -> str:
    """The stock's own. Beside prices, the size decides."""
    if stock.kind not in LEVELS and stock.unit is not None:
        return stock.unit
    yearly = np.abs(cash.values).mean() * frequency.rows_a_year(cash.dates)
    return "percent" if yearly > _RARE_RATE else "fraction"


def _checked_unit(column: Column, cash: Series, unit: str, log: Log) -> str:
    """Cash that earns next to nothing in percent, to many decimals, is in fractions."""
    as_fractions = np.abs(cash.values).mean() * cash.rows_a_year
    if unit == "percent" and as_fractions < _RARE_RATE and _is_fine(cash.values):
        return _guess(column, cash, "fraction", log)
    return unit


def _unit_of_rates(column: Column, cash: Series, stock: Form, log: Log) -> str:
    if np.abs(cash.values).max() >= _SMALLEST_PERCENT_YIELD:
        return "percent"
    signs = (_is_fine(cash.values), stock.unit == "fraction")
    if all(signs):
        return "fraction"
    return _guess(column, cash, "fraction" if any(signs) else "percent", log)


def _is_fine(values: Floats) -> bool:
    """Whether there are more decimals than the two that percent is quoted to."""
    return not np.allclose(values, values.round(2), rtol=0, atol=1e-9)


def _guess(column: Column, cash: Series, unit: str, log: Log) -> str:
    other = "percent" if unit == "fraction" else "fraction"
    log.warn(
        f"{quoted(column.name)} averages {cash.values.mean():.3g}, and was read with "
        f"cash_unit={unit!r}; pass that to confirm it, or cash_unit={other!r}"
    )
    return unit
