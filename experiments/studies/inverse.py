"""The inverse problem, with Optax: which parameters can be recovered from frontier points?"""

from typing import Any

import numpy as np
import optax
import pandas as pd
from matplotlib.figure import Figure

import jaxmv
from experiments.studies.common import PLAN, Findings, main, with_progress
from experiments.studies.coordinates import (
    NAMES,
    POINTS,
    parameters,
    std_and_jacobian,
    stretch,
    to_market,
    to_vector,
)
from jaxmv.problem import PRESETS

TRUTH = PRESETS["kou"]
MEANS = np.linspace(20, 50, POINTS)
UNKNOWNS = {"three": ["mu", "sigma", "rate"], "all": NAMES}
# The data come from a finer grid than the fit uses, with this relative noise: about four digits.
FINE_LEVEL, NOISE = 5, 1e-4
# Each start is up to this far from the truth in each coordinate: 50%, or 1.6 points of a rate.
START = 0.4
STARTS, QUICK_STARTS = 5, 1
STEPS, QUICK_STEPS = 20, 10
SHORTEST_STEP, LONGEST_STEP = 1e-6, 0.3


def scale_by_gauss_newton() -> optax.GradientTransformationExtraArgs:
    """Divide the gradient of a sum of squares by J'J + |residuals|^2 (Levenberg and Marquardt).

    The singular values of J span many powers of ten, too many for a first-order method.
    """

    def update(gradient: Any, state: Any, params: Any = None, **fit: Any) -> tuple[Any, Any]:
        jacobian, residuals = fit["jacobian"], fit["residuals"]
        curvature = jacobian.T @ jacobian + residuals @ residuals * np.eye(len(gradient))
        return np.linalg.solve(curvature, gradient), state

    return optax.GradientTransformationExtraArgs(lambda params: optax.EmptyState(), update)


def recover(
    observed: np.ndarray, start: np.ndarray, free: np.ndarray, steps: int
) -> tuple[np.ndarray, float]:
    """The coordinates that best fit the log stds, moving only `free`, and the rms misfit."""
    optimiser = optax.chain(
        scale_by_gauss_newton(), optax.clip_by_global_norm(LONGEST_STEP), optax.sgd(1.0)
    )
    vector, state, best = start, optimiser.init(start), (start, np.inf)
    for _ in range(steps):
        std, jacobian = std_and_jacobian(vector, MEANS)
        residuals, jacobian = np.log(std / observed), jacobian / std[:, None] * free
        if (misfit := np.sqrt(np.mean(residuals**2))) < best[1]:
            best = vector, misfit
        update, state = optimiser.update(
            jacobian.T @ residuals, state, jacobian=jacobian, residuals=residuals
        )
        if np.linalg.norm(update) < SHORTEST_STEP:
            break
        vector = np.asarray(optax.apply_updates(vector, update))
    return best


def described(vector: np.ndarray) -> dict[str, float]:
    """The parameters, and the std of a year's gross return, which mixes all but the rate."""
    stock = to_market(vector).stock
    volatility = np.sqrt(np.exp(stock.cumulant(2.0, 1.0)) - np.exp(2 * stock.mu))
    return dict(zip(NAMES, parameters(vector).tolist(), strict=True)) | {"volatility": volatility}


def run(quick: bool) -> Findings:
    """Fit from several starts, and give each parameter's standard error from the Jacobian."""
    random, truth = np.random.default_rng(0), to_vector(TRUTH)
    grid = None if quick else jaxmv.Grid(level=FINE_LEVEL)
    exact = np.asarray(jaxmv.frontier(TRUTH, PLAN, mean=MEANS, grid=grid).std)
    observed = exact * np.exp(NOISE * random.standard_normal(POINTS))
    std, jacobian = std_and_jacobian(truth, MEANS)
    jacobian = jacobian / std[:, None]
    misfit = np.sqrt(np.mean(np.log(std / observed) ** 2))

    rows: list[dict[str, Any]] = [
        {"unknowns": "none", "row": "truth", "misfit": misfit} | described(truth)
    ]
    for case, unknowns in UNKNOWNS.items():
        free = np.isin(NAMES, unknowns)
        for _ in with_progress(range(QUICK_STARTS if quick else STARTS), f"Unknown: {case}"):
            start = truth + free * random.uniform(-START, START, len(NAMES))
            vector, misfit = recover(observed, start, free, QUICK_STEPS if quick else STEPS)
            rows.append({"unknowns": case, "row": "fit", "misfit": misfit} | described(vector))
        errors = NOISE * np.linalg.norm(np.linalg.pinv(jacobian[:, free]), axis=1)
        by_name = dict(zip(unknowns, errors * stretch(truth)[free], strict=True))
        rows.append({"unknowns": case, "row": "standard error"} | by_name)

    table, singular = pd.DataFrame(rows), np.linalg.svdvals(jacobian)
    remark = "Singular values of d log std / d coordinates: " + " ".join(
        map("{:.1e}".format, singular)
    )
    return Findings(table, draw(table, singular), (remark,))


def draw(table: pd.DataFrame, singular: np.ndarray) -> Figure:
    """Each fit's errors, and the directions that the data can see."""
    figure = Figure(figsize=(9.5, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=[3, 2])
    names = [*NAMES, "volatility"]
    errors = 100 * (table[names] / table[names].iloc[0] - 1)
    for shift, (case, unknowns) in zip((-0.15, 0.15), UNKNOWNS.items(), strict=True):
        fits = errors[(table["unknowns"] == case) & (table["row"] == "fit")]
        shown = fits[[*unknowns, "volatility"]].melt()
        places = shown["variable"].map(names.index) + shift
        left.plot(shown["value"], places, "o", alpha=0.6, label=f"Unknown: {case}")
    left.axvline(0, color="black", linewidth=0.8)
    left.set_yticks(range(len(names)), names)
    left.invert_yaxis()
    left.set_xlabel("Error of each fit (% of the true value)")
    left.legend()

    right.semilogy(range(1, len(singular) + 1), singular, "o-")
    right.axhline(NOISE, color="black", linestyle="--", label="Noise in the data")
    right.set(xlabel="Direction in the parameters", ylabel="Singular value of the Jacobian")
    right.legend()
    return figure


if __name__ == "__main__":
    main("inverse", __doc__, run)
