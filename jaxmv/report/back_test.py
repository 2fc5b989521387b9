"""A plan and its rivals on past returns: resampled, and in their true order."""

import math

import numpy as np

from jaxmv.history.fund_history import FundHistory
from jaxmv.history.history import History
from jaxmv.report import aims, income, life, outcomes
from jaxmv.report.blocks import Block, Heading, Table
from jaxmv.report.words import Units, counted
from jaxmv.strategies.comparison import Comparison
from jaxmv.strategies.sample import Sample


def back_test(
    tested: Comparison,
    history: History | FundHistory,
    block_years: float,
    below: float | None,
    units: Units,
) -> list[Block]:
    """The same strategies on a history."""
    ours = tested.outcomes[0]
    market, first, last = ours.strategy.market, str(history.dates[0]), str(history.dates[-1])
    columns = "each fund's column" if isinstance(history, FundHistory) else history.column
    words = [
        f"The same strategies on past returns from {history.source} ({columns}, {first} to {last})."
    ]
    if isinstance(history, FundHistory):
        words.append("The returns of all funds come from the same rows.")
    elif market.bond is not None:
        words.append("Stock and bond returns come from the same rows.")
    elif history.cash_log_returns is None:
        words.append("Cash earns the market's rate.")
    else:
        words.append("Cash earns what it did at the time.")
    fitted = market.provenance
    if fitted and (fitted.first_date or last) < last and first < (fitted.last_date or first):
        words.append("The plan was fitted to some of these years, so the test may flatter it.")
    shuffled = [
        f"Next, the returns are strung together at random, in runs of "
        f"{counted(block_years, 'year')} on average."
    ]
    if ours.replay is None:
        shuffled.append("Every future repeats parts of the history.")
    if aims.is_for_life(outcomes.policy_of(tested.outcomes).objective):
        shuffled.append(life.to_expect(ours, units))
    elif ours.chance_of_ruin or ours.income is not None:
        shuffled += [income.to_expect(ours, units), income.running_out(ours, units)]
    return [
        Heading("Back-test"),
        " ".join(words),
        *_in_true_order(tested, units),
        " ".join(filter(None, shuffled)),
        *outcomes.outcomes(tested, below, units),
        outcomes.picture(tested, "resampled", units),
    ]


def _in_true_order(tested: Comparison, units: Units) -> list[Block]:
    ours = tested.outcomes[0]
    if (replay := ours.replay) is None:
        return ["The history is shorter than the plan, so it cannot be replayed in its true order."]
    years, worst = income.years(ours), replay.worst
    # What a plan for life leaves at its very end may be rounding.
    scale = income.yearly(ours) if ours.chance_alive is not None else 0.0
    if math.isnan(ruin := float(replay.ruin_year[worst])):
        spends = (
            f"spends {units.about(replay.spending[worst] / years)} a year and " if years else ""
        )
        ending = units.ending(replay.wealth[worst], scale)
        result = f"{outcomes.subject(ours)} {spends}ends with {ending}"
    else:
        result = f"the money runs out at {units.when(ruin)}"
    words = (
        f"In their true order, they give {counted(replay.starts.size, 'start')} with enough years, "
        f"from {replay.starts[0]} to {replay.starts[-1]}. The worst start is {replay.worst_start}, "
        f"when {result}. The starts overlap, so they are far fewer separate tests than that."
    )
    if ours.chance_alive is not None:
        words += f" Here nobody dies before {units.when(float(ours.strategy.plan.horizon))}."

    def row(name: str, outcome: Sample) -> list[str]:
        assert outcome.replay is not None
        each, spent = outcome.replay, []
        if years:
            spent = [units.about(each.spending[each.worst] / years)]
        ends = (units.about(x, 3, scale) for x in (each.wealth[each.worst], np.median(each.wealth)))
        return [
            name,
            str(each.worst_start),
            *spent,
            *ends,
            f"{np.isfinite(each.ruin_year).sum():,}",
        ]

    header = ["", "Worst\nstart", *["Then spent\na year"] * bool(years), "Then ends\nwith"]
    rows = list(map(row, outcomes.names(tested.outcomes), tested.outcomes))
    return [words, Table([*header, "Middle\nending", "Starts that\nrun out"], rows)]
