"""Notes on what a correctly read series may still hide: dividends, splits, averages and gaps."""

import numpy as np

from jaxmv.history.history import DAY, DAYS_A_YEAR, History
from jaxmv.history.reading.columns import Choice
from jaxmv.history.reading.grid import quoted, sample
from jaxmv.history.reading.layout import Table

# A 3-for-2 split moves the log price by 0.405. No broad index has moved so far in a day or month.
_SUSPECT_MOVE, _SUSPECT_SIGMAS = 0.39, 8
# Averaging a random walk over each period correlates its changes by 0.25 (Working's effect).
_AVERAGED_CORRELATION, _ROWS_TO_TELL = 0.2, 300


def remarks(history: History, table: Table, choice: Choice) -> list[str]:
    notes = []
    returns = history.log_returns
    if history.kind == "prices" and not _includes_dividends(table, choice):
        subject = choice.terms[0].words.subject
        total = [
            c.name
            for c in table.numeric
            if {"total", "return"} <= c.words.tags and c.words.subject == subject
        ]
        notes.append(
            "a price index leaves out dividends, so unless these prices were adjusted for them the "
            "returns are too low" + (f"; column={quoted(total[0])} includes them" if total else "")
        )
    if history.kind == "cpi":
        return notes
    size = np.abs(returns)
    if size.max() > max(_SUSPECT_MOVE, _SUSPECT_SIGMAS * np.median(size) / 0.6745):
        at = size.argmax()
        notes.append(
            f"the log return of {history.dates[at]} is {returns[at]:+.2f}; check it for a split or "
            "a slip"
        )
    centred = returns - returns.mean()
    if len(returns) >= _ROWS_TO_TELL and (
        centred[1:] @ centred[:-1] > _AVERAGED_CORRELATION * (centred @ centred)
    ):
        notes.append(
            "each return is correlated with the next, as when prices are averages over the "
            "period; volatility is then understated"
        )
    periods = np.diff(history.dates) / DAY * history.periods_per_year / DAYS_A_YEAR
    if history.periods_per_year <= 52 and (gaps := np.flatnonzero(periods > 1.6)).size:
        notes.append(
            f"periods are missing in {len(gaps)} place(s), first after {history.dates[gaps[0]]}"
        )
    return notes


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
