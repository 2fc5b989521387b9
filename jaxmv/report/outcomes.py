"""The range of simulated outcomes, and what a plan gains and loses against its rivals."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxmv.report import aims, income, life
from jaxmv.report.blocks import Block, Picture, Table
from jaxmv.report.words import Units, chance, percent, runs
from jaxmv.strategies import charts
from jaxmv.strategies.comparison import Comparison
from jaxmv.strategies.sample import Sample, total
from jaxmv.strategies.solved import Solved

_RANKS = {
    0.95: "Very good: 1 in 20 ends above",
    0.75: "Good: 1 in 4 ends above",
    0.5: "Middle: half end above",
    0.25: "Poor: 1 in 4 ends below",
    0.05: "Bad: 1 in 20 ends below",
    0.01: "Very bad: 1 in 100 ends below",
}
# Rivals that fit beside the plan in 80 columns. More get a row each.
_ACROSS = 3


def policy_of(every: Sequence[Sample]) -> Any:
    """The optimal policy among some outcomes."""
    return next(each.strategy for each in every if isinstance(each.strategy, Solved))


def names(every: Sequence[Sample]) -> list[str]:
    """What to call each strategy. The first is the one that the text is about."""
    return [
        ("Adaptive strategy" if k else "This plan")
        if isinstance(strategy, Solved)
        else str(strategy)
        for k, strategy in enumerate(each.strategy for each in every)
    ]


def subject(ours: Sample) -> str:
    """What a sentence calls the strategy that the text is about."""
    return "the plan" if isinstance(ours.strategy, Solved) else "the best path"


def outcomes(comparison: Comparison, below: float | None, units: Units) -> list[Block]:
    """Final wealth under the plan and its rivals, or for a life what each is worth."""
    ours, *others = every = comparison.outcomes
    policy, scale = policy_of(every), max(abs(ours.mean), ours.std)
    if aims.is_for_life(policy.objective):
        return life.rivals(comparison, below, units)
    beside = ours.income is None and len(others) <= _ACROSS
    blocks = _final_wealth(policy, every if beside else [ours], scale, below, units)
    if others and not beside:
        blocks += ["Beside other strategies, on the same returns:", _in_rows(every, scale, units)]
    if ours.income is None:
        pairs = zip(names(every)[1:], others, strict=True)
        blocks += [_against(ours, *pair, scale, units) for pair in pairs]
    notes = []
    if others and ours.income is not None:
        notes.append(
            "What is planned counts your least even after the money has run out. What is really "
            "spent does not."
        )
    if any(min(o.quantile(min(_RANKS)), o.expected_shortfall()) < 0 for o in every):
        notes.append("A negative amount is a debt: loans or spending that were not covered.")
    if ours.surplus.any():
        notes.append("Surplus, with its interest, comes on top of the other amounts.")
    return blocks + [" ".join(notes)] * bool(notes)


def picture(comparison: Comparison, kind: str, units: Units) -> Picture:
    """The comparison's panels one above the other."""
    ours = comparison.outcomes[0]

    def draw() -> Any:
        from jaxmv.plot.outcome import plot_for_page

        age = None if units.age is None else units.age + float(ours._fan.years[0])
        every = comparison.outcomes
        curves, clock = charts.as_curves({str(k): each for k, each in enumerate(every)}, age)
        curves = [x._replace(name=name) for x, name in zip(curves, names(every), strict=True)]
        return plot_for_page(curves, clock, units.currency).figure

    what = "Wealth over time and at the end"
    what = what if ours.income is None else "Spending, the chance of running out, and wealth"
    what += " of those who are alive" * (ours.chance_alive is not None)
    return Picture(draw, f"{what}, on {kind} returns.")


def mean_of(outcome: Sample, name: str) -> float:
    """The mean over paths of the outcome's `surplus` or `costs`."""
    return float(getattr(outcome, name).mean(dtype=float))


