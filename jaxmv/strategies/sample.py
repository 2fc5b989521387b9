"""What a simulation found: final wealth on every path, and its statistics, summed in float64."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxmv.problem.mortality import OLDEST
from jaxmv.problem.objectives.base import Estimate
from jaxmv.problem.objectives.lifetime import Utilities
from jaxmv.problem.rules import as_parameter, shown
from jaxmv.strategies import intervals
from jaxmv.strategies.custom import CustomStrategy
from jaxmv.strategies.income import Income, Judge
from jaxmv.strategies.mixes import ConstantMix, GlidePath
from jaxmv.strategies.replay import Replay
from jaxmv.strategies.solved import Solved

Floats = NDArray[np.floating]
Strategy = Solved | ConstantMix | GlidePath | CustomStrategy

QUANTILES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
"""Those of the tables and of the fan chart."""


class Fan(NamedTuple):
    """The `QUANTILES` of wealth and of spending through time."""

    periods: NDArray[np.integer]  # (dates,)
    years: Floats  # (dates,)
    wealth: Floats  # (quantiles, dates)
    spending: Floats | None
    mean_spending: Floats | None  # (dates,)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Sample:
    """Simulated paths and their statistics. `Outcome` has the attributes, and adds the views."""

    strategy: Strategy
    wealth: Floats
    surplus: Floats
    costs: Floats
    ruined: NDArray[np.bool_]
    _fan: Fan
    constant_mix: Any = None
    notes: tuple[str, ...] = ()
    chance_of_ruin_by_date: Floats = dataclasses.field(default_factory=lambda: np.zeros(1))
    income: Income | None = None
    pot_at_retirement: Floats | None = None
    replay: Replay | None = None
    chance_alive: Floats | None = None
    utility: Utilities | None = None
    _judge: Judge | None = None
    _ruined_on: NDArray[np.integer] | None = None

    @functools.cached_property
    def mean(self) -> float:
        """The mean of final wealth."""
        return float(self.wealth.mean(dtype=float))

    @functools.cached_property
    def std(self) -> float:
        """The standard deviation of final wealth."""
        return float(self.wealth.std(dtype=float, ddof=1))

    @property
    def chance_of_ruin(self) -> float:
        """The share of paths that are `ruined`, even if a later contribution revived them."""
        return float(self.ruined.mean())

    @property
    def ruin_year(self) -> float:
        """The median time of ruin among the ruined paths, in years from date 0. NaN if none."""
        chances = self.chance_of_ruin_by_date
        if not chances[-1]:
            return math.nan
        return float(np.argmax(chances >= chances[-1] / 2) * self.strategy.plan.dt)

    @property
    def value(self) -> float | None:
        """The policy's objective on these paths, to set beside `Policy.value`.

        Rivals are judged by the same objective. It is None for mean-variance, or with no policy.
        """
        return self._estimates[-1].value if self._estimates else None

    @property
    def mean_spending(self) -> float:
        """The mean of `income.total`, or zero if the plan has no spending."""
        return 0.0 if self.income is None else float(self.income.total.mean(dtype=float))

    @property
    def mean_reward(self) -> float:
        """The mean of `income.discounted`, or zero if the plan has no spending."""
        return 0.0 if self.income is None else float(self.income.discounted.mean(dtype=float))

    def mean_interval(self, level: float = 0.95) -> tuple[float, float]:
        """A confidence interval for the mean: the error from the finite number of paths."""
        return intervals.of_mean(self.wealth, _as_level(level))

    def std_interval(self, level: float = 0.95) -> tuple[float, float]:
        """A confidence interval for the std, which allows for skew and heavy tails."""
        return intervals.of_std(self.wealth, _as_level(level))

    def quantile(self, share: ArrayLike) -> Any:
        """The final wealth that this share of paths ends below (0.05 for 5%). Arrays too."""
        shares = np.asarray(as_parameter("share", share))
        if not (sound := (shares >= 0) & (shares <= 1)).all():
            raise ValueError(f"share={shares[~sound].flat[0]:g} must be from 0 to 1 (0.05 for 5%)")
        position = shares * (self.wealth.size - 1)
        below, above = (self._sorted[f(position).astype(int)] for f in (np.floor, np.ceil))
        return _unwrapped(below + (position % 1) * (above - below))

    def expected_shortfall(self, share: float = 0.05) -> float:
        """The mean final wealth of the worst `share` of paths. Higher is better."""
        share = as_number("share", share)
        if not 0 < share <= 1:
            raise ValueError(f"share={share:g} must be above 0 and at most 1 (0.05 for 5%)")
        count = share * self.wealth.size
        whole = math.ceil(count)
        return float(self._sorted[:whole].sum() - (whole - count) * self._sorted[whole - 1]) / count

    def chance_below(self, amount: ArrayLike) -> Any:
        """The share of paths that end with less than `amount`. Arrays too."""
        amounts = np.asarray(as_parameter("amount", amount))
        if np.isnan(amounts).any():
            raise ValueError("amount=nan must be a sum of money")
        # Paths that end on a target must not fall below it by the rounding of their precision.
        amounts = amounts.astype(self.wealth.dtype)
        return _unwrapped(np.searchsorted(self._sorted, amounts) / self.wealth.size)

    def __repr__(self) -> str:
        return (
            f"<Outcome of {self.wealth.size:,} paths: mean {self.mean:,.6g}, std {self.std:,.6g}>"
        )

    @functools.cached_property
    def _sorted(self) -> Floats:
        return np.sort(self.wealth).astype(float)

    @functools.cached_property
    def _estimates(self) -> list[Estimate]:
        """The objective's figures. Its value is in the money in which the objective was set."""
        if self._judge is None or (self._judge.objective.FOR_LIFE and self.utility is None):
            return []
        objective, prices, *_ = self._judge
        if prices == 1:
            return objective.estimates(self)
        income = self.income and dataclasses.replace(
            self.income,
            total=self.income.total / prices,
            discounted=self.income.discounted / prices,
        )
        deflated = dataclasses.replace(self, wealth=self.wealth / prices, income=income)
        return [
            each._replace(label=each.label and f"{each.label}, in the first date's money")
            if each.figure == "value"
            else each._replace(value=each.value * prices)
            for each in objective.estimates(deflated)
        ]


