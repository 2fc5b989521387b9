"""From a workbook to the grid of one sheet: openpyxl reads xlsx, xlrd xls, and calamine ods."""

import contextlib
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

from jaxmv.history.tables import grid
from jaxmv.history.tables.frames import as_cell
from jaxmv.history.tables.grid import Cell, Grid, Refusal, Row, check_size, listed, quoted
from jaxmv.history.tables.text import split_again

# The most rows that xlsx allows. Blank ones cost little, and formatting often fills them.
_SHEET_ROWS = 2**20
_ODS_TAG = re.compile(rb"<table:(table|table-row|(?:covered-)?table-cell)(\s[^<>]*)?/?>")


class _Sheet(NamedTuple):
    title: str
    is_visible: bool
    is_from_1904: bool
    rows: Callable[[], Iterable[list[Cell]]]


def workbook_grid(
    data: bytes, suffix: str, sheet: str | int | None, holds_data: Callable[[Grid], bool]
) -> Grid:
    """`suffix` is the format: "xlsx", "xls" or "ods". See `read_grid` for the rest."""
    with _opened(data, suffix) as sheets:
        return _whole(
            _choose(sheets, holds_data) if sheet is None else _named(sheets, sheet), sheets
        )


def workbook_grids(data: bytes, suffix: str, sheet: str | int | None, every: bool) -> list[Grid]:
    """See `read_grids`."""
    grids, cells = [], 0
    with _opened(data, suffix) as sheets:
        named = [] if sheet is None else [_named(sheets, sheet)]
        others = [s for s in sheets if s.is_visible and s not in named and (every or not named)]
        for one in named + others:
            grids.append(_whole(one, sheets))
            check_size(cells=(cells := cells + sum(len(row.cells) for row in grids[-1].rows)))
    return grids


@contextlib.contextmanager
def _opened(data: bytes, suffix: str) -> Iterator[list[_Sheet]]:
    try:
        with warnings.catch_warnings():
            # These are about styles and extensions, which do not touch the values.
            warnings.filterwarnings("ignore", module="openpyxl")
            yield {"xlsx": _xlsx, "xls": _xls, "ods": _ods}[suffix](data)
    except (Refusal, MemoryError, ImportError):
        raise
    except Exception as error:  # A damaged workbook fails in any of the parsers under these three.
        cause = f"the {suffix} workbook is damaged or has a password ({quoted(error)})"
        raise Refusal(cause, "save it again as CSV or xlsx") from None


def _whole(sheet: _Sheet, sheets: list[_Sheet]) -> Grid:
    found = split_again(_grid(sheet, _SHEET_ROWS))
    found.sheet = sheet.title if len(sheets) > 1 else None
    return found


def _xlsx(data: bytes) -> list[_Sheet]:
    import openpyxl

    def rows(sheet: Any) -> Iterable[list[Cell]]:
        # The size that a sheet declares is often wrong, and would cut or pad every row.
        sheet.reset_dimensions()
        return ([_cell(c.value, c.number_format) for c in row] for row in sheet.iter_rows())

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    return [
        _Sheet(s.title, s.sheet_state == "visible", book.epoch.year == 1904, partial(rows, s))
        for s in book.worksheets
    ]


def _xls(data: bytes) -> list[_Sheet]:
    import xlrd

    def cell(c: Any) -> Cell:
        if c.ctype == xlrd.XL_CELL_DATE:
            return as_cell(xlrd.xldate_as_datetime(c.value, book.datemode))
        return as_cell(c.value) if c.ctype in (xlrd.XL_CELL_TEXT, xlrd.XL_CELL_NUMBER) else ""

    def load(name: str) -> Any:
        sheet = book.sheet_by_name(name)
        book.unload_sheet(name)  # so that one sheet is in memory at a time
        return sheet

    def rows(name: str) -> Iterable[list[Cell]]:
        return (list(map(cell, row)) for row in load(name).get_rows())

    book = xlrd.open_workbook(
        None, io.StringIO(), file_contents=data, on_demand=True, ragged_rows=True
    )
    names = book.sheet_names()
    return [_Sheet(n, not load(n).visibility, book.datemode, partial(rows, n)) for n in names]


def _ods(data: bytes) -> list[_Sheet]:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    def rows(name: str) -> Iterable[list[Cell]]:
        values = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        return (list(map(as_cell, row)) for row in values)

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        content = archive.read("content.xml")
    check_size(cells=_unfolded_cells(content))
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    from_1904 = bool(re.search(rb"<table:null-date [^>]{0,99}1904-", content))
    return [
        _Sheet(s.name, s.visible == SheetVisibleEnum.Visible, from_1904, partial(rows, s.name))
        for s in book.sheets_metadata
    ]


def _unfolded_cells(content: bytes) -> int:
    """The cells of the rectangles that calamine would allocate, as one tag may repeat a million."""
    sizes, row, column, width = [0], 0, 0, 0
    for tag, attributes in (match.groups(b"") for match in _ODS_TAG.finditer(content)):
        repeats = re.search(rb"""-repeated\s*=\s*["'](\d+)""", attributes)
        count = int(repeats[1]) if repeats else 1
        if tag == b"table":
            sizes.append(0)
            row = width = 0
        row, column = (row + count, 0) if tag == b"table-row" else (row, column + count)
        if b"value" in attributes or b"formula" in attributes:
            width = max(width, column)
            sizes[-1] = row * width
    return sum(sizes)


def _named(sheets: list[_Sheet], wanted: str | int) -> _Sheet:
    names = [sheet.title for sheet in sheets]
    for keys in ([name.casefold() for name in names], [str(n + 1) for n in range(len(names))]):
        if str(wanted).casefold() in keys:
            return sheets[keys.index(str(wanted).casefold())]
    raise Refusal(f"there is no sheet {quoted(wanted)}", f"pass sheet= one of {listed(names)}")


def _choose(sheets: list[_Sheet], holds_data: Callable[[Grid], bool]) -> _Sheet:
    full = [s for s in sheets if len(sheets) == 1 or holds_data(_grid(s, grid.SAMPLE_ROWS))]
    full = [sheet for sheet in full if sheet.is_visible] or full
    if len(full) != 1:
        names = [sheet.title for sheet in full or sheets]
        cause = f"{'several sheets hold' if full else 'no sheet clearly holds'} data"
        raise Refusal(f"{cause}: {listed(names)}", f"pass sheet={names[0]!r} or another")
    return full[0]


def _grid(sheet: _Sheet, most_rows: int) -> Grid:
    rows: list[Row] = []
    count = 0
    for line, cells in enumerate(itertools.islice(sheet.rows(), most_rows), 1):
        count += len(cells)
        while cells and cells[-1] == "":
            cells.pop()
        check_size(rows=len(rows), columns=len(cells), cells=count)
        rows += [Row(line, cells)] if cells else []
    return Grid(rows, epoch=grid.MAC_EPOCH if sheet.is_from_1904 else grid.EPOCH)


def _cell(value: Any, number_format: str | None) -> Cell:
    cell = as_cell(value)
    # A percent sign in quotes or after a backslash is only a label, and scales nothing.
    if isinstance(cell, float) and "%" in re.sub(r'"[^"]*"|\\.', "", number_format or ""):
        return grid.Percent(100 * cell)
    return cell
