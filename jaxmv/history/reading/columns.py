"""Choose the column that holds the stock, find one that the user names, or say why they must."""

import re
from itertools import pairwise

from jaxmv.history.reading.header import DATE_TAGS, Column, matching
from jaxmv.history.reading.layout import Table
from jaxmv.history.reading.options import ColumnChoice
from jaxmv.history.reading.vocabulary import tokens
from jaxmv.history.tables.grid import Refusal, label_of, listed, quoted, sample
from jaxmv.history.tables.numbers import is_missing, is_text, parse_number

# From the best series to read to the least. A return beside its own price adds only rounding.
_TOTAL, _CLOSE, _PRICE, _LEVEL, _RETURN, _UNKNOWN, _REAL = range(7)
_NOT_STOCK = ("intraday", "other", "event", "cash", "yield", "inflation", "cpi", "change")
# Of several columns that could be the stock, a refusal suggests one with such a name.
_STOCK = re.compile(r"\b(?:stocks?|eq|equit(?:y|ies)|market|mkt|s p|sp|spx|msci|aktien|crsp)\b")
_SERIES_LABELS = {"ticker", "symbol", "name", "code", "id", "permno", "isin", "ts code", "country"}


def choose_stock(table: Table, wanted: ColumnChoice | None, taken: list[Column]) -> list[Column]:
    """The columns whose sum is the stock. `taken` are those named for other assets."""
    if isinstance(wanted, str) and wanted not in [column.label for column in table.columns]:
        parts = wanted.split("+")
        wanted = parts if all(matching(table.columns, part) for part in parts) else wanted
    if wanted is not None:
        names = wanted if isinstance(wanted, list | tuple) else [str(wanted)]
        return [find_column(table, "column", name) for name in names]
    columns = value_columns(table)
    if len(columns) > 1 and not any(column.label for column in columns):
        first, last = columns[0].index + 1, columns[-1].index + 1
        raise Refusal(
            f"there is no header to say what {listed(table.rows[0].cells, 6)} are",
            f"pass column={first} or another number, counting from 1, or a sum such as "
            f"column='{first}+{last}' with cash_column={last}",
        )
    excess = [c for c in columns if c.words.has("excess") and not c.words.has("yield", "other")]
    if len(excess) != 1 or any(_rank(column) in (_TOTAL, _CLOSE, _PRICE) for column in columns):
        return [_best(table, [column for column in columns if column not in taken] or columns)]
    cash = riskless(table)
    if len(cash := cash if len(cash) == 1 else taken[:1] * bool(table.options.cash_column)) != 1:
        raise Refusal(
            f"{quoted(excess[0].name)} is in excess of cash, with no one cash column to add",
            f"pass a sum such as column='A+B', or column={quoted(excess[0].name)} to read it alone",
        )
    return excess + cash


def riskless(table: Table) -> list[Column]:
    """The columns that are named as cash."""
    return [c for c in table.numeric if c.words.has("cash") and not c.words.has("excess")]


def value_columns(table: Table) -> list[Column]:
    """The columns of numbers, less an index that was saved along with the table."""

    def counts_rows(column: Column) -> bool:
        numbers = [parse_number(row.cell(column.index)) for row in table.rows[:20]]
        values = [number.with_point for number in numbers if number]
        counts = {b - a for a, b in pairwise(values)} in ({1}, {-1})
        is_index = not column.label or (counts and column.index < table.date_index)
        return is_index and column.words.tags <= {"level"} and all(v % 1 == 0 for v in values)

    if not table.numeric:
        remedy = "give prices or returns, or pass the file's separator= or encoding="
        raise Refusal("no column beside the dates holds numbers", remedy)
    return [column for column in table.numeric if not counts_rows(column)] or table.numeric


def find_column(table: Table, argument: str, wanted: str | int) -> Column:
    """The one column that the value of `argument` names."""
    if table.series and str(wanted).casefold().startswith(table.series.casefold()):
        wanted = str(wanted)[len(table.series) :]
    found = [c for c in matching(table.columns, wanted) if c.index != table.date_index]
    if len(found) > 1 and argument == "column":
        return _best(table, [column for column in found if column in table.numeric] or found)
    if len(found) != 1:
        names = listed([column.name for column in found or table.numeric])
        cause = f"{quoted(wanted)} names {'several columns' if found else 'no column of values'}"
        raise Refusal(cause, f"pass {argument}= one of {names}, or its number from 1")
    return found[0]


def reference(table: Table, column: Column) -> str:
    """The value of `column=` that reads this column, as Python would write it."""
    is_plain = len(column.name) <= 50 and matching(table.columns, column.name) == [column]
    text = table.series + (column.name if is_plain else str(column.index + 1))
    return repr(text) if is_plain or table.series else text


def ask_which(table: Table, columns: list[Column], likeliest: Column) -> Refusal:
    names = [column.name for column in columns]
    garbled = "" if "".join(names).isascii() else "if these names are garbled pass encoding=, else "
    remedy = f"{garbled}pass column={reference(table, likeliest)} or another, by name or number"
    return Refusal(f"several columns could be the one to read: {listed(names, 12)}", remedy)


