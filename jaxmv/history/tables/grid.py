"""A grid of cells, its size limits, and the error that refuses a file."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

# A century of daily prices is about 26,000 rows and 3 MB. These keep the worst case under 1 GB.
MAX_BYTES = 50_000_000
MAX_ROWS = 500_000
MAX_COLUMNS = 5_000
MAX_CELLS = 8_000_000
# Enough rows to judge a column by, so that only the chosen columns are parsed in full.
SAMPLE_ROWS = 200
# Past this share, unreadable cells are no longer typing slips: the format was misjudged.
MAX_UNREADABLE = 0.05

# Day 0 of a spreadsheet's dates, and of those that began on a Macintosh.
EPOCH, MAC_EPOCH = "1899-12-30", "1904-01-01"

# Spreadsheets and pandas give numbers as floats, which no decimal mark can then confuse.
Cell = str | float
T = TypeVar("T")


class Percent(float):
    """A spreadsheet number that is shown in percent, and is held here as shown."""


class Refusal(ValueError):
    """A cause, and the remedy that settles it. Remedies write each argument as `name=`."""

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(f"{cause}; {remedy}")
        self.cause, self.remedy = cause, remedy


@dataclass(slots=True)
class Row:
    """The cells of one line or spreadsheet row, which is numbered from 1."""

    line: int
    cells: list[Cell]

    def cell(self, index: int) -> Cell:
        return self.cells[index] if index < len(self.cells) else ""

    def quote(self, index: int) -> str:
        """A cell and its place, for a message."""
        return f"{quoted(label_of(self.cell(index)))} on line {self.line}"


@dataclass
class Grid:
    """The rows of a source that are not blank. The first `label_rows` are known to be labels."""

    rows: list[Row]
    separator: str | None = None
    label_rows: int = 0
    epoch: str = EPOCH
    sheet: str | None = None  # its name, if the workbook has several


def check_size(size: int = 0, rows: int = 0, columns: int = 0, cells: int = 0) -> None:
    """Refuse a source that is past any limit."""
    for count, limit, what in (
        (size // 1000, MAX_BYTES // 1000, f"{MAX_BYTES // 10**6} MB, once unpacked"),
        (rows, MAX_ROWS, f"{MAX_ROWS:,} rows"),
        (columns, MAX_COLUMNS, f"{MAX_COLUMNS:,} columns"),
        (cells, MAX_CELLS, f"{MAX_CELLS:,} cells"),
    ):
        if count > limit:
            raise Refusal(
                f"it is too large: the limit is {what}", "keep only the rows and columns you need"
            )


def label_of(cell: Cell) -> str:
    """The cell as text on one line. What pandas writes for an empty label counts as empty."""
    text = " ".join(cell.split()) if isinstance(cell, str) else f"{cell:.15g}"
    return "" if text == "nan" or text.startswith("Unnamed: ") else text


def sample(items: Sequence[T], size: int = SAMPLE_ROWS) -> list[T]:
    """At most `size` items, evenly spread and in order."""
    return list(items[:: max(-(-len(items) // size), 1)])


def quoted(value: object) -> str:
    """A user's text, on one short line."""
    text = " ".join(str(value)[:200].split())
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(values: Sequence[object], most: int = 8) -> str:
    """The first few of a user's texts, quoted."""
    more = f" and {len(values) - most} more" if len(values) > most else ""
    return ", ".join(map(quoted, values[:most])) + more
