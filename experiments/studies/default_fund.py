"""A default fund's design from five funds, and what adapting to each member's wealth is worth."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

import jaxmv
from experiments.studies.common import Findings, main, with_progress
from jaxmv.strategies.glide import BestGlidePath

# Returns are after inflation, and are assumptions for the example.
FUNDS = jaxmv.Funds(
    names=["Bills", "Bonds", "Property", "World equity", "Emerging equity"],
    mu=[0.005, 0.02, 0.045, 0.06, 0.075],
    sigma=[0.0, 0.07, 0.14, 0.16, 0.24],
    correlation=[
        [1, 0, 0, 0, 0],
        [0, 1, 0.2, 0.1, 0.05],
        [0, 0.2, 1, 0.55, 0.45],
        [0, 0.1, 0.55, 1, 0.75],
        [0, 0.05, 0.45, 0.75, 1],
    ],
    bounds=[(0, 1), (0, 1), (0, 0.15), (0, 1), (0, 0.2)],
)
MARKET = jaxmv.Market(funds=FUNDS)
# The default to be replaced holds the first mix, and moves to the second over the last ten dates.
GROWTH, FINAL = np.array([0, 0.2, 0.1, 0.6, 0.1]), np.array([0.25, 0.5, 0, 0.25, 0])
AIM = jaxmv.MeanShortfall(10.0)
SHAPES: dict[str, dict[str, Any]] = {
    "Best path": {},
    "Gradual path": {"never_rises": True, "max_change": 0.015},
    "Best constant mix": {"max_change": 0.0},
}
WEIGHTS = np.array([3, 5, 7, 8.5, 10, 12, 15, 20, 30.0])
PATHS, QUICK_PATHS = 400_000, 10_000


def run(quick: bool) -> Findings:
    """Every strategy is followed on the same returns."""
    years = 12 if quick else 40
    plan = jaxmv.Plan(horizon=years, wealth=0, contribution=6, charge=0.003, age=65 - years)
    policy = jaxmv.solve(MARKET, plan, objective=AIM)

    def best(name: str, aim: jaxmv.MeanShortfall) -> BestGlidePath:
        return jaxmv.best_glide_path(MARKET, plan, objective=aim, **SHAPES[name])

    paths = {name: best(name, AIM) for name in SHAPES}
    way = np.clip((np.arange(years) - years + 11) / 10, 0, 1)[:, None]
    current = jaxmv.CustomStrategy(MARKET, plan, GROWTH + way * (FINAL - GROWTH))
    count, rivals = QUICK_PATHS if quick else PATHS, [*paths.values(), current]
    comparison = jaxmv.compare(policy, jax.random.key(0), count, against=rivals)
    assert comparison.fees is not None
    names = "Adaptive", *paths, "Current default"
    rows = [
        {"strategy": name, "mean": x.mean, "shortfall": x.expected_shortfall()}
        | {"median": x.quantile(0.5), "95%": x.quantile(0.95), "value": x.value, "fee": fee}
        for name, x, fee in zip(names, comparison.outcomes, (0.0, *comparison.fees), strict=True)
    ]

    weights = WEIGHTS[[2, -1]] if quick else WEIGHTS
    front = jaxmv.frontier(MARKET, plan, objective=jaxmv.MeanShortfall(weights))
    curves = {"Adaptive": np.array([front.expected_shortfall, front.mean])}
    for name in with_progress(("Best path", "Best constant mix"), "Frontiers"):
        found = [best(name, jaxmv.MeanShortfall(weight)) for weight in weights]
        curves[name] = np.array([(x.expected_shortfall, x.mean) for x in found]).T
    table = pd.DataFrame(rows)
    return Findings(table, draw(table, curves, paths["Best path"], policy))


def draw(
    table: pd.DataFrame, curves: Mapping[str, np.ndarray], path: BestGlidePath, policy: jaxmv.Policy
) -> Figure:
    """The best path, the adaptive strategy beside it, and the frontiers."""
    figure = Figure(figsize=(13.5, 4), layout="constrained")
    stack, equity, frontiers = figure.subplots(1, 3)
    path.plot(stack)
    wealth, ages = np.geomspace(20, 1000, 300), path.table()["age"]
    for k, period in enumerate(np.array([2, 5, 7]) * len(ages) // 8):
        held = np.asarray(policy.weights(period, wealth))[:, 3:].sum(axis=1)
        equity.semilogx(wealth, held, f"C{k + 5}", label=f"Age {ages[period]:.0f}")
        equity.axhline(path.shares[period, 3:].sum(), color=f"C{k + 5}", linestyle=":")
    equity.set(title="Adaptive, and the best path (dotted)", xlabel="Wealth", ylim=(0, 1.05))
    equity.set_ylabel("Share in equity")
    equity.set_xticks([20, 50, 100, 200, 500, 1000], ["20", "50", "100", "200", "500", "1,000"])
    equity.yaxis.set_major_formatter(PercentFormatter(1))
    for k, row in enumerate(table.itertuples()):
        frontiers.plot(row.shortfall, row.mean, "o", color=f"C{k}", label=row.strategy)
        if row.strategy in curves:
            frontiers.plot(*curves[row.strategy], color=f"C{k}")
    frontiers.set(title="Frontiers", xlabel="Mean of the worst 5%", ylabel="Mean of final wealth")
    for ax in equity, frontiers:
        ax.legend(loc="lower left", fontsize="small")
        ax.grid(True, alpha=0.3)
    return figure


if __name__ == "__main__":
    main("default_fund", __doc__, run)
