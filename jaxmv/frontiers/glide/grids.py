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
from jaxmv.problem.objectives import TimeConsistent
from jaxmv.problem.padding import as_float
from jaxmv.schemes.wealth import fixed_path

# A threshold is near enough to its quantile within these shares of its height above the shortfall,
# whose error is of second order: in a search, and in a result.
_NEAR, _NEAREST = 0.15, 5e-3
_MOST_MOVES = 8
# Roundings that add up in a variance, for each square root of a date. They are those of the nodes
# and columns that it is read from, which reach about this share of the mean away from it.
_ROUNDINGS, _NEIGHBOURS = 4.0, 0.3


class PathGrids(ByWealth):
    """One problem, ready for any path. The last path's mean and threshold are the next's guess."""

    def __init__(self, problem: Problem, known: Traits, level: int, track: Track | None) -> None:
        """`track` is None unless there are funds."""
        known = known._replace(
            riskless=False, on_menu=False, portfolios=0
        )  # a chord has no corners
        # With no debt the two moments are quadratic in wealth, which few nodes follow exactly.
        easy = isinstance(problem[2], TimeConsistent) and not known.debt
        super().__init__(problem, known, known.wealth_method(max(level - 2, 1) if easy else level))
        self._level = level
        objective, self.track = self.objective, track
        self._names: tuple[str, ...] = "mean", "variance"
        if track is not None:
            self._laws = [track.chord.as_law(law) for law in self._laws]
        self._centre, self._target = float(self.guide.money.all_cash), float(objective.target)
        self._stride = 1.0  # the share of the way to its quantile that a threshold moves
        if objective.SEEKS_THRESHOLD:
            self._names, self._target = ("mean", "expected_shortfall"), self._centre
        elif objective.JUDGED_BY_VALUE:
            self._names = ("value",)

    @property
    def noise(self) -> float:
        """That of the level that was asked for."""
        return richardson.noise(self._level)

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

    def _arguments(self, path: np.ndarray, coarse: bool) -> tuple[Any, Any, Any, Any, Any]:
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
        second = variance + (mean - self._centre) ** 2 + (_NEIGHBOURS * mean) ** 2
        rounding = _ROUNDINGS * float(self.plan.periods) ** 0.5 * eps * second
        std = math.sqrt(variance) if variance > rounding else 0.0
        if self.objective.SEEKS_THRESHOLD:
            lift = max(mean - std * self._odds - figures["expected_shortfall"], 0)
            figures["expected_shortfall"] += lift
            figures["value"] += float(self.objective.swept) * lift
        return figures | {"std": std, "hidden_error": math.sqrt(variance + rounding) - std}

    @property
    def _odds(self) -> float:
        """No shortfall or quantile is more stds under the mean, by Cantelli's inequality.

        That places those of a law that is too narrow for the nodes.
        """
        return math.sqrt(1 / self.objective.parameters["level"] - 1)

    def _miss(self, figures: dict[str, float]) -> float:
        """How far the quantile is above the threshold."""
        mean, std = figures["mean"], figures["std"]
        ends = mean - std * self._odds, mean + std / self._odds
        return float(np.clip(figures["quantile"], *ends)) - self._target

    def rough(self, path: np.ndarray, near: float = _NEAR) -> Trial:
        """On the coarse grid. A threshold goes to its quantile by the secant method."""
        last = None
        for _ in range(_MOST_MOVES):
            found = fixed_path.figures_with_slopes(*self._arguments(path, True), self._names)
            found, rows = jax.device_get(found)
            figures = self._read(found)
            self._centre = figures["mean"]
            if not self.objective.SEEKS_THRESHOLD:
                break
            miss, depth = self._miss(figures), self._target - figures["expected_shortfall"]
            if last is not None and last != miss:
                self._stride = float(np.clip(self._stride * last / (last - miss), 0.1, 1))
            last, self._target = miss, self._target + (self._stride if figures["std"] else 1) * miss
            if abs(miss) <= near * min(depth, figures["std"]) + 1e-6 * abs(self._centre):
                break
        rows = np.sum(np.stack(rows, axis=1)[..., : path.size] * self._controls(path)[1], axis=1)
        slopes = dict(zip(self._names, rows, strict=True))
        if "variance" in slopes:
            slopes["std"] = slopes["variance"] / (2 * figures["std"] or np.inf)
        return Trial(path, figures, slopes)

    def quick(self, path: np.ndarray) -> Trial:
        """On the coarse grid with no slopes, for a path near enough to share a threshold."""
        return Trial(path, self._figures(path, True), {})

    def exact(self, path: np.ndarray) -> Trial:
        """Richardson's figures with their errors, and the coarse grid's slopes."""
        coarse = self.rough(path, _NEAREST)
        self._target = coarse.figures.get("threshold", self._target)
        fine = self._figures(path, False)
        if not (path.any() or fine["std"]):  # all cash hides no risk
            fine["hidden_error"] = 0.0
        dtype, order = as_float(0).dtype, richardson.WEALTH_ORDER
        # The scalars keep all their digits, but the rounding that is estimated is the grids' own.
        both = fine | {"hidden_error": np.asarray(fine["hidden_error"], dtype)}, coarse.figures
        found = richardson.extrapolated(*both, self._centre, self, order)
        found["variance"] = found["std"] ** 2
        return coarse._replace(figures={name: float(x) for name, x in found.items()})

    def error(self, trial: Trial, strict: bool) -> float:
        """The largest relative error of the figures that the objective is about."""
        return float(status.relative_error(trial.figures, self.objective, strict, np))
