"""Choose the columns that hold the stock and the cash, or say why the user must."""

import dataclasses
import re
from dataclasses import dataclass, field
from itertools import pairwise

from jaxmv.history.reading.grid import Log, Refusal, listed, quoted
from jaxmv.history.reading.header import DATE_TAGS, Column, matching
from jaxmv.history.reading.layout import Table
from jaxmv.history.reading.numbers import parse_number
from jaxmv.history.reading.options import ColumnChoice, Options
from jaxmv.history.reading.panels import listed_series, narrow
from jaxmv.history.reading.vocabulary import read_words

# From the best series to read to the least. A return beside its own price adds only rounding.
_CPI, _TOTAL, _CLOSE, _PRICE, _LEVEL, _RETURN, _UNKNOWN, _REAL = range(8)
# Single letters that are labels only in each other's company, as in Shiller's P, D and E.
_LETTERS = (
    {"p": "price", "d": "dividend", "e": "earnings"},
    {"o": "open", "h": "high", "l": "low", "c": "close"},
)
# Of several columns that could be the stock, a refusal suggests one with such a name.
_STOCK = re.compile(r"\b(?:stocks?|eq|equit(?:y|ies)|market|mkt|s p|sp|spx|msci|aktien)\b")


@dataclass
class Choice:
    """The stock is the sum of `terms`, and cash the first of `cash` that fits.

    Cash that nobody asked for may be given up. `series` is a panel's, if a column was named too.
    """

    terms: list[Column]
    cash: list[Column] = field(default_factory=list)
    cash_is_optional: bool = False
    bond: Column | None = None
    series: str = ""

    @property
    def name(self) -> str:
        return self.series + " + ".join(term.name for term in self.terms)


def choose_columns(table: Table, options: Options, wants_cpi: bool, log: Log) -> Choice:
    """This also narrows `table` to one series, if it lists several under one another."""
    wanted = _narrow_to_series(table, options.column, log)
    columns = _spelled_out(table.numeric)
    bond = None if options.bond is None else _one(table, columns, "bond", options.bond)
    named = []
    if options.cash_column is not None:
        named = [_one(table, columns, "cash_column", options.cash_column)]
    free = [column for column in columns if column != bond]
    riskless = [c for c in free if c.words.has("cash") and not c.words.has("excess")]
    if wanted is not None:
        terms = _terms(table, columns, wanted)
    elif not free:
        raise Refusal(
            "no column beside the dates holds numbers",
            "give prices or returns, or pass the file's separator=",
        )
    elif not table.has_header and not (wants_cpi and len(columns) == 1):
        raise _no_header(table)
    else:
        terms = _market(free, riskless if len(riskless) == 1 else named)
        terms = terms or [_best(table, [c for c in free if c not in named] or free, wants_cpi)]
    if terms == [bond]:
        raise Refusal(f"{quoted(terms[0].name)} is both stock and bond", "pass another bond=")
    if len(terms) == 1 and terms[0].words.has("excess"):
        log.caution(
            f"{quoted(terms[0].name)} is in excess of cash; a sum such as column='A+B' adds it"
        )
    summed = [column for column in riskless if column in terms and len(terms) > 1]
    cash = named or summed or [column for column in riskless if column not in terms]
    is_asked = bool(named or options.cash_kind or options.cash_unit)
    if is_asked and not cash:
        raise Refusal("no column is named as cash", "pass cash_column=")
    series = table.series if wanted is not None else ""
    return Choice(terms, cash, not (is_asked or summed), bond, series)


