"""The log return of cash in each row, from a column of returns, of levels or of yearly yields."""

import numpy as np

from jaxmv.history.history import DAY, DAYS_A_YEAR, LEVELS, Floats
from jaxmv.history.reading import frequency
from jaxmv.history.reading.columns import Choice
from jaxmv.history.reading.grid import Log, Refusal, quoted
from jaxmv.history.reading.meaning import Form, names_yield
from jaxmv.history.reading.rows import Series

# Cash outside these bounds, a year, was read in the wrong form. Treasury bills peaked at 16%.
_LOWEST_RATE, _HIGHEST_RATE, _HIGHEST_VOLATILITY = -0.05, 0.25, 0.10
# Yields that never pass this could be fractions, or percent in years of rates near zero.
_SMALLEST_PERCENT_YIELD = 0.25


def cash_log_returns(
    series: Series, choice: Choice, kind: str, unit: str | None, log: Log
) -> Floats | None:
    """One for each row. Beside prices the first is not used, since no period ends there."""
    if series.cash is None or choice.cash is None:
        return None
    rows_a_year = frequency.rows_a_year(series.dates)
    name, values = quoted(choice.cash.name), series.cash
    # "Risk-free rate" is also what people call a column of cash returns.
    is_yield = names_yield(choice.cash) and (
        kind in LEVELS or not choice.cash.words.has("cash") or "yield" in name.lower()
    )
    with np.errstate(all="ignore"):
        if is_yield and choice.cash not in choice.terms:
            form, returns = "a yearly yield in percent", _accrued(series, values, rows_a_year)
            if not series.cash_percent and np.abs(values).max() < _SMALLEST_PERCENT_YIELD:
                returns = np.full_like(values, np.nan)
        elif kind in LEVELS:
            form, returns = "the level of a cash account", np.r_[0, np.diff(np.log(values))]
        else:
            unit = "percent" if series.cash_percent else unit
            form = "a return each period, " + (
                "in percent" if unit == "percent" else "as a fraction"
            )
            returns = Form(kind, unit).log_returns(values)
        rate, volatility = returns.mean() * rows_a_year, returns.std() * rows_a_year**0.5
    # Cash that is a term of the stock's sum shares its unit for certain.
    if np.isfinite(rate) and (
        choice.cash in choice.terms
        or (_LOWEST_RATE <= rate <= _HIGHEST_RATE and volatility <= _HIGHEST_VOLATILITY)
    ):
        log.note(f"cash is {form}, and averages {rate:.2%} a year in the rows read")
        return returns
    if choice.cash_is_optional:
        log.note(f"{name} was not read as cash: it does not look like {form}")
        return None
    raise Refusal(
        f"{name} does not look like {form}",
        "pass a cash_column= in the stock column's own form, or one named as a yield, in percent",
    )


def _accrued(series: Series, percent: Floats, rows_a_year: float) -> Floats:
    """Each period earns the yield quoted at its start."""
    years = np.r_[1 / rows_a_year, np.diff(series.dates) / DAY / DAYS_A_YEAR]
    return np.log1p(np.r_[percent[:1], percent[:-1]] / 100) * years
