"""Calendar arithmetic for dated returns: frequencies, ranges of dates and the ends of periods."""

import datetime
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

Dates = NDArray[np.datetime64]
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

DAY, MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")
DAYS_A_YEAR = 365.25
# No exchange holiday lasts this long, so a longer step between daily rows is a hole in the data.
LONGEST_HOLIDAY_DAYS = 31
# So is a step of more periods than this, which is more than two missing rows.
_LONGEST_STEP = 3.5

_NAMED_PERIOD = re.compile(r"(\d{4})(?:[-/.](\d{1,2})(?:[-/.](\d{1,2}))?)?(?:[T ]\d\d:.*)?")


def holes(dates: Dates) -> Mask:
    """Which steps between dates are so long that a return over them is not one period's."""
    steps = np.diff(dates) / DAY
    return steps > max(_LONGEST_STEP * np.median(steps), LONGEST_HOLIDAY_DAYS)


def whole_months(days: float) -> int:
    """The months in a period of about so many days, or 0 if it is shorter than one."""
    return round(days * 12 / DAYS_A_YEAR) if days > 27 else 0


def period_ends(dates: Dates, months: int) -> Dates:
    """The last day of the period, `months` long, that each date stands for.

    Vendors stamp a month by its first day, its first trading day or its last, and a quarter or a
    year by its first day or a day in its last month.
    """
    if not months:
        return dates
    month = dates.astype("datetime64[M]")
    opens = (month.astype(int) % months == 0) & (dates - month < 7 * DAY)
    return (month + np.where(opens, months, 1) * MONTH).astype("datetime64[D]") - DAY


def period_before(dates: Dates, days: float) -> Dates:
    """The dates one period of about `days` earlier. A month's first or last day stays one."""
    if not (months := whole_months(days)):
        return dates - max(round(days), 1) * DAY
    month = dates.astype("datetime64[M]")
    earlier = month - months * MONTH
    last = (earlier + MONTH).astype("datetime64[D]") - DAY
    is_last = (dates + DAY).astype("datetime64[M]") > month
    return np.where(is_last, last, np.minimum(earlier + (dates - month), last))


def frequency_name(periods_per_year: float) -> str:
    """Such as "monthly" for 12."""
    if 200 <= periods_per_year <= 366:
        return "daily"
    names = {52: "weekly", 26: "fortnightly", 12: "monthly", 4: "quarterly", 2: "half-yearly"}
    return {**names, 1: "yearly"}.get(round(periods_per_year), "periodic")


def within(dates: Dates, start: Any, end: Any) -> NDArray[np.bool_]:
    """Which dates lie from the first day of `start` to the last day of `end`. None is an error."""
    keep = np.ones(len(dates), bool)
    if start is not None:
        keep &= dates >= named_period("start", start)[0]
    if end is not None:
        keep &= dates <= named_period("end", end)[1]
    if not keep.any():
        asked = " and ".join(f"{k}='{v}'" for k, v in (("start", start), ("end", end)) if v)
        raise ValueError(
            f"no dates are left by {asked}; the data run {dates.min()} to {dates.max()}"
        )
    return keep


def named_period(name: str, value: Any) -> tuple[np.datetime64, np.datetime64]:
    """The first and last day of the year, month or day that argument `name` gives."""
    problem = f"{name}={value!r} is not a date; write it as '2014', '2014-12' or '2014-12-31'"
    if not isinstance(
        value, str | int | np.integer | datetime.date | np.datetime64
    ) and not hasattr(value, "to_timestamp"):
        raise TypeError(problem)
    match = _NAMED_PERIOD.fullmatch(str(value).strip())
    if match is None:
        raise ValueError(problem)
    try:
        period = np.datetime64("-".join(part.zfill(2) for part in match.groups() if part))
    except ValueError:
        raise ValueError(problem) from None
    unit: Any = np.datetime_data(period.dtype)
    after = period + np.timedelta64(1, unit)
    return period.astype("datetime64[D]"), after.astype("datetime64[D]") - DAY
