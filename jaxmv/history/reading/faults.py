"""Faults of correctly read prices: splits, filled-in stretches, and averages over the period."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from jaxmv.history.forms import LEVELS, Form
from jaxmv.history.periods import Floats
from jaxmv.history.reading.layout import Table
from jaxmv.history.reading.log import Doubt, Log
from jaxmv.history.reading.meaning import is_from_fred, is_shillers
from jaxmv.history.reading.series import Series
from jaxmv.history.tables.grid import Refusal, quoted

# A 3-for-2 split moves the log price by 0.405. A market has moved so far only among other wild
# moves, so each is measured in the sigmas of its neighbours. A crash of a third needs more of them.
_SUSPECT_MOVE, _HALVING, _SUSPECT_SIGMAS, _THIRD_SIGMAS, _NEAR_ROWS = 0.35, 0.55, 7, 15, 12
# A traded price does not stand still for two weeks of days, nor for five longer periods. Such runs
# bias a fit once they are this share of the rows.
_STILL_DAYS, _STILL_PERIODS, _STILL_SHARE = 10, 5, 0.05
# Averaging a random walk over each period correlates its changes by 1/4 (Working's effect).
_AVERAGED_CORRELATION, _SUSPECT_CORRELATION, _ROWS_TO_TELL = 0.25, 0.2, 300


def local_sigma(moves: Floats, at: int | np.integer) -> float:
    """The standard deviation of the moves around one, from their median absolute deviation."""
    near = moves[max(at - _NEAR_ROWS, 0) : at + _NEAR_ROWS + 1]
    return float(np.median(np.abs(near - np.median(near))) / 0.6745)


def _moves(series: Series, form: Form) -> Floats:
    """Each row's log return, and NaN in the first row of levels."""
    logs = form.logs(series.values)
    return np.diff(logs, prepend=np.nan) if form.kind in LEVELS else logs


def unfilled(series: Series, form: Form, log: Log) -> Series:
    """Drop a price that was copied to the first row or to the last, and doubt other still runs."""
    is_level, dates = form.kind in LEVELS, series.dates
    edges = np.flatnonzero(np.diff(np.r_[False, _moves(series, form) == 0, False])).reshape(-1, 2)
    least = _STILL_DAYS if series.rows_a_year > 53 else _STILL_PERIODS
    runs: NDArray[np.intp] = edges[np.diff(edges)[:, 0] >= least]
    filled, inner = np.zeros(len(dates), bool), []
    for start, stop in runs:
        if (start == is_level) != (stop == len(dates)):
            filled[slice(start, None) if stop == len(dates) else slice(stop - is_level)] = True
        else:
            inner.append((start, stop))
    if filled.any():
        log.note(f"{quoted(series.name)} stands still in {filled.sum():,} rows at its ends")
    for start, stop in inner if sum(b - a for a, b in inner) > _STILL_SHARE * len(dates) else []:
        after, before = dates[min(inner[-1][1] - is_level, len(dates) - 1)], dates[inner[0][0] - 1]
        cuts = [f"start='{after}'", f"end='{before}'"][
            :: 1 if dates[-1] - after > before - dates[0] else -1
        ]
        text = f"{quoted(series.name)} stands still from {dates[start]} to {dates[stop - 1]}"
        remedy = f"pass {' or '.join(cuts)}, or read it at a lower frequency with resample="
        log.doubts.append(
            Doubt(f"{text}, as filled-in prices do; {remedy}", dates[(start + stop) // 2])
        )
    return series.without(filled, "filled in", log)


def without_splits(series: Series, form: Form, table: Table) -> Series:
    """Undo the moves that match a split's ratio if `splits=` says so, and else doubt them."""
    moves, splits = np.nan_to_num(_moves(series, form)), np.zeros(len(series.dates))
    wanted, log = table.options.splits, table.log
    for at in np.flatnonzero((np.abs(moves) > _SUSPECT_MOVE) & (wanted != "keep")):
        size, sigma, date = abs(moves[at]), local_sigma(moves, at), series.dates[at]
        if not 0 < sigma < size / _SUSPECT_SIGMAS:
            continue
        ratio = 1.5 if size < _HALVING else np.round(np.exp(min(size, 20)))
        fits = abs(size - np.log(ratio)) < 4 * sigma
        text = f"the log return of {quoted(series.name)} on {date} is {moves[at]:+.2f}"
        if size < _HALVING and not (fits and size > _THIRD_SIGMAS * sigma):
            log.caution(f"{text}; check it for a split or a slip")
        elif fits and wanted == "undo":
            splits[at] = np.sign(moves[at]) * np.log(ratio)
            log.note(f"{text}, and a split of {ratio:g} to 1 was taken out of it")
        else:
            remedy = f"pass splits='undo' for a split of {ratio:g} to 1" if fits else "correct it"
            log.doubts.append(Doubt(f"{text}; {remedy}, or pass splits='keep' if it is real", date))
    if not splits.any():
        return series
    shifts = splits.cumsum() - splits.sum() if form.kind in LEVELS else splits
    return replace(series, values=form.values(form.logs(series.values) - shifts))


def averaged_years(series: Series, form: Form, table: Table) -> float:
    """The span over which each price is an average, in years, or 0 for closing prices."""
    given, rows_a_year = table.options.averaged, series.rows_a_year
    if given is not None or rows_a_year > 53:
        return bool(given) / rows_a_year
    if is_shillers(table) and rows_a_year < 13:
        return 1 / 12
    remedy = "pass averaged=True if they are, or averaged=False for each period's last price"
    if (is_freds := is_from_fred(table, series.column)) and form.kind in LEVELS:
        raise Refusal(
            "FRED's prices are averages over each period unless you chose its end", remedy
        )
    moves = _moves(series, form)[1:]
    moves = moves - moves.mean()
    correlation = moves[1:] @ moves[:-1] / (moves @ moves or 1)
    # FRED's returns are those of averages too, unless the correlation rules that out.
    least = _AVERAGED_CORRELATION - 2.5 / len(moves) ** 0.5 if is_freds else _SUSPECT_CORRELATION
    if correlation > least and (is_freds or len(moves) >= _ROWS_TO_TELL):
        text = (
            f"each return has a correlation of {correlation:.2f} with the next, and prices may be"
        )
        table.log.doubts.append(Doubt(f"{text} averages over the period; when reading, {remedy}"))
    return 0
