"""Whether returns are in percent or are fractions."""

import numpy as np

from jaxmv.history.forms import Form
from jaxmv.history.periods import Floats
from jaxmv.history.reading.log import Log
from jaxmv.history.reading.meaning import KINDS, RETURN_SUFFIXES, suffix_of
from jaxmv.history.reading.series import Series
from jaxmv.history.reading.vocabulary import read_words
from jaxmv.history.tables.grid import Refusal, quoted

# A yearly volatility of 0.8 as written is 80% or 0.8%, and one of 3 is 300% or 3%. Between them
# neither reading is safe.
_WILDEST_FRACTION, _CALMEST_PERCENT = 0.8, 3.0
# Nor does anything gain 100% in a typical year: 0.3 a month is a cash return in percent.
_FASTEST_FRACTION = 1.0
# Gains in fractions, read as percent, have less volatility than this.
_CALMEST_GAINS = 0.01


def says_percent(series: Series) -> bool:
    """Whether the cells or the header say so. Pct does not, as pct_change gives fractions."""
    words = read_words(series.column.heading.replace("pct", "").replace("per cent", "%"))
    return series.percent or words.has("percent") or suffix_of(series.column) in RETURN_SUFFIXES


def decide_unit(series: Series, kind: str, given: str | None, log: Log) -> str | None:
    """The unit of the series, unless the user has `given` it. Prices have none."""
    name, values, rows_a_year = quoted(series.name), series.values, series.rows_a_year
    if kind == "prices":
        if given is not None:
            raise Refusal(f"{name} holds prices, which have no unit=", KINDS)
        return None
    if given or series.percent or suffix_of(series.column) in RETURN_SUFFIXES:
        return given or "percent"
    if kind == "gross_returns":
        return "percent" if np.median(values) > 10 else "fraction"
    if kind == "cumulative_returns":
        with np.errstate(all="ignore"):
            as_percent, as_fractions = (
                _CALMEST_GAINS <= np.diff(logs).std() * rows_a_year**0.5 <= _WILDEST_FRACTION
                for logs in (Form(kind, unit).logs(values) for unit in ("percent", "fraction"))
            )
        as_percent |= says_percent(series)
    else:
        volatility = written_volatility(values, rows_a_year)
        # Over a few weeks anything can grow fast by chance.
        error = volatility * (rows_a_year / len(values)) ** 0.5
        is_slow = abs(np.median(values)) * rows_a_year - 2 * error < _FASTEST_FRACTION
        has_sign = says_percent(series) or (kind == "returns" and values.min() < -1)
        as_percent = volatility >= (_WILDEST_FRACTION if has_sign else _CALMEST_PERCENT)
        as_fractions = volatility <= _WILDEST_FRACTION and is_slow
    if as_percent == (as_fractions and not says_percent(series)):
        cause = f"the unit of {name} is unclear: it runs from {values.min():g} to {values.max():g}"
        raise Refusal(cause, "pass unit='percent' or unit='fraction'")
    unit = "percent" if as_percent else "fraction"
    log.note(f"the size of the returns shows that the unit is {unit}; unit= overrides this")
    return unit


def written_volatility(values: Floats, rows_a_year: float) -> float:
    """A year's, in the values' own unit. Neither one wild return nor many idle days move it."""
    moves = values[values != 0] if values.any() else values
    # Nine in ten normal values lie within 1.645 sigma.
    sigma = np.quantile(np.abs(moves - np.median(moves)), 0.9, method="lower") / 1.645
    return float(sigma * rows_a_year**0.5)
