"""The range of simulated outcomes, and what a plan gains and loses against its rivals."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmv.history.history import History
from jaxmv.report import income
from jaxmv.report.blocks import Block, Heading, Picture, Table, figure_of
from jaxmv.report.words import chance, counted, exact, percent, rounded
from jaxmv.strategies.comparison import Comparison
from jaxmv.strategies.outcome import Outcome, total

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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
# A spread smaller than this share of wealth is rounding.
_ROUNDING = 1e-6
# A smaller chance of ruin gets no panel of its own.
_NOTABLE_RUIN = 0.01


def outcomes(comparison: Comparison, below: float | None, explained: bool = True) -> list[Block]:
    """Final wealth under the plan and its rivals."""
    ours, *others = every = comparison.outcomes
    scale = max(abs(ours.mean), ours.std)
    beside = ours.income is None and len(others) <= _ACROSS
    blocks: list[Block] = [_final_wealth(every if beside else [ours], scale, below)]
    if others and not beside:
        blocks += ["Beside other strategies, on the same returns:", _in_rows(every, scale)]
    if ours.income is None:
        blocks += [_against(ours, other, scale) for other in others]
    if explained and ours.std > _ROUNDING * scale:
        low, high = ours.mean_interval()
        words = (
            f"Chance may move the plan's simulated average by about {rounded((high - low) / 2, 1)}."
        )
        if any(o.quantile(min(_RANKS)) < 0 for o in every):
            words += " A negative amount is a debt: loans or withdrawals that were not covered."
        if ours.surplus.any():
            words += " Surplus, with its interest, comes on top of the other amounts."
        blocks.append(words)
    return blocks


def back_test(
    tested: Comparison, history: History, block_years: float, below: float | None, age: float | None
) -> list[Block]:
    """The same strategies on resampled history."""
    ours = tested.outcomes[0]
    market, first, last = ours.strategy.market, str(history.dates[0]), str(history.dates[-1])
    words = [
        f"The same strategies on past returns from {history.source} ({history.column}, {first} to "
        f"{last}), strung together at random in runs of {counted(block_years, 'year')} on average."
    ]
    if market.bond is not None:
        words.append("Stock and bond returns come from the same rows.")
    elif history.cash_log_returns is None:
        words.append("Cash earns the market's rate.")
    else:
        words.append("Cash earns what it did at the time.")
    fitted = market.provenance
    if fitted and (fitted.first_date or last) < last and first < (fitted.last_date or first):
        words.append("The plan was fitted to some of these years, so the test may flatter it.")
    if len(history) < ours.strategy.plan.horizon * history.periods_per_year:
        words.append("The history is shorter than the plan, so every future repeats parts of it.")
    if ours.chance_of_ruin or ours.income is not None:
        words += [income.to_expect(ours, age), income.running_out(ours, age)]
    return [
        Heading("Back-test"),
        " ".join(filter(None, words)),
        *outcomes(tested, below, explained=False),
        picture(tested, "resampled", age),
    ]


def picture(comparison: Comparison, kind: str, age: float | None) -> Picture:
    """The comparison's panels one above the other, to stay legible on a phone."""
    ours = comparison.outcomes[0]
    ruin = max(outcome.chance_of_ruin for outcome in comparison.outcomes) >= _NOTABLE_RUIN
    panels = 4 if ours.income is not None else 2 + ruin

    def stacked() -> "Figure":
        import matplotlib.pyplot as plt

        axes: Any = plt.subplots(panels, 1, figsize=(6.8, 4.3 * panels), layout="constrained")[1]
        comparison.plot(axes[[2, 3, 1, 0]] if panels == 4 else axes, start_age)
        for ax in axes:  # where it cannot cover a tail
            ax.legend(fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2)
        return figure_of(axes)

    start_age = None if age is None else age + float(ours._fan.years[0])
    what = ("Wealth over time and at the end", ", and the chance of running out")[: panels - 1]
    what = ("Spending, the chance of running out, and wealth",) if panels == 4 else what
    return Picture(stacked, f'{"".join(what)}, on {kind} returns. "Optimal" is this plan.')


def mean_of(outcome: Outcome, name: str) -> float:
    """The mean over paths of the outcome's `surplus` or `costs`."""
    return float(getattr(outcome, name).mean(dtype=float))


def _final_wealth(every: Sequence[Outcome], scale: float, below: float | None) -> Table:
    def amounts(label: str, values: Any) -> list[str]:
        return [label, *(rounded(value, 3, scale) for value in values)]

    level, goal = _level(every[0]), getattr(_objective(every[0]), "amount", None)
    worst = f"Average of the worst {percent(level)}"
    rows = [amounts(label, (o.quantile(share) for o in every)) for share, label in _RANKS.items()]
    rows += [
        amounts("Average", (o.mean for o in every)),
        amounts("Spread (standard deviation)", (o.std for o in every)),
        amounts(worst, (o.expected_shortfall(level) for o in every)),
        ["Chance that the money runs out", *(chance(o.chance_of_ruin) for o in every)],
    ]
    if goal is not None:
        rows.append(["Chance of reaching the goal", *(chance(o.value or 0.0) for o in every)])
    if below is not None:
        label = f"Chance of ending below {exact(below)}"
        rows.append([label, *(chance(o.chance_below(below)) for o in every)])
    for name, label in (("surplus", "Surplus taken out"), ("costs", "Trading costs")):
        if any(getattr(o, name).any() for o in every):
            rows.append([f"{label}, on average", *(rounded(mean_of(o, name)) for o in every)])
    names = (textwrap.fill(str(o.strategy), 12) for o in every[1:])
    return Table(["", "This plan", *names], rows)


def _in_rows(every: Sequence[Outcome], scale: float) -> Table:
    level = _level(every[0])

    def row(name: str, o: Outcome) -> list[str]:
        if o.income is None:
            first = [rounded(o.mean, 3, scale), rounded(o.std, 3, scale)]
        else:
            first = [rounded(income.yearly(o)), f"{np.median(o.income.largest_cut):.0%}"]
        ends = o.quantile(0.5), o.expected_shortfall(level)
        return [name, *first, chance(o.chance_of_ruin), *(rounded(x, 3, scale) for x in ends)]

    first = ["Spent\na year", "Largest\ncut"] if every[0].income else ["Average", "Spread"]
    header = ["", *first, "Runs\nout", "Middle\nending", f"Worst {percent(level)}\nend with"]
    return Table(
        header, [row("This plan", every[0]), *(row(str(o.strategy), o) for o in every[1:])]
    )


def _against(ours: Outcome, rival: Outcome, scale: float) -> str:
    def gap(share: float) -> str:
        more = float(np.quantile(total(ours), share) - np.quantile(total(rival), share))
        return f"{rounded(abs(more), 2, scale)} {'higher' if more >= 0 else 'lower'}"

    if np.allclose(total(ours), total(rival), rtol=0, atol=1e-4 * scale):
        return f"{rival.strategy}: the plan comes to the same."
    return (
        f"{rival.strategy}: the plan ends ahead in {np.mean(total(ours) > total(rival)):.0%} of "
        f"futures. Its middle outcome is {gap(0.5)}, its very bad one {gap(0.01)}, and its very "
        f"good one {gap(0.95)}." + " These gaps count the surplus." * bool(ours.surplus.any())
    )


def _objective(outcome: Outcome) -> Any:
    return getattr(outcome.strategy, "objective", None)


def _level(outcome: Outcome) -> float:
    return float(getattr(_objective(outcome), "level", 0.05))
