"""The arguments of `read_history`, checked before any file is opened."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxmv.history.periods import named_period
from jaxmv.problem.funds import MAX_FUNDS

# A column by name or by number from 1, or a sum of them, as "2+5". A list has one for each fund.
ColumnChoice = str | int | Sequence[str | int]

CHOICES = {
    "kind": ("prices", "returns", "log_returns", "gross_returns", "cumulative_returns", "cpi"),
    "cash_kind": ("returns", "yield", "discount", "prices"),
    "cash_unit": ("percent", "fraction"),
    "unit": ("percent", "fraction"),
    "resample": ("weekly", "monthly", "quarterly", "yearly"),
    "duplicates": ("first", "last"),
    "decimal": (".", ","),
    "dividend_kind": ("payments", "yearly"),
    "splits": ("undo", "keep"),
    "priced_at": ("date", "period_end"),
    "cpi_kind": ("index", "rate", "ratio"),
}
# Separators that are hard to type in a shell. A space stands for any run of white space.
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}
# The least and the most of each number, and how to write it.
_RANGES = {
    "periods_per_year": (1e-3, 366, "above 0 and at most 366"),
    "dividend_yield": (0, 0.2, "from 0 to 0.2, such as 0.02 for 2% a year"),
}


@dataclass
class Options:
    """See `read_history`. None leaves a matter to the file."""

    column: ColumnChoice | None = None
    date_column: str | int | None = None
    cash_column: str | int | None = None
    kind: str | None = None
    unit: str | None = None
    periods_per_year: float | None = None
    start: Any = None
    end: Any = None
    resample: str | None = None
    duplicates: str | None = None
    day_first: bool | None = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    bond: str | int | None = None
    cash_kind: str | None = None
    cash_unit: str | None = None
    dividend_yield: float | None = None
    dividend_kind: str | None = None
    averaged: bool | None = None
    splits: str | None = None
    real: bool | None = None
    priced_at: str | None = None
    cpi_kind: str | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None:
                setattr(self, name, _checked(name, value))
        if self.unit is not None and self.kind == "prices":
            raise ValueError(f"unit={self.unit!r} is for returns, not kind='prices'; drop one")
        if self.dividend_yield is not None and self.dividend_kind is not None:
            raise ValueError("dividend_yield= and dividend_kind= each give dividends; drop one")
        if isinstance(self.column, list | tuple):
            self._check_funds(len(self.column))

    def _check_funds(self, count: int) -> None:
        if not 2 <= count <= MAX_FUNDS:
            raise ValueError(
                f"column lists {count}: name from 2 to {MAX_FUNDS} funds, or one alone"
            )
        for name, remedy in (
            ("bond", "list the bond among them"),
            ("dividend_yield", "give adjusted prices or total returns"),
            ("cpi_kind", "deflate them after reading"),
        ):
            if (value := getattr(self, name)) is not None:
                raise ValueError(f"{name}={value!r} cannot go with several funds: {remedy}")
        if self.kind == "cpi":
            raise ValueError("kind='cpi' cannot go with several funds: name one column")


def _checked(name: str, value: Any) -> Any:
    """The value of one argument, in its standard spelling."""
    given = f"{name}={value!r}"
    if name in CHOICES:
        value = str(value).strip().lower().replace("-", "_").replace(" ", "_")
        if value not in CHOICES[name]:
            raise ValueError(f"{given} is not one of {', '.join(map(repr, CHOICES[name]))}")
    elif name in _RANGES:
        least, most, words = _RANGES[name]
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise TypeError(f"{given} must be a number {words}")
        if not least <= (value := float(value)) <= most:
            raise ValueError(f"{given} must be {words}")
        return int(value) if value % 1 == 0 else value
    elif name in ("start", "end"):
        named_period(name, value)
    elif name in ("day_first", "averaged", "real"):
        if not isinstance(value, bool | np.bool_):
            raise TypeError(f"{given} must be True or False")
        return bool(value)
    elif name == "separator":
        value = _SEPARATOR_NAMES.get(str(value), str(value))
        if len(value) != 1 or value in '"\r\n' or value.isalnum():
            raise ValueError(f"{given} must be one mark, 'tab' or 'space'")
    elif name == "encoding":
        try:
            "a".encode(value)
        except (LookupError, TypeError, ValueError):
            raise ValueError(f"{given} is unknown; try 'utf-8' or 'cp1252'") from None
    else:
        is_list = name == "column" and isinstance(value, list | tuple) and len(value) > 0
        for term in value if is_list else [value]:
            if isinstance(term, bool) or not isinstance(term, str | numbers.Integral):
                raise TypeError(f"{given} must be a name, or a number from 1")
    return value
