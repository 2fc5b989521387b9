"""The market within a confidence region in which a target mean takes the most risk, with Optax."""

import numpy as np
import optax
import pandas as pd
from matplotlib.figure import Figure

import jaxmv
from experiments.studies.common import PLAN, Findings, main, with_progress
from experiments.studies.coordinates import (
    NAMES,
    parameters,
    std_and_jacobian,
    to_market,
    to_vector,
)
from experiments.studies.estimate import Estimate, estimate

# The target mean, as a multiple of what cash alone gives in the estimated market.
TARGET = 2.0
# In standard errors. The worst case within 1.645 is a one-sided 95% bound on the std.
RADII, QUICK_RADII = (0.5, 1.0, 1.645, 2.0), (1.0,)
STEPS, QUICK_STEPS = 20, 8
# Random markets on each region's edge. None should be worse than the optimiser's.
PROBES, QUICK_PROBES = 100, 10


def worst_within(
    found: Estimate, target: float, radius: float, steps: int
) -> tuple[np.ndarray, float, float]:
    """Maximise log std over `centre + spread @ z` with |z| <= radius, by projected ascent.

    Returns the last z, the std there, and the angle in degrees between z and the gradient,
    which is 0 at a maximum on the edge. A std of inf says that the target is out of reach.
    """
    optimiser = optax.chain(optax.scale(-1), optax.normalize_by_update_norm(), optax.sgd(radius))
    z = np.zeros(len(NAMES))
    state = optimiser.init(z)
    for step in with_progress(range(steps + 1), f"Radius {radius:g}"):
        (std,), (jacobian,) = std_and_jacobian(found.centre + found.spread @ z, [target])
        if np.isnan(std):
            return z, np.inf, np.nan
        gradient = jacobian @ found.spread / std
        if step < steps:
            update, state = optimiser.update(gradient, state)
            z = np.asarray(optax.projections.projection_l2_ball(z + update, radius))
    cosine = z @ gradient / np.linalg.norm(z) / np.linalg.norm(gradient)
    return z, std, float(np.degrees(np.arccos(min(cosine, 1))))


def least_std(found: Estimate, z: np.ndarray, target: float) -> float:
    """The std for the target in one market of the region, or inf if it is out of reach."""
    try:
        market = to_market(found.centre + found.spread @ z)
        return float(jaxmv.frontier(market, PLAN, mean=target).std)
    except ValueError:
        return np.inf


def run(quick: bool) -> Findings:
    """The worst market for each radius, beside the linear guess at it and random markets."""
    found = estimate()
    target = round(TARGET * float(jaxmv.frontier(found.market, PLAN, std=0).mean))
    (std,), (jacobian,) = std_and_jacobian(found.centre, [target])
    directions = np.random.default_rng(0).normal(
        size=(QUICK_PROBES if quick else PROBES, len(NAMES))
    )
    directions = np.vstack([jacobian @ found.spread, directions])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)

    def named(z: np.ndarray) -> dict[str, float]:
        return dict(zip(NAMES, parameters(found.centre + found.spread @ z).tolist(), strict=True))

    rows = [{"radius": 0.0, "std": std} | named(np.zeros(len(NAMES)))]
    for radius in QUICK_RADII if quick else RADII:
        z, std, angle = worst_within(found, target, radius, QUICK_STEPS if quick else STEPS)
        first, *probes = (least_std(found, radius * d, target) for d in directions)
        checks = {"first_step": first, "worst_probe": max(probes), "angle": angle}
        rows.append({"radius": radius, "std": std} | named(z) | checks)
    table = pd.DataFrame(rows)
    return Findings(table, draw(table, found, target), (*found.remarks, f"Target mean: {target}."))


def draw(table: pd.DataFrame, found: Estimate, target: float) -> Figure:
    """The worst std against the radius, and how far each parameter has moved."""
    figure = Figure(figsize=(9, 3.7), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.plot(table["radius"], table["std"], "o-", label="Worst market")
    left.plot(table["radius"], table["worst_probe"], "kx", label="Worst of the random markets")
    left.set(xlabel="Radius of the region (standard errors)", ylim=(0, None))
    left.set_ylabel(f"Least std for a mean of {target:g}")
    left.legend()

    last = table.iloc[-1]
    market = jaxmv.Market(jaxmv.Kou(*last[NAMES[:-1]]), last["rate"])
    errors = np.linalg.norm(found.spread, axis=1)
    right.barh(NAMES, (to_vector(market) - found.centre) / np.maximum(errors, 1e-9))
    right.axvline(0, color="black", linewidth=0.8)
    right.invert_yaxis()
    right.set_xlabel(f"Move at radius {last['radius']:g} (the parameter's standard errors)")
    return figure


if __name__ == "__main__":
    main("worst_market", __doc__, run)
