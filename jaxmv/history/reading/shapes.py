"""Open a source as a table of one row a date, whatever shape it was published in.

Dates may run across, a year's months may stand in a row or in a column of their own, and years and
quarters may be stacked on the months that they average.
"""

import re
from collections import Counter
from itertools import pairwise
from typing import Any

from jaxmv.history.reading.header import Column, matching
from jaxmv.history.reading.layout import TOP_ROWS, Table, date_columns, find_table
from jaxmv.history.reading.log import Log
from jaxmv.history.reading.options import Options
from jaxmv.history.reading.stamps import Stamp, parse_stamp
from jaxmv.history.reading.vocabulary import Words, fold, month_number
from jaxmv.history.tables.grid import Cell, Grid, Refusal, Row, check_size, label_of, sample
from jaxmv.history.tables.numbers import is_text
from jaxmv.history.tables.sources import read_grid, source_name

_NUMBERED_MONTH = re.compile(r"(?:m|month ?)?(0?[1-9]|1[0-2]) ?月?")
_QUARTER = re.compile(r"(?:q|t|qtr|quarter) ?0?([1-4])|([1-4])\W{0,2}(?:q|quartal)")
# A sheet of notes may hold a date or two beside numbers, but not this many.
_FEWEST_DATA_ROWS = 5


def open_table(source: Any, options: Options) -> Table:
    def holds_data(head: Grid) -> bool:
        head = _dates_down(head)
        return len(head.rows) >= _FEWEST_DATA_ROWS and bool(date_columns(head))

    grid = read_grid(source, holds_data, options.sheet, options.separator, options.encoding)
    log = Log(notes=[f"the sheet is {grid.sheet!r}"] if grid.sheet else [])
    for above, row in pairwise(grid.rows):
        # A year may be written only beside its first month.
        is_part = row.cell(0) == "" and any(_part(row.cell(1), numbers=False))
        if is_part and re.fullmatch(r"\d{4}", label_of(above.cell(0))):
            row.cells[0] = above.cells[0]
    table = find_table(_dates_down(grid), options, log)
    table.source = source_name(source)
    if all(stamp.shape == "Y" for stamp in table.stamps):
        _join_date_parts(table) if len(set(table.stamps)) < len(table.stamps) else _unfold(table)
    months = Counter(stamp.months for stamp in table.stamps)
    if len(months) > 1 and min(months) and all(s.shape != "decimal" for s in table.stamps):
        table.keep([stamp.months == min(months) for stamp in table.stamps], "of longer periods")
    return table


def _dates_down(grid: Grid) -> Grid:
    """Turn the grid if one of its first rows is a run of dates. Its labels become the header."""
    for position, (row, below) in enumerate(pairwise(grid.rows[:TOP_ROWS])):
        stamps = {at: stamp for at, cell in enumerate(row.cells) if (stamp := parse_stamp(cell))}
        years = [int(stamp.text) for stamp in stamps.values() if stamp.shape == "Y"]
        spelled = [at for at, stamp in stamps.items() if not stamp.bare or stamp.shape == "Yn"]
        is_run = len(years) > 2 and all(abs(a - b) == 1 for a, b in pairwise(years))
        is_run &= len(years) == len(stamps) > len(row.cells) - 6
        is_run |= len({stamps[at] for at in spelled}) >= max(_FEWEST_DATA_ROWS, len(row.cells) / 3)
        if is_run and [parse_stamp(below.cell(at)) for at in stamps] != [*stamps.values()]:
            first = min(stamps)
            lines = [line for line in grid.rows[position:] if len(line.cells) > first]
            check_size(columns=len(lines), cells=len(lines) * len(row.cells))
            others = (at for at in range(len(row.cells)) if at not in stamps)
            labels = [at for at in others if any(is_text(line.cell(at)) for line in lines[1:])]
            turned = [[line.cell(at) for line in lines] for at in [*labels, *stamps]]
            rows = [Row(line, cells) for line, cells in enumerate(turned, 1)]
            return Grid(rows, label_rows=len(labels), epoch=grid.epoch)
    return grid


