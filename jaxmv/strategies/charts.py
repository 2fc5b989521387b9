"""Outcomes as the plain arrays that `jaxmv.plot` draws."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxmv.strategies.sample import QUANTILES, Sample, clock

# Quantiles are drawn while this share of paths is alive.
_FEW = 0.01


def draw(outcomes: Mapping[str, Sample], axes: Any, age: float | None) -> Any:
    """Draw the outcomes, and return the Axes of wealth through time and at the end."""
    from jaxmv.plot.outcome import plot_outcomes

    every, time = as_curves(outcomes, age)
    return plot_outcomes(every, axes, time)


def as_curves(outcomes: Mapping[str, Sample], age: float | None) -> tuple[list[Any], str]:
    """The `Curves` of each outcome, and the label of their times."""
    from jaxmv.plot.outcome import Curves

    first = next(iter(outcomes.values()))
    unit, offset = clock(first, age)

    def curves(name: str, outcome: Sample) -> Curves:
        fan, plan = outcome._fan, outcome.strategy.plan
        alive = first.chance_alive
        lived = np.full(fan.periods.size, True) if alive is None else alive[fan.periods] >= _FEW
        spends = lived & (fan.periods < plan.spending_dates)
        spends &= plan.spending_range[1, fan.periods] > 0
        spending = None
        if fan.spending is not None and fan.mean_spending is not None:
            quantiles = dict(zip(QUANTILES, fan.spending[:, spends], strict=True))
            spending = fan.years[spends] + offset, fan.mean_spending[spends], quantiles
        ruin = outcome.chance_of_ruin_by_date
        return Curves(
            name,
            fan.years[lived] + offset,
            dict(zip(QUANTILES, fan.wealth[:, lived], strict=True)),
            spending,
            (np.arange(ruin.size) * float(plan.dt) + offset, ruin),
            outcome._sorted,
            outcome.expected_shortfall(),
        )

    years = "Years from the plan's start" if first._fan.years[0] else "Years from now"
    return [curves(*each) for each in outcomes.items()], "Age" if unit == "age" else years
