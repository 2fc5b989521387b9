"""A script that prints an xls or ods workbook, from standard input, as lines of JSON.

calamine holds each sheet as a full rectangle and aborts its process when that does not fit, as one
stray cell in a far corner can make it. So it gets a process of its own, with a cap on memory.
"""

import contextlib
import io
import json
import sys


def main(most_bytes: int, most_cells: int) -> None:
    """Print [name, is visible, rows] for each sheet. The rows of one too large are null."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    # Windows has no such limits, and macOS refuses this one.
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (most_bytes, most_bytes))
    book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
    for about in book.sheets_metadata:
        if about.typ == SheetTypeEnum.WorkSheet:
            sheet = book.get_sheet_by_name(about.name)
            last_row, last_column = sheet.end or (-1, -1)
            cells = (last_row + 1) * (last_column + 1)
            rows = None
            if cells <= most_cells:
                most_cells -= cells
                rows = sheet.to_python(skip_empty_area=False) if cells else []
            is_visible = about.visible == SheetVisibleEnum.Visible
            json.dump([about.name, is_visible, rows], sys.stdout, default=str)
            print()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
