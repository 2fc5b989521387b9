"""Name a table's columns from the lines above it, and find a column that the user names."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

from jaxmv.history.reading.grid import Cell, Row
from jaxmv.history.reading.numbers import is_number, is_text
from jaxmv.history.reading.vocabulary import Words, is_known, read_words, tokens

DATE_TAGS = ("date", "year", "quarter", "month", "day")
# The tallest header met in practice is Shiller's, of eight lines.
MOST_HEADER_ROWS = 10
# Words that change what a label means when they stand above it.
_QUALIFIERS = frozenset({"real", "total", "return", "adjusted", "log", "cumulative"})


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


def label_of(cell: Cell) -> str:
    text = " ".join(cell.split()) if isinstance(cell, str) else f"{cell:.15g}"
    return "" if text == "nan" or text.startswith("Unnamed: ") else text


def names_dates(cell: Cell) -> bool:
    words = read_words(label_of(cell))
    return words.has(*DATE_TAGS) and len(words.subject.split()) <= 2


def header_rows(above: list[Row], date_index: int, numeric: list[int], known: int) -> list[Row]:
    """The unbroken run of lines, nearest the data, that label at least half of its columns.

    The first `known` rows of `above` are labels whatever they hold.
    """
    run: list[Row] = []
    for position in range(len(above) - 1, max(len(above) - MOST_HEADER_ROWS, 0) - 1, -1):
        row = above[position]
        cells = [row.cell(index) for index in numeric]
        if run and row.line < run[0].line - 1 and _covers(run, numeric):
            break
        is_data = any(map(is_number, cells)) and not any(map(is_text, cells))
        if position < known or not is_data or names_dates(row.cell(date_index)):
            run.insert(0, row)
    return run if _covers(run, numeric) else []


def _filled(row: Row, numeric: list[int]) -> int:
    return sum(bool(label_of(row.cell(index))) for index in numeric)


def _covers(rows: list[Row], numeric: list[int]) -> bool:
    return any(
        2 * _filled(row, numeric) >= max(len(numeric), 1)
        or (_filled(row, numeric) > 0 and sum(is_known(label_of(c)) for c in row.cells) >= 2)
        for row in rows
    )


def name_columns(
    header: list[Row], width: int, date_index: int, numeric: list[int]
) -> list[Column]:
    """Each column takes its label from the row with the most known words.

    The other rows tell equal labels apart, as tickers do, or qualify them, as "Real" does.
    """
    labels = [[label_of(row.cell(index)) for index in range(width)] for row in header]
    if not labels:
        return [Column(index, "", (), read_words("")) for index in range(width)]
    _spread_merged_cells(labels, numeric)

    # A table may have more dates than those chosen. The lowest label of dates marks its header.
    lowest_first = (pair for row in reversed(labels) for pair in enumerate(row))
    dates = next(
        (i for i, label in lowest_first if is_known(label) and names_dates(label)), date_index
    )

    def merit(level: int) -> tuple[bool, int, int, bool, int]:
        own = {labels[level][index] for index in numeric} - {""}
        known = sum(is_known(label) and read_words(label).tags != {"percent"} for label in own)
        dated = bool(own) and names_dates(labels[level][dates])
        return dated and known > 0, known + dated, len(own), dated, -level

    main = max(range(len(labels)), key=merit)
    repeats = Counter(labels[main])
    groups = labels[main - 1] if main else [""] * width
    group, columns = read_words(""), []
    for index in range(width):
        parts = tuple(row[index] for row in labels if row[index])
        label, level = labels[main][index], main - 1
        while level >= 0 and _qualifies(labels[level][index]):
            label, level = f"{labels[level][index]} {label}".strip(), level - 1
        if not label and index not in numeric:
            label = " ".join(parts)
        words = read_words(label)
        if label == labels[main][index] and repeats[label] > 1:
            rest = " ".join(part for part in parts if part != label)
            label = f"{label} {rest}".strip()
            words = Words(words.tags, " ".join([*words.subject.split(), *tokens(rest)]))
        # A heading such as "Annual Real Returns" holds until the next one.
        group = read_words(groups[index]) if groups[index] else group
        if {"real", "return"} <= group.tags and not words.has("nominal"):
            words = Words(words.tags | {"real"}, words.subject)
        columns.append(Column(index, label, parts, words))
    return columns


def _qualifies(label: str) -> bool:
    words = read_words(label)
    return bool(words.tags) and words.tags <= _QUALIFIERS and not words.subject


def _spread_merged_cells(labels: list[list[str]], numeric: list[int]) -> None:
    """A label above a run of repeating ones, as Close above AAPL, MSFT, covers its whole group."""
    for upper, lower in pairwise(labels):
        own = [lower[index] for index in numeric]
        if all(own) and 1 < len(set(own)) <= len(own) / 2:
            for left, index in pairwise(numeric):
                upper[index] = upper[index] or upper[left]


def matching(columns: list[Column], wanted: str | int) -> list[Column]:
    """The columns that a name or a number from 1 stands for, by the closest kind of match."""
    text = str(wanted).strip()
    key = tokens(text)
    number = re.fullmatch(r"(?:column )?(\d{1,6})", text)
    for found in (
        [c for c in columns if c.label == text and text],
        [c for c in columns if number and c.index + 1 == int(number[1])],
        [c for c in columns if key and "".join(tokens(c.label)) == "".join(key)],
        [c for c in columns if key and sorted(tokens(" ".join(c.parts))) == sorted(key)],
        [c for c in columns if key and key in map(tokens, (*c.parts, c.words.subject))],
    ):
        if found:
            return found
    return []