def named(outcomes: Sequence[Any]) -> dict[str, Any]:
    """The outcomes under the names of their strategies, numbered where two would be the same."""
    result: dict[str, Sample] = {}
    for number, outcome in enumerate(outcomes, 1):
        name = "Optimal" if isinstance(outcome.strategy, Solved) else str(outcome.strategy)
        result[f"{name} ({number})" if name in result else name] = outcome
    return result


def total(outcome: Sample) -> Floats:
    """All that each path ends with: its final wealth and its surplus."""
    return outcome.wealth.astype(float) + outcome.surplus


def clock(outcome: Sample, age: float | None) -> tuple[str, float]:
    """What time is called, and what to add to the years since the plan's first date."""
    if age is None:
        first = outcome.strategy.plan.age
        return ("year", 0.0) if first is None else ("age", float(first))
    if not 0 <= (age := as_number("age", age)) <= OLDEST:
        raise ValueError(f"age={age:g} must be today's age in years, from 0 to {OLDEST}")
    return "age", age - float(outcome._fan.years[0])


def _unwrapped(values: Any) -> Any:
    return values if np.ndim(values) else float(values)


def as_number(name: str, value: Any) -> float:
    """The argument as one float that is not NaN."""
    number = as_parameter(name, value)
    if not isinstance(number, float):
        raise TypeError(f"{name}={shown(value)} must be one number")
    if math.isnan(number):
        raise ValueError(f"{name}=nan must be a number")
    return number


def _as_level(level: Any) -> float:
    if not 0 < (level := as_number("level", level)) < 1:
        raise ValueError(f"level={level:g} must be between 0 and 1 (0.95 for 95%)")
    return float(level)
