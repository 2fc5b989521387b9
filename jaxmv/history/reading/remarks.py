"""Notes on what a correctly read series may still hide: dividends, splits, averages and gaps."""

from collections.abc import Iterator

import numpy as np

from jaxmv.history.history import DAY, DAYS_A_YEAR, Dates, Floats, History
from jaxmv.history.reading.columns import Choice
from jaxmv.history.reading.grid import Log, quoted, sample
from jaxmv.history.reading.header import Column
from jaxmv.history.reading.layout import Table
from jaxmv.history.reading.vocabulary import read_words

# A 3-for-2 split moves the log price by 0.405. A broad index has moved so far only among other
# wild moves, so each of the largest is measured against its neighbours.
_SUSPECT_MOVE, _SUSPECT_SIGMAS, _NEAR_ROWS, _MOST_SUSPECTS = 0.39, 7, 12, 20
# Averaging a random walk over each period correlates its changes by 0.25 (Working's effect), and
# leaves sqrt(2/3) of their standard deviation.
_AVERAGED_CORRELATION, _ROWS_TO_TELL = 0.2, 300
# A traded price does not stand still for two weeks of days, nor for five longer periods.
_STILL_DAYS, _STILL_PERIODS = 10, 5


def is_real(column: Column, table: Table, source: str) -> bool | None:
    """Data are nominal unless they say otherwise. A column with no name says nothing at all."""
    if column.words.has("real", "nominal"):
        return column.words.has("real")
    if any(other.words.has("real") for other in table.numeric):
        return False
    if any(read_words(text).has("real") for text in (source, *column.parts)):
        return None
    return None if column.label in ("", "series") else False


def remark(history: History, table: Table, choice: Choice, cash: Column | None) -> Log:
    """The notes and cautions that the returns themselves call for."""
    log = Log()
    if history.kind == "cpi":
        return log
    if history.kind == "prices" and not _includes_dividends(table, choice):
        subject = choice.terms[0].words.subject
        total = [
            c.name
            for c in table.numeric
            if {"total", "return"} <= c.words.tags and c.words.subject == subject
        ]
        log.note(
            "a price index leaves out dividends, so unless these prices were adjusted for them the "
            "returns are too low" + (f"; column={quoted(total[0])} includes them" if total else "")
        )
    for whose, returns in (("", history.log_returns), ("bond's ", history.bond_log_returns)):
        if returns is not None:
            for text in _faults(returns, history.dates, history.periods_per_year, whose):
                log.caution(text)
    if averages := _averages(history, table):
        log.caution(f"{averages}; volatility is then understated by about a fifth")
    stock = choice.terms[0]
    for other in (cash, choice.bond):
        if other is not None and other.words.has("real") != stock.words.has("real"):
            real, rest = (other, stock) if other.words.has("real") else (stock, other)
            log.caution(
                f"{quoted(real.name)} is after inflation and {quoted(rest.name)} does not say so; "
                "both must be real, or both nominal"
            )
    periods = np.diff(history.dates) / DAY * history.periods_per_year / DAYS_A_YEAR
    if history.periods_per_year <= 52 and (gaps := np.flatnonzero(periods > 1.6)).size:
        log.note(
            f"periods are missing in {len(gaps)} place(s), first after {history.dates[gaps[0]]}"
        )
    return log


def _faults(returns: Floats, dates: Dates, periods_per_year: float, whose: str) -> Iterator[str]:
    """A move that is too large to be real, and a run of no moves that is too long."""
    size = np.abs(returns)
    for at in np.argsort(-size)[:_MOST_SUSPECTS]:
        near = size[max(at - _NEAR_ROWS, 0) : at + _NEAR_ROWS + 1]
        if size[at] > max(_SUSPECT_MOVE, _SUSPECT_SIGMAS * np.median(near) / 0.6745):
            yield (
                f"the {whose}log return of {dates[at]} is {returns[at]:+.2f}; check it for a split "
                "or a slip"
            )
            break
    edges = np.flatnonzero(np.diff(np.r_[False, size == 0, False]))
    starts, stops = edges[::2], edges[1::2]
    long = stops - starts >= (_STILL_DAYS if periods_per_year > 52 else _STILL_PERIODS)
    if long.any():
        start, stop = starts[long][0], stops[long][0]
        text = (
            f"{stop - start:,} {whose}returns in a row are zero, from {dates[start]} to "
            f"{dates[stop - 1]}, as when prices are back-filled; growth and volatility are then "
            "understated"
        )
        if long.sum() > 1:
            text += f", and there are {long.sum() - 1:,} more such runs"
        elif start > 0 and stop == len(dates):
            text += f", so pass end='{dates[start - 1]}'"
        elif start == 0 and stop < len(dates):
            text += f", so pass start='{dates[stop - 1]}'"
        yield text


def _averages(history: History, table: Table) -> str | None:
    """The sign, if there is one, that each price is an average over its period."""
    labels = " ".join(part for column in table.numeric for part in column.parts).lower()
    is_shillers = any(column.words.has("cpi") for column in table.numeric) and (
        ("dividend" in labels and "earnings" in labels) or {"p", "d", "e"} <= set(labels.split())
    )
    if is_shillers and history.periods_per_year == 12:
        return "the columns are Shiller's, whose prices are averages over the month"
    centred = history.log_returns - history.log_returns.mean()
    if len(centred) >= _ROWS_TO_TELL and (
        centred[1:] @ centred[:-1] > _AVERAGED_CORRELATION * (centred @ centred)
    ):
        return (
            "each return is correlated with the next, as when prices are averages over the period"
        )
    return None


def _includes_dividends(table: Table, choice: Choice) -> bool:
    column = choice.terms[0]
    if column.words.has("total"):
        return True
    # Yahoo gives an index an Adj Close too, which is just its Close.
    return column.words.has("adjusted") and not any(
        all(row.cell(other.index) == row.cell(column.index) for row in sample(table.rows))
        for other in table.numeric
        if other.index != column.index and other.words.has("close")
    )