def _narrow_to_series(table: Table, wanted: ColumnChoice | None, log: Log) -> ColumnChoice | None:
    """In rows of date, ticker and price, keep the ticker that `wanted` names; return the rest."""
    if not (series := listed_series(table)):
        return wanted
    text = f"{wanted} ".casefold() if isinstance(wanted, str | int) else ""
    if name := max((s for s in series if text.startswith(f"{s} ".casefold())), key=len, default=""):
        narrow(table, name, series[name], log)
        log.note(f"the series is {quoted(name)}")
        return str(wanted)[len(name) :].strip() or None
    first, column = next(iter(series.items()))
    values = [other for other in table.numeric if other is not column]
    remedy = f"pass column={quoted(first)} or another"
    if len(values) > 1:
        named = matching(values, wanted) if isinstance(wanted, str | int) else []
        example = f"{first} {_likeliest(named or values).name}"
        remedy = f"pass column={quoted(example)} or another: a series, then a column"
    names = [name for name in series if series[name] is column]
    raise Refusal(f"{quoted(column.name)} lists several series: {listed(names, 20)}", remedy)


def _likeliest(columns: list[Column]) -> Column:
    """The one to suggest as the stock."""

    def doubt(column: Column) -> tuple[bool, bool, bool, int]:
        rank, words = _rank(column, False), column.words
        is_stock = _STOCK.search(words.subject) is not None
        return rank is None or rank == _REAL, not is_stock, not words.has("total"), rank or 0

    return min(columns, key=doubt)


def _spelled_out(columns: list[Column]) -> list[Column]:
    for letters in _LETTERS:
        if set(letters) <= {column.label.lower() for column in columns}:
            return [
                dataclasses.replace(c, words=read_words(letters[c.label.lower()]))
                if c.label.lower() in letters
                else c
                for c in columns
            ]
    return columns


def _no_header(table: Table) -> Refusal:
    numbers = [column.index + 1 for column in table.numeric]
    remedy = f"pass column={numbers[0]}"
    if len(numbers) > 1:
        remedy += (
            f" or another number, counting from 1, or a sum such as "
            f"column='{numbers[0]}+{numbers[-1]}' with cash_column={numbers[-1]}"
        )
    first = table.rows[0]
    return Refusal(
        f"there is no header to say what the columns hold (line {first.line} is "
        f"{listed(first.cells, 6)})",
        remedy,
    )


def _market(columns: list[Column], riskless: list[Column]) -> list[Column]:
    """An excess return and the riskless return, which add up to the market's."""
    excess = [c for c in columns if c.words.has("excess") and not c.words.has("yield", "other")]
    if len(excess) != 1 or any(
        _rank(column, False) in (_TOTAL, _CLOSE, _PRICE) for column in columns
    ):
        return []
    if len(riskless) != 1:
        raise Refusal(
            f"{quoted(excess[0].name)} is in excess of cash, with no one cash column to add",
            f"pass a sum such as column='A+B', or column={quoted(excess[0].name)} to read it alone",
        )
    return [excess[0], riskless[0]]


def _rank(column: Column, wants_cpi: bool) -> int | None:
    """How well a column's name fits a series to read; None if it names something else."""
    words = column.words
    if words.has("cpi") and not words.has("change", "percent", "inflation"):
        return _CPI if wants_cpi else None
    if words.has("intraday", "other", "event", "cash", "yield", "inflation", "cpi", "change"):
        return None
    if words.has(*DATE_TAGS) and not words.subject and words.tags <= set(DATE_TAGS):
        return None
    is_price = words.has("close", "price", "level")
    if words.has("real", "cumulative", "spanning") or (
        words.has("log") and not words.has("return")
    ):
        return _REAL
    if words.has("return") and not (is_price and words.has("total")):
        return _RETURN
    if words.has("adjusted") or (is_price and words.has("total")):
        return _TOTAL
    for rank, tag in ((_CLOSE, "close"), (_PRICE, "price"), (_LEVEL, "level")):
        if words.has(tag):
            return rank
    return _UNKNOWN


