"""Make a price's return a total return: log((P_t + D_t) / P_{t-1}), with D_t paid in period t."""

from dataclasses import replace

import numpy as np

from jaxmv.history.forms import Form
from jaxmv.history.periods import DAY, DAYS_A_YEAR, Floats
from jaxmv.history.reading.columns import reference
from jaxmv.history.reading.header import Column
from jaxmv.history.reading.layout import Table
from jaxmv.history.reading.log import Log
from jaxmv.history.reading.meaning import is_shillers
from jaxmv.history.reading.series import Series, read_series
from jaxmv.history.tables.grid import Refusal, quoted, sample

# Stock markets have yielded from about 1% to 10% a year. No reading may pass the last figure.
_LOWEST_YIELD, _USUAL_YIELD, _HIGHEST_YIELD = 0.008, 0.10, 0.20


def with_dividends(stock: Series, form: Form, table: Table, is_named: bool) -> Series:
    """`stock` with log(1 + D_t / P_t) in each row. A price that `is_named` is read alone."""
    options, words = table.options, stock.column.words
    has_them = _includes_dividends(table, stock.column)
    if has_them and options.dividend_yield:
        raise Refusal(f"{quoted(stock.name)} includes dividends", "leave out dividend_yield=")
    others = [c for c in table.numeric if c != stock.column]
    others = [c for c in others if c.words.has("real") == words.has("real")]
    paid = [c for c in others if c.words.has("dividend") and not c.words.has("total", "return")]
    own = [c for c in paid if c.words.subject == words.subject] or paid * (len(paid) == 1)
    own = [
        c
        for c in own
        if not c.words.has("change", "other", "log")
        and c.words.subject in ("", words.subject, "amount", "per share")
    ]
    own = own * (form.kind == "prices" and not has_them)
    if options.dividend_kind and not own:
        raise Refusal(
            f"no column holds dividends to add to {quoted(stock.name)}", "leave out dividend_kind="
        )
    if options.dividend_yield is not None or has_them:
        return stock
    if own and (options.dividend_kind or not is_named):
        column = min(own, key=lambda c: c.words.has("yield"))
        if (yields := _yields(stock, read_series(table, [column], Log()), table)).any():
            name = f"{stock.name} + {column.name}"
            return replace(stock, name=name, extras=stock.extras | {"dividends": np.log1p(yields)})
    if form.kind == "prices" or words.has("exdividend"):
        totals = [c for c in others if c.words.has("total") and c.words.subject == words.subject]
        remedy = (
            f"dividend_kind= adds {quoted(own[0].name)}" if own else "dividend_yield= adds them"
        )
        remedy = f"column={reference(table, totals[0])} includes them" if totals else remedy
        table.log.note(
            "a price index leaves out dividends, so unless these prices were adjusted for them the "
            f"returns are too low; {remedy}"
        )
    return stock


def _includes_dividends(table: Table, column: Column) -> bool:
    closes = [c for c in table.numeric if c != column and c.words.has("close")]
    if column.words.has("adjusted") and not column.words.has("total"):
        # Yahoo gives an index an Adj Close too, which is just its Close.
        rows = sample(table.rows)
        return not any(all(r.cell(c.index) == r.cell(column.index) for r in rows) for c in closes)
    # yfinance lists dividends and splits beside a Close that it has already adjusted for them.
    is_yfinances = not closes and {"Dividends", "Stock Splits"} <= {c.label for c in table.columns}
    return column.words.has("total") or is_yfinances


def _yields(stock: Series, paid: Series, table: Table) -> Floats:
    """D_t / P_t, from payments on their own dates, from yearly amounts or from yearly yields."""
    # A payment belongs to the first price on or after its date.
    rows = np.searchsorted(stock.dates, paid.dates)
    is_new = np.r_[True, paid.dates[1:] != paid.dates[:-1]]
    payments = np.bincount(rows, paid.values * is_new, len(stock.dates) + 1)[:-1] / stock.values
    payments[0] = 0
    # A yearly amount holds until the next, as the latest are published some months late.
    known = paid.take(paid.values > 0)
    if not known.values.size:
        return payments
    latest = known.values[np.maximum(np.searchsorted(known.dates, stock.dates, "right") - 1, 0)]
    is_yield = paid.column.words.has("yield", "percent") or paid.percent
    in_percent = paid.percent or np.median(known.values) > _HIGHEST_YIELD
    years = np.r_[0, np.diff(stock.dates) / DAY] * stock.rows_a_year / DAYS_A_YEAR
    if stock.rows_a_year < 100:
        years = np.round(years) * stock.rows_a_year / (round(stock.rows_a_year) or 1)
    years /= stock.rows_a_year
    yearly = latest / ((100 if in_percent else 1) if is_yield else stock.values) * years
    readings = {"payments": payments, "yearly": yearly}
    sizes = {kind: values.sum() / years.sum() for kind, values in readings.items()}
    fits = [kind for kind, size in sizes.items() if _LOWEST_YIELD <= size <= _USUAL_YIELD]
    if is_yield or paid.name.lower() in ("d", "d12") or is_shillers(table):
        fits = ["yearly"]
    elif len(known.values) < len(stock.values) / 2 or stock.rows_a_year < 1.5:
        fits = ["payments"]
    kind = table.options.dividend_kind or (fits[0] if len(fits) == 1 else None)
    if kind is None or not 0 <= sizes[kind] <= _HIGHEST_YIELD:
        usable = [kind for kind, size in sizes.items() if 0 <= size <= _HIGHEST_YIELD]
        raise Refusal(
            f"{quoted(paid.name)} yields {sizes['payments']:.1%} a year as each row's payments, "
            f"and {sizes['yearly']:.1%} as yearly amounts",
            "pass " + " or ".join([*(f"dividend_kind={k!r}" for k in usable), "dividend_yield="]),
        )
    table.log.note(f"the dividends in {quoted(paid.name)} add {sizes[kind]:.2%} a year")
    return readings[kind]
