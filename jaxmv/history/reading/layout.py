"""Find the table in a grid: its dates and its rows, among titles, footers and other tables."""

import re
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress, pairwise, takewhile

from jaxmv.history.periods import Dates
from jaxmv.history.reading import header
from jaxmv.history.reading.counts import spell_dates
from jaxmv.history.reading.dates import read_dates, to_dates
from jaxmv.history.reading.header import Column, names_dates
from jaxmv.history.reading.log import Log
from jaxmv.history.reading.options import Options
from jaxmv.history.reading.stamps import Stamp, parse_stamp
from jaxmv.history.reading.vocabulary import fold, read_words
from jaxmv.history.tables.grid import MAX_UNREADABLE, Grid, Refusal, Row, label_of, listed, sample
from jaxmv.history.tables.numbers import is_missing, is_number, is_text

# How far down the header may stand, below titles and export details.
TOP_ROWS = 60
# Plain numbers are dates only if nearly all of them can be, and nearly all run one way.
_BARE_SHARE = 0.9
# A dated block this short, or this much smaller than the largest, is export details.
_FEWEST_ROWS, _SMALLEST_TABLE = 3, 0.05


@dataclass
class Table:
    """The dated rows of a source and its columns, with the user's options and the reading's log.

    `numeric` are the columns that hold numbers, other than dates. `series` is the name of the one
    series that is left of several, with a space after it.
    """

    rows: list[Row]
    stamps: list[Stamp]
    date_index: int
    columns: list[Column]
    numeric: list[Column]
    separator: str | None
    options: Options
    log: Log
    source: str = ""
    series: str = ""
    _dates: Dates | None = None

    @property
    def dates(self) -> Dates:
        """Each row's date, or NaT. They are read once the rows are final."""
        if self._dates is None:
            self._dates = read_dates(self.stamps, self.options.day_first, self._example, self.log)
        return self._dates

    def keep(self, wanted: list[bool], why_not: str) -> None:
        self.log.drop(wanted.count(False), why_not)
        self.rows, self.stamps = [*compress(self.rows, wanted)], [*compress(self.stamps, wanted)]
        self._dates = None

    def _example(self, position: int) -> str:
        return self.rows[position].quote(self.date_index)


@dataclass
class _Block:
    above: list[Row]
    rows: list[Row] = field(default_factory=list)
    stamps: list[Stamp] = field(default_factory=list)
    strays: list[Row] = field(default_factory=list)

    @cached_property
    def heading(self) -> list[list[str]]:
        return list(map(_spelling, self.above[-header.MOST_HEADER_ROWS :]))


def _spelling(row: Row) -> list[str]:
    return [fold(label) for label in map(label_of, row.cells) if label]


def date_columns(grid: Grid) -> list[int]:
    """The columns that are the likeliest to hold the dates: usually one."""
    rows = [row for row in sample(grid.rows[grid.label_rows :]) if any(map(is_number, row.cells))]
    ranks = {}
    for index in range(max((len(row.cells) for row in rows), default=0)):
        cells = [row.cell(index) for row in rows]
        stamps = [stamp for stamp in map(parse_stamp, cells) if stamp]
        if 2 * len(stamps) < len(rows):
            continue
        top = [label_of(row.cell(index)) for row in grid.rows[:TOP_ROWS]]
        words = read_words(next(filter(names_dates, top), ""))
        # Such as the day of the download, repeated on each row.
        constant = len(set(stamps)) < min(2, len(rows) / 3)
        bare = 2 * sum(stamp.bare for stamp in stamps) > len(stamps)
        if bare and not words.tags:
            keys = [list(map(int, stamp.text.split())) for stamp in stamps]
            rising = [a < b for a, b in pairwise(keys) if a != b]
            one_way = max(rising.count(True), rising.count(False)) >= _BARE_SHARE * len(rising) - 1
            named = (w for w in map(read_words, top) if not w.subject)
            if constant or not one_way or any(w.has("close", "intraday", "other") for w in named):
                continue
            if len(stamps) < _BARE_SHARE * sum(map(is_number, cells)):
                continue
        by_name = not words.has("date"), not words.tags, bool(words.subject)
        ranks[index] = constant, bare, *by_name, bare * index
    return [index for index, rank in ranks.items() if rank == min(ranks.values())]


