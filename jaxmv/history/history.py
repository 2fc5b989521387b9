"""A series of historical returns, with a record of what was read to get it."""

from __future__ import annotations

import dataclasses
import datetime
import math
import re
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

Dates = NDArray[np.datetime64]
Floats = NDArray[np.float64]

DAY = np.timedelta64(1, "D")
DAYS_A_YEAR = 365.25
# Kinds whose values are levels: a return then lies between two of them.
LEVELS = ("prices", "cpi", "cumulative_returns")
# No exchange holiday lasts this long, so a longer step between daily rows is a hole in the data.
LONGEST_HOLIDAY_DAYS = 31
# So is a step of more periods than this, which is more than two missing rows.
LONGEST_STEP = 3.5

_RETURNS = ("log_returns", "cash_log_returns", "bond_log_returns")
_NAMED_PERIOD = re.compile(r"(\d{4})(?:[-/.](\d{1,2})(?:[-/.](\d{1,2}))?)?(?:[T ]\d\d:.*)?")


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
        cautions: those of the notes that bear on a fit or a plan, such as a suspected split.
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
            ("Column", f"{self.column}, read as {form_name(self.kind, self.unit)}"),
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

    def deflated(self, cpi: Any) -> History:
        """Real returns: each stock, cash and bond log return less log(CPI_end / CPI_start).

        `cpi` is a file, a pandas Series or DataFrame, or a History. A month's CPI counts as the
        level at that month's end, and its log is linear in between, so a month of daily returns
        loses the same inflation as that month's one monthly return.
        """
        if self.deflator is not None:
            raise ValueError(f"cpi: {self.source} is already deflated by {self.deflator}")
        if not isinstance(cpi, History):
            from jaxmv.history.reading.reader import read_cpi

            cpi = read_cpi(cpi)
        if self.real:
            warnings.warn(
                f"{self.column!r} looks real already, and is deflated again", stacklevel=2
            )
        knots, log_level = cpi._log_levels()
        starts, ends = self._spans()
        if self.periods_per_year > cpi.periods_per_year:
            # Days within the CPI's first month have no earlier level: they take the next rate.
            log_level = np.r_[2 * log_level[0] - log_level[1], log_level]
            knots = np.r_[_one_period_before(knots[:1], cpi._months(), cpi.periods_per_year), knots]
        covered = (starts >= knots[0]) & (ends <= knots[-1])
        if not covered.all():
            raise ValueError(self._uncovered(cpi, covered))
        steps = np.diff(knots) / DAY
        longest = max(LONGEST_STEP * np.median(steps), LONGEST_HOLIDAY_DAYS)
        hole = (steps > longest) & (knots[1:] > starts[0])
        if (holes := np.flatnonzero(hole & (knots[:-1] < ends[-1]))).size:
            raise ValueError(
                f"the CPI in {cpi.source} does not cover {knots[holes[0]]} to "
                f"{knots[holes[0] + 1]}; fill the gap, or cut the returns with start= or end="
            )
        at_start, at_end = (
            np.interp(dates.astype(float), knots.astype(float), log_level)
            for dates in (starts, ends)
        )
        inflation = at_end - at_start
        real: dict[str, Any] = {name: array - inflation for name, array in self._returns().items()}
        return dataclasses.replace(self, deflator=cpi.source, **real)

    def _returns(self) -> dict[str, Floats]:
        """The series of returns that are present, by attribute."""
        return {name: array for name in _RETURNS if (array := getattr(self, name)) is not None}

    def _months(self) -> int:
        """Whole months in a period, or 0 if it is shorter. The dates know best."""
        days = DAYS_A_YEAR / self.periods_per_year
        if len(self) > 2:
            days = float(np.median(np.diff(self.dates) / DAY))
        return round(days * 12 / DAYS_A_YEAR) if days > 27 else 0

    def _spans(self) -> tuple[Dates, Dates]:
        """The days at whose close each return starts and ends."""
        months = self._months()
        ends = _period_ends(self.dates, months)
        if self.kind in LEVELS and self.value_dates is not None:
            earlier = self.value_dates[np.searchsorted(self.value_dates, self.dates) - 1]
            return _period_ends(earlier, months), ends
        starts = _one_period_before(ends, months, self.periods_per_year)
        if not months:
            follows = np.diff(ends) <= LONGEST_HOLIDAY_DAYS * DAY
            starts[1:] = np.where(follows, ends[:-1], starts[1:])
        return starts, ends

    def _log_levels(self) -> tuple[Dates, Floats]:
        """The log of the index that these returns build, and the days on which it is known."""
        if self.kind in ("prices", "cpi") and not (self.values is None or self.value_dates is None):
            return _period_ends(self.value_dates, self._months()), np.log(self.values)
        starts, ends = self._spans()
        if (holes := np.flatnonzero(starts[1:] > ends[:-1])).size:
            raise ValueError(
                f"cpi: {self.source} has no inflation after {self.dates[holes[0]]}; "
                "give the index's level instead"
            )
        return np.r_[starts[:1], ends], np.r_[0.0, np.cumsum(self.log_returns)]

    def _uncovered(self, cpi: History, covered: NDArray[np.bool_]) -> str:
        known = cpi.dates if cpi.value_dates is None else cpi.value_dates
        remedy = "give a CPI that covers them and the period before"
        if covered.any():
            first, last = self.dates[covered][[0, -1]]
            bounds = [f"start='{first}'"] * (not covered[0]) + [f"end='{last}'"] * (not covered[-1])
            remedy = f"give a longer CPI, or cut the returns with {' and '.join(bounds)}"
        return (
            f"the CPI in {cpi.source} runs from {known[0]} to {known[-1]} and does not cover the "
            f"returns from {self.dates[0]} to {self.dates[-1]}; {remedy}"
        )


