"""The arguments of `read_history`, checked before any file is opened."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxmv.history.history import named_period

# A column by name or by number from 1; or a sum of them, as "2+5" or as a list.
ColumnChoice = str | int | Sequence[str | int]

CHOICES = {
    "kind": ("prices", "returns", "log_returns", "gross_returns", "cumulative_returns", "cpi"),
    "cash_kind": ("returns", "yield", "discount", "prices"),
    "cash_unit": ("percent", "fraction"),
    "unit": ("percent", "fraction"),
    "resample": ("weekly", "monthly", "quarterly", "yearly"),
    "duplicates": ("first", "last"),
    "decimal": (".", ","),
}
# Separators that are hard to type in a shell. A space stands for any run of white space.
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}
_MOST_PERIODS_A_YEAR = 366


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

    def __post_init__(self) -> None:
        for name, allowed in CHOICES.items():
            if (value := getattr(self, name)) is not None:
                word = str(value).strip().lower().replace("-", "_").replace(" ", "_")
                if word not in allowed:
                    choices = ", ".join(map(repr, allowed))
                    raise ValueError(f"{name}={value!r} is not one of {choices}")
                setattr(self, name, word)
        if self.unit is not None and self.kind in ("prices", "cpi"):
            raise ValueError(f"unit={self.unit!r} is for returns, not kind={self.kind!r}; drop one")
        for name in ("start", "end"):
            if getattr(self, name) is not None:
                named_period(name, getattr(self, name))
        if self.day_first is not None and not isinstance(self.day_first, bool | np.bool_):
            raise TypeError(f"day_first={self.day_first!r} must be True or False")
        self._check_names()
        self._check_periods()
        self._check_text()

    def _check_names(self) -> None:
        for name in ("column", "date_column", "cash_column", "sheet", "bond"):
            value = getattr(self, name)
            is_sum = name == "column" and isinstance(value, list | tuple) and len(value) > 0
            for term in value if is_sum else [] if value is None else [value]:
                if isinstance(term, bool) or not isinstance(term, str | numbers.Integral):
                    raise TypeError(f"{name}={value!r} must be a name, or a number from 1")

    def _check_periods(self) -> None:
        if (periods := self.periods_per_year) is None:
            return
        problem = f"periods_per_year={periods!r} must be above 0 and at most {_MOST_PERIODS_A_YEAR}"
        if isinstance(periods, bool) or not isinstance(periods, numbers.Real):
            raise TypeError(f"{problem}, and a number")
        if not (math.isfinite(periods) and 0 < float(periods) <= _MOST_PERIODS_A_YEAR):
            raise ValueError(problem)
        self.periods_per_year = int(float(periods)) if periods % 1 == 0 else float(periods)

    def _check_text(self) -> None:
        if self.separator is not None:
            separator = _SEPARATOR_NAMES.get(str(self.separator), str(self.separator))
            if len(separator) != 1 or separator in '"\r\n' or separator.isalnum():
                raise ValueError(f"separator={self.separator!r} must be one mark, 'tab' or 'space'")
            self.separator = separator
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, TypeError, ValueError):
                raise ValueError(
                    f"encoding={self.encoding!r} is unknown; try 'utf-8' or 'cp1252'"
                ) from None
