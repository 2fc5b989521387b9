"""Writing files safely: all or nothing, and with users' text kept as text."""

import contextlib
import os
import re
import secrets
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from jaxmv import _process

_FORMULA_STARTS = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")  # and full-width
_PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?%?")


def as_text(cell: str) -> str:
    """Return `cell` with a leading apostrophe if a spreadsheet would run it as a formula."""
    if _PLAIN_NUMBER.fullmatch(cell):
        return cell
    if cell.startswith(("\t", "\r", "\n")) or cell.lstrip().startswith(_FORMULA_STARTS):
        return "'" + cell
    return cell


@contextlib.contextmanager
def atomic_write(path: str | os.PathLike[str], mode: str = "w") -> Iterator[IO[Any]]:
    """Open a file that takes the place of `path` only if the block ends without an error.

    `mode` is "w" (UTF-8, newlines untranslated) or "wb". An existing file keeps its permissions,
    and a symbolic link keeps pointing at it. A path that cannot be written raises ValueError.
    """
    if mode not in ("w", "wb"):
        raise ValueError(f"mode={mode!r} must be 'w' or 'wb'")
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path={path!r} must be a file name")
    options: dict[str, Any] = {"encoding": "utf-8", "newline": ""} if mode == "w" else {}
    given = Path(path).expanduser()
    try:
        if given.is_dir() or os.fspath(path).endswith(("/", os.sep)):
            raise _refusal(path, "it names a folder; give a file name")
        if given.exists() and not given.is_file():
            # A pipe or a device such as /dev/stdout must be written to, never replaced.
            with open(given, mode, **options) as stream:
                yield stream
            return
        target = Path(os.path.realpath(given))
        if not target.parent.is_dir():
            raise _refusal(path, f"the folder {str(target.parent)!r} does not exist; create it")
        if target.exists() and not os.access(target, os.W_OK):
            raise _refusal(path, "the file is read-only; choose another name")
        draft = target.with_name(f".jaxmv-{secrets.token_hex(8)}.tmp")
        with _process.draft(draft):
            with open(draft, mode.replace("w", "r+"), **options) as stream:
                if target.exists():
                    draft.chmod(stat.S_IMODE(target.stat().st_mode))
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            draft.replace(target)
    except OSError as error:
        raise _refusal(path, str(error.strerror or error)) from error


def _refusal(path: str | os.PathLike[str], reason: str) -> ValueError:
    return ValueError(f"cannot write {os.fspath(path)!r}: {reason}")