def form_name(kind: str, unit: str | None) -> str:
    """Such as "simple returns in percent"."""
    names = {"cpi": "a consumer price index", "returns": "simple returns"}
    units = {"percent": " in percent", "fraction": " as fractions"}
    return names.get(kind, kind.replace("_", " ")) + units.get(unit or "", "")


def frequency_name(periods_per_year: float) -> str:
    """Such as "monthly" for 12."""
    if 200 <= periods_per_year <= 366:
        return "daily"
    names = {52: "weekly", 26: "fortnightly", 12: "monthly", 4: "quarterly", 2: "half-yearly"}
    return {**names, 1: "yearly"}.get(round(periods_per_year), "periodic")


def within(dates: Dates, start: Any, end: Any) -> NDArray[np.bool_]:
    """Which dates lie from the first day of `start` to the last day of `end`. None is an error."""
    keep = np.ones(len(dates), bool)
    if start is not None:
        keep &= dates >= named_period("start", start)[0]
    if end is not None:
        keep &= dates <= named_period("end", end)[1]
    if not keep.any():
        asked = " and ".join(f"{k}='{v}'" for k, v in (("start", start), ("end", end)) if v)
        raise ValueError(
            f"no dates are left by {asked}; the data run {dates.min()} to {dates.max()}"
        )
    return keep


def named_period(name: str, value: Any) -> tuple[np.datetime64, np.datetime64]:
    """The first and last day of the year, month or day that argument `name` gives."""
    problem = f"{name}={value!r} is not a date; write it as '2014', '2014-12' or '2014-12-31'"
    if not isinstance(
        value, str | int | np.integer | datetime.date | np.datetime64
    ) and not hasattr(value, "to_timestamp"):
        raise TypeError(problem)
    match = _NAMED_PERIOD.fullmatch(str(value).strip())
    if match is None:
        raise ValueError(problem)
    try:
        period = np.datetime64("-".join(part.zfill(2) for part in match.groups() if part))
    except ValueError:
        raise ValueError(problem) from None
    return period.astype("datetime64[D]"), (period + 1).astype("datetime64[D]") - DAY


def _period_ends(dates: Dates, months: int) -> Dates:
    """The last day of the period, `months` long, that each date stands for.

    Vendors stamp a month by its first day, its first trading day or its last, and a quarter or a
    year by its first day or a day in its last month.
    """
    if not months:
        return dates
    month = dates.astype("datetime64[M]")
    opens = (month.astype(int) % months == 0) & (dates - month < 7 * DAY)
    return (month + np.where(opens, months, 1)).astype("datetime64[D]") - DAY


def _one_period_before(ends: Dates, months: int, periods_per_year: float) -> Dates:
    if months:
        return (ends.astype("datetime64[M]") + 1 - months).astype("datetime64[D]") - DAY
    return ends - max(round(DAYS_A_YEAR / periods_per_year), 1) * DAY
