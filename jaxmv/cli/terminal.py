"""Writing to the terminal: results on standard output; progress and messages on standard error."""

import contextlib
import os
import sys
import textwrap
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TextIO

from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from jaxmv.report.blocks import Alert, Block, Facts, Heading, Picture, Table
from jaxmv.report.words import printable

# Prose is hard to read in longer lines, and falls apart in shorter ones.
WIDEST, NARROWEST = 100, 40
_LEAST_LABEL = 16
# A log or a pipe gets a line of progress this often, so a short run leaves none.
LOG_SECONDS = 10.0


def say(kind: str, message: str) -> None:
    """One plain line on standard error."""
    try:
        if sys.stderr:
            print(f"{kind}: {printable(message)}", file=sys.stderr)
    except OSError:  # a message that nobody can read must not change the outcome
        abandon(sys.stderr)


def abandon(stream: TextIO | None) -> None:
    """Drop what a broken stream cannot take, or Python would fail on it again as it exits."""
    if stream is None:
        return
    try:
        stream.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def show(blocks: Iterable[Block]) -> None:
    """Print a result. Nothing in it is read as markup."""
    console = Console(markup=False, emoji=False, highlight=False)
    width = max(NARROWEST, min(console.width, WIDEST))
    gap = False
    for block in blocks:
        if isinstance(block, Picture | Alert):
            continue
        if gap:
            console.line()
        gap = not isinstance(block, Heading)
        if isinstance(block, Heading):
            console.print(Text(printable(block.text), "bold"), soft_wrap=True)
        elif isinstance(block, Table):
            _show_table(block, console)
        elif isinstance(block, Facts):
            indent = max(len(label) for label, _ in block.rows) + 2
            for label, text in block.rows:
                console.print(_wrapped(text, width, label.ljust(indent)), soft_wrap=True)
        else:
            console.print(_wrapped(block, width), soft_wrap=True)


def _wrapped(text: str, width: int, label: str = "") -> str:
    return textwrap.fill(
        printable(text),
        width,
        initial_indent=label,
        subsequent_indent=" " * len(label),
        break_long_words=False,
        break_on_hyphens=False,
    )


def _show_table(block: Table, console: Console) -> None:
    table = RichTable(box=None, pad_edge=False)
    titles = [[printable(line) for line in title.split("\n")] for title in block.header]
    rows = [list(map(printable, row)) for row in block.rows]
    widths = [max(map(len, (*lines, *cells))) for lines, *cells in zip(titles, *rows, strict=True)]
    room = max(min(console.width, WIDEST) - sum(widths[1:]) - 2 * len(widths[1:]), _LEAST_LABEL)
    for index, lines in enumerate(titles):
        justify: Any = "left" if block.labelled and not index else "right"
        table.add_column("\n".join(lines), justify=justify, vertical="bottom")
    for label, *cells in rows:
        table.add_row(
            textwrap.fill(label, room, subsequent_indent=" ") if block.labelled else label, *cells
        )
    # A table that is too wide runs over the edge, since a number that is cut short misleads.
    usual, console.width = console.width, 10 * WIDEST
    console.print(table)
    console.width = usual


@contextlib.contextmanager
def working(task: str) -> Iterator[Callable[[int, int], None]]:
    """Show that `task` is under way. The value is a `progress(done, total)` for the library."""
    if sys.stderr and sys.stderr.isatty() and (console := Console(stderr=True)).is_interactive:
        with _spinner(task, console) as progress:
            yield progress
        return

    start, count, finished = time.monotonic(), "", threading.Event()

    def note(done: int, total: int) -> None:
        nonlocal count
        count = f", {done:,} of {total:,}" if total > 1 else ""

    def log() -> None:
        while not finished.wait(LOG_SECONDS):
            say("progress", f"{task}{count}, {time.monotonic() - start:.0f} s")

    logger = threading.Thread(target=log, daemon=True)
    logger.start()
    try:
        yield note
    finally:
        finished.set()
        logger.join()


@contextlib.contextmanager
def _spinner(task: str, console: Console) -> Iterator[Callable[[int, int], None]]:
    from rich import progress

    columns = (
        progress.SpinnerColumn("line"),
        progress.TextColumn("{task.description}"),
        progress.TimeElapsedColumn(),
    )
    with progress.Progress(*columns, console=console, transient=True) as display:
        console.show_cursor(True)  # Ctrl-C leaves no time to bring it back
        waiting = f"{task} (a first run also compiles)"
        line = display.add_task(waiting, total=None)

        def note(done: int, total: int) -> None:
            display.update(line, description=f"{task}: {done:,} of {total:,}" if done else waiting)

        yield note
