"""Dates that are written as one number: Unix time, a spreadsheet's day count, or 18711.

One cell does not show which it is, nor its time zone. The whole column does.
"""

import re

import numpy as np

from jaxmv.history.periods import DAY, Dates, Floats, Mask
from jaxmv.history.reading.log import Log
from jaxmv.history.reading.stamps import SERIALS, YEARS, as_text, parse_stamp
from jaxmv.history.tables.grid import Grid, sample
from jaxmv.history.tables.numbers import is_number

_HOUR, _DAY = 3600, 86_400
_NUMBER = re.compile(r"-?\d{1,19}(?:[.,]\d+)?")
_UTC = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d)?)(?:\.0+)? ?(?:Z|UTC|\+00:?00)")
_DIGITS_OF_TIME = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)([0-2]\d)([0-5]\d)?(?:\d\d)?")
_QUARTER = re.compile(r"((?:1[6-9]|2[0-2])\d\d)([1-4])")
# The share of cells that must fit a form. The rest may be titles and slips.
_MOST = 0.9
# Unix time is in seconds up to the year 2286, and past that in thousandths, millionths or less.
_FEWEST_SECONDS, _SURE_SECONDS, _MOST_SECONDS = 1e7, 1e8, 1e10
# No clock is further ahead of Greenwich. From Tokyo westwards, midnight comes after 15:00 there.
_FURTHEST_EAST, _TOKYO_MIDNIGHT = 14 * _HOUR, 15 * _HOUR


def spell_dates(grid: Grid, index: int, log: Log) -> None:
    """Rewrite column `index` as ISO dates, if it holds such numbers or times in UTC."""
    import pandas as pd

    cells = [(row, as_text(row.cell(index))) for row in grid.rows[grid.label_rows :]]
    if utc := [(row, match[1]) for row, text in cells if (match := _UTC.fullmatch(text))]:
        times = pd.to_datetime([text for _, text in utc], format="ISO8601", errors="coerce")
        cells, spelled = utc, _iso(_local(times.to_numpy("datetime64[s]"), log))
    else:
        cells = [(row, text) for row, text in cells if _NUMBER.fullmatch(text)]
        texts = [text for _, text in cells]
        is_data = any(sum(map(is_number, row.cells)) > 1 for row, _ in sample(cells))
        spelled = _spelled(texts, grid.epoch, log) if is_data and len(set(texts)) > 2 else texts
    for (row, _), text in zip(cells, spelled, strict=True):
        row.cells[index] = text


def _spelled(texts: list[str], epoch: str, log: Log) -> list[str]:
    if np.mean([bool(s and s.shape != "count") for s in map(parse_stamp, sample(texts))]) >= _MOST:
        return texts
    for digits, date in ((_DIGITS_OF_TIME, "{}-{}-{} {}:{}"), (_QUARTER, "{}Q{}")):
        if len(texts) > 4 and np.mean([bool(digits.fullmatch(t)) for t in texts]) >= _MOST:
            return [
                date.format(*m.groups("00")) if (m := digits.fullmatch(t)) else t for t in texts
            ]
    numbers = np.array([float(text.replace(",", ".")) for text in texts])
    if (is_day := _day_counts(numbers)).mean() >= _MOST:
        log.note(f"dates such as {texts[0]} were read as days since {epoch}")
        # Excel counts a 29 February 1900, so its earlier days are one short.
        days = is_day * numbers + ((numbers < 61) & (numbers.min() > 0) & (epoch < "1900"))
        dates = _iso(np.datetime64(epoch, "s") + np.rint(days * _DAY).astype("timedelta64[s]"))
        return list(np.where(is_day, dates, texts).tolist())
    while np.quantile(np.abs(numbers), _MOST) >= _MOST_SECONDS:
        numbers = numbers / 1000
    # 31012024 is no Unix time, and whole minutes tell such numbers from those of the early 1970s.
    least = _SURE_SECONDS if (numbers % 60).any() else _FEWEST_SECONDS
    if not least <= np.abs(numbers).max() < _MOST_SECONDS:
        return texts
    return _iso(_local(numbers.astype(np.int64).astype("datetime64[s]"), log))


def _iso(times: Dates) -> list[str]:
    return [text.removesuffix("T00:00:00") for text in np.datetime_as_string(times).tolist()]


def _day_counts(numbers: Floats) -> Mask:
    """Small counts could be years or row numbers, so they need company and gaps."""
    gaps = np.diff(distinct := np.unique(numbers))
    nearest = np.minimum(np.r_[np.inf, gaps], np.r_[gaps, np.inf])
    small = (nearest[np.searchsorted(distinct, numbers)] <= 366) & (gaps > 1).any()
    small &= distinct[-1] >= YEARS.stop or np.median(gaps) > 20
    return (np.abs(numbers) < SERIALS.stop) & ((numbers >= SERIALS.start) | small)


def _local(times: Dates, log: Log) -> Dates:
    """Midnight east of Greenwich is the evening before in UTC, and so is New York's close.

    The calendar tells them apart: rows fall on weekdays, or on the first or last day of a month.
    """
    clock = times.astype(np.int64) % _DAY
    on_the_hour = clock % (_HOUR / 4) == 0
    late = on_the_hour & (clock >= _DAY - _FURTHEST_EAST)
    is_intraday = len(np.unique(times)) > 1.5 * len(np.unique(times.astype("datetime64[D]")))
    if not late.any() or is_intraday or on_the_hour.mean() < _MOST:
        return times
    midnight = int(np.median(clock[late]))
    shifted = times + DAY - np.where(late, clock, midnight).astype("timedelta64[s]")
    firsts, *others = _regularity(shifted)
    gain = max(firsts, *others) - max(_regularity(times))
    if firsts < _MOST and (gain < 0 or (gain == 0 and midnight < _TOKYO_MIDNIGHT)):
        return times
    log.note(f"the times were read as midnights {24 - midnight / _HOUR:g} h east of Greenwich")
    return shifted


def _regularity(times: Dates) -> tuple[float, float, float]:
    """The shares that fall on a month's first day, on its last, and on a weekday."""
    days = times.astype("datetime64[D]")
    first, last = (day == day.astype("datetime64[M]") for day in (days, days + DAY))
    return first.mean(), last.mean(), np.is_busday(days).mean()
