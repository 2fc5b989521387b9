"""jaxmv beside a Numba programme, which gets its cheapest setting that is as accurate."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from experiments.benchmark import tasks
from experiments.benchmark.problems import PROBLEMS
from experiments.benchmark.tasks import Figures

Setting = tuple[float, float]

# Below this share of its mean a std is the all-cash point's zero, and is compared with the mean.
NO_RISK = 1e-4


class Programme(NamedTuple):
    """A rival's settings from the cheapest up, and the one that stands for the truth."""

    words: str
    ladder: Sequence[Setting]
    converged: Setting
    checked: int  # the most points of a frontier that are compared with the truth


_NODES = (12, 2), (20, 2), (25, 3), (30, 3), (40, 3), (50, 3), (60, 3), (70, 4), (90, 5), (120, 6)
_STEPS = (0.02, 7), (0.014, 9), (0.01, 9), (0.01, 13), (0.007, 13), (0.005, 13), (0.005, 19)
WEALTH = Programme("{} nodes, {} points", _NODES, (240, 12), 50)
LOG_WEALTH = Programme("step {}, {} shares", (*_STEPS, (0.0035, 25)), (0.002, 33), 5)


def error(found: Figures, truth: Figures, places: np.ndarray | slice = slice(None)) -> float:
    """The worst relative error at these places of a frontier, where `truth` has only those."""
    scales = {name: np.abs(values) for name, values in truth.items()}
    if "std" in scales:
        mean, std = scales["mean"], scales["std"]
        scales["std"] = np.where(std < NO_RISK * mean, mean, std)
    return float(np.max([abs(np.ravel(found[k])[places] - truth[k]) / scales[k] for k in truth]))


class Match(NamedTuple):
    """The rival's setting and points, and the errors of both sides."""

    setting: Setting
    words: str
    points: tuple[float, ...]
    our_error: float
    rival_error: float


def matched(problem: str, ours: Figures, enough: float) -> Match:
    """The first setting whose error is within `enough` or within ours, or else the last."""
    objective = PROBLEMS[problem].objective
    programme = WEALTH if objective is None else LOG_WEALTH
    points = np.ravel(ours["gamma"] if objective is None else objective.swept)
    places = np.linspace(0, points.size - 1, min(programme.checked, points.size)).astype(int)
    truth = tasks.rival(problem, programme.converged, points[places].tolist())()
    our_error = error(ours, truth, places)
    for setting in programme.ladder:
        rival_error = error(tasks.rival(problem, setting, points.tolist())(), truth, places)
        if rival_error <= max(our_error, enough):
            break
    words = programme.words.format(*setting)
    return Match(setting, words, tuple(points.tolist()), our_error, rival_error)