def _part(cell: Cell, numbers: bool = True) -> tuple[str, int]:
    """The shape of a stamp for the month or quarter that a cell names, and its first month."""
    text = fold(label_of(cell)).strip(". ")
    if match := _QUARTER.fullmatch(text):
        return "quarter", 3 * int(match[1] or match[2]) - 2
    match = _NUMBERED_MONTH.fullmatch(text) if numbers else None
    month = int(match[1]) if match else month_number(text)
    return ("Yn", month) if month else ("", 0)


def _join_date_parts(table: Table) -> None:
    """Complete a column of years that repeat from a column of months or quarters, and of days."""
    day = next((c for c in table.columns if c.words == Words(frozenset({"day"}), "")), None)
    for column in table.columns:
        parts = [_part(row.cell(column.index)) for row in sample(table.rows)]
        is_varied = len({month for _, month in parts} - {0}) > (0 if day else 1)
        if column is not day and is_varied and 3 * parts.count(("", 0)) < len(parts):
            break
    else:
        return
    parts = [_part(row.cell(column.index)) for row in table.rows]
    if set(parts) <= {("Yn", n) for n in range(1, 5)} and not (day or column.words.has("month")):
        parts = [("quarter", 3 * number - 2) for _, number in parts]
    # Other labels stand for a year's average, unless a month is missing that they may name.
    if parts.count(("", 0)) > 1 and len(set(parts) - {("", 0)}) not in (4, 12, 16):
        example = table.rows[parts.index(("", 0))].quote(column.index)
        raise Refusal(f"{example} is no month or quarter", "write the months as 1 to 12")
    table.stamps = [
        Stamp("Ynn", f"{year.text} {month} {label_of(row.cell(day.index))}")
        if day
        else Stamp(shape, f"{year.text} {month}")
        for row, year, (shape, month) in zip(table.rows, table.stamps, parts, strict=True)
    ]
    table.keep([month > 0 for _, month in parts], "of longer periods")
    table.numeric = [other for other in table.numeric if other not in (column, day)]


def _unfold(table: Table) -> None:
    """Make one column of a row of months for each year, unless a column of totals is asked for."""
    parts = {column: part for column in table.columns if all(part := _part(column.label))}
    shape = min((shape for shape, _ in parts.values()), default="")  # Months sort before quarters.
    months = {column: month for column, (own, month) in parts.items() if own == shape}
    # MAR, JAN and DEC are tickers too, and portfolios are numbered.
    numbered = any(column.label.isdecimal() for column in months)
    if not (12 if numbered else 4) <= len(set(months.values())) == len(months):
        return
    wanted = table.options.column
    named = matching(table.columns, wanted) if isinstance(wanted, str | int) else []
    if any(c not in months for c in named) or any(c.label == "13" for c in table.columns):
        return
    columns = sorted(months, key=months.__getitem__)
    name = f"{columns[0].label} to {columns[-1].label}"
    if wanted not in (None, name):
        raise Refusal(f"the columns {name} are parts of one series", "leave out column=")
    check_size(rows=len(table.rows) * len(months))
    years = sorted(zip(table.stamps, table.rows, strict=True), key=lambda pair: pair[0])
    cells = [(f"{year.text} {months[c]}", row, c.index) for year, row in years for c in columns]
    table.stamps = [Stamp(shape, text) for text, _, _ in cells]
    table.rows = [Row(row.line, [text, row.cell(index)]) for text, row, index in cells]
    nothing = Words(frozenset(), name)
    table.columns = [Column(0, "", (), nothing), Column(1, name, (name,), nothing)]
    table.date_index, table.numeric = 0, table.columns[1:]
    say = table.log.caution if numbered else table.log.note
    say(f"the columns {name} were read as the parts of each year, in one series")
