"""The result of a calibration: the market, how well it is known, and what to keep in mind."""

from __future__ import annotations

import dataclasses
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmv.history.asset import Asset, Column
from jaxmv.history.fund_history import FundHistory
from jaxmv.history.history import History
from jaxmv.problem import Empirical, Market
from jaxmv.problem.poisson import MAX_JUMPS_A_PERIOD

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

METHOD_NAMES = {
    "moments": "matching moments",
    "threshold": "thresholding",
    "mle": "maximum likelihood",
    "empirical": "resampling",
}

_FEW_JUMPS = 20
"""With fewer, the jump rate's own standard error is over a fifth of it."""

_VOLATILITY_MISMATCH = 0.1
"""A model whose volatility is further than this from the sample's, relatively, gets a note."""

_CORRELATION_MISMATCH = 0.1
"""So does a market whose correlation, jumps included, is this far from the sample's."""


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A calibrated market with its bootstrap errors. Print it to read everything.

    Attributes:
        market: the estimate, as `calibrate` gives it.
        history: the returns that were fitted, after any cut and deflation: a `History`, or for
            funds a `FundHistory`.
        method: "moments", "threshold", "mle" or "empirical".
        covariance: of the estimates, a DataFrame with the names of `market.parameters` on both
            axes, less any rate or mean that was given. NaN where it is not known.
        jumps: the log returns that pass the threshold, a Series by date. Maximum likelihood
            also counts jumps too small to be seen, so its `lam` is higher than these suggest.
        notes: cautions for whoever uses the market, the history's own first.
        bond_jumps: as `jumps`, for the bond; None without one.
    """

    market: Market
    history: Any
    method: str
    covariance: pd.DataFrame
    jumps: pd.Series
    notes: tuple[str, ...]
    bond_jumps: pd.Series | None = None

    @property
    def standard_errors(self) -> dict[str, float]:
        """The standard error of each estimated parameter, by name."""
        return {name: math.sqrt(self.covariance.loc[name, name]) for name in self.covariance}

    def table(self) -> pd.DataFrame:
        """Each parameter's estimate and standard error. One that was given has no error."""
        import pandas as pd

        values = {name: float(value) for name, value in self.market.parameters.items()}
        columns = {"estimate": values, "standard_error": self.standard_errors}
        return pd.DataFrame(columns, index=pd.Index(values, name="parameter"))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the returns with the jumps marked, and beside them the fitted density.

        For funds, draw what one unit in each has grown to.
        """
        from jaxmv.plot.fit import plot_fit, plot_funds

        if self.market.funds is not None:
            return plot_funds(self.history, ax)
        return plot_fit(self.history, self.market, (self.jumps, self.bond_jumps), ax)

    def __repr__(self) -> str:
        history, market = self.history, self.market
        models = f"{len(market.funds.names)} funds" if market.funds else type(market.stock).__name__
        if market.bond is not None:
            models += f" stock and {type(market.bond).__name__} bond"
        how = (
            f"fitted by {METHOD_NAMES[self.method]} to"
            if self.method != "empirical"
            else "drawn from"
        )
        title = (
            f"{models} {how} {len(history):,} returns, {history.dates[0]} to {history.dates[-1]}"
        )
        if hasattr(market.stock, "lam"):
            title += f"; {len(self.jumps):,} stand out as jumps"
        table = self.table().rename_axis(None).to_string(float_format="{:.4g}".format, na_rep="-")
        return "\n".join([title, table, *(f"Note: {note}" for note in self.notes)])


def dividend_reminder(history: History | FundHistory) -> str | None:
    """The reader's note that these prices may leave out dividends, as a sentence."""
    note = next((note for note in history.notes if "leaves out dividends" in note), None)
    return note and _sentence(note)


def data_cautions(history: History | FundHistory) -> tuple[str, ...]:
    """What a market fitted to this history must carry with it, as sentences."""
    found = [dividend_reminder(history), *map(_sentence, history.cautions)]
    return tuple(dict.fromkeys(caution for caution in found if caution))


def fit_notes(
    history: History,
    market: Market,
    stock: Asset,
    bond: Asset | None,
    threshold: float,
    rate_given: bool,
) -> list[str]:
    """The notes that the data and the estimate call for."""
    notes = list(data_cautions(history))
    if history.real:
        rate = " The rate given is taken as a real rate too." if rate_given else ""
        notes.append(f"Returns are real, so a plan's amounts are in today's money.{rate}")
    if history.averaged:
        factor = (1 - history.averaged / 3) ** -0.5
        notes.append(f"Prices are averages, so their volatility was multiplied by {factor:.2f}.")
    notes += _model_notes(Column.stock(history), stock, threshold)
    if bond is None:
        if market.stock.mu <= market.rate:
            notes.append("Stock earned no more than cash here, so the best plan holds only cash.")
        return notes
    column = Column.bond(history)
    notes += [f"The bond: {n[0].lower()}{n[1:]}" for n in _model_notes(column, bond, threshold)]
    if hasattr(stock.model, "lam") and not hasattr(bond.model, "lam"):
        notes.append("The bond is fitted without jumps, as 'gbm'.")
    if stock.model.mu <= bond.model.mu:
        notes.append("Stock earned no more than the bond here.")
    variances = float(stock.model.log_variance(1.0)) * float(bond.model.log_variance(1.0))
    modelled = market.correlation * stock.model.sigma * bond.model.sigma / math.sqrt(variances)
    observed = np.corrcoef(history.log_returns, column.returns)[0, 1]
    if abs(modelled - observed) > _CORRELATION_MISMATCH:
        notes.append(
            f"The correlation of stock and bond, jumps included, is {modelled:.2f} and the "
            f"sample's {observed:.2f}, as its jumps are independent; try the model 'empirical'."
        )
    return notes


def _model_notes(column: Column, asset: Asset, threshold: float) -> list[str]:
    model, count, rows = asset.model, int(asset.jumps.sum()), len(column.returns)
    if isinstance(model, Empirical):
        if column.argument != "model":
            return []
        worst = math.expm1(column.returns.min())
        return [
            f"Rows are drawn independently, and none is below the history's worst, {worst:.1%}."
        ]
    notes, parameters = [], model.parameters
    by_chance = rows * math.erfc(threshold / math.sqrt(2))
    if "lam" in parameters and count < by_chance + 3 * math.sqrt(by_chance):
        notes.append(
            f"Normal returns would give about {by_chance:.0f} of these {count} jumps by chance, "
            "so the model 'gbm' may do as well."
        )
    elif "lam" in parameters and count < _FEW_JUMPS:
        notes.append(f"Only {count} jumps stand out, so the jump parameters are rough.")
    if parameters.get("p_up") in (0, 1):
        side, name = ("upward", "eta_up") if parameters["p_up"] == 0 else ("downward", "eta_down")
        notes.append(f"No jump was {side}, so {name} is a placeholder with no effect.")
    if (dates := math.ceil(parameters.get("lam", 0) / MAX_JUMPS_A_PERIOD)) > 1:
        notes.append(f"With so many jumps, a plan needs at least {dates} dates a year.")
    modelled = math.sqrt(model.log_variance(1.0))
    observed = float(np.std(column.returns)) * math.sqrt(column.periods_per_year)
    if abs(modelled / observed - 1) > _VOLATILITY_MISMATCH:
        notes.append(
            f"The model's volatility, jumps included, is {modelled:.1%} a year and the sample's "
            f"{observed:.1%}; compare another model or method."
        )
    return notes


def _sentence(clause: str) -> str:
    return f"{clause[:1].upper()}{clause[1:].rstrip('.')}."
