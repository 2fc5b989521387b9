"""One saver under each objective and a target-date glide path, all with about the same mean."""

from collections.abc import Mapping

import jax
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

import jaxmv
from experiments.studies.common import Findings, main, with_progress
from jaxmv.problem import PRESETS
from jaxmv.problem.objectives import Objective

MARKET = PRESETS["kou"]
PLAN = jaxmv.Plan(horizon=30, wealth=50, contribution=10)
PAID_IN = 350
GLIDE = jaxmv.GlidePath(MARKET, PLAN, start=0.9, end=0.4)
GOAL = 1500.0
# Each has a range of its parameter, in which the one with the glide path's mean is sought.
OBJECTIVES = {
    "Mean and shortfall": jaxmv.MeanShortfall(np.geomspace(15, 150, 8)),
    "Goal": jaxmv.Goal(np.geomspace(1100, 2200, 8)),
    "Power utility": jaxmv.PowerUtility(np.geomspace(2, 5, 8)),
    "Time-consistent": jaxmv.TimeConsistent(np.geomspace(5e-4, 3e-3, 8)),
}
PATHS, QUICK_PATHS = 400_000, 10_000


def with_mean(objective: Objective, mean: float) -> Objective:
    """The objective at the parameter that gives this mean, by interpolation in the logs."""
    means = np.log(jaxmv.frontier(MARKET, PLAN, objective=objective).mean)
    order = np.argsort(means)
    found = np.interp(np.log(mean), means[order], np.log(objective.swept)[order])
    return objective.at(float(f"{np.exp(found):.3g}"))


def described(outcome: jaxmv.Outcome) -> dict[str, float]:
    """The parts of the distribution that the objectives care about."""
    return {
        "mean": outcome.mean,
        "std": outcome.std,
        "worst_5%": outcome.expected_shortfall(0.05),
        "median": outcome.quantile(0.5),
        "quantile_95%": outcome.quantile(0.95),
        "below_paid_in": outcome.chance_below(PAID_IN),
        f"reaches_{GOAL:g}": 1 - outcome.chance_below(GOAL),
    }


def run(quick: bool) -> Findings:
    """Every strategy is followed on the same returns."""
    key, paths = jax.random.key(0), QUICK_PATHS if quick else PATHS
    outcomes = {"Glide path": jaxmv.simulate(GLIDE, key, paths)}
    mean, remarks = outcomes["Glide path"].mean, []
    policies = {"Mean-variance": jaxmv.solve(MARKET, PLAN, mean=mean)}
    for name in with_progress([] if quick else list(OBJECTIVES), "Objectives"):
        aim = with_mean(OBJECTIVES[name], mean)
        policies[name] = jaxmv.solve(MARKET, PLAN, objective=aim)
        remarks.append(f"{name}: {aim.SWEPT} {aim.swept:g}.")
    outcomes |= {name: jaxmv.simulate(policy, key, paths) for name, policy in policies.items()}
    table = pd.DataFrame([{"strategy": name} | described(x) for name, x in outcomes.items()])
    return Findings(table, draw(outcomes), tuple(remarks))


def draw(outcomes: Mapping[str, jaxmv.Outcome]) -> Figure:
    """Each distribution of final wealth, over the glide path's, and all the quantiles together."""
    figure = Figure(figsize=(11, 5.6), layout="constrained")
    left, right = figure.subfigures(1, 2, squeeze=False)[0]
    rows, quantiles = left.subplots(len(outcomes), sharex=True), right.subplots()
    edges, shares = np.geomspace(100, 6000, 70), 1 / (1 + np.exp(np.linspace(5.3, -5.3, 400)))
    chances = {name: np.diff(outcome.chance_below(edges)) for name, outcome in outcomes.items()}
    for k, (ax, (name, outcome)) in enumerate(zip(rows, outcomes.items(), strict=True)):
        colour = f"C{k - 1}" if k else "0.3"
        ax.stairs(chances[name], edges, fill=True, color=colour, alpha=0.7)
        ax.stairs(chances["Glide path"], edges, color="0.3", linewidth=0.8)
        ax.text(0.01, 0.9, name, transform=ax.transAxes, va="top")
        ax.set(xscale="log", yticks=[], xlim=edges[[0, -1]])
        quantiles.plot(shares, outcome.quantile(shares), color=colour, label=name)
    quantiles.axhline(PAID_IN, color="black", linestyle=":", linewidth=0.8, label="Paid in")
    quantiles.set(xscale="logit", yscale="log", ylim=edges[[0, -1]], xlim=shares[[0, -1]])
    quantiles.set(xlabel="Share of paths that end lower", ylabel="Final wealth")
    quantiles.set_xticks([0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99])
    quantiles.xaxis.set(major_formatter=FuncFormatter(lambda x, _: f"{x:.0%}"))
    quantiles.xaxis.set(minor_formatter=NullFormatter())
    quantiles.grid(True, alpha=0.3)
    quantiles.legend(loc="upper left")
    rows[-1].set_xlabel("Final wealth")
    for axis in (rows[-1].xaxis, quantiles.yaxis):
        axis.set_ticks(ticks := [100, 200, 500, 1000, 2000, 5000], [f"{x:,}" for x in ticks])
    return figure


if __name__ == "__main__":
    main("objectives", __doc__, run)
