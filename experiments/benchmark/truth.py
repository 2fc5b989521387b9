"""The error of each answer, against converged programmes that share no code with jaxmv."""

import functools
from typing import Any

import numpy as np

from experiments.baselines import two_state_check, wealth_programme
from experiments.benchmark.tasks import KOU, PARAMETERS, POINTS, central_differences, magnitude

# Twice the finest setting that competes.
CONVERGED: dict[str, Any] = {"nodes": 480, "points_per_sigma": 24}
# Derivatives are wanted to fewer digits, and take two solves each.
FOR_SLOPES: dict[str, Any] = {"nodes": 240, "points_per_sigma": 12}
SLOPE_STEP = 1e-2
# Below this share of its mean a std is the all-cash point's zero, and is compared with the mean.
NO_RISK = 1e-4


@functools.cache
def _point(task: str) -> tuple[float, float]:
    if task == "costs":
        return two_state_check.point(*POINTS[task])
    return wealth_programme.point(*POINTS[task], **CONVERGED)


@functools.cache
def _frontier(gammas: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    return wealth_programme.frontier(KOU.market, KOU.plan, gammas, **CONVERGED)


@functools.cache
def _gradient() -> list[float]:
    return central_differences(functools.partial(wealth_programme.point, **FOR_SLOPES), SLOPE_STEP)


def error(task: str, values: Any) -> float | None:
    """The worst relative error in a task's answer, or None if the task only measures time."""
    if task == "gradient":
        # As one vector: differences cannot give a derivative near zero to a small share of itself.
        found, true = np.array([values, _gradient()]) * [magnitude(name) for name in PARAMETERS]
        return float(np.linalg.norm(found - true) / np.linalg.norm(true))
    if task != "frontier" and task not in POINTS:
        return None
    mean, std = _frontier(tuple(values[2])) if task == "frontier" else _point(task)
    scales = [mean, np.where(std < NO_RISK * mean, mean, std)]
    return float(np.abs((np.array(values[:2]) - [mean, std]) / scales).max())
