"""Open whatever the user gave, within the size limits, and tell its format by its content."""

import contextlib
import io
import numbers
import os
import re
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from jaxmv.history.tables.frames import frame_grid
from jaxmv.history.tables.grid import MAX_BYTES, Grid, Refusal, check_size, listed
from jaxmv.history.tables.text import decode, split_text
from jaxmv.history.tables.workbook import workbook_grid, workbook_grids

_OTHER_FORMATS = {b"\x1f\x8b": "packed with gzip", b"%PDF": "a PDF", b"PAR1": "a Parquet file"}


def source_name(source: Any, argument: str = "source") -> str:
    """The name to show. It leaves out the folder, since reports get passed around."""
    if _is_pandas(source):
        return f"pandas {type(source).__name__}"
    if hasattr(source, "read"):
        return Path(str(getattr(source, "name", "open file"))).name
    if not isinstance(source, str | os.PathLike):
        raise TypeError(
            f"{argument} must be a path, an open file, or a pandas Series or DataFrame, "
            f"not {type(source).__name__}"
        )
    name = Path(os.fsdecode(source)).name
    return name if name.isprintable() else repr(name[:60])


def read_grid(
    source: Any,
    holds_data: Callable[[Grid], bool],
    sheet: str | int | None = None,
    separator: str | None = None,
    encoding: str | None = None,
) -> Grid:
    """The cells of a path, an open file or a pandas object.

    Unless `sheet` names one, a workbook gives the one sheet whose first rows pass `holds_data`.
    """
    found = _opened(source, sheet, separator, encoding)
    return found if isinstance(found, Grid) else workbook_grid(*found, sheet, holds_data)


def read_grids(source: Any, sheet: str | int | None = None, every: bool = False) -> list[Grid]:
    """As `read_grid`, but a workbook gives all of its visible sheets.

    If `sheet` names one, that comes alone, or with `every` before the others.
    """
    if isinstance(sheet, bool) or not isinstance(sheet, str | numbers.Integral | None):
        raise TypeError(f"sheet={sheet!r} must be a name, or a number from 1")
    found = _opened(source, sheet, None, None)
    return [found] if isinstance(found, Grid) else workbook_grids(*found, sheet, every)


@contextlib.contextmanager
def naming(path: Any) -> Iterator[None]:
    """Put the file's name before an error, for a reader that takes no encoding or separator."""
    name = source_name(path, "path")
    try:
        yield
    except ValueError as error:
        if isinstance(error, Refusal) and re.search("(encoding|separator|decimal)=", error.remedy):
            error = Refusal(error.cause, "save it as xlsx, or as CSV in UTF-8 with decimal points")
        raise ValueError(f"{name}: {error}") from None


def _opened(
    source: Any, sheet: str | int | None, separator: str | None, encoding: str | None
) -> Grid | tuple[bytes, str]:
    """The cells, or else a workbook's bytes and its format."""
    if _is_pandas(source):
        return frame_grid(source)
    data = source.read(MAX_BYTES + 1000) if hasattr(source, "read") else _read_file(source)
    check_size(size=len(data))
    if isinstance(data, bytes):
        data, suffix = _unpack(data) if data.startswith(b"PK\x03\x04") else (data, "")
        if suffix or data.startswith(b"\xd0\xcf\x11\xe0"):
            return data, suffix or "xls"
        for mark, what in _OTHER_FORMATS.items():
            if data.startswith(mark):
                raise Refusal(f"it is {what}", "save it as CSV or xlsx")
        data = decode(data, encoding)
    grid = split_text(data, separator)
    if sheet is not None:
        raise Refusal("it is not a workbook", "leave out sheet=")
    return grid


def _is_pandas(source: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(source, pandas.Series | pandas.DataFrame)


def _read_file(source: Any) -> bytes:
    if re.match(r"[a-z][a-z0-9+]+://", name := os.fsdecode(source), re.IGNORECASE):
        raise Refusal("only local files are read", "download it, and give the file's path")
    try:
        path = Path(name).expanduser()
        check_size(size=path.stat().st_size)
        with path.open("rb") as file:
            # A pipe has no size to check beforehand.
            return file.read() if path.is_file() else file.read(MAX_BYTES + 1000)
    except (OSError, RuntimeError) as error:
        why = getattr(error, "strerror", None) or error
        raise Refusal(f"cannot open {name[:200]!r}: {why}", "check the path") from None


def _unpack(data: bytes) -> tuple[bytes, str]:
    """The one file in a zip archive, or the archive itself and its format if it is a workbook."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            # zipfile never gives more than a member's declared size, so this bound holds.
            check_size(size=sum(member.file_size for member in archive.infolist()))
            names = [n for n in archive.namelist() if not re.search(r"/$|^__MACOSX/", n)]
            if "[Content_Types].xml" in names or {"mimetype", "content.xml"} <= set(names):
                return data, "ods" if "mimetype" in names else "xlsx"
            if len(names) != 1:
                raise Refusal(f"it is an archive of {listed(names, 3)}", "give one of its files")
            return archive.read(names[0]), ""
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError):
        raise Refusal("the archive or workbook is damaged", "download or save it again") from None
