"""A table that lists several series under one another, by ticker or by country."""

from jaxmv.history.reading.grid import Log, sample
from jaxmv.history.reading.header import Column, label_of
from jaxmv.history.reading.layout import Table
from jaxmv.history.reading.numbers import is_missing, is_text
from jaxmv.history.reading.vocabulary import tokens

_SERIES_LABELS = {"ticker", "symbol", "name", "code", "id", "permno", "isin", "ts code", "country"}


def listed_series(table: Table) -> dict[str, Column]:
    """The name of each series, and the column that holds it. Empty if there is only one."""
    dates = len(set(table.stamps))
    found: dict[str, Column] = {}
    for column in table.columns:
        named = " ".join(tokens(column.label)) in _SERIES_LABELS
        if column.index == table.date_index or dates == len(table.rows):
            continue
        if not named and not all(is_text(row.cell(column.index)) for row in sample(table.rows)):
            continue
        labels = [label_of(row.cell(column.index)) for row in table.rows]
        series = [label for label in dict.fromkeys(labels) if not is_missing(label)]
        is_time = all(":" in label for label in series)
        repeats = len(set(zip(table.stamps, labels, strict=True))) - dates
        if not is_time and 1 < len(series) <= len(labels) / 2 and repeats >= dates / 10:
            found |= {name: column for name in series if name not in found}
    return found


def narrow(table: Table, name: str, column: Column, log: Log) -> None:
    """Keep the rows that have `name` in `column`."""
    keep = [at for at, row in enumerate(table.rows) if label_of(row.cell(column.index)) == name]
    log.drop(len(table.rows) - len(keep), "of other series")
    table.rows = [table.rows[position] for position in keep]
    table.stamps = [table.stamps[position] for position in keep]
    table.numeric = [other for other in table.numeric if other is not column]
    table.series = f"{name} "
