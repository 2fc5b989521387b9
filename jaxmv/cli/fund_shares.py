"""Shares of funds as a committee writes them: one mix, or a table with a row for each date."""

import re
from collections.abc import Sequence

import numpy as np

from jaxmv._files import as_text
from jaxmv.cli import values
from jaxmv.history.tables.text import split_text
from jaxmv.problem import Funds, Plan
from jaxmv.problem.rules import shown

_PAIR = re.compile(r"\s*(?P<name>.+?)\s*=(?P<share>[^=,;]+)(?:[,;]|$)")
# Shares that were typed in whole percent may miss 100% by this much. They are scaled to it.
_TYPED = 0.0101


def mix(text: str, funds: Funds) -> np.ndarray:
    """Such as "Bonds=40%,Stocks=60%". Funds that are left out have nothing."""
    if not (pairs := _PAIR.findall(text)) or _PAIR.sub("", text).strip():
        raise ValueError(
            "there is no such file; give a file with a column for each fund, or a mix such as "
            f"'{funds.names[0]}=40%,{funds.names[-1]}=60%'"
        )
    names, shares = zip(*pairs, strict=True)
    return _shares(names, [shares], funds)[0]


def by_date(text: str, funds: Funds, plan: Plan, age: float | None) -> np.ndarray:
    """A header of names, after any label such as the age, and one row or a row for each date."""
    first = text.lstrip().partition("\n")[0]
    separator = max(",;\t", key=re.sub('"[^"]*"', "", first).count)
    table = [list(map(str, row.cells)) for row in split_text(text, separator).rows]
    if len(table) - 1 not in (1, plan.periods):
        raise ValueError(
            f"it has {max(len(table) - 1, 0):,} rows under its header but the plan has "
            f"{plan.periods:,} dates: give a row for each date, or one for a fixed mix"
        )
    width = max(k for row in table for k, cell in enumerate(row, 1) if cell)
    names, *rows = ((row + [""] * width)[:width] for row in table)
    if _column(names[0], funds) is None and width > 1:
        _check_labels(names[0], [row[0] for row in rows], age)
        names, rows = names[1:], [row[1:] for row in rows]
    return np.broadcast_to(_shares(names, rows, funds), (plan.periods, len(funds.names)))


def _column(name: str, funds: Funds) -> int | None:
    """Letter case matters only where it tells two funds apart. Our CSVs may add an apostrophe."""
    for plain in (str, str.casefold):
        for index, known in enumerate(funds.names):
            if plain(name.strip()) in (plain(known), plain(as_text(known))):
                return index
    return None


def _check_labels(title: str, labels: list[str], age: float | None) -> None:
    """Rows are taken in order, so ages that run backwards or start elsewhere would mislead."""
    if title.casefold() not in ("age", "year") or len(labels) < 2:
        return
    times = [_read(label) for label in labels]
    if (np.diff(times) <= 0).any():
        raise ValueError(f"its column {shown(title)} does not rise: put the first date first")
    if title.casefold() == "age" and age is not None and abs(times[0] - age) >= 1:
        raise ValueError(f"it starts at age {times[0]:g}, and --age is {age:g}: make them agree")


def _shares(names: Sequence[str], rows: Sequence[Sequence[str]], funds: Funds) -> np.ndarray:
    columns = [_column(name, funds) for name in names]
    for name, column in zip(names, columns, strict=True):
        if column is None:
            known = ", ".join(map(repr, funds.names))
            raise ValueError(f"{shown(name)} is not one of the funds, which are {known}")
        if columns.count(column) > 1:
            raise ValueError(f"{shown(name)} is there twice: keep one")
    shares = np.zeros((len(rows), len(funds.names)))
    shares[:, np.array(columns)] = [
        [_read(cell) if cell.strip() else 0.0 for cell in row] for row in rows
    ]
    shares /= 100 if np.median(shares.sum(axis=1)) > 50 else 1
    totals = shares.sum(axis=1, keepdims=True)
    if (miss := np.abs(totals - 1)).max() > _TYPED:
        row = f" of row {miss.argmax() + 1}" * (len(rows) > 1)
        raise ValueError(
            f"the shares of {', '.join(map(repr, names))}{row} sum to "
            f"{totals.flat[miss.argmax()]:.1%}: make it 100%"
        )
    return shares / totals


def _read(cell: str) -> float:
    try:
        return values.fraction(cell)
    except ValueError as error:
        raise ValueError(f"{shown(cell)} {error}") from None
