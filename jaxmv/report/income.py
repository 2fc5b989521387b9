"""What a plan with spending pays out, and how often the money runs out."""

import numpy as np

from jaxmv.report.advice import spread
from jaxmv.report.blocks import Block, Table
from jaxmv.report.words import chance, percent, rounded, when
from jaxmv.strategies.outcome import QUANTILES, Outcome
from jaxmv.strategies.spending import has_choice, spending_range


def yearly(outcome: Outcome) -> float:
    """The mean spending a year, over the simulated dates on which there can be any."""
    assert outcome.income is not None
    years = _open_dates(outcome).size * float(outcome.strategy.plan.dt)
    return float(outcome.income.total.mean(dtype=float)) / years if years else 0.0


def to_expect(outcome: Outcome, age: float | None) -> str:
    """The income in a sentence or two."""
    plan, income, dates = outcome.strategy.plan, outcome.income, _open_dates(outcome)
    if income is None or not dates.size:
        return ""
    waits = dates[0] > outcome._fan.periods[0]
    words = f"From {when(dates[0] * float(plan.dt), age)}, expect" if waits else "Expect"
    words += f" to spend {rounded(yearly(outcome))} a year on average."
    if has_choice(plan):
        poor = np.quantile(income.total, 0.05) / (dates.size * float(plan.dt))
        words += f" In 1 future in 20 it is {rounded(float(poor))} or less."
    return words


def running_out(outcome: Outcome, age: float | None) -> str:
    """How often and when the money runs out, as a sentence."""
    if not outcome.chance_of_ruin:
        return f"The money ran out in none of {outcome.wealth.size:,} simulated futures."
    usually = f"typically at {when(outcome.ruin_year, age)}"
    return f"The money runs out in {chance(outcome.chance_of_ruin)} of futures, {usually}."


def by_date(outcome: Outcome, age: float | None) -> list[Block]:
    """The range of spending on a few dates, and how steady it is."""
    fan, income = outcome._fan, outcome.income
    shown = np.flatnonzero(np.isin(fan.periods, _open_dates(outcome)))
    if income is None or fan.spending is None or not shown.size:
        return []
    rows = [
        [
            when(float(fan.years[k]), age).capitalize(),
            *(rounded(fan.spending[QUANTILES.index(q), k]) for q in (0.05, 0.5, 0.95)),
            chance(outcome.chance_of_ruin_by_date[fan.periods[k]]),
        ]
        for k in spread(shown)
    ]
    header = ["", "Bad:\n1 in 20", "Middle", "Good:\n1 in 20", "Money has\nrun out"]
    words = "The least is counted as spent even when the money has run out, and becomes a debt."
    if has_choice(outcome.strategy.plan):
        words = (
            f"Spending is at your least on {percent(income.at_least.mean(), 2)} of dates. In the "
            "middle future, the largest cut from one year to the next is "
            f"{np.median(income.largest_cut):.0%}. {words}"
        )
    return ["What you spend on each date:", Table(header, rows), words]


def _open_dates(outcome: Outcome) -> np.ndarray:
    dates = np.flatnonzero(spending_range(outcome.strategy.plan)[1])
    return dates[dates >= outcome._fan.periods[0]]
