"""A plan for life at three levels of caution, since nobody knows their own."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jaxtyping import PRNGKeyArray

from jaxmv.report import aims, funds, income, life
from jaxmv.report.blocks import Block, Heading, Table
from jaxmv.report.dates import spending_dates
from jaxmv.report.words import Units, exact
from jaxmv.strategies.decided import first_date
from jaxmv.strategies.outcome import Outcome
from jaxmv.strategies.simulation import simulate
from jaxmv.strategies.solve import solve

_BOLDEST, _MOST_CAREFUL = 0.5, 20.0
# Enough for the quantiles of the other two levels, to about 1%.
_PATHS = 30_000


def at_three_levels(ours: Outcome, key: PRNGKeyArray) -> list[Outcome]:
    """The outcomes of a policy, and of those with half and twice its risk aversion, rising.

    There are none unless it is a plan for life.
    """
    policy: Any = ours.strategy
    if not aims.is_for_life(policy.objective):
        return []
    chosen = float(policy.objective.risk_aversion)
    least = 1.0 if chosen / 2 < _BOLDEST else 0.25 if chosen * 2 > _MOST_CAREFUL else 0.5

    def outcome(factor: float) -> Outcome:
        aim = policy.objective.at(factor * chosen)
        return simulate(
            solve(policy.market, policy.plan, objective=aim), key, min(ours.wealth.size, _PATHS)
        )

    return [ours if factor == 1 else outcome(factor) for factor in (least, 2 * least, 4 * least)]


def figures_at_level(outcome: Outcome) -> dict[str, float | None]:
    """One level's figures. Spending is a year's, and `late_year` is years into the plan."""
    policy: Any = outcome.strategy
    dt, late = float(policy.plan.dt), life.late_date(outcome)
    return {
        "caution": float(policy.objective.risk_aversion),
        "spending_today": first_date(policy).spend / dt,
        "mean_spending": income.yearly(outcome),
        "late_year": late and late * dt,
        "late_median": late and life.spending_at(outcome, late, 0.5),
        "late_bad": late and life.spending_at(outcome, late, 0.05),
    }


def section(levels: Sequence[Outcome], ours: Outcome, units: Units, annuity: bool) -> list[Block]:
    """Today's spending, and a bad future's, at each level."""
    if not levels:
        return []
    dt, dates = float(ours.strategy.plan.dt), spending_dates(ours)
    rows: dict[str, Callable[[Any], str]] = {}
    if dates.size and dates[0]:
        label = f"Spending at {units.when(dates[0] * dt)}, middle future"
        rows[label] = lambda x: units.about(life.spending_at(x, dates[0], 0.5))
    else:
        rows["Spending a year, today"] = lambda x: units.about(first_date(x.strategy).spend / dt)
    if ours.strategy.market.funds is None:
        rows["Share in stock today"] = lambda x: f"{float(x.strategy.stock_weight):.0%}"
    else:
        rows["Volatility of today's funds"] = lambda x: f"{funds.first_volatility(x.strategy):.1%}"
    every = life.figures(levels, units)
    rows |= {label: cell for label, cell in every.items() if "Spending at" in label}
    rows |= {label: cell for label, cell in every.items() if "cut in a year, bad" in label}
    policies: list[Any] = [level.strategy for level in levels]
    names = [exact(policy.objective.risk_aversion) for policy in policies]
    chosen = int(np.argmax([level is ours for level in levels]))
    kinds = ["Bolder"] * chosen + ["This plan"] + ["More careful"] * (len(levels) - chosen - 1)
    header = ["", *(f"{kind}:\ncaution {name}" for kind, name in zip(kinds, names, strict=True))]
    words = (
        "More caution keeps spending steadier, from year to year and between good futures and bad, "
        "but lowers its average. Pick the column that you would rather live with."
    ) + " Each has the same annuity." * annuity
    table = Table(header, [[label, *map(cell, levels)] for label, cell in rows.items()])
    return [Heading("How careful to be"), words, table]
