"""The files that a command writes: checked before the work, and written whole after it."""

import contextlib
import csv
import io
import json
import math
import os
import sys
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxmv import _process
from jaxmv._files import as_text, atomic_write
from jaxmv.cli.document import Result
from jaxmv.cli.flags import OUTPUT, Given, listed, spelled
from jaxmv.history.market_file import save_market

if TYPE_CHECKING:
    from matplotlib.figure import Figure

INPUTS = ("history", "cpi", "market")
_STDOUT = ("-", "/dev/stdout", "/dev/fd/1")
_PICTURES = ("png", "svg", "pdf", "jpg", "jpeg")
_DOTS_AN_INCH = 150


class _Rehearsal(Exception):
    """Abandons a write that was begun only to see whether it could be."""


def takes_stdout(given: Given) -> list[str]:
    """The outputs that go to standard output."""
    return [name for name, path in OUTPUT.among(given).items() if path in _STDOUT]


def check(given: Given) -> None:
    """Raise ValueError for an output that cannot be written or would replace another file here."""
    if len(streamed := takes_stdout(given)) > 1:
        raise ValueError(f"{listed(streamed)} cannot share standard output: name a file")
    if sys.stdout is None and (streamed or not OUTPUT.among(given)):
        raise ValueError("standard output is closed: name a file, as in --json results.json")
    if streamed == ["plot"] and sys.stdout.isatty():
        raise ValueError("--plot - would send a picture to the terminal: name a file")
    taken = {name: given[name] for name in INPUTS if name in given}
    for name, path in OUTPUT.among(given).items():
        if name in streamed:
            continue
        if name == "plot" and _picture_format(path) not in _PICTURES:
            raise ValueError(f"--plot {path!r} must end in .png, .svg, .pdf or .jpg")
        place = os.path.expanduser(path)
        if os.path.exists(place) and not (os.path.isfile(place) or os.path.isdir(place)):
            continue  # opening a pipe to try it would end its reader
        for other, used in taken.items():
            if _same_file(place, os.path.expanduser(used)):
                role = "is read by this run" if other in INPUTS else f"is also {spelled(other)}"
                raise ValueError(f"{spelled(name)} {path!r} {role}: choose another name")
        taken[name] = path
        try:
            with contextlib.suppress(_Rehearsal), atomic_write(path):
                raise _Rehearsal
        except ValueError as error:
            raise ValueError(f"{spelled(name)}: {error}") from None


def render(result: Result, given: Given, cautions: Sequence[str]) -> dict[str, bytes]:
    """The content of each output, so that a failure in any of them comes before the first write."""
    makers: dict[str, Callable[[], bytes]] = {
        "csv": lambda: _csv(result.csv()),
        "json": lambda: _json({**result.json, "warnings": cautions}),
        "plot": lambda: picture(result.plot, _picture_format(given["plot"])),
        "report": lambda: _report(result, cautions),
        "save": lambda: _saved(result),
    }
    return {name: makers[name]() for name in OUTPUT.among(given)}


def write(contents: dict[str, bytes], given: Given) -> None:
    """Write every file in full before any takes its place."""
    streamed = takes_stdout(given)
    with contextlib.ExitStack() as files:
        for name, content in contents.items():
            if name not in streamed:
                file = files.enter_context(atomic_write(given[name], "wb"))
                file.write(content)
                file.flush()
    for name in streamed:
        sys.stdout.buffer.write(contents[name])
        sys.stdout.buffer.flush()


def picture(draw: "Callable[[], Figure] | None", kind: str) -> bytes:
    """A figure as the content of a file. It needs no display."""
    import matplotlib

    assert draw is not None
    matplotlib.use("Agg")
    import matplotlib.pyplot as plt

    figure, content = draw(), io.BytesIO()
    figure.savefig(content, format=kind, dpi=_DOTS_AN_INCH)
    plt.close(figure)
    return content.getvalue()


def _picture_format(path: str) -> str:
    return "png" if path in _STDOUT else Path(path).suffix[1:].lower()


def _same_file(first: str, second: str) -> bool:
    if os.path.exists(first) and os.path.exists(second):
        return os.path.samefile(first, second)
    return os.path.realpath(first) == os.path.realpath(second)


def _csv(rows: Sequence[dict[str, Any]]) -> bytes:
    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return as_text(value)
        return "" if value is None or value != value else value

    text = io.StringIO()
    # With "\r\n" as the line end, the writer also quotes a cell that holds a lone "\r".
    writer = csv.writer(text)
    writer.writerow(map(cell, rows[0]))
    writer.writerows(map(cell, row.values()) for row in rows)
    return text.getvalue().replace("\r\n", "\n").encode(errors="backslashreplace")


def _json(document: dict[str, Any]) -> bytes:
    return (json.dumps(_plain(document), indent=2, allow_nan=False) + "\n").encode()


def _plain(value: Any) -> Any:
    """Python's own types, with null for the numbers that JSON lacks."""
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        value = np.asarray(value).tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _report(result: Result, cautions: Sequence[str]) -> bytes:
    from jaxmv.cli.report import page

    return page(result.blocks, cautions, lambda draw: picture(draw, "png")).encode()


def _saved(result: Result) -> bytes:
    assert result.save is not None
    with _process.uninterrupted, tempfile.TemporaryDirectory() as folder:
        save_market(result.save, path := Path(folder, "market.json"))
        return path.read_bytes()
