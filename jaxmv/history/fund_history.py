"""The historical returns of several funds over the same periods."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from jaxmv.history.history import History
from jaxmv.history.periods import Dates, Floats, frequency_name, within
from jaxmv.history.reading.log import Doubt


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class FundHistory:
    """Log returns of several funds, oldest first, as `read_history` gives them for a list.

    Attributes:
        names: one for each fund.
        dates: (n,) datetime64[D], the date of the row that ends each period.
        log_returns: (n, funds) log(P_t / P_{t-1}) over one period. Every fund has every row.
        periods_per_year: rows in a year, such as 252 or 12.
        readings: for each fund, its column and what that was taken to hold.
        price_dates: the dates of the prices between which the returns lie, if prices were read.
        averaged: for each fund, or for all, the share of a period over which a price is an average.

    The rest are as in `History`.
    """

    names: tuple[str, ...]
    dates: Dates
    log_returns: Floats
    periods_per_year: float
    _: dataclasses.KW_ONLY
    source: str = "arrays"
    readings: tuple[str, ...] = ()
    price_dates: Dates | None = None
    dropped: dict[str, int] = dataclasses.field(default_factory=dict)
    notes: tuple[str, ...] = ()
    deflator: str | None = None
    real: bool | None = None
    cautions: tuple[str, ...] = ()
    doubts: tuple[Doubt, ...] = ()
    averaged: float | tuple[float, ...] = 0
    priced_at: str | None = None

    def __post_init__(self) -> None:
        if isinstance(self.names, str) or not all(isinstance(name, str) for name in self.names):
            raise TypeError(f"names={self.names!r} must be a list with a name for each fund")
        calendar, returns = self._calendar(), np.array(self.log_returns, float)
        if returns.shape != (len(calendar), len(self.names)) or not np.isfinite(returns).all():
            raise ValueError(
                f"log_returns has shape {returns.shape}: give finite numbers in {len(calendar)} "
                f"rows, one a date, and {len(self.names)} columns, one a name"
            )
        returns.flags.writeable = False
        fields = {"names": tuple(self.names), "dates": calendar.dates, "real": calendar.real}
        for name, value in (fields | {"log_returns": returns}).items():
            object.__setattr__(self, name, value)

    def __len__(self) -> int:
        return len(self.dates)

    def __repr__(self) -> str:
        return (
            f"<FundHistory of {len(self.names)} funds in {self.source!r}: {len(self)} "
            f"{frequency_name(self.periods_per_year)} returns, {self.dates[0]} to {self.dates[-1]}>"
        )

    def __str__(self) -> str:
        return self.summary()

    def summary(self) -> str:
        """Say what was read: each fund's column and growth, the dates and the rows dropped."""
        periods, funds = self.periods_per_year, []
        for k, name in enumerate(self.names):
            column, text = self.log_returns[:, k], ": ".join([name, *self.readings[k : k + 1]])
            if len(self) > 1:
                growth, volatility = column.mean() * periods, column.std(ddof=1) * periods**0.5
                text += f"; log growth {growth:.2%} and volatility {volatility:.2%} a year"
            funds.append(("Fund", text))
        returns = f"{len(self):,} for each fund, {self.dates[0]} to {self.dates[-1]}"
        if self.real:
            returns += f", deflated by {self.deflator}" if self.deflator else ", already real"
        dropped = "; ".join(f"{count:,} {why}" for why, count in self.dropped.items())
        rows = [
            ("Source", self.source),
            *funds,
            ("Frequency", f"{frequency_name(periods)}, {periods:g} a year"),
            ("Returns", returns),
            ("Dropped", f"rows: {dropped}" if dropped else "no rows"),
            *(("Note", note) for note in self.notes),
        ]
        return "\n".join(f"{label:<10} {text}" for label, text in rows)

    def between(self, start: Any = None, end: Any = None) -> FundHistory:
        """The returns dated from `start` to `end`, as `History.between` gives them."""
        cut, returns = self._calendar().between(start, end), self.log_returns
        returns = returns[within(self.dates, start, end)]
        return dataclasses.replace(self, dates=cut.dates, log_returns=returns, dropped=cut.dropped)

    def check(self) -> None:
        """Raise a ValueError if a doubt about these dates is open, as a fit does."""
        self._calendar().check()

    def deflated(self, cpi: Any, **reading: Any) -> FundHistory:
        """Real returns: every fund's less inflation. The arguments are `History.deflated`'s."""
        money = self._calendar().deflated(cpi, **reading)
        returns = self.log_returns + money.log_returns[:, None]
        return dataclasses.replace(
            self, log_returns=returns, deflator=money.deflator, notes=money.notes
        )

    def _calendar(self) -> History:
        """The history, over the same periods, of money that earns nothing."""
        shared = ("source", "dropped", "notes", "deflator", "real", "doubts", "priced_at")
        return History(
            self.dates,
            np.zeros(np.shape(self.dates)),
            self.periods_per_year,
            column=", ".join(self.names),
            kind="log_returns" if self.price_dates is None else "prices",
            value_dates=self.price_dates,
            **{name: getattr(self, name) for name in shared},
        )
