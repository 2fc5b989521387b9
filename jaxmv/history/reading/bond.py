"""The log return of a bond over each of the stock's periods, from its prices or its returns."""

import dataclasses

import numpy as np

from jaxmv.history.history import LEVELS
from jaxmv.history.reading import meaning, units
from jaxmv.history.reading.columns import Choice
from jaxmv.history.reading.forms import Form
from jaxmv.history.reading.grid import Log, Refusal, quoted
from jaxmv.history.reading.header import Column
from jaxmv.history.reading.layout import Table
from jaxmv.history.reading.options import Options
from jaxmv.history.reading.repeats import one_row_a_date
from jaxmv.history.reading.rows import Series, read_series

# A yearly volatility, as written, that a short bond has in percent and a wild one as a fraction.
_EITHER_UNIT = (0.25, 3.0)


def with_bond(
    stock: Series, form: Form, table: Table, column: Column, options: Options, log: Log
) -> Series:
    """`stock`, with the bond's log return in each row: NaN where the two cover different days."""
    choice = Choice([column])
    read = Log()
    bond = read_series(table, choice, options, read)
    for caution in read.cautions:
        log.caution(caution)
    own = _form(table, choice, bond, form, options)
    bond = one_row_a_date(meaning.usable(bond, own, Log()), own, options.duplicates, Log())
    log.note(f"the bond, {quoted(column.name)}, was read as {own}")
    if own.kind in LEVELS and form.kind in LEVELS:
        stock = stock.without(~np.isin(stock.dates, bond.dates), "with no bond value", log)
        bond = bond.take(np.isin(bond.dates, stock.dates))
    dates = np.union1d(stock.dates, bond.dates)
    values = np.full(len(dates), np.nan)
    values[np.searchsorted(dates, bond.dates)] = bond.values
    if own.kind in LEVELS:
        returns = np.diff(own.log_levels(values), prepend=np.nan)
    else:
        returns = own.log_returns(values)
    rows = np.searchsorted(dates, stock.dates)
    returns = returns[rows]
    if form.kind in LEVELS:
        # The stock's return spans a row in which it has no price, and the bond's does not.
        returns[1:][np.diff(rows) > 1] = np.nan
    if np.isfinite(returns).sum() < 2:
        raise Refusal(
            f"{quoted(column.name)} and the stock have too few dates in common",
            "pass another bond=",
        )
    return dataclasses.replace(stock, bond=returns)


def _form(table: Table, choice: Choice, bond: Series, stock: Form, options: Options) -> Form:
    """The bond's own name and values come first, and what holds for the stock settles a doubt."""
    if meaning.may_be_yield(choice.terms[0], bond, options.kind):
        raise Refusal(
            f"{quoted(choice.name)} looks like a yield, which leaves out a bond's gains and losses",
            "pass bond= a column of total returns or of a fund's adjusted prices, or pass this one "
            "as cash_column=",
        )
    try:
        kind = meaning.decide_kind(table, choice, bond, Options(), "", Log())
    except Refusal as refusal:
        if options.kind is None:
            raise Refusal(
                refusal.cause,
                "pass bond= a column of prices or of simple returns, or a kind= that holds for "
                "both stock and bond",
            ) from None
        kind = options.kind
    if kind in ("prices", "cpi"):
        return Form("prices")
    if kind == "returns" and options.kind == "log_returns":
        kind = options.kind
    written = units.written_volatility(bond.values, bond.rows_a_year)
    if kind not in LEVELS and not bond.percent and _EITHER_UNIT[0] < written < _EITHER_UNIT[1]:
        # Beside prices there is no unit to follow, and few bonds swing by a quarter in a year.
        return Form(kind, stock.unit or "percent")
    return Form(kind, units.decide_unit(choice, bond, kind, Options(), Log()))
