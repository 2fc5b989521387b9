"""What a simulation found: final wealth on every path, and its statistics, summed in float64."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxmv.problem.objectives.base import Estimate
from jaxmv.problem.rules import as_parameter, shown
from jaxmv.strategies import intervals
from jaxmv.strategies.custom import CustomStrategy
from jaxmv.strategies.income import Income
from jaxmv.strategies.mixes import ConstantMix, GlidePath
from jaxmv.strategies.policy import Policy

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

Floats = NDArray[np.floating]
Strategy = Policy | ConstantMix | GlidePath | CustomStrategy

QUANTILES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
"""Those of the tables and of the fan chart."""

_OLDEST = 120


class Fan(NamedTuple):
    """The `QUANTILES` of wealth and of spending through time."""

    periods: NDArray[np.integer]  # (dates,)
    years: Floats  # (dates,)
    wealth: Floats  # (quantiles, dates)
    spending: Floats | None


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Outcome:
    """The result of `simulate`.

    Attributes:
        strategy: what was followed.
        wealth: (paths,) final wealth, after the costs of selling and without any surplus.
        surplus: (paths,) the surplus withdrawn, with the interest of cash up to the horizon.
        costs: (paths,) the sum of trading costs, those of the final sale too, without interest.
        ruined: (paths,) whether the money ran out on any date, or was gone at the horizon.
            With `spending`, whether wealth after spending was ever negative.
        constant_mix: in a back-test of a policy, the outcome of the constant mix that has the same
            mean in the policy's own market, on the same returns; with a range of spending, that
            of the 4% rule. Otherwise None.
        notes: cautions, as sentences.
        chance_of_ruin_by_date: (periods + 1,) the share of paths ruined by each date and by the
            horizon.
        income: what was spent, if the plan has `spending`: for each path its `total`, the share
            of dates `at_least`, and the `largest_cut` from one year to the next. Otherwise None.
    """

    strategy: Strategy
    wealth: Floats
    surplus: Floats
    costs: Floats
    ruined: NDArray[np.bool_]
    _fan: Fan
    constant_mix: "Outcome | None" = None
    notes: tuple[str, ...] = ()
    chance_of_ruin_by_date: Floats = dataclasses.field(default_factory=lambda: np.zeros(1))
    income: Income | None = None
    _objective: Any = None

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

    def table(self, below: float | None = None, age: float | None = None) -> "pd.DataFrame":
        """One row a statistic, one column a strategy.

        Args:
            below: adds the chance of ending with less than this.
            age: the age on the first date simulated, to give ages in place of years.
        """
        from jaxmv.strategies.tables import as_table

        return as_table(self._columns(), below, age)

    def by_date(self, age: float | None = None) -> "pd.DataFrame":
        """The fan charts as a table: quantiles of wealth and spending, and the chance of ruin."""
        from jaxmv.strategies.tables import by_date

        return by_date(self, age)

    def plot(
        self, axes: "Sequence[Axes] | None" = None, age: float | None = None
    ) -> "tuple[Axes, Axes]":
        """Draw the fan of wealth and its final distribution, and return those two Axes.

        Args:
            axes: two, a third for the chance of ruin by date, and a fourth for the fan of
                spending. By default, a new figure with the panels that suit the plan.
            age: the age on the first date simulated, to give ages in place of years.
        """
        from jaxmv.plot.outcome import plot_outcomes

        return plot_outcomes(self._columns(), axes, age)

    def __str__(self) -> str:
        from jaxmv.strategies.tables import as_text

        return as_text(self._columns(), self.notes)

    def __repr__(self) -> str:
        return (
            f"<Outcome of {self.wealth.size:,} paths: mean {self.mean:,.6g}, std {self.std:,.6g}>"
        )

    @functools.cached_property
    def _sorted(self) -> Floats:
        return np.sort(self.wealth).astype(float)

    @functools.cached_property
    def _estimates(self) -> list[Estimate]:
        return [] if self._objective is None else self._objective.estimates(self)

    def _columns(self) -> dict[str, "Outcome"]:
        return named([self] if self.constant_mix is None else [self, self.constant_mix])


def named(outcomes: Sequence[Outcome]) -> dict[str, Outcome]:
    """The outcomes under the names of their strategies, numbered where two would be the same."""
    result: dict[str, Outcome] = {}
    for number, outcome in enumerate(outcomes, 1):
        name = "Optimal" if isinstance(outcome.strategy, Policy) else str(outcome.strategy)
        result[f"{name} ({number})" if name in result else name] = outcome
    return result


def total(outcome: Outcome) -> Floats:
    """All that each path ends with: its final wealth and its surplus."""
    return outcome.wealth.astype(float) + outcome.surplus


def clock(outcome: Outcome, age: float | None) -> tuple[str, float]:
    """What time is called, and what to add to the years since the plan's first date."""
    if age is None:
        return "year", 0.0
    if not 0 <= (age := as_number("age", age)) <= _OLDEST:
        raise ValueError(f"age={age:g} must be today's age in years, from 0 to {_OLDEST}")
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
