"""From an xlsx workbook to the grid of the sheet that holds the data."""

import io
import itertools
import re
import warnings
from typing import Any

from jaxmv.history.reading.frames import as_cell
from jaxmv.history.reading.grid import (
    SAMPLE_ROWS,
    Cell,
    Grid,
    Log,
    Percent,
    Refusal,
    Row,
    check_size,
    listed,
    quoted,
)
from jaxmv.history.reading.layout import date_columns
from jaxmv.history.reading.text import split_text

# The most rows that the format allows. Blank ones cost little, and formatting often fills them.
_SHEET_ROWS = 2**20
# A sheet of notes may hold a date or two beside numbers, but not this many.
_FEWEST_DATA_ROWS = 5


def workbook_grid(data: bytes, sheet: str | int | None, log: Log) -> Grid:
    import openpyxl

    try:
        with warnings.catch_warnings():
            # These are about styles and extensions, which do not touch the values.
            warnings.filterwarnings("ignore", module="openpyxl")
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            chosen = _choose(book.worksheets, sheet)
            if len(book.worksheets) > 1:
                log.note(f"the sheet is {quoted(chosen.title)}")
            return _grid(chosen, _SHEET_ROWS)
    except (Refusal, MemoryError):
        raise
    except Exception as error:  # A damaged workbook fails in any of the parsers under openpyxl.
        raise Refusal(f"the workbook is damaged ({quoted(error)})", "save it again") from None


def _choose(sheets: list[Any], wanted: str | int | None) -> Any:
    names = [sheet.title for sheet in sheets]
    if wanted is not None:
        for keys in ([name.casefold() for name in names], [str(n + 1) for n in range(len(names))]):
            if str(wanted).casefold() in keys:
                return sheets[keys.index(str(wanted).casefold())]
        raise Refusal(f"there is no sheet {quoted(wanted)}", f"pass sheet= one of {listed(names)}")
    if len(sheets) == 1:
        return sheets[0]
    heads = [_grid(sheet, SAMPLE_ROWS) for sheet in sheets]
    dated = [
        sheet
        for sheet, head in zip(sheets, heads, strict=True)
        if len(head.rows) >= _FEWEST_DATA_ROWS and date_columns(head)
    ]
    dated = [sheet for sheet in dated if sheet.sheet_state == "visible"] or dated
    if len(dated) != 1:
        names = [sheet.title for sheet in dated or sheets]
        raise Refusal(
            f"{'several sheets hold' if dated else 'no sheet clearly holds'} dated numbers: "
            + listed(names),
            f"pass sheet={quoted(names[0])} or another",
        )
    return dated[0]


def _grid(sheet: Any, most_rows: int) -> Grid:
    # The size that a sheet declares is often wrong, and would cut or pad every row.
    sheet.reset_dimensions()
    rows: list[Row] = []
    count = 0
    for line, source in enumerate(itertools.islice(sheet.iter_rows(), most_rows), 1):
        count += len(source)
        check_size(rows=len(rows), cells=count)
        cells = [_cell(cell) for cell in source]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            check_size(columns=len(cells))
            rows.append(Row(line, cells))
    if rows and all(len(row.cells) == 1 and isinstance(row.cells[0], str) for row in rows):
        # Lines of CSV, pasted into the first column.
        check_size(size=sum(len(str(row.cells[0])) for row in rows))
        return split_text("\n".join(str(row.cells[0]) for row in rows), None)
    return Grid(rows)


def _cell(cell: Any) -> Cell:
    value = as_cell(cell.value)
    # A percent sign in quotes or after a backslash is only a label, and scales nothing.
    if isinstance(value, float) and "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or ""):
        return Percent(100 * value)
    return value
