"""A query as a search takes it: a gain to maximise, and a slack that must not be negative."""

import math
from typing import NamedTuple

import numpy as np

from jaxmv.frontiers.query import Kind
from jaxmv.problem.objectives import Objective

# A stated figure counts as met within this share of the size of final wealth.
TOLERANCE = 1e-5


class Trial(NamedTuple):
    """A path with its figures, and the slopes of some of them in each date's share."""

    path: np.ndarray
    figures: dict[str, float]
    slopes: dict[str, np.ndarray]

    @property
    def size(self) -> float:
        """An amount that is usual for final wealth."""
        return max(abs(self.figures["mean"]), self.figures["std"])


class Aim(NamedTuple):
    """Maximise a sum of multiples of figures, less any `target`'s (mean - target)^2.

    A `stated` figure must be `amount` or better, which for the std is lower.
    """

    weights: dict[str, float]
    target: float | None = None
    stated: str | None = None
    amount: float = math.nan

    @classmethod
    def of(cls, kind: Kind, value: float, objective: Objective) -> "Aim":
        """That of a query."""
        if objective.SEEKS_THRESHOLD and kind is Kind.OBJECTIVE:
            return cls({"mean": 1.0, "expected_shortfall": value})
        return {
            Kind.OBJECTIVE: cls({"value": 1.0}),
            Kind.GAMMA: cls({"variance": -1.0}, value / 2),
            Kind.RISK_AVERSION: cls({"mean": 1.0, "variance": -value}),
            Kind.MEAN: cls({"variance": -1.0}, None, "mean", value),
            Kind.STD: cls({"mean": 1.0}, None, "std", value),
            Kind.EXPECTED_SHORTFALL: cls({"mean": 1.0}, None, "expected_shortfall", value),
        }[kind]

    @property
    def ends(self) -> tuple["Aim", "Aim"]:
        """The frontier's two ends: the best gain, and the best stated figure."""
        assert self.stated is not None
        best = {"variance": -1.0} if self.stated == "std" else {self.stated: 1.0}
        return Aim(self.weights), Aim(best)

    def allowing_for(self, rough: Trial, exact: Trial) -> "Aim":
        """The aim for a grid that gave the `rough` figures of a path with these `exact` ones."""
        error = rough.figures[self.stated] - exact.figures[self.stated] if self.stated else 0
        return self._replace(amount=self.amount + error)

    @property
    def _sign(self) -> float:
        return -1.0 if self.stated == "std" else 1.0

    def gain(self, trial: Trial) -> float:
        """What is maximised."""
        miss = 0.0 if self.target is None else trial.figures["mean"] - self.target
        return sum(x * trial.figures[name] for name, x in self.weights.items()) - miss**2

    def gain_slopes(self, trial: Trial) -> np.ndarray:
        """Its gradient."""
        slopes = np.sum([x * trial.slopes[name] for name, x in self.weights.items()], axis=0)
        if self.target is None:
            return slopes
        return slopes - 2 * (trial.figures["mean"] - self.target) * trial.slopes["mean"]

    def slack(self, trial: Trial) -> float:
        """By how much the stated figure is bettered."""
        return self._sign * (trial.figures[self.stated] - self.amount) if self.stated else 0.0

    def slack_slopes(self, trial: Trial) -> np.ndarray:
        """Its gradient."""
        return self._sign * trial.slopes[self.stated] if self.stated else 0 * trial.path

    def matches(self, trial: Trial) -> bool:
        """Whether it has the stated figure."""
        return abs(self.slack(trial)) <= TOLERANCE * trial.size

    def rank(self, trial: Trial) -> tuple[float, float]:
        """Higher is better: first in meeting the stated figure, and then in the gain."""
        return 0.0 if self.matches(trial) else min(self.slack(trial), 0.0), self.gain(trial)
