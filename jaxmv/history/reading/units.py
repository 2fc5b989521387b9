"""Whether returns are in percent or are fractions."""

import re

import numpy as np

from jaxmv.history.history import Floats
from jaxmv.history.reading.columns import Choice
from jaxmv.history.reading.forms import Form
from jaxmv.history.reading.grid import Log, Refusal, quoted
from jaxmv.history.reading.meaning import KINDS, RETURN_SUFFIXES, suffix_of
from jaxmv.history.reading.options import Options
from jaxmv.history.reading.rows import Series
from jaxmv.history.reading.vocabulary import read_words

# A yearly volatility of 0.8 as written is 80% or 0.8%, and one of 3 is 300% or 3%. Between them
# neither reading is safe.
_WILDEST_FRACTION, _CALMEST_PERCENT = 0.8, 3.0
# Nor does anything gain 100% in a typical year: 0.3 a month is a cash return in percent.
_FASTEST_FRACTION = 1.0
# Gains in fractions, read as percent, have less volatility than this.
_CALMEST_GAINS = 0.01


def decide_unit(
    choice: Choice, series: Series, kind: str, options: Options, log: Log
) -> str | None:
    name = quoted(choice.name)
    if kind in ("prices", "cpi"):
        if options.unit is not None:
            raise Refusal(f"{name} holds prices, which have no unit=", KINDS)
        return None
    if options.unit is not None or series.percent:
        return options.unit or "percent"
    values = series.values
    if kind == "gross_returns":
        return "percent" if np.median(values) > 10 else "fraction"
    column = choice.terms[0]
    # pandas' pct_change gives fractions, so "pct" is no evidence.
    says_percent = suffix_of(column) in RETURN_SUFFIXES or any(
        read_words(re.sub("(?i)pct", "", part)).has("percent") for part in column.parts
    )
    if kind == "cumulative_returns":
        return "percent" if says_percent else _unit_of_gains(series, name)
    rows_a_year = (not series.is_intraday and options.periods_per_year) or series.rows_a_year
    volatility = written_volatility(values, rows_a_year)
    # Over a few weeks anything can grow fast by chance.
    error = volatility * (rows_a_year / len(values)) ** 0.5
    growth = abs(np.median(values)) * rows_a_year - 2 * error
    calm = volatility <= _WILDEST_FRACTION
    if says_percent and (not calm or suffix_of(column) in RETURN_SUFFIXES):
        return "percent"
    if volatility >= _CALMEST_PERCENT or (not calm and kind == "returns" and values.min() < -1):
        unit = "percent"
    elif calm and not says_percent and growth < _FASTEST_FRACTION:
        unit = "fraction"
    else:
        raise Refusal(
            f"the unit of {name} is unclear: its volatility is {volatility:.0%} a year as "
            f"fractions and {volatility / 100:.2%} in percent",
            "pass unit='percent' or unit='fraction'",
        )
    log.note(f"the size of the returns shows that the unit is {unit}; unit= overrides this")
    return unit


def _unit_of_gains(series: Series, name: str) -> str:
    """The one unit in which a cumulative return has a market's volatility."""
    fits = []
    for unit in ("percent", "fraction"):
        with np.errstate(all="ignore"):
            moves = np.diff(Form("cumulative_returns", unit).log_levels(series.values))
            if _CALMEST_GAINS <= moves.std() * series.rows_a_year**0.5 <= _WILDEST_FRACTION:
                fits.append(unit)
    if len(fits) != 1:
        raise Refusal(
            f"the unit of {name} is unclear: it ends at {series.values[-1]:g}",
            "pass unit='percent' if that is in percent, or else unit='fraction'",
        )
    return fits[0]


def written_volatility(values: Floats, rows_a_year: float) -> float:
    """A year's, in the values' own unit. Neither one wild return nor many idle days move it."""
    moves = values[values != 0] if values.any() else values
    # Nine in ten normal values lie within 1.645 sigma.
    sigma = np.quantile(np.abs(moves - np.median(moves)), 0.9, method="lower") / 1.645
    return float(sigma * rows_a_year**0.5)
