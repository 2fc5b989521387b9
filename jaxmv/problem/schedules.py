"""Amounts by date, for a plan's `contribution` and `spending`."""

from types import SimpleNamespace

import numpy as np

from jaxmv.problem.plan import MAX_PERIODS
from jaxmv.problem.rules import Parameter, as_parameter, enforce, finite, fraction, shown

_RULES = (finite("amount"), *fraction("growth", 0.5, "0.02 for a rise of 2% a year"))


def growing(amount: Parameter, growth: Parameter, years: int, per_year: int = 1) -> Parameter:
    """A schedule that rises once a year, as a salary does: amount x (1 + growth)^year.

    Args:
        amount: what is paid on each date of the first year.
        growth: the yearly rise, as a fraction; not continuously compounded.
        years: how many years the schedule covers.
        per_year: dates in a year.

    Returns:
        An array of `years` x `per_year` amounts. Join phases with `numpy.concatenate`.
    """
    for name, count in (("years", years), ("per_year", per_year)):
        number = as_parameter(name, count)
        if not (isinstance(number, float) and number >= 1 and number.is_integer()):
            raise ValueError(f"{name}={shown(count)} must be a whole number, at least 1")
    if years * per_year > MAX_PERIODS + 1:
        raise ValueError(
            f"years={years} with per_year={per_year} is more than the {MAX_PERIODS:,} dates "
            "that a plan can have"
        )
    amount, growth = as_parameter("amount", amount), as_parameter("growth", growth)
    enforce(SimpleNamespace(amount=amount, growth=growth), _RULES)
    amount, growth = (x[..., None] if np.ndim(x) else x for x in (amount, growth))
    return amount * (1 + growth) ** np.repeat(np.arange(float(years)), int(per_year))
