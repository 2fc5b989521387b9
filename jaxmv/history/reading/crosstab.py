"""Years that other cells complete: a column of months, or a grid with a month in each heading."""

import re

from jaxmv.history.reading.grid import SAMPLE_ROWS, Cell, Grid, Log, Refusal, Row, check_size
from jaxmv.history.reading.header import Column, label_of, matching
from jaxmv.history.reading.layout import Table
from jaxmv.history.reading.options import ColumnChoice
from jaxmv.history.reading.stamps import YEARS, Stamp
from jaxmv.history.reading.vocabulary import Words, fold, month_number

_NUMBERED_MONTH = re.compile(r"(?:m|month ?)?(0?[1-9]|1[0-2]) ?月?")
_QUARTER = re.compile(r"(?:q|t|qtr|quarter) ?([1-4])|([1-4]) ?q")
# MAR, JAN and DEC are tickers too, so it takes more names than these.
_FEWEST_MONTHS = 4


def years_down(grid: Grid) -> Grid:
    """Turn the grid if it has years across and months down."""
    top = grid.rows[:SAMPLE_ROWS]
    for position, row in enumerate(top):
        labels = list(map(label_of, row.cells))
        years = [i for i, text in enumerate(labels) if _is_year(text)]
        if len(years) < max(2, len(labels) - 2):
            continue
        below = top[position + 1 : position + 13]
        for index in set(range(len(labels))) - set(years):
            if months := _months({at: line.cell(index) for at, line in enumerate(below)}):
                lines = [below[at] for at in months]
                rows = [Row(row.line - 1, ["Year", *(line.cell(index) for line in lines)])]
                rows += [Row(row.line, [labels[i], *(r.cell(i) for r in lines)]) for i in years]
                return Grid(rows, grid.separator, label_rows=1)
        break
    return grid


def unfold(table: Table, wanted: ColumnChoice | None, log: Log) -> None:
    """Make one column of a row of months for each year, unless a column of totals is `wanted`."""
    if any(stamp.form != "year" for stamp in table.stamps):
        return
    months = _months({column.index: column.label for column in table.columns})
    named = matching(table.columns, wanted) if isinstance(wanted, str | int) else []
    if not months or any(column.index not in months for column in named):
        return
    first, last = (table.columns[pick(months, key=months.__getitem__)] for pick in (min, max))
    name = f"{first.label} to {last.label}"
    if wanted is not None and wanted != name:
        raise Refusal(f"the columns {name} are parts of one series", "leave out column=")
    check_size(rows=len(table.rows) * len(months))
    cells = [
        (Stamp("month", stamp.a, month, 1), row, index)
        for row, stamp in zip(table.rows, table.stamps, strict=True)
        for index, month in months.items()
    ]
    cells.sort(key=lambda cell: cell[0])
    table.stamps = [stamp for stamp, _, _ in cells]
    table.rows = [Row(row.line, [f"{s.a}-{s.b:02}", row.cell(i)]) for s, row, i in cells]
    values = Column(1, name, (name,), Words(frozenset(), name))
    table.columns = [Column(0, "", (), Words(frozenset(), "")), values]
    table.date_index, table.numeric = 0, [values]
    # Twelve portfolios may be numbered too.
    say = log.caution if first.label.isdecimal() else log.note
    say(f"the columns {name} were read as the parts of each year, in one series")


def join_date_parts(table: Table) -> None:
    """Complete a column of years from columns headed Quarter, or Month and Day."""
    if any(stamp.form != "year" for stamp in table.stamps):
        return
    plain = [c for c in table.columns if not c.words.subject and c.index != table.date_index]
    parts = {tag: c for c in reversed(plain) for tag in c.words.tags if len(c.words.tags) == 1}
    for tag in ("month", "day") if "month" in parts else ("quarter",):
        if (column := parts.get(tag)) is None:
            return
        for position, (row, old) in enumerate(zip(table.rows, table.stamps, strict=True)):
            label = fold(label_of(row.cell(column.index))).strip(".")
            label = re.sub(r"^[mqt](?=\d)", "", label)
            number = int(label[:4]) if label.isdecimal() else month_number(label) or 0
            month = {"quarter": 3 * number - 2, "month": number, "day": old.b}[tag]
            form, day = ("day", number) if tag == "day" else ("month", 1)
            table.stamps[position] = Stamp(form, old.a, month, day)
        table.numeric = [other for other in table.numeric if other is not column]


def _is_year(text: str) -> bool:
    return len(text) == 4 and text.isdecimal() and int(text) in YEARS


def _months(labels: dict[int, Cell]) -> dict[int, int]:
    """The month that each label opens, if they are months or the four quarters."""
    texts = {at: fold(label_of(label)).strip(". ") for at, label in labels.items()}
    named = {at: month for at, text in texts.items() if (month := month_number(text))}
    numbered = {at: int(m[1]) for at, t in texts.items() if (m := _NUMBERED_MONTH.fullmatch(t))}
    quarters = {
        at: 3 * int(m[1] or m[2]) - 2 for at, t in texts.items() if (m := _QUARTER.fullmatch(t))
    }
    for found, fewest in ((named, _FEWEST_MONTHS), (numbered, 12), (quarters, 4)):
        if len(set(found.values())) == len(found) >= fewest:
            return {} if found is numbered and "13" in texts.values() else found
    return {}
