"""`read_life_table`: choose one of a file's life tables, and check its ages and its chances."""

import datetime
import re
from itertools import pairwise
from typing import Any

import numpy as np

from jaxmv.history.life_layout import Found, age_of, find_tables, period_of, sex_of
from jaxmv.history.tables.grid import Refusal, Row, listed, quoted
from jaxmv.history.tables.numbers import Floats, is_missing, read_numbers
from jaxmv.history.tables.sources import naming, read_grids
from jaxmv.problem.mortality import LifeTable
from jaxmv.problem.rules import shown

_PER_MANY = re.compile(r"per (?:thousand|mille|1\W?0)|\u2030|\b1\W?000", re.IGNORECASE)
_PERCENT = re.compile(r"%|per ?cent", re.IGNORECASE)
_AS_FRACTIONS = "give each as a fraction: divide a table that is per thousand by 1,000"
# From 10 to 50 years of age, even a war has seldom killed this share in a year.
_YOUNG, _MOST_WHEN_YOUNG = range(10, 51), 0.3


def read_life_table(
    path: Any,
    *,
    sex: str | None = None,
    year: int | str | None = None,
    sheet: str | int | None = None,
) -> LifeTable:
    """Read the chance of dying within a year, for each year of age.

    It takes the tables of the SSA, ONS, CDC and Human Mortality Database as downloaded, or two
    columns of age and q. An open-ended last row, such as "110+", is left out.

    Args:
        path: a CSV or text file, a workbook, an open file or a pandas DataFrame.
        sex: "male", "female" or "total". It is needed if the file has more than one.
        year: such as 2021, or a period such as "2017-2019". By default the latest.
        sheet: a workbook's sheet, by name or by number from 1.
    """
    wanted_sex = sex_of(sex) if isinstance(sex, str) else None
    if sex is not None and wanted_sex is None:
        raise ValueError(f"sex={shown(sex)} must be 'male', 'female' or 'total'")
    period = None if year is None else period_of(str(year))
    if year is not None and period is None:
        raise ValueError(f"year={shown(year)} must be a year, as 2021, or a period, as '2017-2019'")
    with naming(path):
        tables = [table for grid in read_grids(path, sheet) for table in find_tables(grid)]
        if not tables:
            raise Refusal(
                f"{'it' if sheet is None else f'sheet={sheet!r}'} has no column of ages beside "
                "one of chances of death",
                "head them 'age' and 'q', where q is the chance of dying within a year and not "
                "the central rate m",
            )
        return _life_table(_only(_of_period(_of_sex(tables, wanted_sex), period)))


def _of_sex(tables: list[Found], sex: str | None) -> list[Found]:
    known = list(dict.fromkeys(table.sex for table in tables if table.sex))
    choices = " or ".join(f"sex={each!r}" for each in known)
    if sex is None and len(known) > 1:
        raise Refusal("it has a table for each sex, and none is chosen", f"pass {choices}")
    if sex is None or not known:
        return tables
    if sex not in known:
        cause = f"sex={sex!r} is not in it, as its tables are for {listed(known)}"
        raise Refusal(cause, f"give the file for that sex, or pass {choices}")
    return [table for table in tables if table.sex == sex]


def _of_period(tables: list[Found], period: str | None) -> list[Found]:
    known = sorted({t.period for t in tables if t.period}, key=lambda p: (p[-4:], p), reverse=True)
    if period is None:
        if len(known) < 2:
            return tables
        if int(known[0][-4:]) > (today := datetime.date.today().year):
            cause = f"its years run from {known[-1]} to {known[0]}, so the latest is a forecast"
            raise Refusal(cause, f"pass year={today} or another")
        period = known[0]
    elif not known:
        raise Refusal(f"it does not say that its table is of year={period}", "leave out year=")
    around = [each for each in known if each[:4] <= period[:4] and period[-4:] <= each[-4:]]
    if period not in known and len(around) != 1:
        cause = "is in several of its periods" if around else "is not in it"
        span = f", back to {known[-1]}" * (len(known) > 8 and not around)
        raise Refusal(
            f"year={period} {cause}", f"pass year= one of {listed(around or known)}{span}"
        )
    return [t for t in tables if t.period == (period if period in known else around[0])]


def _only(tables: list[Found]) -> Found:
    if len(sheets := list(dict.fromkeys(table.grid.sheet for table in tables))) > 1:
        cause = f"several sheets hold a table: {listed(sheets)}"
        raise Refusal(cause, f"pass sheet={sheets[0]!r} or another")
    if len({table.column.chances for table in tables}) > 1:
        labels = listed([table.column.label for table in tables])
        remedy = "keep one, or put 'male' and 'female' or a year in their headings"
        raise Refusal(f"several columns hold chances of death: {labels}", remedy)
    return tables[0]._replace(rows=[row for table in tables for row in table.rows])


def _life_table(table: Found) -> LifeTable:
    column = table.column
    aged = [(age, row) for row in table.rows if (age := age_of(row.cell(column.ages)))]
    aged.sort(key=lambda pair: pair[0].first)
    for (age, row), (later, next_row) in pairwise(aged):
        first, second = row.quote(column.ages), next_row.quote(column.ages)
        if later.first == age.first:
            cause = f"the age {first} comes again on line {next_row.line}"
            raise Refusal(cause, "keep one table, or add a column 'year' or 'sex' (male, female)")
        if later.first > age.first + 1 or not age.is_single:
            cause = f"its ages have a gap: {first} is followed by {second}"
            raise Refusal(cause, "give a complete table, not an abridged one: a row for every age")
    rows = [row for age, row in aged if age.is_single]
    while rows and is_missing(rows[-1].cell(column.chances)):
        rows.pop()
    first_age = aged[0][0].first
    q = _chances(table, rows, first_age) if rows else np.empty(0)
    while q.size and q[-1] == 1:  # A certain death only closes the table.
        q = q[:-1]
    if not q.any():
        remedy = "give each as a fraction, and quote any that has a decimal comma"
        raise Refusal("no age has a chance of death between 0 and 1", remedy)
    return LifeTable(first_age, q)


def _chances(table: Found, rows: list[Row], first_age: int) -> Floats:
    index, label = table.column.chances, table.column.label
    if _PER_MANY.search(label):
        raise Refusal(f"{quoted(label)} counts deaths among many lives", _AS_FRACTIONS)
    others = (cell for row in rows for cell in row.cells)
    numbers = read_numbers(rows, index, others, None, table.grid.separator)
    q = numbers.values / (100 if numbers.percent or _PERCENT.search(label) else 1)
    for age, (chance, row) in enumerate(zip(q, rows, strict=True), first_age):
        what = f"the chance of death at age {age}, {row.quote(index)},"
        if np.isnan(chance):
            raise Refusal(f"{what} is not a number", "give one for every age")
        if not 0 <= chance <= 1:
            raise Refusal(f"{what} is not from 0 to 1", _AS_FRACTIONS)
        if (
            numbers.percent
            and chance
            and isinstance(cell := row.cell(index), str)
            and "%" not in cell
        ):
            raise Refusal(f"{what} has no percent sign, unlike others", "write them all alike")
    if q[0] > max(0.5, q[-1]):
        cause = f"its chances fall with age from {q[0]:g}, as those of surviving do"
        raise Refusal(cause, "give the chances of dying, which are 1 less those")
    for age, (chance, row) in enumerate(zip(q, rows, strict=True), first_age):
        if age in _YOUNG and _MOST_WHEN_YOUNG < chance < 1:
            cause = f"{row.quote(index)} is too high a chance of death at age {age}"
            raise Refusal(cause, _AS_FRACTIONS)
    return q
