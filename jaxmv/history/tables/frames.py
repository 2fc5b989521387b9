"""From a pandas Series or DataFrame, and from a spreadsheet's values, to cells."""

import datetime
import decimal
import numbers
from typing import Any

from jaxmv.history.tables.grid import Cell, Grid, Row, check_size, label_of

_LARGEST_DATE = 9999_12_31


def as_cell(value: Any) -> Cell:
    """Numbers stay numbers; a date becomes its ISO text, in its own time zone."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, numbers.Real | decimal.Decimal) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    return "" if value is None else str(value)


def frame_grid(data: Any) -> Grid:
    """The column labels, then the rows. The index goes last, so columns keep their numbers."""
    import pandas as pd

    check_size(rows=len(data), columns=data.shape[-1] if data.ndim > 1 else 1, cells=data.size)
    if isinstance(data, pd.Series):
        data = data.to_frame("series" if data.name is None else data.name)
    columns = [data.iloc[:, index] for index in range(data.shape[1])]
    labels: list[list[Cell]] = [
        [label_of(as_cell(label)) for label in data.columns.get_level_values(level)]
        for level in range(data.columns.nlevels)
    ]
    if not isinstance(data.index, pd.RangeIndex) or data.index.start > 1:
        for level, name in enumerate(data.index.names):
            columns.append(pd.Series(data.index.get_level_values(level)))
            for row in labels:
                row.append(label_of(as_cell(name)) if row is labels[-1] else "")
    cells = [list(map(as_cell, _plain(column).tolist())) for column in columns]
    body = [Row(line, list(row)) for line, row in enumerate(zip(*cells, strict=True), 1)]
    header = [Row(line, row) for line, row in enumerate(labels, 1 - len(labels))]
    return Grid(header + body, label_rows=len(header))


def _plain(column: Any) -> Any:
    """Periods as their first days, and numbers such as 192607 that pandas took for nanoseconds."""
    import pandas as pd

    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.start_time
    if column.dtype == "datetime64[ns]" and column.astype("int64").between(1, _LARGEST_DATE).all():
        return column.astype("int64")
    return column
