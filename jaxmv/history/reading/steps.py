"""From a clean series to its log returns and their frequency, for one asset or for several."""

from dataclasses import replace

import numpy as np

from jaxmv.history.forms import LEVELS, Form
from jaxmv.history.periods import DAY, DAYS_A_YEAR, Dates, Floats, frequency_name, holes
from jaxmv.history.reading import frequency, meaning
from jaxmv.history.reading.layout import Table
from jaxmv.history.reading.log import Doubt, Log
from jaxmv.history.reading.options import Options
from jaxmv.history.reading.series import Series
from jaxmv.history.tables.grid import Refusal

# 252, 260 and 365 are all ways to count days. A count further from the dates' own is a slip.
_LARGEST_MISMATCH = 1.5
# No market grows or swings by 300% a year, but prices or percent misread as fractions do. Growth
# of 40% a year beyond what luck explains, or a volatility under 2%, needs the user's word.
_WILDEST, _FASTEST_GROWTH, _CALMEST = 3.0, 0.4, 0.02


def without_short_end(series: Series, options: Options, log: Log) -> Series:
    """Leave out a last row that ends only part of a period."""
    is_extra, is_early = frequency.short_end(dates := series.dates)
    if not (is_extra or is_early):
        return series
    fault = f"the last period, to {dates[-1]}, is too short, at {dates[-1] - dates[-2]}"
    if options.periods_per_year and not is_extra:
        log.caution(f"{fault}; it counts as a whole one unless you pass end='{dates[-2]}'")
        return series
    log.note(f"{fault}, and was left out")
    return series.without(dates == dates[-1], "added within the last period", log)


def resampled(series: Series, form: Form, resample: str, log: Log) -> Series:
    """Each period's last price, or its compounded return."""
    starts = frequency.period_starts(series.dates, resample)
    last = np.flatnonzero(np.r_[starts[1:] > starts[:-1], True])
    first = np.r_[0, last[:-1] + 1]
    sums = {name: np.add.reduceat(logs, first) for name, logs in series.extras.items()}
    merged = replace(series.take(last), extras=sums)
    if form.kind not in LEVELS:
        merged.values = form.values(np.add.reduceat(form.logs(series.values), first))
    whole = np.ones(len(last), bool)
    whole[0] = form.kind in LEVELS or frequency.is_whole(series.dates[5::-1], resample)
    whole[-1] &= frequency.is_whole(series.dates[-6:], resample)
    log.drop(np.sum((last - first + 1)[~whole]), "in incomplete periods")
    log.note(f"{len(series.dates):,} rows were resampled to {resample} ones")
    return merged.take(whole)


def periods_per_year(dates: Dates, options: Options, log: Log) -> float:
    """The number that the dates show, or the user's if the dates bear it out."""
    if options.resample is not None:
        dates = frequency.period_starts(dates, options.resample)
    if (given := options.periods_per_year) is None:
        return frequency.periods_per_year(dates, log)
    try:
        found: float = frequency.periods_per_year(dates, Log())
    except Refusal as refusal:
        log.note(f"periods_per_year={given:g} was taken on trust ({refusal.cause})")
        found = DAYS_A_YEAR / np.mean(np.diff(dates)[~holes(dates)] / DAY)
        if not 1 / _LARGEST_MISMATCH < given / found < _LARGEST_MISMATCH:
            log.doubts.append(
                Doubt(f"the dates have {found:.3g} rows a year, not {given:g}; {refusal.remedy}")
            )
        return given
    if not 1 / _LARGEST_MISMATCH < given / found < _LARGEST_MISMATCH:
        cause = f"the dates are {frequency_name(found)}, not {given:g} a year"
        raise Refusal(cause, "leave out periods_per_year=, or change the frequency with resample=")
    return given


def log_returns(series: Series, form: Form, log: Log) -> tuple[Series, Floats]:
    """The rows at which a return ends, and the log returns."""
    logs, ends = form.logs(series.values), np.ones(len(series.dates), bool)
    steps = np.diff(series.dates) / DAY
    if form.kind in LEVELS:
        logs, ends = np.diff(logs, prepend=np.nan), np.r_[False, ~holes(series.dates)]
        if (gaps := series.dates[:-1][~ends[1:]]).size:
            log.note(f"no return was taken across {len(gaps)} long gap(s), first after {gaps[0]}")
    if np.median(steps) > 4 and (gaps := series.dates[:-1][steps > 1.6 * np.median(steps)]).size:
        log.note(f"periods are missing in {len(gaps)} place(s), first after {gaps[0]}")
    if "bond" in series.extras:
        log.drop(np.count_nonzero(ends & np.isnan(series.extras["bond"])), "with no bond return")
        ends &= np.isfinite(series.extras["bond"])
        frequency.require_rows(int(ends.sum()), 2)
    return series.take(ends), logs[ends]


def judge(
    log_returns: Floats, periods: float, form: Form, table: Table, is_stock: bool = True
) -> None:
    """Refuse, or doubt, a reading whose growth or volatility no market has."""
    log_returns = np.clip(log_returns, *np.quantile(log_returns, [0.02, 0.98]))  # as for a split
    growth, volatility = log_returns.mean() * periods, log_returns.std() * periods**0.5
    excess = abs(growth) - 3 * volatility * (periods / len(log_returns)) ** 0.5
    cause = f"read as {form}, it grows {growth:.0%} a year with a volatility of {volatility:.1%}"
    if max(excess, volatility) > _WILDEST and len(log_returns) > 8:
        raise Refusal(cause, "check kind= and unit=, or pass another column=")
    if table.options.kind is None and (
        excess > _FASTEST_GROWTH or volatility < _CALMEST * is_stock
    ):
        remedy = f"give a stock's column=, or if that is right pass kind={form.kind!r} when reading"
        table.log.doubts.append(Doubt(f"{cause}, unlike a stock market; {remedy}"))


def priced_at(table: Table, averaged: float) -> str | None:
    """A year's price is its last or its average, except that Shiller's is January's."""
    if meaning.is_shillers(table) and table.options.resample is None:
        return "date"
    is_period = table.stamps[0].shape == "Y" or averaged or table.options.resample
    return "period_end" if is_period else None


def dated_doubts(log: Log, ends: Dates) -> tuple[Doubt, ...]:
    """Each doubt goes with the return whose period holds its date."""
    return tuple(
        Doubt(text, None if date is None else ends[np.searchsorted(ends[:-1], date)])
        for text, date in log.doubts
    )
