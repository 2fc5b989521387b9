"""What a plan with spending pays out, and how often the money runs out.

Amounts are those that there is money for: once the pot is gone, only the income.
"""

import numpy as np

from jaxmv.report.blocks import Block, Table
from jaxmv.report.dates import spread
from jaxmv.report.words import Units, chance, merged_by_date, percent
from jaxmv.strategies.sample import QUANTILES, Sample
from jaxmv.strategies.spending import has_choice, income_by_date


def years(outcome: Sample) -> float:
    """The simulated years in which there can be any spending."""
    return _open_dates(outcome).size * float(outcome.strategy.plan.dt)


def years_by_path(outcome: Sample) -> np.ndarray:
    """The years in which each path could spend: with mortality, those that someone lived."""
    assert outcome.income is not None
    return outcome.income.years


def yearly(outcome: Sample, share: float | None = None, name: str = "received") -> float:
    """Spending a year: its mean, or a quantile, of the amounts in `outcome.income` by this name."""
    totals, spans = getattr(outcome.income, name), years_by_path(outcome)
    if not (spends := spans > 0).any():
        return 0.0
    if share is None:
        return float(totals.sum(dtype=float) / spans.sum(dtype=float))
    return float(np.quantile(totals[spends] / spans[spends], share))


def to_expect(outcome: Sample, units: Units) -> str:
    """The income in a sentence or two."""
    plan, dates = outcome.strategy.plan, _open_dates(outcome)
    if not dates.size:
        return ""
    waits = dates[0] > outcome._fan.periods[0]
    words = f"From {units.when(dates[0] * float(plan.dt))}, expect" if waits else "Expect"
    words += f" to spend {units.about(yearly(outcome))} a year on average."
    if has_choice(plan):
        words += f" In 1 future in 20 it is {units.about(yearly(outcome, 0.05))} or less."
    return words


def running_out(outcome: Sample, units: Units) -> str:
    """How often and when the money runs out, as a sentence."""
    if not outcome.chance_of_ruin:
        return f"The money ran out in none of {outcome.wealth.size:,} simulated futures."
    usually = f"typically at {units.when(outcome.ruin_year)}"
    return f"The money runs out in {chance(outcome.chance_of_ruin)} of futures, {usually}."


def by_date(outcome: Sample, units: Units) -> list[Block]:
    """The range of spending on a few dates, and how steady it is."""
    fan, income, plan = outcome._fan, outcome.income, outcome.strategy.plan
    shown = np.flatnonzero(np.isin(fan.periods, _open_dates(outcome)))
    if income is None or fan.spending is None or fan.mean_spending is None or not shown.size:
        return []
    rows = [
        [
            units.when(float(fan.years[k])),
            *(units.about(fan.spending[QUANTILES.index(q), k]) for q in (0.01, 0.05, 0.5, 0.95)),
            units.about(fan.mean_spending[k]),
            chance(outcome.chance_of_ruin_by_date[fan.periods[k]]),
        ]
        for k in spread(shown)
    ]
    header = ["", "Very bad:\n1 in 100", "Bad:\n1 in 20", "Middle", "Good:\n1 in 20", "Average"]
    left = "only your income" if income_by_date(plan).any() else "nothing"
    words = f"Once the money has run out, there is {left} to spend, and the table shows that."
    if has_choice(plan):
        words = (
            f"Spending is at or below your least on {percent(income.at_least.mean(), 2)} of dates. "
            "In the middle future, the largest cut from one year to the next is "
            f"{np.median(income.largest_cut):.0%}. {words}"
        )
    table = Table([*header, "Money has\nrun out"], merged_by_date(rows))
    return ["What you have to spend on each date:", table, words]


def _open_dates(outcome: Sample) -> np.ndarray:
    dates = np.flatnonzero(outcome.strategy.plan.spending_range[1])
    return dates[dates >= outcome._fan.periods[0]]
