"""A column of dates. The whole column settles what one cell cannot: day or month first, the
century, and whether 1871.1 is January or October."""

import numpy as np
from numpy.typing import NDArray

from jaxmv.history.history import DAY, Dates
from jaxmv.history.reading.grid import MAX_UNREADABLE, Log, Refusal, quoted
from jaxmv.history.reading.layout import Table

Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

# Where the year, month and day stand among the three numbers of a cell.
_ORDERS = {"day first": [2, 1, 0], "month first": [2, 0, 1], "year first": [0, 1, 2]}
# A few rows may be out of place in a sorted file. A wrong reading misplaces one in twelve or more.
_SORTED_SHARE = 0.98
# Even dates miss at most two periods in a row. MM/01/YYYY read day first jumps 354 days after
# steps of 1, and quarters 356 after steps of 3.
_EVEN_STEP, _BROKEN_STEP = 3.5, 20
_LONGEST_EVEN_DAYS = 12


def read_dates(table: Table, day_first: bool | None, log: Log) -> Dates:
    """One date for each row of the table, NaT where there is no such day."""
    forms = np.array([stamp.form for stamp in table.stamps])
    parts = np.array([stamp[1:4] for stamp in table.stamps], np.int64)
    if (decimal := forms == "decimal").any():
        parts[decimal, 1] = _decimal_months(parts[decimal, 1], parts[decimal, 2])
        parts[decimal, 2] = 1
    either = forms == "either"
    order = _order(table, parts, either, day_first) if either.any() else "year first"
    parts = _arranged(parts, either, order)
    parts = _place_short_years(table, parts, forms)
    dates = _dates(parts)
    bad = np.flatnonzero(np.isnat(dates))
    if len(bad) > max(1, MAX_UNREADABLE * len(dates)) or len(bad) == len(dates):
        remedy = "write all the dates in one way, such as 2024-01-31"
        if day_first is not None and either[bad[0]]:
            remedy = f"pass day_first={not day_first}, or {remedy}"
        raise Refusal(f"{_example(table, bad[0])} is no date when read {order}", remedy)
    if either.any():
        log.note(f"dates such as {_example(table, either.argmax())} were read {order}")
    if (parts[:, 0] < 100).any():
        log.note("the years have two digits; check the century in the dates above")
    return _unswapped(dates, parts, log)


def _example(table: Table, position: int | np.integer) -> str:
    row = table.rows[position]
    return f"{quoted(row.cell(table.date_index))} on line {row.line}"


def _decimal_months(digits: Ints, places: Ints) -> Ints:
    """The months of 1871.01 to 1871.12, of 1871.1 to 1871.4 (quarters), or of 1871.04, 1871.13."""
    fraction = digits / 10.0**places
    hundredths = np.rint(100 * fraction).astype(np.int64)
    if (hundredths <= 12).all():
        # Spreadsheets drop the zero of October's .10.
        return hundredths
    if (places == 1).all() and digits.max() <= 4:
        return 3 * digits - 2
    if (digits <= 12).all() and len(set(digits)) > 1:
        return digits
    # A fraction of the year. Two decimals may round a month's start down by up to 0.005.
    return np.minimum(12 * (fraction + 0.005), 11).astype(np.int64) + 1


def _place_short_years(table: Table, parts: Ints, forms: NDArray[np.str_]) -> Ints:
    """Beside a month's name, two digits may be the day or the year."""
    if len(parts) < 3 or (parts[:, 0] > 31).any() or _is_even(_dates(parts)):
        return parts
    if (forms == "day").all() and _is_even(_dates(parts[:, ::-1])):
        return parts[:, ::-1]
    if (forms == "month").all() and np.mean(np.diff(parts[:, 1]) == 0) > 0.5:
        raise Refusal(f"dates such as {_example(table, 0)} have no year", "write it in each date")
    return parts


