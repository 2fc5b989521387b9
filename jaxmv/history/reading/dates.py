"""A column of dates, which settles what one cell cannot.

That is whether day or month comes first, the century, and whether 1871.1 is January or October.
"""

from collections.abc import Callable

import numpy as np

from jaxmv.history.periods import DAY, MONTH, Dates, Floats
from jaxmv.history.reading.log import Log
from jaxmv.history.reading.stamps import FORMATS, ORDERS, Stamp
from jaxmv.history.tables.grid import MAX_UNREADABLE, Refusal

# A few rows may be out of place in a sorted file. A wrong reading misplaces one in twelve or more.
_SORTED_SHARE = 0.98
# Even dates miss at most two periods in a row. MM/01/YYYY read day first jumps 354 days after
# steps of 1, and quarters 356 after steps of 3.
_EVEN_STEP, _BROKEN_STEP, _LONGEST_EVEN_DAYS = 3.5, 20, 12


def read_dates(
    stamps: list[Stamp], day_first: bool | None, example: Callable[[int], str], log: Log
) -> Dates:
    """One date for each stamp, NaT where there is no such day. `example(i)` quotes a stamp."""
    shapes = {stamp.shape for stamp in stamps}
    order, unclear = ORDERS[day_first is False], shapes & {"nnY", "nnn"}
    if shapes == {"nb"} and len({stamp.text.split()[1] for stamp in stamps[:4]}) <= 2 < len(stamps):
        raise Refusal(f"dates such as {example(0)} have no year", "write it in each date")
    if "nbn" in shapes and not _is_even(to_dates(stamps, order)):
        order = ORDERS[2] if _is_even(to_dates(stamps, ORDERS[2])) else order
    elif unclear and day_first is None:
        order = _order(stamps, example)
    dates = to_dates(stamps, order)
    bad = np.flatnonzero(np.isnat(dates))
    if len(bad) > max(1, MAX_UNREADABLE * len(dates)) or len(bad) == len(dates):
        remedy = "write all the dates in one way, such as 2024-01-31"
        if day_first is not None and unclear:
            remedy = f"pass day_first={not day_first}, or {remedy}"
        raise Refusal(f"{example(bad[0])} is no date when read {order}", remedy)
    if unclear:
        log.note(f"dates such as {example(0)} were read {order}")
    if any("%y" in FORMATS.get(shape, "") for shape in shapes):
        log.note("the years have two digits; check the century in the dates above")
    return _unswapped(dates, log)


def to_dates(stamps: list[Stamp], order: str = ORDERS[0]) -> Dates:
    """The day that each stamp names, or the first day of its month, quarter or year."""
    import pandas as pd

    dates = np.full(len(stamps), "NaT", "datetime64[D]")
    for shape in {stamp.shape for stamp in stamps} - {"count"}:
        rows = [at for at, stamp in enumerate(stamps) if stamp.shape == shape]
        texts = [stamps[at].text for at in rows]
        texts = _decimal_months(texts) if shape == "decimal" else texts
        formats = FORMATS.get(shape, "%Y %m").split("|")
        pattern = formats[ORDERS.index(order) % len(formats)]
        found = pd.to_datetime(texts, format=pattern, errors="coerce").to_numpy("datetime64[D]")
        if "%y" in pattern and (known := ~np.isnat(found)).any():
            found[known] = _in_their_century(found[known])
        dates[rows] = found
    return dates


def _decimal_months(texts: list[str]) -> list[str]:
    """The months of 1871.01 to 1871.12, of 1871.1 to 1871.4 (quarters), or of 1871.04, 1871.13."""
    digits = np.array([int(text[5:]) for text in texts])
    fractions = np.array([float(f"0.{text[5:]}") for text in texts])
    # Spreadsheets drop the zero of October's .10.
    if (months := np.rint(100 * fractions)).max() > 12:
        if digits.max() <= 4 and fractions.min() >= 0.1:
            months = 3 * digits - 2
        elif digits.max() <= 12 and len(set(digits)) > 1:
            months = digits
        else:  # A fraction of the year. Two decimals may round a month's start down by 0.005.
            months = np.floor(np.minimum(12 * (fractions + 0.005), 11)) + 1
    return [f"{text[:4]} {month:.0f}" for text, month in zip(texts, months, strict=True)]


def _in_their_century(dates: Dates) -> Dates:
    """No date is past this year, and in a sorted file 99 is followed by 00 however often."""
    months, now = dates.astype("datetime64[M]"), np.datetime64("today", "Y").astype(int)
    years = dates.astype("datetime64[Y]").astype(int)
    running = np.rint(np.unwrap(years, period=100)).astype(int)
    for placed in (running + (now - running.max()) // 100 * 100, now - (now - years) % 100):
        if _is_sorted(found := months + 12 * (placed - years) + (dates - months)):
            break
    return found


def _order(stamps: list[Stamp], example: Callable[[int], str]) -> str:
    """The order in which the fewest dates fail, or else the only one with a regular rhythm."""
    readings = {order: to_dates(stamps, order) for order in ORDERS}
    if any(stamp.shape == "nnY" for stamp in stamps) or not _is_sorted(readings["year first"]):
        del readings["year first"]
    fewest = min(np.isnat(dates).sum() for dates in readings.values())
    fits = {order: dates for order, dates in readings.items() if np.isnat(dates).sum() == fewest}
    first = next(iter(fits))
    differ = np.any([d.astype(int) != fits[first].astype(int) for d in fits.values()], axis=0)
    if fewest > max(1, MAX_UNREADABLE * len(stamps)) or not differ.any():
        return first
    if "year first" in fits and sum(map(_is_sorted, fits.values())) == 1:
        return "year first"
    for order, dates in fits.items():
        rivals = [rival for name, rival in fits.items() if name != order]
        if _is_even(dates) and all(_is_broken(rival, _is_sorted(dates)) for rival in rivals):
            return order
    raise Refusal(
        f"day and month cannot be told apart in dates such as {example(differ.argmax())}",
        "pass day_first=True or day_first=False"
        + (", or if the year comes first write it in full" if "year first" in fits else ""),
    )


def _steps(dates: Dates) -> Floats:
    return np.diff(dates[~np.isnat(dates)]) / DAY


def _is_sorted(dates: Dates, share: float = _SORTED_SHARE) -> bool:
    steps = _steps(dates)
    return bool(max((steps >= 0).sum(), (steps <= 0).sum()) >= share * len(steps))


def _is_even(dates: Dates) -> bool:
    steps = _steps(np.unique(dates))
    return len(steps) > 1 and steps.max() <= max(_EVEN_STEP * np.median(steps), _LONGEST_EVEN_DAYS)


def _is_broken(dates: Dates, should_be_sorted: bool) -> bool:
    steps = _steps(np.unique(dates))
    has_jumps = len(steps) > 1 and steps.max() > _BROKEN_STEP * np.median(steps)
    return has_jumps or (should_be_sorted and not _is_sorted(dates))


def _unswapped(dates: Dates, log: Log) -> Dates:
    """Undo a spreadsheet that swapped day and month wherever it could, and left the other cells."""
    years, months = dates.astype("datetime64[Y]"), dates.astype("datetime64[M]")
    day, month = (dates - months).astype(int), (months - years).astype(int)
    if _is_sorted(dates, 1.0) or (day < 12).all():
        return dates
    # The remainders keep the number that stands for a missing date from overflowing.
    swapped = np.where(day < 12, years + day % 12 * MONTH + month % 12 * DAY, dates)
    if not _is_sorted(swapped, 1.0):
        return dates
    log.note("day and month were swapped back in dates up to the 12th, to put the rows in order")
    return swapped
