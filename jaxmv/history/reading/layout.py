"""Find the table in a grid: its dates and its rows, among titles, footers and other tables."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise, takewhile

from jaxmv.history.reading.counts import spell_dates
from jaxmv.history.reading.grid import (
    MAX_UNREADABLE,
    Grid,
    Log,
    Refusal,
    Row,
    listed,
    quoted,
    sample,
)
from jaxmv.history.reading.header import (
    MOST_HEADER_ROWS,
    Column,
    header_rows,
    label_of,
    matching,
    name_columns,
    names_dates,
)
from jaxmv.history.reading.numbers import is_missing, is_number, is_text
from jaxmv.history.reading.stamps import Stamp, parse_stamp
from jaxmv.history.reading.vocabulary import fold, read_words

# How far down the header may stand, below titles and export details.
_TOP_ROWS = 60
# Plain numbers are dates only if nearly all of them can be, and nearly all run one way.
_BARE_SHARE = 0.9
# A dated block this short, or this much smaller than the largest, is export details.
_FEWEST_ROWS, _SMALLEST_TABLE = 3, 0.05


@dataclass
class Table:
    """The dated rows, and the columns. `numeric` are those that hold numbers, other than dates.

    `series` is the name of the one series that is left of several, with a space after it.
    """

    rows: list[Row]
    stamps: list[Stamp]
    date_index: int
    columns: list[Column]
    numeric: list[Column]
    has_header: bool
    separator: str | None
    series: str = ""


@dataclass
class _Block:
    above: list[Row]
    rows: list[Row] = field(default_factory=list)
    stamps: list[Stamp] = field(default_factory=list)
    strays: list[Row] = field(default_factory=list)

    @cached_property
    def heading(self) -> list[list[str]]:
        return [_spelling(row) for row in self.above[-MOST_HEADER_ROWS:]]


def date_columns(grid: Grid) -> list[int]:
    """The columns that are the likeliest to hold the dates: usually one."""
    rows = [row for row in sample(grid.rows[grid.label_rows :]) if any(map(is_number, row.cells))]
    ranks = {}
    for index in range(max((len(row.cells) for row in rows), default=0)):
        cells = [row.cell(index) for row in rows]
        stamps = [stamp for stamp in map(parse_stamp, cells) if stamp]
        if not stamps or 2 * len(stamps) < len(rows):
            continue
        label = next(
            (r.cell(index) for r in grid.rows[:_TOP_ROWS] if names_dates(r.cell(index))), ""
        )
        words = read_words(label_of(label))
        # Such as the day of the download, repeated on each row.
        constant = len(set(stamps)) < min(2, len(rows) / 3)
        bare = 2 * sum(stamp.bare for stamp in stamps) > len(stamps)
        if bare and not label:
            rising = [a[1:4] < b[1:4] for a, b in pairwise(stamps) if a != b]
            one_way = max(sum(rising), len(rising) - sum(rising)) >= _BARE_SHARE * len(rising) - 1
            titled = any(_names_values(row, index) for row in grid.rows[:_TOP_ROWS])
            if (
                titled
                or constant
                or not one_way
                or len(stamps) < _BARE_SHARE * sum(map(is_number, cells))
            ):
                continue
        ranks[index] = (
            constant,
            bare,
            not words.has("date"),
            not label,
            bool(words.subject),
            bare * index,
        )
    return [index for index, rank in ranks.items() if rank == min(ranks.values())]


def _names_values(row: Row, index: int) -> bool:
    words = read_words(label_of(row.cell(index)))
    return words.has("close", "intraday", "other") and not words.subject


def find_table(grid: Grid, date_column: str | int | None, log: Log) -> Table:
    if len(grid.rows) <= grid.label_rows:
        raise Refusal("it is empty", "give a table of dates and prices or returns")
    headed = _headed_as_dates(grid) if date_column is None else []
    for index in headed:
        spell_dates(grid, index, log)
    if (date_index := _date_index(grid, date_column)) not in headed:
        spell_dates(grid, date_index, log)
    blocks = _blocks(grid, date_index)
    if not blocks:
        raise Refusal(
            f"column {date_index + 1} holds no dates in a known spelling",
            "pass another date_column=, or write them as 2024-01-31",
        )
    largest = max(len(block.rows) for block in blocks)
    block = next(
        b
        for b in blocks
        if len(b.rows) >= max(_SMALLEST_TABLE * largest, min(largest, _FEWEST_ROWS))
    )
    rows = sample(block.rows)
    width = max(len(row.cells) for row in rows)
    numeric = [i for i in range(width) if i != date_index and _is_numeric(rows, i)]
    above = [_aligned(row, block.rows[0], date_index) for row in block.above]
    others = numeric or [index for index in range(width) if index != date_index]
    header = header_rows(above, date_index, others, grid.label_rows if block is blocks[0] else 0)
    if header and grid.separator == ",":
        _check_widths(block.rows, max(len(row.cells) for row in header))
    columns = name_columns(
        header, max([width, *(len(row.cells) for row in header)]), date_index, others
    )
    _account(grid, blocks, block, header, date_index, log)
    return Table(
        block.rows,
        block.stamps,
        date_index,
        columns,
        [columns[index] for index in numeric],
        bool(header),
        grid.separator,
    )


def _headed_as_dates(grid: Grid) -> list[int]:
    """Their numbers may be dates that no one cell shows to be so."""
    top = takewhile(lambda row: sum(map(is_number, row.cells)) < 2, grid.rows[:_TOP_ROWS])
    labels = (pair for row in top for pair in enumerate(row.cells))
    return sorted({i for i, cell in labels if read_words(label_of(cell)).tags == {"date"}})


def _date_index(grid: Grid, wanted: str | int | None) -> int:
    if wanted is not None:
        top = grid.rows[:_TOP_ROWS]
        width = max(len(row.cells) for row in sample(grid.rows))
        labelled = [
            Column(index, label_of(cell), (), read_words(""))
            for position, row in enumerate(top)
            for index, cell in enumerate(row.cells)
            if position < grid.label_rows or (is_text(cell) and not parse_stamp(cell))
        ]
        found = matching(labelled + name_columns([], width, 0, []), wanted)
        if not found:
            raise Refusal(
                f"there is no column {quoted(wanted)}",
                f"pass date_column= a name in the header, or a number from 1 to {width}",
            )
        return found[0].index
    found_at = date_columns(grid)
    if not found_at:
        if len(grid.rows) < _FEWEST_ROWS:
            raise Refusal(
                f"too few rows: it ends with {listed(grid.rows[-1].cells, 3)}",
                "give a table of dates and prices or returns",
            )
        if not any(is_number(cell) for row in sample(grid.rows) for cell in row.cells):
            raise Refusal(
                f"it has no rows of dates and numbers, and ends {listed(grid.rows[-1].cells, 3)}",
                "if it has some, pass its separator= or encoding=",
            )
        raise Refusal(
            f"no column holds dates; the last row is {listed(grid.rows[-1].cells, 3)}",
            "add dates such as 2024-01-31, or pass date_column= or separator=",
        )
    if not all(_agree([parse_stamp(row.cell(i)) for i in found_at]) for row in sample(grid.rows)):
        numbers = ", ".join(str(index + 1) for index in found_at[:8])
        raise Refusal(
            f"columns {numbers} hold different dates",
            f"pass date_column={found_at[0] + 1} or another",
        )
    return found_at[0]


def _agree(stamps: list[Stamp | None]) -> bool:
    """Whether these are one date, if some give only its month."""
    known = [stamp for stamp in stamps if stamp]
    end = 3 if any(stamp.form == "month" for stamp in known) else 4
    return len({stamp[1:end] for stamp in known}) <= 1


def _blocks(grid: Grid, date_index: int) -> list[_Block]:
    """Runs of dated rows. Comments and repeats of the header do not end one."""
    blocks: list[_Block] = []
    between = grid.rows[: grid.label_rows]
    for row in grid.rows[grid.label_rows :]:
        if (stamp := parse_stamp(row.cell(date_index))) is None:
            between.append(row)
            continue
        if not blocks or _starts_table(blocks[-1], between, row, stamp):
            blocks.append(_Block(between))
        else:
            blocks[-1].strays += between
        blocks[-1].rows.append(row)
        blocks[-1].stamps.append(stamp)
        between = []
    if blocks:
        blocks[-1].strays += between
    return blocks


def _starts_table(block: _Block, between: list[Row], row: Row, stamp: Stamp) -> bool:
    if row.line == block.rows[-1].line + 1:
        return False
    forms = {stamp.form, block.stamps[-1].form}
    if "year" in forms and forms - {"year", "decimal"}:
        return True
    if not between:
        return False
    new = [line for line in between if _spelling(line) not in block.heading]
    if new and stamp == block.stamps[0]:
        return True
    numeric = [index for index, cell in enumerate(row.cells) if is_number(cell)]
    for line in new:
        if len(block.rows) < _FEWEST_ROWS and any(map(names_dates, line.cells)):
            return True
        labels = {line.cell(index) for index in numeric if is_text(line.cell(index))}
        # A new header names each column of numbers, though perhaps not the dates. A lone word
        # such as "closed" is not enough.
        if len(labels) >= max(len(numeric) - stamp.bare, 1) and (
            len(labels) > 1 or any(map(names_dates, line.cells)) or not block.above
        ):
            return True
    return False


def _spelling(row: Row) -> list[str]:
    return [fold(label) for label in map(label_of, row.cells) if label]


def _is_numeric(rows: list[Row], index: int) -> bool:
    kinds = Counter(is_number(row.cell(index)) for row in rows if not is_missing(row.cell(index)))
    return kinds[True] > 0 and kinds[True] >= kinds[False]


def _aligned(row: Row, first: Row, date_index: int) -> Row:
    """R and aligned text leave the dates without even an empty label."""
    if date_index or len(row.cells) != len(first.cells) - 1 or first.cells[-1] == "":
        return row
    if row.cells[0] == "" or names_dates(row.cells[0]):
        return row
    if len(row.cells) == 1 and len(label_of(row.cells[0]).split()) > 1:
        return row
    return Row(row.line, ["", *row.cells])


def _check_widths(rows: list[Row], width: int) -> None:
    for row in rows:
        if len(row.cells) > width and any(map(is_number, row.cells[width:])):
            raise Refusal(
                f"line {row.line} has {len(row.cells)} cells but the header has {width}, as when "
                "a comma in a number splits it",
                "put such numbers in quotes, or name every column",
            )


def _account(
    grid: Grid, blocks: list[_Block], block: _Block, header: list[Row], date_index: int, log: Log
) -> None:
    """Record every row that is left out, and refuse if many hold numbers but no known date."""
    undated = [
        row
        for row in block.above[grid.label_rows :] + block.strays
        if row not in header
        and any(map(is_number, row.cells))
        and (block.rows[0].line < row.line < block.rows[-1].line or _has_digit(row, date_index))
    ]
    if undated:
        example = f"{quoted(undated[0].cell(date_index))} on line {undated[0].line}"
        if sum(_has_digit(row, date_index) for row in undated) > max(
            2, MAX_UNREADABLE * len(block.rows)
        ):
            raise Refusal(
                f"{len(undated):,} rows have no readable date, such as {example}",
                "write the dates as 2024-01-31, or pass another date_column=",
            )
        log.note(f"{example} is not a date")
    elsewhere = sum(len(other.rows) for other in blocks if other is not block)
    used = len(block.rows) + max(len(header), grid.label_rows)
    log.drop(len(undated), "with no readable date")
    log.drop(elsewhere, "in other tables")
    log.drop(max(len(grid.rows) - used - elsewhere - len(undated), 0), "of titles and notes")
    if block is not blocks[-1]:
        log.note(f"only the table on lines {block.rows[0].line} to {block.rows[-1].line} was read")


def _has_digit(row: Row, index: int) -> bool:
    return any(map(str.isdigit, label_of(row.cell(index))))
