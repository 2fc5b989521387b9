"""The inflation over each period of a history, from a consumer price index."""

import re
from typing import Any, NamedTuple

import numpy as np

from jaxmv.history.periods import (
    DAY,
    Dates,
    Floats,
    holes,
    period_before,
    period_ends,
    whole_months,
)
from jaxmv.history.reading.header import Column
from jaxmv.history.reading.inflation import price_level, read_price_level
from jaxmv.history.reading.log import Log
from jaxmv.history.reading.options import Options
from jaxmv.history.reading.series import Series
from jaxmv.history.reading.vocabulary import read_words
from jaxmv.history.tables.grid import Refusal
from jaxmv.history.tables.sources import source_name

CPI_ARGUMENTS = ("cpi_column", "cpi_sheet", "cpi_kind", "cpi_unit", "cpi_day_first")
_SHARED = re.compile(r"\b(?=(?:column|sheet|unit|day_first)=)")


class Cpi(NamedTuple):
    """A series that is offered as inflation. It is a checked index once its `kind` is "cpi"."""

    source: str
    column: str
    kind: str
    dates: Dates
    values: Floats
    notes: tuple[str, ...] = ()


def read_cpi(cpi: Any, reading: dict[str, Any]) -> Cpi:
    """The index in a file, a pandas object or an unchecked `Cpi`. See `History.deflated`."""
    if unknown := sorted(reading.keys() - set(CPI_ARGUMENTS)):
        raise TypeError(f"{unknown[0]}= is unknown; a CPI takes {', '.join(CPI_ARGUMENTS)}")
    given = {name if name == "cpi_kind" else name[4:]: value for name, value in reading.items()}
    try:
        options, log = Options(**given), Log()
    except (TypeError, ValueError) as error:
        raise type(error)(_SHARED.sub("cpi_", str(error), count=1)) from None
    name = cpi.source if isinstance(cpi, Cpi) else source_name(cpi)
    try:
        if not isinstance(cpi, Cpi):
            index = read_price_level(cpi, options, log)
        elif cpi.kind == "cpi":
            return cpi
        else:
            if cpi.kind == "returns":
                options.unit = "fraction"
            label = "" if cpi.column == "log_returns" else cpi.column
            # The values of a History of returns are fractions, whatever its column was called.
            column = Column(0, label.removesuffix("_CCH"), (label,), read_words(label))
            lines = np.arange(len(cpi.dates)) + 1
            series = Series(column, cpi.column, False, cpi.dates, cpi.values, lines)
            index = price_level(series, name, options, log)
    except Refusal as refusal:
        remedy = _SHARED.sub("cpi_", refusal.remedy)
        # Arguments without the prefix are about the stock's file, so naming them would mislead.
        remedy = remedy.rpartition("encoding=, else ")[2]
        if re.search(r"\b(?!cpi_)[a-z_]+=", remedy):
            remedy = "save it as xlsx, with dates as 2024-01-31 and one level of the index for each"
        raise ValueError(f"the CPI in {name}: {refusal.cause}; {remedy}") from None
    notes = tuple(f"in the CPI, {note}" for note in log.notes)
    return Cpi(name, index.name, "cpi", index.dates, index.values, notes)


def inflation_between(cpi: Cpi, starts: Dates, ends: Dates, dates: Dates) -> Floats:
    """log(CPI_end / CPI_start) for the returns of these `dates`, with log CPI linear in time."""
    days = float(np.median(np.diff(cpi.dates) / DAY))
    knots, logs = period_ends(cpi.dates, whole_months(days)), np.log(cpi.values)
    if np.median((ends - starts) / DAY) < 0.8 * days:
        # Days within the CPI's first period have no earlier level, so they take the next rate.
        knots, logs = (
            np.r_[period_before(knots[:1], days), knots],
            np.r_[2 * logs[0] - logs[1], logs],
        )
    covered = (starts >= knots[0]) & (ends <= knots[-1])
    if not covered.all():
        remedy = "give a CPI that covers them and the period before"
        if covered.any():
            first, last = dates[covered][[0, -1]]
            bounds = [f"start='{first}'"] * (not covered[0]) + [f"end='{last}'"] * (not covered[-1])
            remedy = f"give a longer CPI, or cut the returns with {' and '.join(bounds)}"
        raise ValueError(
            f"the CPI in {cpi.source} runs from {cpi.dates[0]} to {cpi.dates[-1]} and does not "
            f"cover the returns from {dates[0]} to {dates[-1]}; {remedy}"
        )
    if (gaps := holes(knots) & (knots[1:] > starts[0]) & (knots[:-1] < ends[-1])).any():
        raise ValueError(
            f"the CPI in {cpi.source} does not cover {knots[gaps.argmax()]} to "
            f"{knots[gaps.argmax() + 1]}; fill the gap, or cut the returns with start= or end="
        )
    at_start, at_end = np.interp(np.array([starts, ends], float), knots.astype(float), logs)
    return at_end - at_start
