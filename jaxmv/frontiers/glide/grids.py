"""A path's figures: with slopes on a coarse grid for the search, and on two grids for a result."""

import copy
import math
from typing import Any

import jax
import numpy as np

from jaxmv.frontiers import richardson, status
from jaxmv.frontiers.glide.aim import Trial
from jaxmv.frontiers.glide.track import Track
from jaxmv.frontiers.traits import Traits
from jaxmv.frontiers.two_grids import ByWealth, Problem
from jaxmv.problem.padding import as_float
from jaxmv.schemes.wealth import fixed_path

# A threshold is near enough to its quantile within these shares of the std, as the shortfall's
# error is of second order: in a search, and in a result.
_NEAR, _NEAREST = 0.03, 3e-4
_MOST_MOVES = 8
# Roundings that add up in a variance, for each square root of a date.
_ROUNDINGS = 4.0


class PathGrids(ByWealth):
    """One problem, ready for any path. The last path's mean and threshold are the next's guess."""

    def __init__(self, problem: Problem, known: Traits, level: int, track: Track | None) -> None:
        """`track` is None unless there are funds."""
        known = known._replace(riskless=False, portfolios=0)
        super().__init__(problem, known, known.wealth_method(level))
        objective, self.track, self._names = self.objective, track, ("mean", "variance")
        if track is not None:
            self._laws = [track.chord.as_law(law) for law in self._laws]
        if objective.NEEDS_POSITIVE_WEALTH:
            self._transitions = {x: fixed_path.straightened(self._transition(x)) for x in (0, 1)}
        self._centre, self._target = float(self.guide.money.all_cash), float(objective.target)
        if objective.SEEKS_THRESHOLD:
            self._names, self._target = (objective.REWARD, "expected_shortfall"), self._centre
        elif objective.JUDGED_BY_VALUE:
            self._names = ("value",)

    def along(self, track: Track) -> "PathGrids":
        """The same grids, for paths on another track through the same menu."""
        other = copy.copy(self)
        other.track = track
        return other

    def _controls(self, path: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rows of shares and of drifts, and their slopes in the path."""
        if self.track is None:
            return np.stack([path, 0 * path]), np.array([[1.0], [0.0]])
        return self.track.controls(path)

    def _arguments(self, path: np.ndarray, coarse: bool) -> tuple[Any, ...]:
        padding = (0, 0), (0, self.plan.capacity + 1 - path.size)
        controls = fixed_path.Controls(*as_float(np.pad(self._controls(path)[0], padding)))
        anchors = fixed_path.Anchors(as_float(self._target), as_float(self._centre))
        return self._transition(coarse), self._plan, self.objective, controls, anchors

    def _figures(self, path: np.ndarray, coarse: bool) -> dict[str, float]:
        return self._read(jax.device_get(fixed_path.figures(*self._arguments(path, coarse))))

    def _read(self, found: dict[str, Any]) -> dict[str, float]:
        figures = {name: float(x) for name, x in found.items()}
        if not all(map(math.isfinite, figures.values())):
            raise ValueError(
                f"the solution overflows {found['mean'].dtype}: check that the parameters are "
                "fractions a year, or use a lower cap or less extreme jumps"
            )
        eps, mean = float(np.finfo(found["mean"].dtype).eps), figures["mean"]
        variance = max(figures["variance"], 0.0)
        second = variance + (mean - self._centre) ** 2 + (1e-2 * mean) ** 2
        rounding = _ROUNDINGS * float(self.plan.periods) ** 0.5 * eps * second
        std = math.sqrt(variance) if variance > rounding else 0.0
        return figures | {"std": std, "hidden_error": math.sqrt(variance + rounding) - std}

    def rough(self, path: np.ndarray, near: float = _NEAR) -> Trial:
        """On the coarse grid. A threshold moves to within `near` stds of its best place."""
        for move in range(_MOST_MOVES, 0, -1):
            found = fixed_path.figures_with_slopes(*self._arguments(path, True), self._names)
            found, rows = jax.device_get(found)
            figures, target = self._read(found), self._target
            self._centre = figures["mean"]
            if "quantile" not in figures:
                break
            # Cantelli's inequality places a quantile that is too near the mean for the nodes.
            odds, std = math.sqrt(1 / self.objective.parameters["level"] - 1), figures["std"]
            ends = self._centre - std * odds, self._centre + std / odds
            self._target = float(np.clip(figures["quantile"], *ends))
            if abs(self._target - target) <= near * std + 1e-6 * abs(target) or move == 1:
                break
        rows = np.sum(np.stack(rows, axis=1)[..., : path.size] * self._controls(path)[1], axis=1)
        slopes = dict(zip(self._names, rows, strict=True))
        if "variance" in slopes:
            slopes["std"] = slopes["variance"] / (2 * figures["std"] or np.inf)
        return Trial(path, figures, slopes)

    def quick(self, path: np.ndarray) -> Trial:
        """On the coarse grid with no slopes, for a path so near the last as to share its threshold."""
        return Trial(path, self._figures(path, True), {})

    def exact(self, path: np.ndarray) -> Trial:
        """Richardson's figures with their errors, and the coarse grid's slopes."""
        coarse = self.rough(path, _NEAREST)
        fine = self._figures(path, False)
        dtype, order = as_float(0).dtype, richardson.WEALTH_ORDER
        # The scalars keep all their digits, but the rounding that is estimated is the grids' own.
        both = fine | {"hidden_error": np.asarray(fine["hidden_error"], dtype)}, coarse.figures
        found = richardson.extrapolated(*both, self._centre, self, order)
        found["variance"] = found["std"] ** 2
        return coarse._replace(figures={name: float(x) for name, x in found.items()})

    def error(self, trial: Trial, strict: bool) -> float:
        """The largest relative error of the figures that the objective is about."""
        return float(status.relative_error(trial.figures, self.objective, strict, np))
