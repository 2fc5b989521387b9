"""What the leverage cap, the borrowing spread and the rebalancing frequency are each worth."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import jaxmv
from experiments.cases import changed
from experiments.studies.common import PLAN, Findings, main, with_progress
from jaxmv.problem import PRESETS

MARKET = PRESETS["kou"]
STDS = np.array([5.0, 15.0, 30.0])
SETTINGS = {
    "max_leverage": (0.8, 1.0, 1.25, 1.5, 2.0, 2.5, 3.0),
    "spread": (0.0, 0.01, 0.02, 0.03, 0.04, 0.06, 0.08),
    "periods": (1, 5, 10, 20, 40, 80, 240),
}
QUICK_SETTINGS = {"max_leverage": (1.25, 1.5), "spread": (0.0, 0.01), "periods": (10, 20)}
LABELS = {
    "max_leverage": "Leverage cap",
    "spread": "Borrowing rate less lending rate",
    "periods": "Dates in 20 years",
}


def mean_and_slope(setting: str, value: float) -> tuple[Any, Any]:
    """The mean at each of `STDS` with one setting changed, and its derivative in that setting."""
    if setting == "periods":  # a whole number has no derivative
        return jaxmv.frontier(*changed(MARKET, PLAN, periods=value), std=STDS).mean, np.nan
    name, value = ("borrow_rate", MARKET.rate + value) if setting == "spread" else (setting, value)
    found = jaxmv.sensitivities(*changed(MARKET, PLAN, **{name: value}), std=STDS)
    return found.point.mean, found.derivative("mean", name)


def run(quick: bool) -> Findings:
    """Worth is the change in the mean's yearly growth at the same std, in basis points."""
    base = np.asarray(jaxmv.frontier(MARKET, PLAN, std=STDS).mean)
    settings: dict[str, Any] = QUICK_SETTINGS if quick else SETTINGS
    cases = [(setting, value) for setting, values in settings.items() for value in values]
    parts = []
    for setting, value in with_progress(cases, "Plans"):
        mean, slope = map(np.asarray, mean_and_slope(setting, value))
        columns = {"setting": setting, "value": value, "std": STDS, "mean": mean}
        columns["worth"] = 1e4 * np.log(mean / base) / PLAN.horizon
        columns["slope"] = 1e4 * slope / mean / PLAN.horizon
        parts.append(pd.DataFrame(columns))
    table = pd.concat(parts, ignore_index=True)
    remark = "worth: basis points a year, against a cap of 1.5, no spread and 20 dates."
    return Findings(table, draw(table), (remark,))


def draw(table: pd.DataFrame) -> Figure:
    """A panel for each setting, with the derivatives drawn as tangents."""
    figure = Figure(figsize=(10.5, 3.7), layout="constrained")
    axes = figure.subplots(1, len(LABELS))
    for ax, (setting, rows) in zip(axes, table.groupby("setting", sort=False), strict=True):
        for std, curve in rows.groupby("std"):
            ax.plot(curve["value"], curve["worth"], "o-", ms=4, label=f"std {std:g}")
        ends = np.ptp(rows["value"]) * np.array([[-0.04], [0.04]])
        value, worth, slope = rows[["value", "worth", "slope"]].to_numpy().T
        tangents = ax.plot(value + ends, worth + slope * ends, color="black", linewidth=0.9)
        tangents[0].set_label("Autodiff")
        ax.set(xlabel=LABELS[setting], xscale="log" if setting == "periods" else "linear")
        ax.grid(True, alpha=0.3)
    axes[0].set_ylabel("Growth of the mean (basis points a year)")
    axes[0].legend(loc="lower right")
    return figure


if __name__ == "__main__":
    main("worth", __doc__, run)