def find_table(grid: Grid, options: Options, log: Log) -> Table:
    """The first sizeable run of dated rows, with the names of its columns."""
    if len(grid.rows) <= grid.label_rows:
        raise Refusal("it is empty", "give a table of dates and prices or returns")
    # Numbers under a heading of dates may be dates that no one cell shows to be so.
    top = takewhile(lambda row: sum(map(is_number, row.cells)) < 2, grid.rows[:TOP_ROWS])
    labels = (pair for row in top for pair in enumerate(row.cells))
    headed = {index for index, cell in labels if read_words(label_of(cell)).tags == {"date"}}
    for index in headed:
        spell_dates(grid, index, log)
    if (date_index := _date_index(grid, options.date_column)) not in headed:
        spell_dates(grid, date_index, log)
    if not (blocks := _blocks(grid, date_index)):
        remedy = "pass another date_column=, or write them as 2024-01-31"
        raise Refusal(f"column {date_index + 1} holds no dates in a known spelling", remedy)
    largest = max(len(block.rows) for block in blocks)
    least = max(_SMALLEST_TABLE * largest, min(largest, _FEWEST_ROWS))
    block = next(block for block in blocks if len(block.rows) >= least)
    rows = sample(block.rows)
    width = max(len(row.cells) for row in rows)
    others = [index for index in range(width) if index != date_index]
    numeric = [index for index in others if _is_numeric(rows, index)]
    above = [_aligned(row, block.rows[0], date_index) for row in block.above]
    known = grid.label_rows * (block is blocks[0])
    heading = header.header_rows(above, date_index, numeric or others, known)
    named = max((len(row.cells) for row in heading), default=0)
    if heading and grid.separator in (",", " "):
        _check_widths(block.rows, width, len(heading[-1].cells), named, grid.separator)
    columns = header.name_columns(heading, max(width, named), date_index, numeric or others)
    _account(grid, blocks, block, heading, date_index, log)
    values = [columns[index] for index in numeric]
    return Table(
        block.rows, block.stamps, date_index, columns, values, grid.separator, options, log
    )


def _date_index(grid: Grid, wanted: str | int | None) -> int:
    rows = sample(grid.rows)
    if wanted is not None:
        width = max(len(row.cells) for row in rows)
        labelled = [
            Column(index, label_of(cell), (), read_words(""))
            for at, row in enumerate(grid.rows[:TOP_ROWS])
            for index, cell in enumerate(row.cells)
            if at < grid.label_rows or (is_text(cell) and not parse_stamp(cell))
        ]
        if named := header.matching(labelled + header.name_columns([], width, 0, []), wanted):
            return named[0].index
        remedy = f"pass date_column= a name in the header, or a number from 1 to {width}"
        raise Refusal(f"there is no column {listed([wanted])}", remedy)
    if not (found := date_columns(grid)):
        cause = (
            "too few rows" if len(rows) < _FEWEST_ROWS else "no column holds dates beside numbers"
        )
        raise Refusal(
            f"{cause}: the last row is {listed(grid.rows[-1].cells, 3)}",
            "add dates such as 2024-01-31, or pass date_column=, separator= or encoding=",
        )
    lines = [[s for i in found if (s := parse_stamp(row.cell(i)))] for row in rows]
    columns = list(zip(*(line for line in lines if len(line) == len(found) > 1), strict=True))
    unit = "M" if any(stamps[0].months for stamps in columns) else "D"
    if len({to_dates([*stamps]).astype(f"datetime64[{unit}]").tobytes() for stamps in columns}) > 1:
        cause = f"columns {', '.join(str(index + 1) for index in found[:8])} hold different dates"
        raise Refusal(cause, f"pass date_column={found[0] + 1} or another")
    return found[0]


