"""The figures of a typed table of funds, as fractions, whether typed so or in percent."""

import re
from typing import NamedTuple

import numpy as np

from jaxmv.history.funds_layout import FundTable
from jaxmv.history.tables.grid import Cell, Percent, Refusal, label_of, quoted
from jaxmv.history.tables.numbers import Floats, is_missing, parse_number

# The largest figure of a column is at most the first of these as a fraction, and at least the
# second in percent. Between them it could be either.
_SIZES = {"return": (0.5, 1.5), "volatility": (1.0, 3.0), "bound": (1.0, 3.0)}
# Among percents, a fund with a smaller return and volatility may have been typed in fractions.
_SMALLEST_PERCENT = 0.3
_PERCENT = re.compile(r"%|per ?cent|\bpct\b", re.IGNORECASE)
_NO_BOUND = re.compile(r"no(?: \w+)?|unlimited|unconstrained|any", re.IGNORECASE)
_RANGE = re.compile(r"[(\[]?(.*?[\d%]) ?(?:[-\u2013\u2014:;/]|to|\.\.|, ) ?([-\d.].*?)[)\]]?")
_MIXED = "looks like a fraction, but the others are in percent"
_SIGNS = "write a percent sign in each cell, as in 6%"


class Figure(NamedTuple):
    """A cell's number as it is shown, NaN if it is blank, and what a message calls it."""

    value: float
    is_percent: bool
    cell: Cell
    what: str

    def __str__(self) -> str:
        return f"{self.what}, {quoted(label_of(self.cell))},"


def figure(cell: Cell, what: str) -> Figure:
    """Nothing here is in the thousands, so a point or a comma is always a decimal mark."""
    if is_missing(cell) and not str(cell).startswith("#"):
        return Figure(np.nan, False, cell, what)
    if (number := parse_number(cell)) is None:
        raise Refusal(f"{Figure(np.nan, False, cell, what)} is not a number", "write it as one")
    value = min((x for x in number[:2] if np.isfinite(x)), key=abs)
    return Figure(value, number.percent, cell, what)


def returns_and_volatilities(table: FundTable) -> tuple[Floats, Floats, bool]:
    """Both columns, and whether they were typed in percent without the sign."""
    returns, risks = (_column(table, role) for role in ("return", "volatility"))
    risks = [
        risk._replace(value=0) if table.is_cash(k) and np.isnan(risk.value) else risk
        for k, risk in enumerate(risks)
    ]
    for blank in (each for each in returns + risks if np.isnan(each.value)):
        raise Refusal(f"{blank.what} is blank", "fill it in; only cash has a volatility of 0")
    sigma, bare = _fractions(risks, "volatility", _says_percent(table, "volatility"))
    mu, bare_mu = _fractions(returns, "return", _says_percent(table, "return"), bare)
    for mean, risk in zip(returns, risks, strict=True) if bare and bare_mu else ():
        is_small = max(abs(mean.value), risk.value) < _SMALLEST_PERCENT
        if is_small and mean.value and not mean.is_percent:
            raise Refusal(f"{mean} {_MIXED}", _SIGNS)
    return mu, sigma, bare


def bounds(table: FundTable, in_percent: bool) -> Floats | None:
    """A row of the least and the most for each fund. A blank is no bound."""
    if not (roles := [role for role in ("min", "max", "bounds") if role in table.columns]):
        return None
    if roles[1:] and "bounds" in roles:
        raise Refusal("it has both a range and a min or max for each fund", "keep one")
    pairs = []
    for name, row in zip(table.names, table.rows, strict=True):
        cells = {role: row.cell(table.columns[role]) for role in roles}
        cells = {role: "" if _NO_BOUND.fullmatch(str(x)) else x for role, x in cells.items()}
        pair = [cells.get("min", ""), cells.get("max", "")]
        if not is_missing(both := cells.get("bounds", "")):
            if (match := _RANGE.fullmatch(label_of(both))) is None:
                cause = f"the range of {quoted(name)}, {quoted(label_of(both))}, is not two numbers"
                raise Refusal(cause, "write it as 0% to 60%")
            pair = [match[1] + "%" * ("%" in match[2] and "%" not in match[1]), match[2]]
        pairs += [
            figure(x, f"the {side} of {quoted(name)}")
            for x, side in zip(pair, ("min", "max"), strict=True)
        ]
    # Most shares that are all 1 or less could not sum to 100%, so they are fractions.
    is_capped = not any(np.isnan(most.value) for most in pairs[1::2])
    says = all(_says_percent(table, role) for role in roles)
    shares, bare = _fractions(pairs, "bound", says, in_percent and not is_capped)
    for k, share in enumerate(pairs if bare and not says else ()):
        if not share.is_percent and (0 < share.value < 1 or (share.value == 1 and k % 2)):
            raise Refusal(f"{share} {_MIXED}", _SIGNS)
    return np.where(np.isnan(shares.reshape(-1, 2)), (0.0, 1.0), shares.reshape(-1, 2))


def _column(table: FundTable, role: str) -> list[Figure]:
    cells = (row.cell(table.columns[role]) for row in table.rows)
    return [
        figure(x, f"the {role} of {quoted(name)}")
        for x, name in zip(cells, table.names, strict=True)
    ]


def _says_percent(table: FundTable, role: str) -> bool:
    return _PERCENT.search(table.heading(table.columns[role])) is not None


def _fractions(
    figures: list[Figure], kind: str, says_percent: bool, beside_percent: bool = False
) -> tuple[Floats, bool]:
    """The figures as fractions, and whether those without a percent sign were in percent too."""
    bare = [each for each in figures if not each.is_percent and abs(each.value) > 0]
    signed = [each for each in figures if each.is_percent]
    in_percent = False
    if bare:
        largest, (fraction, percent) = max(bare, key=lambda x: abs(x.value)), _SIZES[kind]
        size = abs(largest.value)
        # A spreadsheet holds fractions throughout, and may show only some in percent.
        is_typed = any(not isinstance(each.cell, Percent) for each in signed)
        in_percent = size >= percent or (says_percent and size > fraction)
        is_fraction = size <= fraction and not (says_percent or beside_percent or is_typed)
        if not (in_percent or is_fraction):
            raise Refusal(f"{largest} could be a fraction or in percent", _SIGNS)
    values = [x.value / 100 if x.is_percent or in_percent else x.value for x in figures]
    return np.round(values, 14), in_percent