def narrow_to_series(table: Table) -> ColumnChoice | None:
    """In rows of date, ticker and price, keep the ticker that `column=` names; return its rest."""
    wanted, series = table.options.column, _listed_series(table)
    if not series:
        return wanted
    text = f"{wanted} ".casefold() if isinstance(wanted, str | int) else ""
    name = max((s for s in series if text.startswith(f"{s} ".casefold())), key=len, default="")
    column = series[name or next(iter(series))]
    table.numeric = [other for other in table.numeric if other is not column]
    if name:
        table.keep([label_of(r.cell(column.index)) == name for r in table.rows], "of other series")
        table.series = f"{name} "
        table.log.note(f"the series is {quoted(name)}")
        return str(wanted)[len(name) :].strip() or None
    names = [name for name in series if series[name] is column]
    remedy = f"pass column={names[0]!r} or another"
    if len(table.numeric) > 1:
        named = matching(table.numeric, wanted) if isinstance(wanted, str | int) else []
        example = f"{names[0]} {_likeliest(named or table.numeric).name}"
        remedy = f"pass column={example!r} or another: a series, then a column"
    raise Refusal(f"{quoted(column.name)} lists several series: {listed(names, 20)}", remedy)


def _listed_series(table: Table) -> dict[str, Column]:
    """The name of each series of a panel, and the column that holds it."""
    dates, found = len(set(table.stamps)), dict[str, Column]()
    for column in table.columns if dates < len(table.rows) else []:
        is_named = " ".join(tokens(column.label)) in _SERIES_LABELS
        if is_named or all(is_text(row.cell(column.index)) for row in sample(table.rows)):
            labels = [label_of(row.cell(column.index)) for row in table.rows]
            series = [label for label in dict.fromkeys(labels) if not is_missing(label)]
            is_time = column.index == table.date_index or all(":" in label for label in series)
            repeats = len(set(zip(table.stamps, labels, strict=True))) - dates
            if not is_time and 1 < len(series) <= len(labels) / 2 and repeats >= dates / 10:
                found |= {name: column for name in series if name not in found}
    return found


def _likeliest(columns: list[Column]) -> Column:
    def doubt(column: Column) -> tuple[bool, bool, bool, int]:
        rank, words = _rank(column), column.words
        is_stock = _STOCK.search(words.subject) is not None
        return rank in (None, _REAL), not is_stock, not words.has("total"), rank or 0

    return min(columns, key=doubt)


def _rank(column: Column) -> int | None:
    """How well a column's name fits the stock; None if it names something else."""
    words = column.words
    if words.has(*_NOT_STOCK) or (words.tags and words.tags <= DATE_TAGS and not words.subject):
        return None
    is_price, is_return = words.has("close", "price", "level"), words.has("return")
    if words.has("real", "cumulative", "spanning") or (words.has("log") and not is_return):
        return _REAL
    if is_return and not (is_price and words.has("total")):
        return _RETURN
    if words.has("adjusted") or (is_price and words.has("total")):
        return _TOTAL
    ranks = {"close": _CLOSE, "price": _PRICE, "level": _LEVEL}
    return next((rank for tag, rank in ranks.items() if words.has(tag)), _UNKNOWN)


def _best(table: Table, columns: list[Column]) -> Column:
    if len(columns) == 1:
        words = columns[0].words
        if words.has("other", "event") and not words.subject and not words.has("return"):
            cause = f"its only numbers, {quoted(columns[0].name)}, are not prices or returns"
            raise Refusal(cause, f"give prices, or pass column={reference(table, columns[0])}")
        return columns[0]
    ranks = {column: rank for column in columns if (rank := _rank(column)) is not None}
    # A series that has a twin with dividends gives way to it.
    totals = [c.words for c in ranks if c.words.has("total") and ranks[c] != _REAL]
    total = {words.subject for words in totals if words.subject or len(words.tags) > 1}
    plain = {c.words.subject for c in ranks if c.words.tags == {"return"}}
    twins = {c for c in ranks if c.words.subject in total and not c.words.has("total", "adjusted")}
    twins |= {c for c in ranks if c.words.subject in plain and c.words.has("exdividend")}
    twins |= {c for c in ranks if c.name.lower() == "vwx" and matching(columns, "vw")}
    ranks = {column: rank for column, rank in ranks.items() if column not in twins}
    rivals = [column for column in columns if column not in twins]
    rivals = _rivals(min(ranks, key=ranks.__getitem__), ranks, rivals) if ranks else rivals
    if len(rivals) > 1:
        raise ask_which(table, rivals, _likeliest(rivals))
    return rivals[0]


def _rivals(best: Column, ranks: dict[Column, int], columns: list[Column]) -> list[Column]:
    """The columns with as good a claim as `best`: those of its rank, or of another series."""
    equals = {column for column, rank in ranks.items() if rank == ranks[best]}
    if ranks[best] <= _PRICE and [c for c in equals if not c.words.subject] == [best]:
        return [best]
    subject = best.words.subject
    quotes = any(c.words.has("intraday") and c.words.subject == subject for c in columns)

    def is_rival(column: Column) -> bool:
        words = column.words
        if column in ranks:
            # Beside a series' own open and high, a column we do not know is one more indicator.
            return words.subject != subject and not (quotes and ranks[column] == _UNKNOWN)
        # LOW is a ticker too, and Small Cap and High Yield are funds.
        if words.subject:
            return words.subject != subject and not (quotes or words.has("cash", "cpi", "event"))
        return ranks[best] == _UNKNOWN and words.has("intraday")

    return [column for column in columns if column in equals or is_rival(column)]
