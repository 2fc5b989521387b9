"""What a simulation found: final wealth on every path, and its statistics, summed in float64."""

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxmv.problem.rules import as_parameter, shown
from jaxmv.strategies import intervals
from jaxmv.strategies.mixes import ConstantMix, GlidePath
from jaxmv.strategies.policy import Policy

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

Floats = NDArray[np.floating]
Strategy = Policy | ConstantMix | GlidePath

QUANTILES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
"""Those of the tables and of the fan chart."""


class Fan(NamedTuple):
    """The `QUANTILES` of wealth through time."""

    years: Floats  # (dates,)
    wealth: Floats  # (quantiles, dates)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Outcome:
    """The result of `simulate`.

    Attributes:
        strategy: what was followed.
        wealth: (paths,) final wealth, after the costs of selling and without any surplus.
        surplus: (paths,) the surplus withdrawn, with the interest of cash up to the horizon.
        costs: (paths,) the sum of trading costs, those of the final sale too, without interest.
        ruined: (paths,) whether the money ran out on any date, or was gone at the horizon.
        constant_mix: in a back-test of a policy, the outcome of the constant mix that has the same
            mean in the policy's own market, on the same returns. Otherwise None.
        notes: cautions, as sentences.
    """

    strategy: Strategy
    wealth: Floats
    surplus: Floats
    costs: Floats
    ruined: NDArray[np.bool_]
    _fan: Fan
    constant_mix: "Outcome | None" = None
    notes: tuple[str, ...] = ()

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
        share = _as_number("share", share)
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

    def table(self, below: float | None = None) -> "pd.DataFrame":
        """One row a statistic, one column a strategy. `below` adds the chance of less than it."""
        return as_table(self._columns(), below)

    def plot(self, axes: "Sequence[Axes] | None" = None) -> "tuple[Axes, Axes]":
        """Draw the fan chart and the distribution of final wealth, on two `axes` or new ones."""
        from jaxmv.plot.outcome import plot_outcomes

        return plot_outcomes(self._columns(), axes)

    def __str__(self) -> str:
        return as_text(self._columns(), self.notes)

    def __repr__(self) -> str:
        return (
            f"<Outcome of {self.wealth.size:,} paths: mean {self.mean:,.6g}, std {self.std:,.6g}>"
        )

    @functools.cached_property
    def _sorted(self) -> Floats:
        return np.sort(self.wealth).astype(float)

    def _columns(self) -> dict[str, "Outcome"]:
        return named([self] if self.constant_mix is None else [self, self.constant_mix])


def named(outcomes: Sequence[Outcome]) -> dict[str, Outcome]:
    """The outcomes under the names of their strategies, numbered where two would be the same."""
    result: dict[str, Outcome] = {}
    for number, outcome in enumerate(outcomes, 1):
        name = "Optimal" if isinstance(outcome.strategy, Policy) else str(outcome.strategy)
        result[f"{name} ({number})" if name in result else name] = outcome
    return result


def as_table(outcomes: Mapping[str, Outcome], below: float | None) -> "pd.DataFrame":
    """The statistics of outcomes on the same paths, side by side."""
    import pandas as pd

    return pd.DataFrame(_statistics(outcomes, below)).rename_axis("statistic")


def as_text(outcomes: Mapping[str, Outcome], notes: Sequence[str]) -> str:
    """The same table for a reader, with its notes."""
    columns = _statistics(outcomes, None)
    first = next(iter(outcomes.values()))
    size = max(abs(first.mean), first.std)
    decimals = max(4 - math.floor(math.log10(size)), 0) if size > 0 else 2

    def cell(label: str, value: float) -> str:
        if math.isnan(value):
            return "-"
        return f"{value:.2%}" if label.startswith("chance") else f"{value:,.{decimals}f}"

    rows = [[f"Final wealth, {first.wealth.size:,} paths", *columns]]
    for label in next(iter(columns.values())):
        rows.append([label, *(cell(label, column[label]) for column in columns.values())])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    ]
    return "\n".join([*lines, *notes])


def total(outcome: Outcome) -> Floats:
    """All that each path ends with: its final wealth and its surplus."""
    return outcome.wealth.astype(float) + outcome.surplus


def _statistics(outcomes: Mapping[str, Outcome], below: float | None) -> dict[str, dict]:
    first, *others = every = list(outcomes.values())
    withdraws = any(outcome.surplus.any() for outcome in every)
    pays = any(outcome.costs.any() for outcome in every)

    def column(outcome: Outcome) -> dict[str, float]:
        rows = {"mean": outcome.mean}
        rows["mean, 95% low"], rows["mean, 95% high"] = outcome.mean_interval()
        rows["std"] = outcome.std
        rows["std, 95% low"], rows["std, 95% high"] = outcome.std_interval()
        rows |= {f"{share:.0%} quantile": outcome.quantile(share) for share in QUANTILES}
        rows["expected shortfall, 5%"] = outcome.expected_shortfall()
        rows["chance of ruin"] = outcome.chance_of_ruin
        if below is not None:
            amount = _as_number("below", below)
            rows[f"chance below {amount:,.10g}"] = outcome.chance_below(amount)
        if withdraws:
            rows["mean surplus"] = float(outcome.surplus.mean(dtype=float))
            rows["mean with surplus"] = float(total(outcome).mean())
            rows["std with surplus"] = float(total(outcome).std(ddof=1))
        if pays:
            rows["mean costs"] = float(outcome.costs.mean(dtype=float))
        if others:
            ahead = math.nan if outcome is first else float(np.mean(total(outcome) > total(first)))
            rows["chance of beating the first"] = ahead
        return rows

    return {name: column(outcome) for name, outcome in outcomes.items()}


def _unwrapped(values: Any) -> Any:
    return values if np.ndim(values) else float(values)


def _as_number(name: str, value: Any) -> float:
    number = as_parameter(name, value)
    if not isinstance(number, float):
        raise TypeError(f"{name}={shown(value)} must be one number")
    if math.isnan(number):
        raise ValueError(f"{name}=nan must be a number")
    return number


def _as_level(level: Any) -> float:
    if not 0 < (level := _as_number("level", level)) < 1:
        raise ValueError(f"level={level:g} must be between 0 and 1 (0.95 for 95%)")
    return float(level)
