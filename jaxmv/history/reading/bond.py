"""The log return of a bond over each of the stock's periods, from its prices or its returns."""

from dataclasses import replace

import numpy as np

from jaxmv.history.forms import LEVELS, Form
from jaxmv.history.reading import faults, meaning, units
from jaxmv.history.reading.header import Column
from jaxmv.history.reading.layout import Table
from jaxmv.history.reading.log import Log
from jaxmv.history.reading.series import Series, cleaned, read_series
from jaxmv.history.tables.grid import Refusal, quoted

# A yearly volatility, as written, that a short bond has in percent and a wild one as a fraction.
_EITHER_UNIT = (0.25, 3.0)


def with_bond(stock: Series, form: Form, table: Table, column: Column) -> Series:
    """`stock`, with the bond's log return in each row: NaN where the two cover different days."""
    if column == stock.column:
        raise Refusal(f"{quoted(column.name)} is both stock and bond", "pass another bond=")
    log, own_log = table.log, Log()
    bond = read_series(table, [column], own_log)
    own = _form(table, bond, form)
    meaning.require_same_money(table, stock.column, column, "bond")
    bond = cleaned(bond, own, table.options.duplicates, own_log)
    bond = faults.without_splits(faults.unfilled(bond, own, log), own, table)
    for caution in own_log.cautions:
        log.caution(caution)
    log.note(f"the bond, {quoted(column.name)}, was read as {own}")
    if own.kind in LEVELS and form.kind in LEVELS:
        stock = stock.without(~np.isin(stock.dates, bond.dates), "with no bond value", log)
        bond = bond.take(np.isin(bond.dates, stock.dates))
    dates = np.union1d(stock.dates, bond.dates)
    logs = np.full(len(dates), np.nan)
    logs[np.searchsorted(dates, bond.dates)] = own.logs(bond.values)
    if own.kind in LEVELS:
        logs = np.diff(logs, prepend=np.nan)
    elif own.kind == "gross_returns" and meaning.is_shillers(table):
        logs = np.r_[np.nan, logs[:-1]]  # He dates a bond's return by the month in which it starts.
    rows = np.searchsorted(dates, stock.dates)
    returns = logs[rows]
    if form.kind in LEVELS:
        # The stock's return spans a row in which it has no price, and the bond's does not.
        returns[1:][np.diff(rows) > 1] = np.nan
    if np.isfinite(returns).sum() < 2:
        cause = f"{quoted(column.name)} and the stock have too few dates in common"
        raise Refusal(cause, "pass another bond=")
    return replace(stock, extras={"bond": returns})


def _form(table: Table, bond: Series, stock: Form) -> Form:
    """The bond's own name and values come first, and what holds for the stock settles a doubt."""
    given, values, words = table.options.kind, bond.values, bond.column.words
    if meaning.is_gross(values):
        return Form("gross_returns", "fraction")
    drifts = meaning.is_smooth(values) or meaning.memory(values) > meaning.PERSISTENT
    says_other = words.has("return", "close", "price", "adjusted", "total") or values[0] == 1
    says_other |= given == "prices" and not bond.percent
    is_small = np.median(np.abs(values)) < meaning.HIGHEST_YIELD
    if drifts and is_small and (meaning.names_yield(bond.column) or not says_other):
        raise Refusal(
            f"{quoted(bond.name)} looks like a yield, which leaves out a bond's gains and losses",
            "pass bond= a column of total returns or adjusted prices, or this as cash_column=",
        )
    try:
        kind = meaning.decide_kind(table, bond, None, Log())
    except Refusal as refusal:
        if given is None:
            remedy = "pass bond= prices or simple returns, or a kind= that holds for the stock too"
            raise Refusal(refusal.cause, remedy) from None
        kind = given
    kind = given if (kind, given) == ("returns", "log_returns") and given else kind
    written = units.written_volatility(values, bond.rows_a_year)
    if kind not in LEVELS and not bond.percent and _EITHER_UNIT[0] < written < _EITHER_UNIT[1]:
        # Beside prices there is no unit to follow, and few bonds swing by a quarter in a year.
        return Form(kind, stock.unit or "percent")
    try:
        return Form(kind, units.decide_unit(bond, kind, None, Log()))
    except Refusal:
        if table.options.unit is None:
            raise
        return Form(kind, table.options.unit)
