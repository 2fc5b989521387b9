"""Estimation risk: a band around the frontier by the delta method, checked by solving again."""

from statistics import NormalDist

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array
from matplotlib.figure import Figure

import jaxmv
from experiments.studies.common import PLAN, Findings, main, with_progress
from experiments.studies.coordinates import NAMES, stretch, to_market
from experiments.studies.estimate import estimate

# The band is in the mean at a given std: a poor market may not reach a given mean at all.
STDS = np.array([2.0, 5.0, 10.0, 15.0, 20.0, 30.0, 40.0])
COVERAGE = 0.9
BATCH, BATCHES, QUICK_BATCHES = 10, 100, 4
# Draws shrunk to this share of their size test the gradient alone, apart from the curvature.
NEAR = 0.02


@jax.jit
@jax.vmap
def solve(vector: Array) -> jaxmv.Frontier:
    """The frontier at `STDS`, for each of a batch of markets."""
    return jaxmv.frontier(to_market(vector), PLAN, std=STDS)


def run(quick: bool) -> Findings:
    """The standard error of log mean is |spread' gradient|; sampled markets give its quantiles."""
    market, centre, spread, remarks = estimate()
    found = jaxmv.sensitivities(market, PLAN, std=STDS)
    mean = np.asarray(found.point.mean)
    gradient = np.stack([found.derivative("mean", name) for name in NAMES], 1) * stretch(centre)
    gradient /= mean[:, None]  # of the log, since a change in drift compounds
    error = np.linalg.norm(gradient @ spread, axis=1)
    reach = NormalDist().inv_cdf((1 + COVERAGE) / 2) * error

    shape = QUICK_BATCHES if quick else BATCHES, BATCH, len(NAMES)
    moves = np.random.default_rng(0).standard_normal(shape) @ spread.T
    batches = [jax.device_get(solve(centre + m)) for m in with_progress(list(moves), "Markets")]
    solved = jax.tree.map(lambda *fields: np.concatenate(fields), *batches)
    # A market too poor to reach a std counts as below the band.
    sampled = np.nan_to_num(solved.mean, nan=0)
    low, high = np.quantile(sampled, [(1 - COVERAGE) / 2, (1 + COVERAGE) / 2], axis=0)

    near = NEAR * moves[0]
    change = np.log(solve(centre + near).mean / solve(centre - near).mean) / 2
    miss = np.linalg.norm(change - near @ gradient.T, axis=0) / np.linalg.norm(change, axis=0)

    drift = NAMES.index("mu")
    table = pd.DataFrame({"std": STDS, "mean": mean, "error_of_log": error})
    table["error_from_mu"] = abs(gradient[:, drift]) * np.linalg.norm(spread[drift])
    table["delta_low"], table["delta_high"] = mean * np.exp(-reach), mean * np.exp(reach)
    table["sampled_low"], table["sampled_high"] = low, high
    table["below"] = (sampled < mean * np.exp(-reach)).mean(0)
    table["above"] = (sampled > mean * np.exp(reach)).mean(0)
    table["near_miss"] = miss
    return Findings(table, draw(table, sampled), (*remarks, doubts(solved)))


def doubts(solved: jaxmv.Frontier) -> str:
    """What the solver flagged among the sampled markets."""
    counts = {flag.name: np.any(solved.status & flag.value, axis=1).sum() for flag in jaxmv.Status}
    flagged = ", ".join(f"{count} {name}" for name, count in counts.items() if count) or "none"
    error = np.nanmax(np.maximum(solved.mean_error / solved.mean, solved.std_error / solved.std))
    return f"Markets with a flag: {flagged}. Largest estimated relative grid error: {error:.1e}."


def draw(table: pd.DataFrame, sampled: np.ndarray) -> Figure:
    """The frontier, its band, and the quantiles and a few frontiers of the sampled markets."""
    figure = Figure(figsize=(6.8, 4.4), layout="constrained")
    ax = figure.subplots()
    ax.plot(STDS, np.where(sampled > 0, sampled, np.nan)[:30].T, color="0.75", linewidth=0.5)
    label = f"Delta method, {COVERAGE:.0%}"
    ax.fill_between(STDS, table["delta_low"], table["delta_high"], alpha=0.25, label=label)
    ax.plot(STDS, table["mean"], label="Estimated frontier")
    ax.plot(STDS, table["sampled_low"], "kx", label=f"Quantiles of {len(sampled):,} markets")
    ax.plot(STDS, table["sampled_high"], "kx")
    ax.set(xlabel="Standard deviation of final wealth", ylabel="Mean of final wealth")
    ax.set_ylim(0, 1.25 * table["delta_high"].max())
    ax.legend(loc="upper left")
    return figure


if __name__ == "__main__":
    main("estimation_risk", __doc__, run)
