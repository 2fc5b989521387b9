"""One cell as a date: its three numbers, and as much of their order as its spelling shows."""

import datetime
import re
from typing import NamedTuple

from jaxmv.history.reading.grid import Cell
from jaxmv.history.reading.vocabulary import fold, month_number

# A bare number is a year only in this range, which keeps most prices and volumes out.
YEARS = range(1600, 2300)
# Spreadsheet day counts, from 1927 to 2119. Only a whole column tells smaller ones from years.
SERIALS = range(10_000, 80_000)
_SERIAL_ZERO = datetime.date(1899, 12, 30)
_UNIX_ZERO = datetime.date(1970, 1, 1)
_LONGEST_DATE = 60

_ISO = re.compile(r"(\d{4})-(\d\d)-(\d\d)(?:[T ]\d\d:\d\d.*)?")
_BARE = re.compile(r"(\d+)(?:[.,](\d+))?")
EXPONENT = re.compile(r"[-+]?\d[.,]\d+[eE][-+]\d\d")
_TIME = re.compile(r"(?:(?<=\d)t|[\s,]+)\d{1,2}:\d\d.*|(?<=\s)\d\d\.\d\d\.\d\d$")
_QUARTER = re.compile(r"(\d{4})\W{0,3}[qt]0?([1-4])|(?:[qt]|(?=\dq))([1-4])q?\W{0,3}(\d{4})")
_PIECES = re.compile(r"\d+|[^\W\d_]+")
_NUMBER_MARKS = re.compile(r"[-+(]?[\d.,' ]+\)?%?")
# A weekday, "de", "th" or the signs for year, month and day may stand beside a date's numbers.
_MOST_SPARE_WORDS = 4
_MONTH_SIGNS = frozenset(fold("m 年 月 년 월").split())


class Stamp(NamedTuple):
    """A date's numbers.

    `form` is "day", "month" or "year" for (year, month, day), in which a year below 100 lacks its
    century. It is "either" for the numbers as written, day or month first, and "decimal" for
    (year, digits after the mark, how many digits). `bare` cells could also be plain numbers.
    """

    form: str
    a: int
    b: int
    c: int
    bare: bool = False


def parse_stamp(cell: Cell) -> Stamp | None:
    if isinstance(cell, str) and EXPONENT.fullmatch(cell):
        cell = float(cell.replace(",", "."))
    if not isinstance(cell, str):
        cell = f"{cell:.6f}".rstrip("0").rstrip(".")
    if not 4 <= len(cell) <= _LONGEST_DATE:
        return None
    if match := _ISO.fullmatch(cell):
        return Stamp("day", int(match[1]), int(match[2]), int(match[3]))
    text = _TIME.sub("", fold(cell)).strip("' ")
    if match := _BARE.fullmatch(text):
        return _bare(match[1], match[2] or "")
    if match := _QUARTER.fullmatch(text):
        return Stamp("month", int(match[1] or match[4]), 3 * int(match[2] or match[3]) - 2, 1)
    pieces = _PIECES.findall(text)
    digits = [piece for piece in pieces if piece.isdecimal()]
    words = [piece for piece in pieces if not piece.isdecimal()]
    if len(words) > _MOST_SPARE_WORDS or re.search(r"[;|\t%$:#=]", text):
        return None
    # The last, since "mar" for Tuesday may come before the month.
    month = next(filter(None, map(month_number, reversed(words))), None)
    if month is not None and len(digits) < 3:
        return _named(month, digits)
    if len(digits) == 3 and (words or text.count(",") == 0):
        return _numbered(digits)
    if len(digits) == 2 and not _NUMBER_MARKS.fullmatch(text) and _MONTH_SIGNS.issuperset(words):
        year, number = sorted(digits, key=len, reverse=True)
        if len(year) == 4 and len(number) <= 2 and 1 <= int(number) <= 12:
            return Stamp("month", int(year), int(number), 1) if "," not in text else None
    return None


def _bare(whole: str, decimals: str) -> Stamp | None:
    """20240131, 202401, 2024, 2024.01, 01.2024, a spreadsheet's day count or Unix time."""
    number, exact = int(whole), not decimals.strip("0")
    if len(whole) == 4 and number in YEARS:
        if exact:
            return Stamp("year", number, 1, 1, True)
        return Stamp("decimal", number, int(decimals[:6]), len(decimals[:6]), True)
    if len(whole) == 2 and len(decimals) == 4 and 1 <= number <= 12 and int(decimals) in YEARS:
        return Stamp("month", int(decimals), number, 1, True)
    if number in SERIALS:
        return _counted(_SERIAL_ZERO, number)
    if not exact:
        return None
    if len(whole) in (6, 8) and int(whole[:4]) in YEARS:
        month, day = int(whole[4:6]), int(whole[6:] or 1)
        if 1 <= month <= 12 and 1 <= day <= 31:
            return Stamp("day" if whole[6:] else "month", int(whole[:4]), month, day, True)
    if len(whole) in (9, 10, 12, 13):
        return _counted(_UNIX_ZERO, number // (86_400 if len(whole) <= 10 else 86_400_000))
    return None


def _counted(zero: datetime.date, days: int) -> Stamp:
    date = zero + datetime.timedelta(days)
    return Stamp("day", date.year, date.month, date.day, True)


def _named(month: int, digits: list[str]) -> Stamp | None:
    """31 Jan 2024, Jan 31, 2024, 2024-Jan-31, 31-Jan-24, Jan 2024 or Jan-24."""
    if len(digits) == 1 and len(digits[0]) in (2, 4):
        return Stamp("month", int(digits[0]), month, 1)
    if len(digits) == 2:
        year, day = digits if len(digits[0]) == 4 else digits[::-1]
        if len(year) in (2, 4) and len(day) <= 2:
            return Stamp("day", int(year), month, int(day))
    return None


def _numbered(digits: list[str]) -> Stamp | None:
    first, second, third = map(len, digits)
    a, b, c = map(int, digits) if max(first, second, third) <= 4 else (0, 0, 0)
    if first == 4 and second <= 2 and third <= 2:
        return Stamp("day", a, b, c)
    if first <= 2 and second <= 2 and third in (2, 4):
        return Stamp("either", a, b, c)
    return None
