"""The files that a command writes: checked before the work, and written whole after it."""

import contextlib
import csv
import dataclasses
import io
import json
import math
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxmv._files import as_text, atomic_write
from jaxmv.cli import flags
from jaxmv.cli.parsing import Given, listed, spelled
from jaxmv.cli.result import Result
from jaxmv.report.assumptions import money_basis
from jaxmv.report.page import image, page

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_INPUTS = ("history", "cpi", "market", "policy", "funds", "life_table", "partner_life_table")
_STDOUT = ("-", "/dev/stdout", "/dev/fd/1")
_PICTURES = ("png", "svg", "pdf", "jpg", "jpeg")


class _Rehearsal(Exception):
    """Abandons a write that was begun only to see whether it could be."""


def takes_stdout(given: Given) -> list[str]:
    """The outputs that go to standard output."""
    return [name for name, path in flags.Output.among(given).items() if path in _STDOUT]


def inputs(given: Given) -> list[str]:
    """The files that the run reads."""
    rivals = filter(os.path.exists, map(os.path.expanduser, given.get("against", ())))
    return [*(given[name] for name in _INPUTS if name in given), *rivals]


def check(given: Given) -> None:
    """Raise ValueError for an output that cannot be written or would replace another file here."""
    if len(streamed := takes_stdout(given)) > 1:
        raise ValueError(f"{listed(streamed)} cannot share standard output: name a file")
    if sys.stdout is None and (streamed or not flags.Output.among(given)):
        raise ValueError("standard output is closed: name a file, as in --json results.json")
    if streamed == ["plot"] and sys.stdout.isatty():
        raise ValueError("--plot - would send a picture to the terminal: name a file")
    taken = dict.fromkeys(inputs(given), "is read by this run")
    for name, path in flags.Output.among(given).items():
        if name in streamed:
            continue
        if name == "plot" and _picture_format(path) not in _PICTURES:
            raise ValueError(f"--plot {path!r} must end in .png, .svg, .pdf or .jpg")
        place = os.path.expanduser(path)
        if os.path.exists(place) and not (os.path.isfile(place) or os.path.isdir(place)):
            continue  # opening a pipe to try it would end its reader
        for used, role in taken.items():
            if _same_file(place, os.path.expanduser(used)):
                raise ValueError(f"{spelled(name)} {path!r} {role}: choose another name")
        taken[path] = f"is also {spelled(name)}"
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
        "plot": lambda: image(lambda: _plot(result), _picture_format(given["plot"])),
        "report": lambda: page(result.blocks, cautions).encode(),
        "save": lambda: _saved(result, given["save"]),
    }
    if given.keys() & {"plot", "report"}:
        import matplotlib

        matplotlib.use("Agg")  # which needs no display
    return {name: makers[name]() for name in flags.Output.among(given)}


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


def _plot(result: Result) -> "Figure":
    assert result.plot is not None and result.market is not None
    figure = result.plot()
    words = result.money or money_basis(result.market)
    figure.supxlabel(words, fontsize="x-small", color="dimgrey", wrap=True, parse_math=False)
    return figure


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
    if dataclasses.is_dataclass(value):  # an objective
        value = {"name": type(value).__name__} | vars(value)
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _saved(result: Result, path: str) -> bytes:
    assert result.save is not None
    try:
        return result.save().encode()
    except ValueError as error:
        raise ValueError(f"--save: cannot write {path!r}: {error}") from None
