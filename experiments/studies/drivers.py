"""Which parameters move the frontier, for GBM, Merton and Kou, beside finite differences."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from rich.console import Console

import jaxmv
from experiments.cases import changed
from experiments.studies.common import PLAN, Findings, main, with_progress
from jaxmv.problem import PRESETS

MEANS = np.array([20.0, 36.0, 55.0])
DRAWN_MEAN = 36.0
# The differences come from a finer grid than the derivatives, so the two share little error.
FINE_LEVEL = 5
# Steps are this share of a parameter, and no less than LEAST_STEP, to stay above the grid's noise.
STEP, LEAST_STEP = 0.01, 5e-4


def markets() -> dict[str, jaxmv.Market]:
    """The paper's two calibrations, and a GBM with Kou's drift and variance of log returns."""
    kou = PRESETS["kou"]
    gbm = jaxmv.GBM(kou.stock.mu, np.sqrt(kou.stock.log_variance(1.0)))
    return {"GBM": jaxmv.Market(gbm, kou.rate), "Merton": PRESETS["merton"], "Kou": kou}


def central_difference(
    market: jaxmv.Market, name: str, value: float, grid: jaxmv.Grid | None
) -> np.ndarray:
    """d std / d parameter at each of `MEANS`, from two solves."""
    step = max(STEP * abs(value), LEAST_STEP)
    above, below = (
        jaxmv.frontier(*changed(market, PLAN, **{name: x}), mean=MEANS, grid=grid).std
        for x in (value + step, value - step)
    )
    return np.asarray(above - below) / (2 * step)


def run(quick: bool) -> Findings:
    """The elasticity of the std at fixed means, in every parameter that is not zero."""
    chosen = {"Kou": PRESETS["kou"]} if quick else markets()
    grid = None if quick else jaxmv.Grid(level=FINE_LEVEL)
    parts = []
    for model, market in chosen.items():
        with Console(stderr=True).status(f"{model}: derivatives"):
            found = jaxmv.sensitivities(market, PLAN, mean=MEANS)
        std = np.asarray(found.point.std)
        for name, value in with_progress(list(found.parameters.items()), f"{model}: differences"):
            if name == found.held or value == 0:
                continue
            columns = {"model": model, "parameter": name, "mean": MEANS, "std": std}
            columns["autodiff"] = found.elasticity("std", name)
            columns["differences"] = central_difference(market, name, value, grid) * value / std
            parts.append(pd.DataFrame(columns))
    table = pd.concat(parts, ignore_index=True)
    table["gap"] = table["autodiff"] - table["differences"]
    remark = f"The largest gap between the two elasticities is {table['gap'].abs().max():.1e}."
    return Findings(table, draw(table), (remark,))


def draw(table: pd.DataFrame) -> Figure:
    """Bars from automatic differentiation, with the differences marked on them."""
    models = table[table["mean"] == DRAWN_MEAN].groupby("model", sort=False)
    figure = Figure(figsize=(max(3.5 * len(models), 6), 3.8), layout="constrained")
    axes = figure.subplots(1, len(models), sharex=True, squeeze=False)[0]
    for ax, (model, rows) in zip(axes, models, strict=True):
        rows = rows.sort_values("autodiff", key=abs, ascending=False)
        ax.barh(rows["parameter"], rows["autodiff"], label="Autodiff")
        ax.plot(rows["differences"], rows["parameter"], "kx", label="Differences")
        ax.axvline(0, color="black", linewidth=0.8)
        ax.set(title=f"{model}: std {rows['std'].iloc[0]:.2f}", ylim=(models.size().max(), -1))
    axes[0].legend(loc="lower left")
    figure.supxlabel(f"Elasticity of the std, at a mean of {DRAWN_MEAN:g}", fontsize="medium")
    return figure


if __name__ == "__main__":
    main("drivers", __doc__, run)
