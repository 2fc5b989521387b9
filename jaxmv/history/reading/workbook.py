"""From a workbook to the grid of the sheet that holds the data.

openpyxl reads xlsx, since it streams rows and knows which cells are shown in percent. calamine
reads xls and ods.
"""

import io
import itertools
import json
import re
import struct
import subprocess
import sys
import warnings
import zipfile
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from jaxmv.history.reading.frames import as_cell
from jaxmv.history.reading.grid import (
    EPOCH,
    MAC_EPOCH,
    MAX_CELLS,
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
# Room for the most cells that are allowed, in calamine and again in Python.
_WORKER_BYTES = 2**30
_XLS_START = re.compile(rb"\x09\x08[\x08\x10]\x00\x00[\x05\x06]\x05\x00")
_XLS_DATE_MODE, _XLS_FIRST_RECORDS = 0x22, 100


class _Sheet(NamedTuple):
    title: str
    is_visible: bool
    rows: Callable[[], Iterable[list[Cell]]]


def workbook_grid(data: bytes, suffix: str, sheet: str | int | None, log: Log) -> Grid:
    """`suffix` is the format: "xlsx", "xls" or "ods"."""
    try:
        with warnings.catch_warnings():
            # These are about styles and extensions, which do not touch the values.
            warnings.filterwarnings("ignore", module="openpyxl")
            if suffix == "xlsx":
                sheets, from_1904 = _open_xlsx(data)
            else:
                sheets = _open_with_calamine(data, suffix)
                from_1904 = _xls_is_from_1904(data) if suffix == "xls" else _ods_is_from_1904(data)
            chosen = _choose(sheets, sheet)
            if len(sheets) > 1:
                log.note(f"the sheet is {quoted(chosen.title)}")
            grid = _grid(chosen, _SHEET_ROWS)
    except (Refusal, MemoryError):
        raise
    except Exception as error:  # A damaged workbook fails in any of the parsers under openpyxl.
        raise Refusal(f"the workbook is damaged ({quoted(error)})", "save it again") from None
    grid.epoch = MAC_EPOCH if from_1904 else EPOCH
    return grid


def _open_xlsx(data: bytes) -> tuple[list[_Sheet], bool]:
    import openpyxl

    def rows(sheet: Any) -> Iterable[list[Cell]]:
        # The size that a sheet declares is often wrong, and would cut or pad every row.
        sheet.reset_dimensions()
        return (list(map(_cell, row)) for row in sheet.iter_rows())

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    sheets = [
        _Sheet(s.title, s.sheet_state == "visible", partial(rows, s)) for s in book.worksheets
    ]
    return sheets, book.epoch.year == 1904


def _open_with_calamine(data: bytes, suffix: str) -> list[_Sheet]:
    def rows(values: list[list[Any]] | None) -> Iterable[list[Cell]]:
        if values is None:
            check_size(cells=MAX_CELLS + 1)
        return (list(map(as_cell, row)) for row in values or ())

    # -P keeps this folder, whose modules hide some of Python's own, off the script's path.
    script = Path(__file__).with_name("calamine_worker.py")
    command = [sys.executable, "-P", str(script), str(_WORKER_BYTES), str(MAX_CELLS)]
    done = subprocess.run(command, input=data, capture_output=True, check=False)
    if done.returncode:
        why = done.stderr.decode(errors="replace").strip()
        if re.search("memory allocation|MemoryError|capacity overflow|exceeds maximum", why):
            check_size(cells=MAX_CELLS + 1)
        if "ModuleNotFoundError" in why:
            raise Refusal(
                f"it is an {suffix} workbook", "install python-calamine, or save it as CSV"
            )
        raise Refusal(
            f"the {suffix} workbook is damaged or has a password "
            f"({quoted(why.rpartition(': ')[2])})",
            "save it again as CSV or xlsx",
        )
    sheets = map(json.loads, done.stdout.splitlines())
    return [_Sheet(title, visible, partial(rows, values)) for title, visible, values in sheets]


def _xls_is_from_1904(data: bytes) -> bool:
    """calamine does not tell. The record that does is among the first of the workbook."""
    start = _XLS_START.search(data)
    position = start.start() if start else len(data)
    for _ in range(_XLS_FIRST_RECORDS):
        if position + 6 > len(data):
            break
        record, size, value = struct.unpack_from("<HHH", data, position)
        if record == _XLS_DATE_MODE:
            return bool(value == 1)
        position += 4 + size
    return False


def _ods_is_from_1904(data: bytes) -> bool:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return bool(re.search(rb"<table:null-date [^>]{0,99}1904-", archive.read("content.xml")))


def _choose(sheets: list[_Sheet], wanted: str | int | None) -> _Sheet:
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
    dated = [sheet for sheet in dated if sheet.is_visible] or dated
    if len(dated) != 1:
        names = [sheet.title for sheet in dated or sheets]
        raise Refusal(
            f"{'several sheets hold' if dated else 'no sheet clearly holds'} dated numbers: "
            + listed(names),
            f"pass sheet={quoted(names[0])} or another",
        )
    return dated[0]


def _grid(sheet: _Sheet, most_rows: int) -> Grid:
    rows: list[Row] = []
    count = 0
    for line, cells in enumerate(itertools.islice(sheet.rows(), most_rows), 1):
        count += len(cells)
        check_size(rows=len(rows), cells=count)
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
