"""A series of historical returns, with a record of what was read to get it."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np

from jaxmv.history.deflation import Cpi, inflation_between, read_cpi
from jaxmv.history.forms import LEVELS, Form
from jaxmv.history.periods import (
    DAY,
    DAYS_A_YEAR,
    LONGEST_HOLIDAY_DAYS,
    Dates,
    Floats,
    frequency_name,
    period_before,
    period_ends,
    whole_months,
    within,
)
from jaxmv.history.reading.log import Doubt

_RETURNS = ("log_returns", "cash_log_returns", "bond_log_returns")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class History:
    """Log returns of a stock index, oldest first, as `read_history` gives them.

    Attributes:
        dates: (n,) datetime64[D], the date of the row that ends each return. A month, quarter or
            year that the file names without a day is its first day.
        log_returns: (n,) log(P_t / P_{t-1}) over one period, as fractions.
        periods_per_year: returns in a year, such as 252 or 12.
        cash_log_returns: (n,) the same for cash, or None.
        source: the file's name, without its folder.
        column, cash_column: what was read, such as "Mkt-RF + RF" and "RF".
        kind: what the column held: "prices", "returns", "log_returns", "gross_returns",
            "cumulative_returns" or "cpi".
        unit: "percent" or "fraction" for returns, None for levels.
        values, value_dates: the column as it stood in the file, in its own unit, oldest first.
        dropped: how many rows were left out, for each reason.
        notes: what else a reader should know.
        deflator: the name of the CPI that `deflated` used, or None.
        bond_log_returns, bond_column: (n,) a bond's log returns and its column, or None.
        real: whether the returns are after inflation, or None if that is not known.
        cautions: those of the notes that bear on a fit or a plan, such as an extreme return.
        doubts: open questions that bar a fit, such as a suspected split, each with its remedy.
        averaged: the share of a period over which each price is an average: 1 for Shiller's months,
            and 0 for closing prices. A fit corrects the variance for it.
        priced_at: whether a price is that of its "date" or of its "period_end", or None if unknown.
    """

    dates: Dates
    log_returns: Floats
    periods_per_year: float
    cash_log_returns: Floats | None = None
    _: dataclasses.KW_ONLY
    source: str = "arrays"
    column: str = "log_returns"
    cash_column: str | None = None
    kind: str = "log_returns"
    unit: str | None = "fraction"
    values: Floats | None = None
    value_dates: Dates | None = None
    dropped: dict[str, int] = dataclasses.field(default_factory=dict)
    notes: tuple[str, ...] = ()
    deflator: str | None = None
    bond_log_returns: Floats | None = None
    bond_column: str | None = None
    real: bool | None = None
    cautions: tuple[str, ...] = ()
    doubts: tuple[Doubt, ...] = ()
    averaged: float = 0
    priced_at: str | None = None

    def __post_init__(self) -> None:
        for name in ("dates", "value_dates", "values", *_RETURNS):
            if getattr(self, name) is not None:
                array = np.array(getattr(self, name), "datetime64[D]" if "dates" in name else float)
                array.flags.writeable = False
                object.__setattr__(self, name, array)
        if self.dates.ndim != 1 or not self.dates.size or np.isnat(self.dates).any():
            raise ValueError("dates must be one date for each return, and at least one")
        if (np.diff(self.dates) < DAY).any():
            raise ValueError("dates must increase; sort them, oldest first, without repeats")
        for name, array in self._returns().items():
            if array.shape != self.dates.shape or not np.isfinite(array).all():
                raise ValueError(f"{name} must be {len(self.dates)} finite numbers, one a date")
        if not 0 < self.periods_per_year < math.inf:
            raise ValueError(f"periods_per_year={self.periods_per_year} must be a positive number")
        if not 0 <= self.averaged <= 1:
            raise ValueError(f"averaged={self.averaged} must be a share of a period, from 0 to 1")
        if self.deflator is not None:
            object.__setattr__(self, "real", True)

    def __len__(self) -> int:
        return len(self.dates)

    def __repr__(self) -> str:
        return (
            f"<History of {self.column!r} in {self.source!r}: {len(self)} "
            f"{frequency_name(self.periods_per_year)} returns, {self.dates[0]} to {self.dates[-1]}>"
        )

    def __str__(self) -> str:
        return self.summary()

    def summary(self) -> str:
        """Say what was read: column, kind, unit, frequency, dates and the rows dropped."""
        shown = self.dates if self.value_dates is None else self.value_dates
        returns = f"{len(self):,}"
        if self.real:
            returns += f", deflated by {self.deflator}" if self.deflator else ", already real"
        if len(self) > 1:
            growth = self.log_returns.mean() * self.periods_per_year
            volatility = self.log_returns.std(ddof=1) * math.sqrt(self.periods_per_year)
            returns += f"; log growth {growth:.2%} and volatility {volatility:.2%} a year"
        dropped = "; ".join(f"{count:,} {why}" for why, count in self.dropped.items())
        frequency = frequency_name(self.periods_per_year)
        rows = [
            ("Source", self.source),
            ("Column", f"{self.column}, read as {Form(self.kind, self.unit)}"),
            *([("Cash", self.cash_column or "given")] if self.cash_log_returns is not None else []),
            *([("Bond", self.bond_column or "given")] if self.bond_log_returns is not None else []),
            ("Frequency", f"{frequency}, {self.periods_per_year:g} a year"),
            ("Dates", f"{shown[0]} to {shown[-1]}, {len(shown):,} rows"),
            ("Returns", returns),
            ("Dropped", f"rows: {dropped}" if dropped else "no rows"),
            *(("Note", note) for note in self.notes),
        ]
        return "\n".join(f"{label:<10} {text}" for label, text in rows)

    def between(self, start: Any = None, end: Any = None) -> History:
        """The returns dated from `start` to `end`, each of which is included whole.

        Each is a year (2014 or "2014"), a month ("2014-12"), a day ("2014-12-31" or a date), or
        None for no bound.
        """
        keep = within(self.dates, start, end)
        dates = self.dates[keep]
        changes: dict[str, Any] = {name: array[keep] for name, array in self._returns().items()}
        if self.values is not None and self.value_dates is not None:
            first, last = np.searchsorted(self.value_dates, dates[[0, -1]])
            rows = slice(max(first - (self.kind in LEVELS), 0), last + 1)
            changes.update(values=self.values[rows], value_dates=self.value_dates[rows])
        if not keep.all():
            why = "outside the dates asked for"
            changes["dropped"] = {**self.dropped, why: self.dropped.get(why, 0) + int(sum(~keep))}
        return dataclasses.replace(self, dates=dates, **changes)

    def check(self) -> None:
        """Raise a ValueError if a doubt about these dates is open, as a fit does."""
        for text, date in self.doubts:
            if date is None or self.dates[0] <= date <= self.dates[-1]:
                raise ValueError(f"{self.source}: {text}")

    def deflated(self, cpi: Any, **reading: Any) -> History:
        """Real returns: each stock, cash and bond log return less log(CPI_end / CPI_start).

        `cpi` is a file, a pandas Series or DataFrame, or a History. A month's CPI counts as the
        level at that month's end, and its log is linear in between, so a month of daily returns
        loses the same inflation as that month's one monthly return.

        `reading` settles what the CPI's file leaves open: `cpi_column`, `cpi_sheet`, `cpi_kind`,
        `cpi_unit` and `cpi_day_first` mean what those of `read_history` do.
        """
        if self.deflator is not None:
            raise ValueError(f"cpi: {self.source} is already deflated by {self.deflator}")
        if self.real:
            raise ValueError(
                f"cpi: {self.column!r} in {self.source} is after inflation already; leave out "
                "cpi=, or if it is not, pass real=False when reading it"
            )
        index = read_cpi(cpi._as_cpi() if isinstance(cpi, History) else cpi, reading)
        inflation = inflation_between(index, *self._spans(), self.dates)
        real: dict[str, Any] = {name: array - inflation for name, array in self._returns().items()}
        notes = (*self.notes, *index.notes)
        return dataclasses.replace(self, deflator=index.source, notes=notes, **real)

    def _returns(self) -> dict[str, Floats]:
        """The series of returns that are present, by attribute."""
        return {name: array for name in _RETURNS if (array := getattr(self, name)) is not None}

    def _as_cpi(self) -> Cpi:
        if self.kind in ("prices", "cpi") and not (self.values is None or self.value_dates is None):
            return Cpi(self.source, self.column, self.kind, self.value_dates, self.values)
        return Cpi(self.source, self.column, "returns", self.dates, np.expm1(self.log_returns))

    def _spans(self) -> tuple[Dates, Dates]:
        """The days at whose close each return starts and ends."""
        days = DAYS_A_YEAR / self.periods_per_year
        days = float(np.median(np.diff(self.dates) / DAY)) if len(self) > 2 else days
        months = whole_months(days)
        if self.kind in LEVELS and self.value_dates is not None:
            earlier = self.value_dates[np.searchsorted(self.value_dates, self.dates) - 1]
            months = 1 if months > 1 and self._is_priced_at_date(months) else months
            return period_ends(earlier, months), period_ends(self.dates, months)
        ends = period_ends(self.dates, months)
        starts = period_before(ends, days)
        if not months:
            follows = np.diff(ends) <= LONGEST_HOLIDAY_DAYS * DAY
            starts[1:] = np.where(follows, ends[:-1], starts[1:])
        return starts, ends

    def _is_priced_at_date(self, months: int) -> bool:
        """A price of 2 January is that day's. One of 1 January may be the whole year's close."""
        on_firsts = (self.dates == self.dates.astype("datetime64[M]")).all()
        is_new_year = months == 12 and (self.dates == self.dates.astype("datetime64[Y]")).all()
        if self.priced_at is None and is_new_year:
            raise ValueError(
                f"{self.source}: its prices are dated 1 January; when reading it pass "
                "priced_at='date' if they are that day's, or priced_at='period_end' if each is "
                "the close of the year that starts then"
            )
        return self.priced_at == "date" if self.priced_at else not on_firsts
