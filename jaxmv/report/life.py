"""What a plan for life pays the living, what it leaves, and how the usual rules compare.

Spending is a year's, whatever the dates. Ages that few paths reach are left out.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxmv.report import fees, income
from jaxmv.report.blocks import Block, Table
from jaxmv.report.dates import last_shown, middle_wealth, spending_dates
from jaxmv.report.words import Units, chance
from jaxmv.strategies.comparison import Comparison
from jaxmv.strategies.sample import QUANTILES, Sample
from jaxmv.strategies.spending import whole_years

_ROWS = 9
_ALL_BUT_SURE = 0.995


def spending_at(outcome: Sample, period: int, share: float) -> float:
    """A quantile of the yearly spending of those who are alive on a date of the fan."""
    fan = outcome._fan
    assert fan.spending is not None
    amount = fan.spending[QUANTILES.index(share), np.searchsorted(fan.periods, period)]
    return float(amount / outcome.strategy.plan.dt)


def savings(outcome: Sample, amount: float, units: Units) -> str:
    """Savings or an estate, with no digits that are nothing beside a year's spending."""
    return units.about(amount, 3, income.yearly(outcome))


def late_date(outcome: Sample) -> int | None:
    """A date by which a bad future has shown: the last that two in three live to spend on."""
    dates, alive = spending_dates(outcome), outcome.chance_alive
    years = whole_years(dates, float(outcome.strategy.plan.dt))
    dates = dates[np.diff(years, prepend=-1) > 0]
    if dates.size and alive is not None:
        dates = dates[: max(np.count_nonzero(alive[dates] >= 2 / 3), 2)]
    return int(dates[-1]) if dates.size > 1 else None


def to_expect(outcome: Sample, units: Units) -> str:
    """Spending and the estate in a few sentences."""
    plan, dates, words = outcome.strategy.plan, spending_dates(outcome), []
    dt = float(plan.dt)
    if dates.size and dates[0] > outcome._fan.periods[0]:
        first = units.about(spending_at(outcome, dates[0], 0.5))
        words.append(f"From {units.when(dates[0] * dt)}, the middle future spends {first} a year.")
    if (late := late_date(outcome)) is not None:
        middle, bad = (units.about(spending_at(outcome, late, share)) for share in (0.5, 0.05))
        whom = ", whether for one of you or both" * _are_two(outcome, units)
        words.append(
            f"At {units.when(late * dt)}, the middle future has {middle} a year to spend, and 1 "
            f"in 20 has {bad} or less{whom}."
        )
    words.append(
        f"The middle future leaves an estate of {savings(outcome, outcome.quantile(0.5), units)}."
    )
    return " ".join(words)


def figures(every: Sequence[Sample], units: Units) -> dict[str, Callable[[Any], str]]:
    """The chief figures of some outcomes, each as a label and how to write it."""
    last = every[-1]
    rows: dict[str, Callable[[Any], str]] = {
        "Spending a year while alive, on average": lambda x: units.about(income.yearly(x))
    }
    late = late_date(max(every, key=lambda each: each.wealth.size))
    if late is not None and all(late in spending_dates(each) for each in every):
        at = f"Spending at {units.when(late * float(last.strategy.plan.dt))}"
        rows[f"{at}, middle future"] = lambda x: units.about(spending_at(x, late, 0.5))
        rows[f"{at}, bad: 1 in 20"] = lambda x: units.about(spending_at(x, late, 0.05))
    return rows | {
        "Largest cut in a year, middle future": lambda x: _cut(x, 0.5),
        "Largest cut in a year, bad: 1 in 20": lambda x: _cut(x, 0.95),
        "Estate, on average": lambda x: savings(x, x.mean, units),
        "Estate, middle future": lambda x: savings(x, x.quantile(0.5), units),
        "Estate, small: 1 in 20": lambda x: savings(x, x.quantile(0.05), units),
    }