def _best(table: Table, columns: list[Column], wants_cpi: bool) -> Column:
    columns = [c for c in columns if not _counts_rows(table, c)] or columns
    if len(columns) == 1:
        words = columns[0].words
        if words.has("other", "event") and not words.subject and not words.has("return"):
            raise Refusal(
                f"its only numbers are {quoted(columns[0].name)}, which are not prices or returns",
                f"give a file of prices, or pass column={quoted(columns[0].name)}",
            )
        return columns[0]
    ranks = {c: rank for c in columns if (rank := _rank(c, wants_cpi)) is not None}
    if not ranks:
        ranks = {c: _CPI for c in columns if _rank(c, True) == _CPI}
    rivals = columns
    if ranks:
        best = min(ranks, key=ranks.__getitem__)
        rivals = _rivals(best, ranks, columns)
        if len(rivals) == 1:
            return best
    names = [column.name for column in rivals]
    likeliest = _likeliest(rivals)
    example = quoted(table.series + likeliest.name)
    if names.count(likeliest.name) > 1 or example.endswith("...'"):
        number = str(likeliest.index + 1)
        example = quoted(table.series + number) if table.series else number
    raise Refusal(
        f"several columns could be the one to read: {listed(names, 12)}",
        f"pass column={example} or another, by name or by number from 1",
    )


def _rivals(best: Column, ranks: dict[Column, int], columns: list[Column]) -> list[Column]:
    """The columns with as good a claim as `best`: those of its rank, or of another series."""
    equals = [column for column, rank in ranks.items() if rank == ranks[best]]
    plain = [column for column in equals if not column.words.subject]
    if plain == [best] and ranks[best] <= _PRICE:
        return plain
    if ranks[best] == _CPI:
        return equals
    subject = best.words.subject
    quotes = any(c.words.has("intraday") and c.words.subject == subject for c in columns)

    def is_rival(column: Column) -> bool:
        words = column.words
        if column in ranks:
            # Beside a series' own open and high, a column we do not know is one more indicator.
            return words.subject != subject and not (quotes and ranks[column] == _UNKNOWN)
        # LOW is a ticker too, and Small Cap and High Yield are funds.
        if words.subject:
            return words.subject != subject and not (quotes or words.has("cash", "cpi"))
        return ranks[best] == _UNKNOWN and words.has("intraday")

    return [column for column in columns if column in equals or is_rival(column)]


def _counts_rows(table: Table, column: Column) -> bool:
    """An index that was saved along with the table."""
    if column.words.tags - {"level"}:
        return False
    numbers = [parse_number(row.cell(column.index)) for row in table.rows[:20]]
    values = [number.with_point for number in numbers if number]
    steps = {b - a for a, b in pairwise(values)}
    whole = all(value % 1 == 0 for value in values)
    return whole and (
        not column.label or (steps in ({1}, {-1}) and column.index < table.date_index)
    )


def _terms(table: Table, columns: list[Column], wanted: ColumnChoice) -> list[Column]:
    if isinstance(wanted, str) and "+" in wanted and wanted not in [c.label for c in table.columns]:
        parts = wanted.split("+")
        if all(matching(table.columns, part) for part in parts):
            wanted = parts
    names = wanted if isinstance(wanted, list | tuple) else [str(wanted)]
    return [_one(table, columns, "column", name) for name in names]


def _one(table: Table, columns: list[Column], argument: str, wanted: str | int) -> Column:
    if table.series and str(wanted).casefold().startswith(table.series.casefold()):
        wanted = str(wanted)[len(table.series) :]
    by_index = {column.index: column for column in columns}
    found = [by_index.get(c.index, c) for c in matching(table.columns, wanted)]
    found = [column for column in found if column.index != table.date_index]
    if len(found) > 1 and argument == "column":
        return _best(table, [column for column in found if column in columns] or found, False)
    if len(found) != 1:
        raise Refusal(
            f"{quoted(wanted)} names {'several columns' if found else 'no column of values'}",
            f"pass {argument}= one of {listed([c.name for c in found or columns])}, or its number "
            "from 1",
        )
    return found[0]
