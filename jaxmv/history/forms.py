"""The forms in which a series is written, and how each turns into log returns."""

from typing import NamedTuple

import numpy as np

from jaxmv.history.periods import Floats

# Kinds whose values are levels: a return then lies between two of them.
LEVELS = ("prices", "cpi", "cumulative_returns")


class Form(NamedTuple):
    """What a column holds. Prices have no unit."""

    kind: str
    unit: str | None = None

    def __str__(self) -> str:
        names = {"cpi": "a consumer price index", "returns": "simple returns"}
        units = {"percent": " in percent", "fraction": " as fractions"}
        return names.get(self.kind, self.kind.replace("_", " ")) + units.get(self.unit or "", "")

    def logs(self, values: Floats) -> Floats:
        """The log of each level, or each row's log return. A total loss gives NaN or -inf."""
        fractions = values / 100 if self.unit == "percent" else values
        if self.kind == "log_returns":
            return fractions
        with np.errstate(all="ignore"):
            is_gain = self.kind in ("returns", "cumulative_returns")
            return np.log1p(fractions) if is_gain else np.log(fractions)

    def values(self, logs: Floats) -> Floats:
        """The inverse of `logs`."""
        is_gain = self.kind in ("returns", "cumulative_returns")
        fractions = np.expm1(logs) if is_gain else np.exp(logs)
        scale = 100 if self.unit == "percent" else 1
        return (logs if self.kind == "log_returns" else fractions) * scale
