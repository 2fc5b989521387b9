"""How many rows make a year, from the dates alone, and which rows end a week or a month."""

import numpy as np
from numpy.typing import NDArray

from jaxmv.history.periods import (
    DAY,
    DAYS_A_YEAR,
    LONGEST_HOLIDAY_DAYS,
    MONTH,
    Dates,
    frequency_name,
)
from jaxmv.history.reading.log import Log
from jaxmv.history.tables.grid import Refusal

# Fewer rows show neither their frequency nor whether they are prices.
FEWEST_ROWS = 10
TRADING_DAYS = 252
# Periods a year: the fewest and most days in one step, and how many such steps in a row cannot be
# put down to holidays or missing rows.
_STEPS = {
    TRADING_DAYS: (1, 4, 4),
    52: (5, 10, 5),
    26: (12, 17, 6),
    12: (25, 36, 4),
    4: (84, 98, 4),
    2: (175, 190, 4),
    1: (355, 375, 3),
}
_RESAMPLED_MONTHS = {"monthly": 1, "quarterly": 3, "yearly": 12}
# The share of steps that must be one period. The rest are holidays and missing rows.
_REGULAR_SHARE = 0.7
# A market that never closes may still miss a few days. A few Saturdays may be strays.
_NEVER_CLOSED_DAYS, _SOME_WEEKENDS = 350, 0.02
# Exchanges with five-day weeks open on 240 to 262 days a year, and are all counted as 252.
_FEWEST_USUAL_DAYS = 230
# A period whose last row is this close to its end was cut short by a weekend or holiday at most.
_CLOSED_DAYS = 4
# Holidays and February leave a month at least this share of its usual length.
_WHOLE_STEP = 0.8


def rows_a_year(dates: Dates) -> float:
    """A rough count that holds for any dates, to judge the size of returns by."""
    step = float(np.median(np.diff(np.unique(dates)) / DAY)) if len(set(dates[[0, -1]])) > 1 else 1
    return min(DAYS_A_YEAR / step, TRADING_DAYS)


def periods_per_year(dates: Dates, log: Log) -> int:
    """The one frequency of these dates, which are sorted and distinct."""
    require_rows(len(dates), FEWEST_ROWS)
    steps = np.diff(dates) / DAY
    # The periods a year that each step fits, or 0.
    classes = np.select([(lo <= steps) & (steps <= hi) for lo, hi, _ in _STEPS.values()], [*_STEPS])
    _refuse_mixed(dates, classes)
    periods = max(_STEPS, key=lambda count: np.sum(classes == count))
    extra = periods <= 12 and (steps[1:-1] < _STEPS[periods][0] / 2).any()
    if extra or np.mean(classes == periods) < _REGULAR_SHARE:
        raise Refusal(
            f"the frequency is mixed: rows are {steps.min():.0f} to {steps.max():.0f} days apart",
            f"pass resample='{_coarse_enough(np.quantile(steps, 0.9))}' or periods_per_year=",
        )
    return _days_a_year(dates, log) if periods == TRADING_DAYS else periods


def require_rows(count: int, fewest: int) -> None:
    if count < fewest:
        remedy = "give a longer history" + ", or pass periods_per_year=" * (count > 1)
        raise Refusal(f"too few rows: {count} can be used, and it takes {FEWEST_ROWS}", remedy)


def _coarse_enough(days: float) -> str:
    limits = {"monthly": _STEPS[12][1], "quarterly": _STEPS[4][1]}
    return next((name for name, limit in limits.items() if days <= limit), "yearly")


def _refuse_mixed(dates: Dates, classes: NDArray[np.int64]) -> None:
    starts = np.r_[0, np.flatnonzero(np.diff(classes)) + 1]
    runs = [
        (int(classes[start]), start, stop)
        for start, stop in zip(starts, np.r_[starts[1:], len(classes)], strict=True)
        if classes[start] and stop - start >= _STEPS[classes[start]][2]
    ]
    changes = [at for at in range(1, len(runs)) if runs[at][0] != runs[at - 1][0]]
    if not changes:
        return
    (before, _, first_end), (after, _, _) = runs[changes[0] - 1], runs[changes[0]]
    last, last_start, _ = runs[changes[-1]]
    remedies = [f"resample='{_coarse_enough(_STEPS[min(run[0] for run in runs)][1])}'"]
    if first_end + 1 >= FEWEST_ROWS:
        remedies.insert(0, f"end='{dates[first_end]}' for the {frequency_name(before)} rows")
    if len(dates) - last_start >= FEWEST_ROWS:
        remedies.insert(0, f"start='{dates[last_start]}' for the {frequency_name(last)} rows")
    raise Refusal(
        f"the frequency is mixed: the rows are {frequency_name(before)} until {dates[first_end]} "
        f"and {frequency_name(after)} later",
        "pass " + ", or ".join(remedies),
    )


def _days_a_year(dates: Dates, log: Log) -> int:
    weekends = np.mean(~np.is_busday(dates))
    steps = np.diff(dates) / DAY
    steps = steps[steps <= LONGEST_HOLIDAY_DAYS]
    counted = round(DAYS_A_YEAR / steps.mean())
    if counted >= _NEVER_CLOSED_DAYS and weekends:
        return 365
    six_days = weekends > _SOME_WEEKENDS and counted > TRADING_DAYS
    if six_days or (counted < _FEWEST_USUAL_DAYS and steps.sum() > DAYS_A_YEAR):
        log.note(f"the file has {counted} rows a year, not the usual {TRADING_DAYS}")
        return counted
    return TRADING_DAYS


def short_end(dates: Dates) -> tuple[bool, bool]:
    """Whether the last row lies within the period before, and whether it ends its own too early.

    Vendors add the latest day to a weekly or monthly file.
    """
    steps = np.diff(dates) / DAY
    if len(dates) < FEWEST_ROWS or (usual := np.median(steps)) < _STEPS[52][0]:
        return False, False
    if usual < _STEPS[12][0]:
        return steps[-1] < _STEPS[52][0], False
    is_regular = np.mean(np.abs(steps / usual - 1) < 1 - _WHOLE_STEP) >= _REGULAR_SHARE
    is_extra = dates[-1].astype("datetime64[M]") == dates[-2].astype("datetime64[M]")
    return is_extra, bool(is_regular and steps[-1] < _WHOLE_STEP * usual)


def period_starts(dates: Dates, resample: str) -> Dates:
    """The first day of the week, month, quarter or year of each date."""
    if resample == "weekly":
        # Day 0 is a Thursday, and weeks run from Monday.
        return dates - (dates.astype(np.int64) + 3) % 7 * DAY
    months = dates.astype("datetime64[M]")
    since = months.astype(np.int64) % _RESAMPLED_MONTHS[resample]
    return (months - since * MONTH).astype("datetime64[D]")


def is_whole(edge: Dates, resample: str) -> bool:
    """Whether one more row, past the last of `edge`, would fall in another period.

    `edge` is a few dates at either end of the data, in order towards that end.
    """
    step, last = int(np.median(np.diff(edge) / DAY)), edge[-1:]
    if abs(step) >= _STEPS[12][0]:
        months = round(12 * step / DAYS_A_YEAR)
        beyond = (last.astype("datetime64[M]") + months * MONTH).astype("datetime64[D]")
    else:
        closed = _CLOSED_DAYS - (resample == "weekly")
        beyond = last + np.sign(step) * max(abs(step), closed) * DAY
    return bool(period_starts(beyond, resample) != period_starts(last, resample))
