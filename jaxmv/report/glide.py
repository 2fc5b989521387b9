"""The account of a glide path, beside the adaptive strategy and any others."""

from typing import Any

import numpy as np

from jaxmv.report import aims, fees, funds, outcomes, outlook
from jaxmv.report.assumptions import money_basis, safe_asset
from jaxmv.report.blocks import Block, Heading, Picture, Table, figure_of
from jaxmv.report.dates import spread
from jaxmv.report.words import Units, chance, merged_by_date
from jaxmv.strategies.comparison import Comparison

# A path of more dates is given at every few of them.
_ROWS = 12
# A smaller fee would be shown as 0.00%.
_VISIBLE = 5e-5


def blocks(
    simulated: Comparison, priced: Comparison, units: Units, below: float | None, doubt: str
) -> list[Block]:
    """The path, and what it gives and gives up.

    Args:
        simulated: the path, then the adaptive policy, then any rivals.
        priced: the adaptive policy first, for the fees of the others.
    """
    ours = simulated.outcomes[0]
    path: Any = ours.strategy
    policy = outcomes.policy_of(simulated.outcomes)
    words = (
        f"Among paths that are the same for everybody, it seeks {aims.aim(policy.objective)}. "
        "Trade back to its shares on every date."
    )
    beside = (
        f"Wealth at the end, in {ours.wealth.size:,} simulated futures. The adaptive strategy has "
        "the same aim, but looks at each saver's wealth on every date, and may move freely."
    )
    return [
        _lead(simulated, priced, units),
        Heading("The glide path"),
        words,
        _table(path, units),
        Picture(lambda: figure_of(path.plot(age=units.age)), "What the path holds on each date."),
        Heading("What to expect"),
        *outlook.premise(path.market, simulated.stress, money_basis(path.market), doubt),
        outlook.expected(simulated, units),
        Heading("Beside other strategies"),
        " ".join([beside, *simulated.notes]),
        *outcomes.outcomes(simulated, below, units),
        *fees.table(priced, "the adaptive strategy"),
        outcomes.picture(simulated, "simulated", units),
    ]


def _lead(simulated: Comparison, priced: Comparison, units: Units) -> str:
    ours = simulated.outcomes[0]
    path: Any = ours.strategy
    menu, scale = path.market.funds, max(abs(ours.mean), ours.std)
    first, last = (
        f"{shares:.0%} in stock" if menu is None else funds.chiefly(menu, shares)
        for shares in path.shares[[0, -1]]
    )
    end = units.when((path.plan.periods - 1) * float(path.plan.dt))
    words = [
        f"Hold {first} throughout."
        if np.ptp(path.shares, axis=0).max() < 0.005
        else f"Start with {first}. By {end}, hold {last}.",
        f"On average it ends with {units.ending(path.mean, scale)}, and in 1 future in 20 "
        f"with {units.ending(ours.quantile(0.05), scale)} or worse.",
    ]
    if event := aims.chance_of(outcomes.policy_of(simulated.outcomes), units):
        words.append(f"The chance of {event} is {chance(ours.value or 0.0)}.")
    words.append(outlook.if_worse(simulated, units))
    if priced.fees and _VISIBLE <= priced.fees[0] < np.inf:
        words.append(
            f"Adapting freely to each saver's wealth is worth {priced.fees[0]:.2%} a year."
        )
    return " ".join(filter(None, words))


def _table(path: Any, units: Units) -> Table:
    plan, menu = path.plan, path.market.funds

    def when(date: int) -> str:
        return units.when(date * float(plan.dt)).capitalize()

    if menu is not None:
        dates = spread(np.arange(plan.periods), 7)
        return funds.table(menu, ["", *map(when, dates)], list(path.shares[dates]))
    rows = [
        [when(date), f"{path.shares[date]:.0%}", f"{1 - path.shares[date]:.0%}"]
        for date in spread(np.arange(plan.periods), _ROWS)
    ]
    header = ["", "Stock", safe_asset(path.market).capitalize()]
    return Table(header, merged_by_date(rows))
