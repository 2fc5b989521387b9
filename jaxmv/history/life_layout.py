"""Find every life table in a grid: its ages, its chances of death, and whose and when they are."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from itertools import groupby
from typing import NamedTuple

from jaxmv.history.reading.vocabulary import fold, tokens
from jaxmv.history.tables.grid import Cell, Grid, Row, label_of
from jaxmv.history.tables.numbers import is_number

_SEXES = {
    "male": "m|males?|m[ae]n",
    "female": "f|females?|wom[ae]n",
    "total": "total|both( sexes)?|all sexes|unisex",
}
_AGE = re.compile(
    r"(?:age )?(\d{1,3})(?:[.,]0+)?(?: ?(?:[-\u2010-\u2015]|to) ?(\d{1,3}))?(?: years?)?"
    r"( ?\+| (?:and|or|&) (?:older|over|above|more|up))?\W*"
)
_PERIOD = re.compile(r"(?<!\d)((?:1[6-9]|2[01])\d\d)(?: ?(?:[-\u2010-\u2015]|to) ?(\d{4}))?(?!\d)")
# These are matched against the words of a heading.
_AGE_LABEL = re.compile(r"(?:(?:exact|attained) )?(?:ages?|x)(?: \S+){0,3}")
_Q_LABEL = re.compile(
    r"\bn?qx?\b|(?:prob\w*|chance|risk) (?:of )?(?:dying|death)|(?:death|mortality) prob"
)
_LOOSE_Q_LABEL = re.compile(r"(?:mortality(?: rates?)?|probability|rate)?(?: ?%| ?per .*)?")
_CENTRAL_RATE = re.compile(r"death rates?|central|\bm ?x\b")


class Age(NamedTuple):
    """The first age of a row, and whether the row covers just one year."""

    first: int
    is_single: bool


class Column(NamedTuple):
    """A column of chances, with the columns that go with it, and what its headings say."""

    chances: int
    ages: int
    label: str = ""
    sex: str | None = None
    period: str | None = None
    sexes: int | None = None
    periods: int | None = None


class Found(NamedTuple):
    """The rows of one sex and one period. Either is None if the file does not say."""

    grid: Grid
    column: Column
    sex: str | None
    period: str | None
    rows: list[Row]


def age_of(cell: Cell) -> Age | None:
    """The age in a cell such as "65", "65-66", "110+" or "100 and older"."""
    text = re.sub(r"^(?:< ?|under )1\b", "0", fold(label_of(cell)))
    if (match := _AGE.fullmatch(text)) is None:
        return None
    first, last, is_open = match.groups()
    return Age(int(first), not is_open and int(last or first) - int(first) in (0, 1))


def sex_of(text: str) -> str | None:
    """The one sex that the text names. A single letter counts only if it is the last word."""
    words = re.sub(r"\b[mf] ", "", " ".join(tokens(text)))
    named = [sex for sex, pattern in _SEXES.items() if re.search(rf"\b(?:{pattern})\b", words)]
    return named[0] if named and named[1:] in ([], ["total"]) else None


def period_of(text: str) -> str | None:
    """The one year, or range of years, that the text names: "2021" or "2017-2019"."""
    found = {"-".join(filter(None, years)) for years in _PERIOD.findall(text)}
    return found.pop() if len(found) == 1 else None


def find_tables(grid: Grid) -> Iterator[Found]:
    """Tables may stand side by side, or be stacked with or without headings between them."""
    tables: dict[tuple[Column, str | None, str | None], list[Row]] = defaultdict(list)
    columns: list[Column] = []
    above: list[Row] = []
    for row in grid.rows:
        ages = [column.ages for column in columns] + _lowest(
            _words(above[-2:]), _AGE_LABEL.fullmatch
        )
        if any(age_of(row.cell(index)) for index in ages) or _holds_figures(row):
            if above or not columns:
                columns = _columns(above, row, grid.sheet or "", columns)
                above = [] if columns else above
            for c in columns:
                if age_of(row.cell(c.ages)):
                    sex = c.sex if c.sexes is None else sex_of(label_of(row.cell(c.sexes)))
                    when = (
                        c.period if c.periods is None else period_of(label_of(row.cell(c.periods)))
                    )
                    tables[c, sex, when].append(row)
        else:
            above = [*above[-30:], row]
    return (Found(grid, *key, rows) for key, rows in tables.items())


def _holds_figures(row: Row) -> bool:
    figures = [cell for cell in row.cells if is_number(cell) or age_of(cell)]
    return len(figures) >= 2 and 2 * len(figures) >= sum(cell != "" for cell in row.cells) - 1


def _columns(above: list[Row], first: Row, sheet: str, before: list[Column]) -> list[Column]:
    """The columns of chances that the rows `above` announce. A subtitle keeps those `before`."""
    words = _words(above)
    ages = [i for i in _lowest(words, _AGE_LABEL.fullmatch) if age_of(first.cell(i))]
    chances = _lowest(words, _Q_LABEL.search, ages)
    chances = [i for i in chances if first.cell(i) != "" or i > min(ages, default=0)]
    if ages and not chances and not _CENTRAL_RATE.search(" ".join(map(" ".join, words))):
        any_sex = rf"\b(?:{'|'.join(_SEXES.values())})\b"
        bare = [re.sub(any_sex, "", label).strip() if label else "?" for label in words[-1]]
        chances = [i for i, label in enumerate(bare) if _LOOSE_Q_LABEL.fullmatch(label)]
    if not (ages and chances):
        if not (before or above) and len(first.cells) == 2:
            return [Column(1, 0)]
        if ages:  # They head a table of something else.
            return []
        sex, period = (_said(above, find) for find in (sex_of, period_of))
        is_one = len(before) == 1
        return [
            c._replace(sex=(is_one and sex) or c.sex, period=period or c.period) for c in before
        ]

    top = next(k for k, row in enumerate(words) if any(_AGE_LABEL.fullmatch(x) for x in row))
    titles = [row for k, row in enumerate(above) if k < top or len(_labels(row)) == 1]
    sex = _said(titles, sex_of) or sex_of(sheet)
    period = period_of(sheet) or _said(titles, period_of)
    if [column.chances for column in before] == chances:  # A new page repeats only the header.
        sex, period = sex or before[0].sex, period or before[0].period
    sexes, periods = (
        next(iter(_lowest(words[top:], re.compile(name).fullmatch)), None)
        for name in ("sex|gender", "(?:calendar )?(?:years?|period)")
    )
    if periods is not None and not period_of(label_of(first.cell(periods))):
        periods = None  # It is the unit of the ages.
    columns = []
    for index, spanned in zip(chances, _spanning_sexes(above, chances), strict=True):
        label = " ".join(label_of(row.cell(index)) for row in above[top:] if row not in titles)
        age = max((i for i in ages if i < index), default=ages[0])
        whose = sex_of(label) or spanned or sex
        columns.append(
            Column(index, age, label.strip(), whose, period_of(label) or period, sexes, periods)
        )
    return columns


def _words(rows: list[Row]) -> list[list[str]]:
    return [[" ".join(tokens(label_of(cell))) for cell in row.cells] for row in rows]


def _labels(row: Row) -> list[str]:
    return [label for label in map(label_of, row.cells) if label]


def _lowest(
    words: list[list[str]], fits: Callable[[str], object], but: Collection[int] = ()
) -> list[int]:
    """The columns whose heading fits, in the lowest row that has any."""
    found = (
        [i for i, label in enumerate(row) if fits(label) and i not in but] for row in words[::-1]
    )
    return next(filter(None, found), [])


def _said(titles: list[Row], find: Callable[[str], str | None]) -> str | None:
    """What the lowest title that says anything says."""
    return next(filter(None, (find(" ".join(_labels(row))) for row in titles[::-1])), None)


def _spanning_sexes(above: list[Row], chances: list[int]) -> list[str | None]:
    """The sex over each column, from a row in which each sex heads a group of columns."""
    for row in above[::-1]:
        named = [(i, sex) for i, cell in enumerate(row.cells) if (sex := sex_of(label_of(cell)))]
        groups: list[str | None] = [sex for sex, _ in groupby(sex for _, sex in named)]
        if len(groups) == len(chances) > 1:
            return groups
        if len(groups) > 1 and len(chances) > 1:
            return [next((sex for i, sex in named[::-1] if i <= index), None) for index in chances]
    return [None] * len(chances)
