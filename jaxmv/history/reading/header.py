"""Name a table's columns from the lines above it, and find a column that the user names."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

from jaxmv.history.reading.stamps import parse_stamp
from jaxmv.history.reading.vocabulary import Words, fold, is_known, read_words, tokens
from jaxmv.history.tables.grid import Cell, Row, label_of
from jaxmv.history.tables.numbers import is_number, is_text

DATE_TAGS = frozenset({"date", "year", "quarter", "month", "day"})
# Statistics offices put up to a dozen rows of attributes above a series.
MOST_HEADER_ROWS = 16
# Words that change what a label means when they stand above it.
_QUALIFIERS = frozenset({"real", "total", "return", "adjusted", "log", "cumulative"})
# What stands above the dates in a row of titles, and in a row of units.
_TITLE = re.compile(r"(?:series )?(?:title|titel|titre|titulo|name|description|bezeichnung)\W*")
_UNIT = re.compile(r"(?:units?|einheit|unite|unidad|data type)\W*")
# Single letters that are labels only in each other's company, as in Shiller's P, D and E.
_LETTERS = (
    {"p": "price", "d": "dividend", "e": "earnings"},
    {"o": "open", "h": "high", "l": "low", "c": "close"},
)


@dataclass(frozen=True)
class Column:
    """A column, numbered from 0. `parts` are all the header cells above it, top to bottom."""

    index: int
    label: str
    parts: tuple[str, ...]
    words: Words

    @property
    def name(self) -> str:
        return self.label or f"column {self.index + 1}"

    @property
    def heading(self) -> str:
        """All that the header says of it, in lower case."""
        return fold(" ".join(self.parts))


def names_dates(cell: Cell) -> bool:
    words = read_words(label_of(cell))
    return words.has(*DATE_TAGS) and len(words.subject.split()) <= 2


def header_rows(above: list[Row], date_index: int, numeric: list[int], known: int) -> list[Row]:
    """The unbroken run of lines, nearest the data, that label at least half of its columns.

    The run goes on to a row of titles further up. The first `known` rows are labels in any case.
    """

    def covers(row: Row) -> bool:
        filled = sum(bool(label_of(row.cell(index))) for index in numeric)
        has_words = sum(is_known(label_of(cell)) for cell in row.cells) >= 2
        return filled > 0 and (2 * filled >= len(numeric) or has_words)

    run: list[Row] = []
    near = list(enumerate(above))[-MOST_HEADER_ROWS:]
    titles = [at for at, row in near if _has_key(row, date_index, _TITLE) and covers(row)]
    for at, row in reversed(near):
        has_ended = run and row.line < above[at + 1].line - 1 and any(map(covers, run))
        if has_ended and not (titles and at >= titles[-1] and len(numeric) > 1):
            break
        cells = [row.cell(index) for index in numeric]
        is_data = any(map(is_number, cells)) and not any(map(is_text, cells))
        if at < known or not is_data or names_dates(row.cell(date_index)):
            run.insert(0, row)
    return run if any(map(covers, run)) else []


def _has_key(row: Row, date_index: int, key: re.Pattern[str]) -> bool:
    return key.fullmatch(fold(label_of(row.cell(date_index)))) is not None


def name_columns(
    header: list[Row], width: int, date_index: int, numeric: list[int]
) -> list[Column]:
    """Each column takes its label from one row: that of known words, or else that of titles.

    The other rows tell equal labels apart, as tickers do, or qualify them, as "Real" does.
    """
    labels = [[label_of(row.cell(index)) for index in range(width)] for row in header]
    for upper, lower in pairwise(labels):
        # A label above a run of repeating ones, as Close above AAPL, MSFT, covers its whole group.
        if all(own := [lower[i] for i in numeric]) and 1 < len(set(own)) <= len(own) / 2:
            for left, index in pairwise(numeric):
                upper[index] = upper[index] or upper[left]
    main = _main_row(header, labels, date_index, numeric) if header else 0
    labels = labels or [[""] * width]
    repeats, group, columns = Counter(labels[main]), read_words(""), []
    letters = next((known for known in _LETTERS if set(known) <= set(map(fold, repeats))), {})
    for index, stack in enumerate(zip(*labels, strict=True)):
        parts = tuple(filter(None, stack))
        top = next((at for at in range(main) if _qualifies(stack[at : main + 1])), main)
        label = " ".join(stack[top : main + 1]).strip() or " ".join(parts) * (index not in numeric)
        words = read_words(letters.get(fold(label), label))
        if top == main and repeats[label] > 1:
            rest = " ".join(part for part in parts if part != label)
            label = f"{label} {rest}".strip()
            words = Words(words.tags, " ".join([*words.subject.split(), *tokens(rest)]))
        # A heading such as "Annual Real Returns" holds until the next one.
        group = read_words(stack[main - 1]) if main and stack[main - 1] else group
        if group.has("real") and group.has("return", "level") and not words.has("nominal"):
            words = Words(words.tags | {"real"}, words.subject)
        columns.append(Column(index, label, parts, words))
    return columns


def _main_row(header: list[Row], labels: list[list[str]], date_index: int, at: list[int]) -> int:
    # A table may have more dates than those chosen. The lowest label of dates marks its header.
    lowest_first = (pair for row in reversed(labels) for pair in enumerate(row))
    dates = next((i for i, x in lowest_first if is_known(x) and names_dates(x)), date_index)

    def merit(level: int) -> tuple[int, ...]:
        own = {labels[level][index] for index in at} - {""}
        known = sum(is_known(label) and read_words(label).tags != {"percent"} for label in own)
        known *= not _has_key(header[level], date_index, _UNIT)
        # "Publication date" heads a row of dates, and not the column of them.
        dated = bool(own) and names_dates(labels[level][dates])
        dated &= not any((stamp := parse_stamp(label)) and not stamp.bare for label in own)
        titled = _has_key(header[level], date_index, _TITLE) or not labels[level][date_index]
        in_words = titled and any(label != label.upper() for label in own)
        return dated and known > 0, known + dated, len(own), dated, in_words, -level

    return max(range(len(labels)), key=merit)


def _qualifies(stack: tuple[str, ...]) -> bool:
    """Whether the top cell starts one label with those below it, as Real / Total / Bond does."""
    words = read_words(stack[0])
    return all(stack[:-1]) and bool(words.tags) and words.tags <= _QUALIFIERS and not words.subject


def matching(columns: list[Column], wanted: str | int) -> list[Column]:
    """The columns that a name or a number from 1 stands for, by the closest kind of match."""
    text = str(wanted).strip()
    key = tokens(text)
    number = re.fullmatch(r"(?:column )?(\d{1,6})", text)
    return (
        [c for c in columns if c.label == text and text]
        or [c for c in columns if number and c.index + 1 == int(number[1])]
        or [c for c in columns if key and "".join(tokens(c.label)) == "".join(key)]
        or [c for c in columns if key and sorted(tokens(c.heading)) == sorted(key)]
        or [c for c in columns if key and key in map(tokens, (*c.parts, c.words.subject))]
    )