def _final_wealth(
    policy: Any, every: Sequence[Sample], scale: float, below: float | None, units: Units
) -> list[Block]:
    def amounts(label: str, values: Any) -> list[str]:
        return [label, *(units.about(value, 3, scale) for value in values)]

    level, shares = aims.level(policy.objective), list(_RANKS)
    ranks = [amounts(label, (o.quantile(q) for o in every)) for q, label in _RANKS.items()]
    rows = []
    for a, b in runs(ranks):
        best, worst = (ranks[k][0].partition(":")[0] for k in (a, b))
        span = f"{best} to {worst.lower()}: {shares[a] - shares[b]:.0%} end at about"
        rows.append([span, *ranks[a][1:]] if b > a else ranks[a])
    rows += [
        amounts("Average", (o.mean for o in every)),
        amounts("Spread (standard deviation)", (o.std for o in every)),
        amounts(
            f"Average of the worst {percent(level)}", (o.expected_shortfall(level) for o in every)
        ),
    ]
    if any(o.chance_of_ruin for o in every):
        rows.append(["Chance that the money runs out", *(chance(o.chance_of_ruin) for o in every)])
    if event := aims.chance_of(policy, units):
        rows.append([f"Chance of {event}", *(chance(o.value or 0.0) for o in every)])
    if below is not None:
        label = f"Chance of ending below {units.stated(below)}"
        rows.append([label, *(chance(o.chance_below(below)) for o in every)])
    for name, label in (("surplus", "Surplus taken out"), ("costs", "Trading costs")):
        if any(getattr(o, name).any() for o in every):
            rows.append([f"{label}, on average", *(units.about(mean_of(o, name)) for o in every)])
    header = ["", *(textwrap.fill(name, 12) for name in names(every))]
    blocks: list[Block] = [Table(header, rows)]
    ours = [row[1] for row in ranks]
    if every[0].strategy is policy and ours.count(usual := max(ours, key=ours.count)) > 1:
        blocks.append(
            f"Many of the plan's futures end at about {usual}, because once that amount is secure "
            "it stops taking risk, or takes out the rest."
        )
    return blocks


def _in_rows(every: Sequence[Sample], scale: float, units: Units) -> Table:
    level = aims.level(policy_of(every).objective)

    def row(name: str, o: Sample) -> list[str]:
        first = [units.about(o.mean, 3, scale), units.about(o.std, 3, scale)]
        if every[0].income is not None and o.income is None:
            first = ["-"] * 3
        elif every[0].income is not None and o.income is not None:
            first = [units.about(income.yearly(o, name=each)) for each in ("total", "received")]
            first.append(f"{np.median(o.income.largest_cut):.0%}")
        ends = (units.about(x, 3, scale) for x in (o.quantile(0.5), o.expected_shortfall(level)))
        return [name, *first, chance(o.chance_of_ruin), *ends]

    spent = ["Planned\na year", "Really\nspent", "Largest\ncut"]
    first = spent if every[0].income else ["Average", "Spread"]
    header = ["", *first, "Runs\nout", "Middle\nending", f"Worst {percent(level)}\nend with"]
    return Table(header, list(map(row, names(every), every)))


def _against(ours: Sample, name: str, rival: Sample, scale: float, units: Units) -> str:
    def gap(share: float) -> str:
        more = float(np.quantile(total(ours), share) - np.quantile(total(rival), share))
        return f"{units.about(abs(more), 2, scale)} {'higher' if more >= 0 else 'lower'}"

    own = subject(ours)
    if np.allclose(total(ours), total(rival), rtol=0, atol=1e-4 * scale):
        return f"{name}: {own} comes to the same."
    return (
        f"{name}: {own} ends ahead in {np.mean(total(ours) > total(rival)):.0%} of "
        f"futures. Its middle outcome is {gap(0.5)}, its very bad one {gap(0.01)}, and its very "
        f"good one {gap(0.95)}." + " These gaps count the surplus." * bool(ours.surplus.any())
    )
