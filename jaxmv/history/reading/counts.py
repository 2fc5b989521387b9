"""Dates that are written as one number: Unix time, a spreadsheet's day count, or 18711.

One cell does not show which it is, nor its time zone. The whole column does.
"""

import re

import numpy as np
from numpy.typing import NDArray

from jaxmv.history.history import Floats
from jaxmv.history.reading.grid import Cell, Grid, Log, Row, quoted, sample
from jaxmv.history.reading.header import label_of
from jaxmv.history.reading.numbers import is_number
from jaxmv.history.reading.stamps import EXPONENT, SERIALS, YEARS, parse_stamp

Times = NDArray[np.datetime64]

_HOUR, _DAY = 3600, 86_400
_NUMBER = re.compile(r"-?\d{1,19}(?:[.,]\d+)?")
_UTC = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d)?)(?:\.0+)? ?(?:Z|UTC|\+00:?00)")
_DIGITS_OF_TIME = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)([0-2]\d)([0-5]\d)?(?:\d\d)?")
# The share of cells that must fit a form. The rest may be titles and slips.
_MOST = 0.9
# Unix time is in seconds up to the year 2286, and past that in thousandths, millionths or less.
_FEWEST_SECONDS, _SURE_SECONDS, _MOST_SECONDS = 1e7, 1e8, 1e10
# No clock is further ahead of Greenwich. From Tokyo westwards, midnight comes after 15:00 there.
_FURTHEST_EAST, _TOKYO_MIDNIGHT = 14 * _HOUR, 15 * _HOUR


def spell_dates(grid: Grid, index: int, log: Log) -> None:
    """Rewrite column `index` as ISO dates, if it holds such numbers or times in UTC."""
    body = grid.rows[grid.label_rows :]
    if utc := [(row, found[1]) for row in body if (found := _in_utc(row.cell(index)))]:
        try:
            seconds = np.array([text for _, text in utc], "datetime64[s]").astype(float)
        except ValueError:
            return
        _write([row for row, _ in utc], index, _local(seconds, log))
        return
    rows = [
        row
        for row in body
        if _NUMBER.fullmatch(_text(row.cell(index)))
        and any(is_number(cell) for at, cell in enumerate(row.cells) if at != index)
    ]
    texts = [_text(row.cell(index)) for row in rows]
    if len(set(texts)) < 3 or np.mean(list(map(_is_calendar, sample(texts)))) >= _MOST:
        return
    numbers = np.array([float(text.replace(",", ".")) for text in texts])
    example = quoted(texts[0])
    if np.mean([bool(_DIGITS_OF_TIME.fullmatch(text)) for text in sample(texts)]) >= _MOST:
        for row, text in zip(rows, texts, strict=True):
            if parts := _DIGITS_OF_TIME.fullmatch(text):
                row.cells[index] = "{}-{}-{} {}:{}".format(*parts.groups("00"))
    elif (quarters := _quarters(numbers)).mean() >= _MOST:
        log.note(f"dates such as {example} were read as a year and a quarter")
        for at in np.flatnonzero(quarters):
            rows[at].cells[index] = f"{numbers[at] // 10:.0f}Q{numbers[at] % 10:.0f}"
    elif (days := _day_counts(numbers)).mean() >= _MOST:
        log.note(f"dates such as {example} were read as days since {grid.epoch}")
        # Excel counts a 29 February 1900, so its earlier days are one short.
        early = (numbers < 61) & (numbers.min() > 0) & (grid.epoch < "1900")
        seconds = np.rint((numbers + early)[days] * _DAY).astype(np.int64)
        times = np.datetime64(grid.epoch, "s") + seconds
        _write([row for row, keep in zip(rows, days, strict=True) if keep], index, times)
    elif (unix := _unix_seconds(numbers)) is not None:
        _write(rows, index, _local(unix, log))


def _text(cell: Cell) -> str:
    if isinstance(cell, str) and EXPONENT.fullmatch(cell):
        cell = float(cell.replace(",", "."))
    return f"{cell:.0f}" if isinstance(cell, float) and abs(cell) >= 1e15 else label_of(cell)


def _in_utc(cell: Cell) -> re.Match[str] | None:
    return _UTC.fullmatch(cell) if isinstance(cell, str) else None


def _write(rows: list[Row], index: int, times: Times) -> None:
    for row, text in zip(rows, np.datetime_as_string(times).tolist(), strict=True):
        row.cells[index] = text.removesuffix("T00:00:00")


def _is_calendar(text: str) -> bool:
    """Such as 2024, 2024.01, 01.2024, 202401 and 20240131, which each cell shows for itself."""
    return len(re.split("[.,]", text)[0]) in (2, 4, 6, 8) and parse_stamp(text) is not None


def _quarters(numbers: Floats) -> NDArray[np.bool_]:
    fits = np.isin(numbers // 10, YEARS) & np.isin(numbers % 10, (1, 2, 3, 4))
    return fits & (fits.sum() > 4)


def _day_counts(numbers: Floats) -> NDArray[np.bool_]:
    """Small counts could be years or row numbers, so they need company and gaps."""
    distinct = np.unique(numbers)
    gaps = np.diff(distinct)
    nearest = np.minimum(np.r_[np.inf, gaps], np.r_[gaps, np.inf])
    small = (nearest[np.searchsorted(distinct, numbers)] <= 366) & (gaps > 1).any()
    small &= distinct[-1] >= YEARS.stop or np.median(gaps) > 20
    return (np.abs(numbers) < SERIALS.stop) & ((numbers >= SERIALS.start) | small)


def _unix_seconds(numbers: Floats) -> Floats | None:
    while np.quantile(np.abs(numbers), _MOST) >= _MOST_SECONDS:
        numbers = numbers / 1000
    size = np.abs(numbers).max()
    # 31012024 is no Unix time, and whole minutes tell such numbers from those of the early 1970s.
    is_time = size >= _SURE_SECONDS or (size >= _FEWEST_SECONDS and not (numbers % 60).any())
    return numbers if is_time and size < _MOST_SECONDS else None


def _local(seconds: Floats, log: Log) -> Times:
    """Midnight east of Greenwich is the evening before in UTC, and so is New York's close.

    The calendar tells them apart: rows fall on weekdays, or on the first or last day of a month.
    """
    times = seconds.astype(np.int64).astype("datetime64[s]")
    clock = seconds % _DAY
    on_the_hour = clock % (_HOUR / 4) == 0
    late = on_the_hour & (clock >= _DAY - _FURTHEST_EAST)
    is_intraday = len(np.unique(seconds)) > 1.5 * len(np.unique(seconds // _DAY))
    if not late.any() or is_intraday or on_the_hour.mean() < _MOST:
        return times
    midnight = np.median(clock[late])
    shifted = times + np.where(late, _DAY - clock, _DAY - midnight).astype(np.int64)
    plain, (firsts, *others) = _regularity(times), _regularity(shifted)
    gain = max(firsts, *others) - max(plain)
    if firsts < _MOST and (gain < 0 or (gain == 0 and midnight < _TOKYO_MIDNIGHT)):
        return times
    hours = (_DAY - midnight) / _HOUR
    log.note(f"the times are midnights {hours:g} hour(s) east of Greenwich, and were dated there")
    return shifted


def _regularity(times: Times) -> tuple[float, float, float]:
    """The shares that fall on a month's first day, on its last, and on a weekday."""
    days = times.astype("datetime64[D]")
    first, last = (day == day.astype("datetime64[M]") for day in (days, days + 1))
    return first.mean(), last.mean(), np.is_busday(days).mean()
