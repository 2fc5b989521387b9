"""The result of a calibration: the market, how well it is known, and what to keep in mind."""

from __future__ import annotations

import dataclasses
import math
from typing import TYPE_CHECKING

import numpy as np

from jaxmv.history.history import History
from jaxmv.history.threshold import Mask
from jaxmv.problem import Market
from jaxmv.problem.poisson import MAX_JUMPS_A_PERIOD

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_FEW_JUMPS = 20
"""With fewer, the jump rate's own standard error is over a fifth of it."""

_VOLATILITY_MISMATCH = 0.1
"""A model whose volatility is further than this from the sample's, relatively, gets a note."""


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A calibrated market with its bootstrap errors. Print it to read everything.

    Attributes:
        market: the estimate, as `calibrate` gives it.
        history: the returns that were fitted, after any cut and deflation.
        method: "threshold" or "mle".
        covariance: of the estimates, a DataFrame with the parameters' names on both axes: the
            model's in order, then "rate" if the history gave it. NaN where it is not known.
        jumps: the log returns that pass the threshold, a Series by date. Maximum likelihood
            also counts jumps too small to be seen, so its `lam` is higher than these suggest.
        notes: cautions for whoever uses the market.
    """

    market: Market
    history: History
    method: str
    covariance: pd.DataFrame
    jumps: pd.Series
    notes: tuple[str, ...]

    @property
    def standard_errors(self) -> dict[str, float]:
        """The standard error of each estimated parameter, by name."""
        return {name: math.sqrt(self.covariance.loc[name, name]) for name in self.covariance}

    def table(self) -> pd.DataFrame:
        """Each parameter's estimate and standard error. A rate that was given has no error."""
        import pandas as pd

        values = {**dataclasses.asdict(self.market.stock), "rate": self.market.rate}
        if self.market.borrow_rate is not None:
            values["borrow_rate"] = self.market.borrow_rate
        columns = {"estimate": values, "standard_error": self.standard_errors}
        return pd.DataFrame(columns, index=pd.Index(values, name="parameter"))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the returns with the jumps marked, and beside them the fitted density."""
        from jaxmv.plot.fit import plot_fit

        return plot_fit(self, ax)

    def __repr__(self) -> str:
        history, model = self.history, type(self.market.stock).__name__
        method = "thresholding" if self.method == "threshold" else "maximum likelihood"
        title = (
            f"{model} fitted by {method} to {len(history):,} returns, "
            f"{history.dates[0]} to {history.dates[-1]}"
        )
        if model != "GBM":
            title += f"; {len(self.jumps):,} stand out as jumps"
        table = self.table().rename_axis(None).to_string(float_format="{:.4g}".format, na_rep="-")
        return "\n".join([title, table, *(f"Note: {note}" for note in self.notes)])


def dividend_reminder(history: History) -> str | None:
    """The reader's note that these prices may leave out dividends, as a sentence."""
    note = next((note for note in history.notes if "leaves out dividends" in note), None)
    return note and f"{note[0].upper()}{note[1:].rstrip('.')}."


def cautions(
    history: History, market: Market, jumps: Mask, threshold: float, rate_given: bool
) -> list[str]:
    """The notes that the data and the estimate call for."""
    stock, count = market.stock, int(jumps.sum())
    notes = [dividend_reminder(history)]
    if history.deflator is not None:
        rate = " The rate given is taken as a real rate too." if rate_given else ""
        notes.append(f"Returns are real, so a plan's amounts are in today's money.{rate}")
    by_chance = len(history) * math.erfc(threshold / math.sqrt(2))
    if hasattr(stock, "lam") and count < by_chance + 3 * math.sqrt(by_chance):
        notes.append(
            f"Normal returns would give about {by_chance:.0f} of these {count} jumps by chance, "
            "so the model 'gbm' may do as well."
        )
    elif hasattr(stock, "lam") and count < _FEW_JUMPS:
        notes.append(f"Only {count} jumps stand out, so the jump parameters are rough.")
    if getattr(stock, "p_up", None) in (0, 1):
        side, name = ("upward", "eta_up") if vars(stock)["p_up"] == 0 else ("downward", "eta_down")
        notes.append(f"No jump was {side}, so {name} is a placeholder with no effect.")
    if (dates := math.ceil(getattr(stock, "lam", 0) / MAX_JUMPS_A_PERIOD)) > 1:
        notes.append(f"With so many jumps, a plan needs at least {dates} dates a year.")
    modelled = math.sqrt(stock.log_variance(1.0))
    observed = float(np.std(history.log_returns)) * math.sqrt(history.periods_per_year)
    if abs(modelled / observed - 1) > _VOLATILITY_MISMATCH:
        notes.append(
            f"The model's volatility, jumps included, is {modelled:.1%} a year and the sample's "
            f"{observed:.1%}; compare another model or method."
        )
    if stock.mu <= market.rate:
        notes.append("Stock earned no more than cash here, so the best plan holds only cash.")
    return [note for note in notes if note]
