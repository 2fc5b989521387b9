"""Numbers as people write them: either decimal mark, thousands marks, currency and percent."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxmv.history.tables.grid import Cell, Percent, Refusal, Row

Floats = NDArray[np.float64]

_MISSING = re.compile(
    r"[-.?*_\u2013\u2014\u2026]*|null|none|nil|nan|nat|<na>|n[./]?[ad]\.?|k\.a\.|missing|#.*",
    re.IGNORECASE,
)
_CURRENCY = (
    r"(?:[A-Za-z]{0,2}[$\u00a2-\u00a5\u20a0-\u20bf]|zł|kr\.?|Kč|Fr\.?|Ft|TL|Rs\.?|руб\.?|円|元|원"  # noqa: RUF001
    r"|(?i:USD|EUR|GBP|GBX|CHF|JPY|CNY|HKD|SEK|NOK|DKK|PLN|CZK|HUF|TRY|RUB|BRL|MXN|CAD|AUD|INR|ZAR))"
)
_NUMBER = re.compile(
    rf"(?P<before>(?:[-+(% ]|{_CURRENCY})*)(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?[.,]?)"
    rf"(?P<power>[eE][-+]?\d{{1,3}})?(?P<scale>[KMB](?![A-Za-zč]))?"
    rf"(?P<after>(?:[-)% ]|{_CURRENCY})*)"
)
# Thousands come in threes, or as in India in twos before the last three.
_DIGITS = {
    mark: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}(?:[{other}' ]\d{{2,3}})*[{other}' ]\d{{3}})(?:[{mark}]\d*)?"
    )
    for mark, other in (".,", ",.")
}
# The usual cell, whose point cannot be a thousands mark.
_PLAIN = re.compile(r"-?\d+\.(?:\d\d?|\d{4,})")
_SCALES = {None: 1.0, "K": 1e3, "M": 1e6, "B": 1e9}
# The last is a pound sign, whose byte is a bracket in cp932.
_PLAIN_MARKS = str.maketrans("\u2212\u2013\u2019\u300d", "--'£")
_LONGEST_NUMBER = 60
# The two readings of "1.234" differ by 1000, so the square root of that parts them.
_THOUSANDFOLD = 1000**0.5


class Number(NamedTuple):
    """A cell's value with a decimal point and with a decimal comma; NaN where it cannot be."""

    with_point: float
    with_comma: float
    percent: bool = False


class Numbers(NamedTuple):
    """A column: NaN where missing or `unreadable`, and whether its cells carry percent signs."""

    values: Floats
    unreadable: NDArray[np.bool_]
    percent: bool
    note: str | None


_NOTHING = Number(math.nan, math.nan)


def is_missing(cell: Cell) -> bool:
    return _MISSING.fullmatch(cell) is not None if isinstance(cell, str) else math.isnan(cell)


def is_number(cell: Cell) -> bool:
    return parse_number(cell) is not None


def is_text(cell: Cell) -> bool:
    return not is_missing(cell) and not is_number(cell)


def parse_number(cell: Cell) -> Number | None:
    if not isinstance(cell, str):
        return Number(cell, cell, isinstance(cell, Percent)) if math.isfinite(cell) else None
    if len(cell) > _LONGEST_NUMBER:
        return None
    if _PLAIN.fullmatch(cell):
        return Number(float(cell), math.nan)
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_PLAIN_MARKS)
    # "100,-" is a whole amount, and its dash is no minus.
    if (match := _NUMBER.fullmatch(cell.replace(",-", ",").replace(".-", "."))) is None:
        return None
    before, digits, power, scale, after = match.groups()
    negative = "-" in before + after or ("(" in before and ")" in after)
    factor = _SCALES[scale] * (-1 if negative else 1)
    point, comma = (_value(digits, power or "", mark) * factor for mark in ".,")
    if not (math.isfinite(point) or math.isfinite(comma)):
        return None
    return Number(point, comma, "%" in before or "%" in after)


def _value(digits: str, power: str, mark: str) -> float:
    if not _DIGITS[mark].fullmatch(digits):
        return math.nan
    for thousands in ("," if mark == "." else ".", "'", " "):
        digits = digits.replace(thousands, "")
    return float(digits.replace(",", ".") + power)


def read_numbers(
    rows: list[Row], index: int, others: Iterable[Cell], decimal: str | None, separator: str | None
) -> Numbers:
    """Column `index`. Cells in `others` show the decimal mark if the column itself does not."""
    note = None
    parsed = np.array([parse_number(row.cell(index)) or _NOTHING for row in rows], float)
    point, comma, percent = parsed.T
    if decimal is not None:
        values = point if decimal == "." else comma
    else:
        values = np.where(np.isnan(point), comma, point)
        in_doubt = np.abs(point - comma) > 0
        if in_doubt.any():
            row = rows[int(in_doubt.argmax())]
            mark = _shown_mark(parsed) or _mark_by_size(point, comma, in_doubt)
            if mark is None:
                mark = _shown_mark(np.array([parse_number(c) or _NOTHING for c in others]))
                mark = None if mark == "both" else mark
            if mark is None:
                # Every cell has one mark before three digits. Prices give the same returns either
                # way, and returns are never in the thousands.
                cell, signed = str(row.cell(index)), (point < 0).any()
                mark = "," if "," in cell and (signed or separator != ",") else "."
                note = f"{cell!r} was read with decimal={mark!r}; the other mark scales it by 1,000"
            if mark == "both":
                raise Refusal(
                    f"{row.quote(index)} could have a decimal mark or a thousands mark",
                    "pass decimal='.' or decimal=','",
                )
            values = np.where(in_doubt & (mark == ","), comma, values)
    unreadable = np.isnan(values)
    for position in np.flatnonzero(unreadable):
        unreadable[position] = not is_missing(rows[position].cell(index))
    bare = (percent == 0) & (np.abs(values) > 0)
    if percent.any() and bare.any() and any(isinstance(r.cell(index), Percent) for r in rows):
        # A spreadsheet holds fractions in all these cells, and shows only some in percent.
        values = np.where(bare, 100 * values, values)
    return Numbers(values, unreadable, bool(percent.any()), note)


def _shown_mark(parsed: Floats) -> str | None:
    """The decimal mark that some cells can only be read with: "both" if they disagree."""
    point, comma = np.isfinite(parsed[:, 0]), np.isfinite(parsed[:, 1])
    points, commas = (point & ~comma).any(), (comma & ~point).any()
    return "both" if points and commas else "." if points else "," if commas else None


def _mark_by_size(point: Floats, comma: Floats, in_doubt: NDArray[np.bool_]) -> str | None:
    """Next to 998, "1.002" is a thousand and two; next to 12, "12.125" is twelve and a bit."""
    whole = (point == comma) & (point != 0)
    if not whole.any():
        return None
    ratio = np.median(np.abs(point[in_doubt])) / np.median(np.abs(point[whole]))
    return "." if 1 / _THOUSANDFOLD < ratio < _THOUSANDFOLD else ","
