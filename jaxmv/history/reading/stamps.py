"""Whether one cell is spelled as a date, and the `strptime` formats that may read it."""

import re
from typing import NamedTuple

from jaxmv.history.reading.vocabulary import fold, month_number
from jaxmv.history.tables.grid import Cell

# A bare number is a year only in this range, which keeps most prices and volumes out.
YEARS = range(1600, 2300)
# Spreadsheet day counts, from 1927 to 2119. Only a whole column tells smaller ones from years.
SERIALS = range(10_000, 80_000)
ORDERS = ("day first", "month first", "year first")
# A shape has Y for four digits, n for one or two, and b for a month's name. It has one format, or
# one for each of the orders.
FORMATS = {
    "Ynn": "%Y %m %d",
    "Ybn": "%Y %m %d",
    "nbY": "%d %m %Y",
    "bnY": "%m %d %Y",
    "bnn": "%m %d %y",
    "nnY": "%d %m %Y|%m %d %Y|%m %d %Y",
    "nnn": "%d %m %y|%m %d %y|%y %m %d",
    "nbn": "%d %m %y|%d %m %y|%y %m %d",
    **dict.fromkeys(("Yn", "Yb", "quarter"), "%Y %m"),
    **dict.fromkeys(("nY", "bY"), "%m %Y"),
    "bn": "%m %y",
    "nb": "%y %m",
    "Y": "%Y",
}

_ISO = re.compile(r"(\d{4})-(\d\d)-(\d\d)(?:[T ]\d\d:\d\d.*)?")
_EXPONENT = re.compile(r"[-+]?\d[.,]\d+[eE][-+]\d\d")
_TIME = re.compile(r"(?:(?<=\d)t|[\s,]+)\d{1,2}:\d\d.*|(?<=\s)\d\d\.\d\d\.\d\d$")
_QUARTER = re.compile(r"(\d{4})\W{0,3}[qt]0?([1-4])|(?:[qt]|(?=\dq))([1-4])q?\W{0,3}(\d{4})")
_MONTH_SIGNS = frozenset(fold("m 年 月 년 월").split())


class Stamp(NamedTuple):
    """A date's numbers, with spaces between them. A `bare` one could also be a plain number.

    `shape` is a key of `FORMATS`, "decimal" for a year and the digits after its mark, or "count".
    """

    shape: str
    text: str
    bare: bool = False

    @property
    def months(self) -> int:
        """The length of the period that it names, or 0 for a day."""
        return {"Y": 12, "quarter": 3, "decimal": 1}.get(self.shape, len(self.shape) == 2)


def as_text(cell: Cell) -> str:
    """The cell, with a number written out in full."""
    if isinstance(cell, str) and _EXPONENT.fullmatch(cell):
        cell = float(cell.replace(",", "."))
    return cell if isinstance(cell, str) else f"{cell:.6f}".rstrip("0").rstrip(".")


def parse_stamp(cell: Cell) -> Stamp | None:
    if not 4 <= len(text := as_text(cell)) <= 60:
        return None
    if match := _ISO.fullmatch(text):
        return Stamp("Ynn", " ".join(match.groups()))
    text = _TIME.sub("", fold(text)).strip("' ")
    if match := re.fullmatch(r"(\d+)(?:[.,](\d+))?", text):
        return _bare(match[1], match[2] or "")
    if match := _QUARTER.fullmatch(text):
        return Stamp("quarter", f"{match[1] or match[4]} {3 * int(match[2] or match[3]) - 2}")
    pieces = re.findall(r"\d+|[^\W\d_]+", text)
    words = [piece for piece in pieces if not piece.isdecimal()]
    # The last name, since "mar" for Tuesday may come before the month. Other words are passed over.
    month = next(filter(month_number, reversed(words)), "") * (len(pieces) - len(words) < 3)
    pieces = [piece for piece in pieces if piece.isdecimal() or piece is month]
    shape = "".join("b" if p is month else " nn?Y?"[min(len(p), 5)] for p in pieces)
    if shape not in FORMATS or len(words) > 4 or re.search(r"[;|\t%$:#=]", text):
        return None
    is_number = "," in text or re.fullmatch(r"[-+(]?[\d.' ]+\)?", text)
    if not month and len(shape) < 3 and (is_number or not _MONTH_SIGNS.issuperset(words)):
        return None
    if not words and "," in text:
        return None
    return Stamp(shape, " ".join(str(month_number(p) or p) for p in pieces))


def _bare(whole: str, decimals: str) -> Stamp | None:
    """20240131, 202401, 2024, 2024.01, 01.2024, a spreadsheet's day count or Unix time."""
    is_whole, has_year = not decimals.strip("0"), int(whole[:4]) in YEARS
    if len(whole) == 4 and has_year:
        return Stamp(*(("Y", whole) if is_whole else ("decimal", f"{whole} {decimals[:6]}")), True)
    if len(whole) == 2 and len(decimals) == 4 and 1 <= int(whole) <= 12 and int(decimals) in YEARS:
        return Stamp("Yn", f"{decimals} {whole}", True)
    if is_whole and has_year and (found := re.fullmatch(r"(....)(0[1-9]|1[0-2])([0-3].)?", whole)):
        return Stamp("Ynn" if found[3] else "Yn", " ".join(found.groups("")).strip(), True)
    is_count = int(whole) in SERIALS or (is_whole and len(whole) in (9, 10, 12, 13))
    return Stamp("count", whole, True) if is_count else None