def _arranged(parts: Ints, either: Mask, order: str) -> Ints:
    return np.where(either[:, None], parts[:, _ORDERS[order]], parts)


def _order(table: Table, parts: Ints, either: Mask, day_first: bool | None) -> str:
    if day_first is not None:
        return "day first" if day_first else "month first"
    readings = {order: _dates(_arranged(parts, either, order)) for order in _ORDERS}
    if (parts[either, 2] >= 100).any() or not _is_sorted(readings["year first"]):
        del readings["year first"]
    failures = {order: np.isnat(dates).sum() for order, dates in readings.items()}
    fits = {o: dates for o, dates in readings.items() if failures[o] == min(failures.values())}
    first = next(iter(fits))
    if failures[first] > max(1, MAX_UNREADABLE * len(parts)) or all(
        np.array_equal(dates, fits[first], equal_nan=True) for dates in fits.values()
    ):
        return first
    if "year first" in fits and sum(map(_is_sorted, fits.values())) == 1:
        return "year first"
    for order, dates in fits.items():
        rivals = [rival for name, rival in fits.items() if name != order]
        if _is_even(dates) and all(_is_broken(rival, _is_sorted(dates)) for rival in rivals):
            return order
    position = (either & (parts[:, 0] != parts[:, 1])).argmax()
    raise Refusal(
        f"day and month cannot be told apart in dates such as {_example(table, position)}",
        "pass day_first=True or day_first=False"
        + (", or if the year comes first write it in full" if "year first" in fits else ""),
    )


def _steps(dates: Dates) -> NDArray[np.float64]:
    return np.diff(dates[~np.isnat(dates)]) / DAY


def _is_sorted(dates: Dates, share: float = _SORTED_SHARE) -> bool:
    steps = _steps(dates)
    return bool(max((steps >= 0).sum(), (steps <= 0).sum()) >= share * len(steps))


def _is_even(dates: Dates) -> bool:
    steps = _steps(np.unique(dates))
    return len(steps) > 1 and steps.max() <= max(_EVEN_STEP * np.median(steps), _LONGEST_EVEN_DAYS)


def _is_broken(dates: Dates, should_be_sorted: bool) -> bool:
    steps = _steps(np.unique(dates))
    if should_be_sorted and not _is_sorted(dates):
        return True
    return len(steps) > 1 and steps.max() > _BROKEN_STEP * np.median(steps)


def _dates(parts: Ints) -> Dates:
    """Dates from rows of (year, month, day)."""
    year, month, day = parts.T
    short = year < 100
    if not short.any():
        return _calendar(year, month, day)
    this_year = int(np.datetime64("today", "Y").astype(int)) + 1970
    # In a sorted file 99 is followed by 00, however many centuries the file spans.
    running = np.rint(np.unwrap(year[short], period=100)).astype(np.int64)
    year = year.copy()
    year[short] = running + (this_year - running.max()) // 100 * 100
    if not _is_sorted(dates := _calendar(year, month, day)):
        year[short] = this_year - (this_year - running) % 100
        dates = _calendar(year, month, day)
    return dates


def _calendar(year: Ints, month: Ints, day: Ints) -> Dates:
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + (day - 1) * DAY
    exists = (month >= 1) & (month <= 12) & (dates.astype("datetime64[M]") == months)
    return np.where(exists, dates, np.datetime64("NaT", "D"))


def _unswapped(dates: Dates, parts: Ints, log: Log) -> Dates:
    """Undo a spreadsheet that swapped day and month wherever it could, and left the other cells."""
    swappable = parts[:, 2] <= 12
    if _is_sorted(dates, 1.0) or swappable.all():
        return dates
    swapped = _dates(np.where(swappable[:, None], parts[:, [0, 2, 1]], parts))
    if not _is_sorted(swapped, 1.0):
        return dates
    log.note(
        "day and month were swapped back in dates up to the 12th: only then are the rows in order"
    )
    return swapped
