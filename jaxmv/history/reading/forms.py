"""The forms in which a series is written, and how each turns into log returns."""

from typing import NamedTuple

import numpy as np

from jaxmv.history.history import Floats, form_name


class Form(NamedTuple):
    """What a column holds. Prices have no unit."""

    kind: str
    unit: str | None = None

    def __str__(self) -> str:
        return form_name(*self)

    def log_levels(self, values: Floats) -> Floats:
        """For the kinds that are levels. A cumulative return is the level less 1."""
        if self.kind == "cumulative_returns":
            return self.log_returns(values)
        with np.errstate(all="ignore"):
            return np.log(values)

    def log_returns(self, values: Floats) -> Floats:
        """Each row's own, for the kinds that are returns. NaN or -inf for a total loss."""
        fractions = values / 100 if self.unit == "percent" else values
        with np.errstate(all="ignore"):
            if self.kind == "log_returns":
                return fractions
            return np.log(fractions) if self.kind == "gross_returns" else np.log1p(fractions)

    def values(self, log_returns: Floats) -> Floats:
        """The inverse of `log_returns`."""
        fractions = log_returns if self.kind == "log_returns" else np.expm1(log_returns)
        return (fractions + (self.kind == "gross_returns")) * (100 if self.unit == "percent" else 1)