def by_age(outcome: Sample, units: Units) -> list[Block]:
    """The range of spending at some ages, with the chance of being there to spend it."""
    plan, dates = outcome.strategy.plan, spending_dates(outcome)
    if not dates.size:
        return []
    dt, alive, couple = float(plan.dt), outcome.chance_alive, _are_two(outcome, units)

    def row(date: int) -> list[str]:
        spent = (units.about(spending_at(outcome, date, q)) for q in (0.01, 0.05, 0.5, 0.95))
        left = middle_wealth(outcome, date)
        share = 1.0 if alive is None else alive[date]
        lives = ">99%" if 1 > share > _ALL_BUT_SURE else f"{share:.0%}"
        return [units.when(date * dt).capitalize(), lives, *spent, savings(outcome, left, units)]

    # Round ages, such as every fifth.
    ages = (units.age or 0) + dates * dt
    step = next(years for years in (1, 2, 5, 10, 20, 50) if np.ptp(ages) <= years * _ROWS)
    shown = dates[np.diff(np.floor(ages / step + 1e-9), prepend=-1) > 0]
    header = ["", "Someone\nis alive" if couple else "Chance\nalive", "Very bad:\n1 in 100"]
    header += ["Bad:\n1 in 20", "Middle", "Good:\n1 in 20", "Savings left,\nmiddle"]
    words = [
        "Ages are yours. Spending falls when one of you dies, as the other needs less, and that "
        "is not counted as a cut." * couple,
        f"In the middle future, the largest cut from one year to the next is {_cut(outcome, 0.5)}, "
        f"and in 1 future in 20 it is {_cut(outcome, 0.95)} or more.",
        "The plan spends less at ages that you are less likely to reach, and may use up your "
        "savings and leave you your income alone." * (plan.mortality is not None),
        "Later ages are left out, as few futures reach them."
        * (last_shown(outcome) < plan.periods - 1),
    ]
    table = Table(header, [row(date) for date in shown])
    return ["What you spend in a year, if alive:", table, " ".join(filter(None, words))]


def rivals(comparison: Comparison, below: float | None, units: Units) -> list[Block]:
    """Each strategy's worth in money a year, and its chance of failing the living."""
    ours, *others = every = comparison.outcomes
    policy: Any = ours.strategy
    names = ["This plan", *(str(other.strategy) for other in others)]
    # A value is in the first date's money, and for a couple is what the two would spend.
    unit = policy._prices * (float(policy.plan.partner.survivor_need) if units.survivor else 1)
    best = unit * (ours.value or 0.0)
    costs = [["-"] * bool(comparison.fees), *([fees.cell(fee)] for fee in comparison.fees or ())]

    def row(k: int, outcome: Sample) -> list[str]:
        value = unit * (outcome.value or 0.0)
        return [
            names[k],
            units.about(value, 3, best),
            units.about(best - value, 3, best) if k else "-",
            *(costs[k] if comparison.fees else ()),
            units.about(income.yearly(outcome)),
            chance(outcome.chance_of_ruin),
            savings(ours, outcome.quantile(0.5), units),
        ]

    header = ["", "Worth\na year", "Plan\ngains", *["As a\nfee"] * bool(comparison.fees)]
    header += ["Average\nspending", "Runs out\nalive", "Middle\nestate"]
    paid = np.broadcast_to(policy.plan.contribution, policy.plan.periods)
    words = [
        "A strategy's worth is the steady, certain spending that you would like as well: its "
        "certainty equivalent. That counts lean years heavily, and any estate by your wish to "
        "leave one.",
        "It is spending for two." * _are_two(ours, units),
        fees.MEANING * bool(comparison.fees),
        "A rule runs out when its draw cannot be paid while someone is alive." * bool(others),
        "The rules spend all income as it comes, so they save nothing from a salary."
        * bool(others and (np.diff(paid[policy.plan.spending_range[1, :-1] > 0]) < 0).any()),
    ]
    if any(policy._prices * (other.value or 0.0) <= 1.001 * _essentials(other) for other in others):
        bare = "nothing above your essentials" if _essentials(ours) else "nothing to spend"
        if policy.objective.bequest and not policy.objective.bequest_floor:
            bare += ", or your heirs with nothing"
        words.append(
            f"A rule that can leave you with {bare}, however rarely, is worth only "
            f"{'the essentials' if _essentials(ours) else '0'}: no good years make up for it."
        )
    if below is not None:
        share = chance(ours.chance_below(below))
        words.append(
            f"The chance that the plan's estate is under {units.stated(below)} is {share}."
        )
    table = Table(header, [row(*each) for each in enumerate(every)])
    return [table, " ".join(filter(None, words))]


def _are_two(outcome: Sample, units: Units) -> bool:
    return outcome.strategy.plan.partner is not None and not units.survivor


def _cut(outcome: Sample, share: float) -> str:
    assert outcome.income is not None
    cuts = outcome.income.largest_cut[income.years_by_path(outcome) > 0]
    return f"{np.quantile(cuts, share):.0%}" if cuts.size else "-"


def _essentials(outcome: Sample) -> float:
    plan = outcome.strategy.plan
    return float(plan.spending_range[0].max() / plan.dt)
