"""The dates of a simulation that are worth showing, and the wealth that is likely on them."""

import numpy as np

from jaxmv.strategies.sample import QUANTILES, Sample

# Columns and rows of the tables by date. The CSV has every date, and finer steps of wealth.
_DATES, LEVELS = 5, 8
# If wealth may grow by more than this factor, its levels rise geometrically.
_WIDE = 5
# A date is shown if this share of paths, and so many of them, have someone alive.
_LEAST_SHARE, _LEAST_PATHS = 0.03, 200


def last_shown(outcome: Sample) -> int:
    """The last date, or the horizon, on which enough paths have someone alive for quantiles."""
    first, alive = int(outcome._fan.periods[0]), outcome.chance_alive
    if alive is None:
        return outcome.strategy.plan.periods
    enough = alive[first:] >= max(_LEAST_SHARE, _LEAST_PATHS / outcome.wealth.size)
    return first + max(int(enough.sum()) - 1, 0)


def spending_dates(outcome: Sample) -> np.ndarray:
    """The dates of the fan that are shown, and on which there can be any spending."""
    dates = outcome._fan.periods
    return dates[
        (outcome.strategy.plan.spending_range[1, dates] > 0) & (dates <= last_shown(outcome))
    ]


def spread(dates: np.ndarray, count: int = _DATES) -> list[int]:
    """A few of the dates, evenly spaced from the first to the last."""
    return np.unique(dates[np.linspace(0, dates.size - 1, count).round().astype(int)]).tolist()


def middle_wealth(outcome: Sample, date: int) -> float:
    """The median wealth after a date's spending."""
    fan = outcome._fan
    return float(np.interp(date, fan.periods, fan.wealth[QUANTILES.index(0.5)]))


def likely_wealth(outcome: Sample, first: int, last: int, count: int = LEVELS) -> np.ndarray | None:
    """Round amounts, falling, that span the middle 90% of wealth between two dates."""
    fan = outcome._fan
    ends = fan.periods[max(np.searchsorted(fan.periods, last, "right") - 1, 0) :][:2]
    last = ends[0] if outcome.chance_alive is not None else ends[-1]  # estates are not savings
    during = (fan.periods >= min(first, last)) & (fan.periods <= last)
    low, high = (fan.wealth[QUANTILES.index(q), during] for q in (0.05, 0.95))
    if not (top := float(high.max())) > 0:
        return None
    # Wealth that is on its way to nothing does not stretch the table, but a small start does.
    start = float(low[0]) if low[0] > 0 else top
    bottom = min(max(float(low.min()), top / LEVELS), start, 0.9 * top)
    spacing = np.geomspace if top > _WIDE * start else np.linspace
    return np.unique([float(f"{x:.2g}") for x in spacing(top, bottom, count)])[::-1]
