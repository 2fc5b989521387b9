"""The numbers in each row of the paper's tables, and in its figure, as plain data."""

import dataclasses
import warnings
from typing import Any

import jax
import numpy as np

import jaxmv
from experiments.cases import CASES
from experiments.published import PUBLISHED

Row = dict[str, Any]

# The figure has the plan of the first table for both models.
FIGURE_PLAN = CASES["paper_kou_20"].plan
FIGURE_MARKETS = {"Merton": CASES["paper_merton_20"].market, "Kou": CASES["paper_kou_20"].market}


def at_level(name: str, level: int) -> Row:
    """jaxmv's point on one grid, with as many dates as the paper has at that level."""
    case = CASES[name]
    plan = dataclasses.replace(case.plan, periods=PUBLISHED[name].periods[level])
    with warnings.catch_warnings():
        # Coarse levels are meant to be poor. The table marks them from their status.
        warnings.simplefilter("ignore", jaxmv.FrontierWarning)
        point = jaxmv.frontier(case.market, plan, gamma=case.gamma, grid=jaxmv.Grid(level=level))
    return {"mean": float(point.mean), "std": float(point.std), "status": int(point.status)}


def monte_carlo(name: str, paths: int) -> Row:
    """The outcome of following the default grid's policy, with 95% confidence intervals."""
    case = CASES[name]
    policy = jaxmv.solve(case.market, case.plan, gamma=case.gamma)
    outcome = jaxmv.simulate(policy, jax.random.key(list(PUBLISHED).index(name)), paths=paths)
    return {
        "paths": paths,
        "mean": float(outcome.mean),
        "std": float(outcome.std),
        "mean_interval": list(map(float, outcome.mean_interval())),
        "std_interval": list(map(float, outcome.std_interval())),
    }


def finite_differences(name: str, level: int) -> Row:
    """The finite-difference point, with the dates of the table's last level."""
    from experiments.baselines.finite_differences import point  # only these rows need Numba

    case = CASES[name]
    mean, std = point(case.market, case.plan, case.gamma, level)
    return {"level": level, "mean": mean, "std": std}


def curve(model: str, level: int, points: int) -> Row:
    """The default frontier, and finite differences at `level` for `points` of its gammas."""
    from experiments.baselines.finite_differences import point

    market = FIGURE_MARKETS[model]
    front = jaxmv.frontier(market, FIGURE_PLAN)
    # Spread along the curve, but for the all-cash end, where there is nothing to check.
    places = np.linspace(0, front.gamma.size - 1, points + 1).round().astype(int)[1:]
    checks = [point(market, FIGURE_PLAN, gamma, level) for gamma in np.asarray(front.gamma)[places]]
    return {
        "level": level,
        "frontier": np.stack([front.mean, front.std], axis=1).tolist(),
        "places": places.tolist(),
        "checks": checks,
    }