def _blocks(grid: Grid, date_index: int) -> list[_Block]:
    """Runs of dated rows. Comments and repeats of the header do not end one."""
    blocks: list[_Block] = []
    between = grid.rows[: grid.label_rows]
    for row in grid.rows[grid.label_rows :]:
        if (stamp := parse_stamp(row.cell(date_index))) is None:
            between.append(row)
            continue
        if not blocks or (between and _starts_table(blocks[-1], between, row, stamp)):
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
    if stamp.shape == "Y" and block.stamps[-1].shape not in ("Y", "decimal"):
        return True
    numeric = [index for index, cell in enumerate(row.cells) if is_number(cell)]
    for line in (line for line in between if _spelling(line) not in block.heading):
        has_dates = any(map(names_dates, line.cells))
        if stamp == block.stamps[0] or (has_dates and len(block.rows) < _FEWEST_ROWS):
            return True
        # A new header names each column of numbers, though perhaps not the dates. A lone word
        # such as "closed" is not enough.
        labels = len({line.cell(index) for index in numeric if is_text(line.cell(index))})
        if labels >= max(len(numeric) - stamp.bare, 1 if has_dates or not block.above else 2):
            return True
    return False


def _is_numeric(rows: list[Row], index: int) -> bool:
    kinds = Counter(is_number(row.cell(index)) for row in rows if not is_missing(row.cell(index)))
    return kinds[True] >= max(kinds[False], 1)


def _aligned(row: Row, first: Row, date_index: int) -> Row:
    """R and aligned text leave the dates without even an empty label."""
    is_short = len(row.cells) == len(first.cells) - 1 and first.cells[-1] != "" and not date_index
    is_title = len(row.cells) == 1 and " " in label_of(row.cells[0])
    if not is_short or is_title or row.cells[0] == "" or names_dates(row.cells[0]):
        return row
    return Row(row.line, ["", *row.cells])


def _check_widths(rows: list[Row], width: int, last: int, widest: int, separator: str) -> None:
    """A comma in a number or a space in a name would shift the cells under the wrong labels."""
    long = next((row for row in rows if any(map(is_number, row.cells[widest:]))), None)
    if long or (separator == " " and last > width):
        row = long or rows[0]
        raise Refusal(
            f"line {row.line} has {len(row.cells)} cells but the header has {last}, as when a "
            "comma splits a number or a space splits a name",
            "put such cells in quotes, or name every column",
        )


def _account(
    grid: Grid, blocks: list[_Block], block: _Block, heading: list[Row], index: int, log: Log
) -> None:
    """Record every row that is left out, and refuse if many hold numbers but no known date."""
    # Rows such as "1928-2024" and "10 years" hold averages.
    digits = re.compile(r"(?!\d{4} ?(?:\W|to) ?\d{4}$|.*(?:years?|yrs?|\dy)\b).*\d", re.IGNORECASE)
    rest = [row for row in block.strays if any(map(is_number, row.cells))]
    misspelt = [
        row
        for row in block.above[grid.label_rows :] + rest
        if row not in heading and digits.match(label_of(row.cell(index))[:200])
        if any(map(is_number, row.cells))
    ]
    if len(misspelt) > max(2, MAX_UNREADABLE * len(block.rows)):
        cause = f"{len(misspelt):,} rows have no readable date, such as {misspelt[0].quote(index)}"
        raise Refusal(cause, "write the dates as 2024-01-31, or pass another date_column=")
    undated = {
        row.line: row for row in misspelt + [r for r in rest if r.line < block.rows[-1].line]
    }
    log.note(f"{undated[min(undated)].quote(index)} is not a date" if undated else None)
    dated = sum(len(other.rows) for other in blocks)
    labels = max(len(heading), grid.label_rows)
    log.drop(len(undated), "with no readable date")
    log.drop(dated - len(block.rows), "in other tables")
    log.drop(max(len(grid.rows) - dated - labels - len(undated), 0), "of titles and notes")
    if block is not blocks[-1]:
        log.note(f"only the table on lines {block.rows[0].line} to {block.rows[-1].line} was read")
