"""`read_funds`: a table of funds as a committee would type it."""

import warnings
from typing import Any

import numpy as np

from jaxmv.history.funds_correlation import correlation
from jaxmv.history.funds_figures import bounds, returns_and_volatilities
from jaxmv.history.funds_layout import MOST_LINES, FundTable, find_funds, words_of
from jaxmv.history.tables.grid import Grid, Refusal, Row, listed, quoted
from jaxmv.history.tables.numbers import is_number
from jaxmv.history.tables.sources import naming, read_grids
from jaxmv.problem.funds import Funds

# A fund that is named as cash needs its correlations once it is more volatile than this.
_RISKIEST_CASH = 0.03


def read_funds(path: Any, *, sheet: str | int | None = None) -> Funds:
    """Read each fund's name, return, volatility and any bounds, and their correlations.

    Figures are yearly, in percent or as fractions. The returns are taken as `mu` of `Funds`:
    expected, and continuously compounded. The correlations are a matrix or a triangle, beside the
    rows, below them or on another sheet. Those of cash may be blank.

    Args:
        path: a CSV file, a workbook, an open file or a pandas DataFrame.
        sheet: the sheet with the returns, by name or by number from 1, if several have them.
    """
    with naming(path):
        table, sheets = _find(path, sheet)
        _check_names(table)
        mu, sigma, in_percent = returns_and_volatilities(table)
        limits = bounds(table, in_percent)
        is_cash = [risk <= _RISKIEST_CASH * table.is_cash(k) for k, risk in enumerate(sigma)]
        _warn_if_geometric(table)
        matrix = correlation(table, sheets, is_cash)
        for k, name in enumerate(table.names):
            if not (sigma[k] or table.is_cash(k)) and np.count_nonzero(matrix[k]) > 1:
                cause = f"{quoted(name)} has correlations, but a volatility of 0"
                raise Refusal(cause, "look for a cell missing from its row, or blank them for cash")
        return Funds(table.names, mu, sigma, matrix, limits)


def _find(path: Any, sheet: str | int | None) -> tuple[FundTable, list[list[Row]]]:
    """The table of funds, and the rows of each sheet that has no such table."""
    grids = read_grids(path, sheet, every=True)
    found = [(grid, find_funds(grid)) for grid in grids]
    tables = [table for _, table in found[: None if sheet is None else 1] if table]
    if not tables:
        raise Refusal(
            f"{'it' if sheet is None else f'sheet={sheet!r}'} has no table of funds",
            "give a row for each fund, under a header such as 'Fund, Return, Volatility'",
        )
    if len(names := [table.grid.sheet for table in tables]) > 1:
        cause = f"several sheets hold funds: {listed(names)}"
        raise Refusal(cause, f"pass sheet={names[0]!r} or another")
    if find_funds(Grid(tables[0].rest)):
        raise Refusal("it has a second table of returns", "keep one, or give each its own sheet")
    return tables[0], [grid.rows[:MOST_LINES] for grid, table in found if table is None]


def _warn_if_geometric(table: FundTable) -> None:
    words = {w for row in table.grid.rows for cell in row.cells for w in words_of(cell).split()}
    if words & {"geometric", "cagr"} and "arithmetic" not in words:
        warnings.warn(
            "the funds' file speaks of geometric returns, but its returns are taken as expected "
            "ones: add half the variance to any that are geometric",
            stacklevel=3,
        )


def _check_names(table: FundTable) -> None:
    seen: set[str] = set()
    for name, row in zip(table.names, table.rows, strict=True):
        if not name or (is_number(name) and not (name.isdecimal() and len(name) >= 4)):
            raise Refusal(f"the fund on line {row.line} has no name", "give it one")
        if name.casefold() in seen:
            raise Refusal(f"{quoted(name)} is listed twice", "give each fund a name of its own")
        seen.add(name.casefold())
    if len(seen) < 2:
        raise Refusal(f"its only fund is {listed(table.names)}", "give at least two")
