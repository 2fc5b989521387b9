"""What to expect: in the assumed market, in a worse one, and as it looked at the plan's start."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jaxmv.problem import Market
from jaxmv.report import aims, funds, income, life
from jaxmv.report.assumptions import compound_growth, market_cautions, safe_asset, stressed_assets
from jaxmv.report.blocks import Block, Table
from jaxmv.report.outcomes import policy_of, subject
from jaxmv.report.words import Units, chance, percent, points
from jaxmv.strategies.comparison import Comparison
from jaxmv.strategies.decided import Today
from jaxmv.strategies.sample import QUANTILES, Sample
from jaxmv.strategies.solved import Solved
from jaxmv.strategies.spending import retirement


def premise(market: Market, stress: float, money: str, doubt: str) -> list[Block]:
    """What the promise rests on most. A reader may never reach the appendix."""
    returns = (
        _stocks(market, stress) if market.funds is None else funds.premise(market.funds, stress)
    )
    words = [returns, money, doubt]
    # A caution's remedy follows a semicolon, and is in the appendix.
    causes = (caution.partition("; ")[0].removesuffix(".") for caution in market_cautions(market))
    return [" ".join(filter(None, words)), *(f"Caution: {cause}." for cause in causes)]


def _stocks(market: Market, stress: float) -> str:
    other = market.rate if market.bond is None else market.bond.mu
    mean, growth = float(market.stock.mu), compound_growth(market.stock)
    return (
        f"The plan assumes that stocks return {percent(mean, 3)} a year on average, which with "
        f"their ups and downs compounds to {percent(growth, 2)}, and {safe_asset(market)} "
        f"{percent(other, 2)}."
    ) + (
        " Nobody knows that return well, so the same plan, unchanged, is also shown with stocks at "
        f"{percent(mean - stress, 3)}, compounding to {percent(growth - stress, 2)}."
    ) * bool(stress)


def if_worse(simulated: Comparison, units: Units) -> str:
    """The stress test in a sentence."""
    if (worse := simulated.stressed) is None:
        return ""
    policy = policy_of(simulated.outcomes)
    effects = [f"{subject(worse)} ends with {units.ending(worse.mean, worse.std)} on average"]
    if income.years(worse):
        effects = [f"spending averages {units.about(income.yearly(worse))} a year"]
    if aims.is_for_life(policy.objective):
        effects[0] += f", in place of {units.about(income.yearly(simulated.outcomes[0]))}"
    if event := aims.chance_of(policy, units):
        effects = [f"the chance of {event} is {chance(worse.value or 0.0)}"]
    if worse.chance_of_ruin:
        effects.append(f"the money runs out in {chance(worse.chance_of_ruin)} of futures")
    cause = f"{stressed_assets(policy.market)} earn {points(simulated.stress)} a year less"
    return f"If {cause}, {' and '.join(effects)}."


def expected(simulated: Comparison, units: Units) -> Table:
    """The chief figures, as assumed and under stress."""
    policy, columns = policy_of(simulated.outcomes), {"As\nassumed": simulated.outcomes[0]}
    if simulated.stressed is not None:
        who = "Stocks earn" if policy.market.funds is None else "Funds earn up to"
        columns[f"{who}\n{points(simulated.stress)} less"] = simulated.stressed
    return _table(policy, columns, units)


def since_start(then: Sample, outcome: Sample, now: Today, units: Units) -> list[Block]:
    """How the outlook has changed. `then` is the same policy, followed from its first date."""
    fan, wealth = then._fan, now.stock + now.cash
    low, middle, high = (
        float(np.interp(now.period, fan.periods, fan.wealth[QUANTILES.index(share)]))
        for share in (0.25, 0.5, 0.75)
    )
    place = "ahead of" if wealth > high else "behind" if wealth < low else "in line with"
    words = (
        f"You are {place} what was expected. After today's steps you hold {units.about(wealth)}. "
        f"At the start, the middle future had {units.about(middle)} by now, and half of all "
        f"futures had from {units.about(low)} to {units.about(high)}."
    )
    columns = {"Outlook at\nthe start": then, "Outlook\nnow": outcome}
    if outcome.chance_alive is not None:  # the first outlook also counts those who have since died
        return [words]
    return [words, _table(policy_of([outcome]), columns, units)]


def _table(policy: Solved, columns: Mapping[str, Sample], units: Units) -> Table:
    every = list(columns.values())
    rows: dict[str, Callable[[Any], str]] = {}
    if all(each.pot_at_retirement is not None for each in every):
        day = f"Pot at retirement ({units.when(retirement(policy.plan) * float(policy.plan.dt))})"
        rows[f"{day}, middle future"] = lambda x: units.about(np.median(x.pot_at_retirement))
        rows[f"{day}, bad: 1 in 20"] = lambda x: units.about(np.quantile(x.pot_at_retirement, 0.05))
    for_life = aims.is_for_life(policy.objective)
    rows |= life.figures(every, units) if for_life else _figures(policy, every, units)
    return Table(["", *columns], [[label, *map(cell, every)] for label, cell in rows.items()])


def _figures(policy: Solved, every: list[Sample], units: Units) -> dict[str, Callable[[Any], str]]:
    scale, rows = max(abs(every[0].mean), every[0].std), dict[str, Callable[[Any], str]]()
    if all(map(income.years, every)):
        rows["Spending a year, on average"] = lambda x: units.about(income.yearly(x))
        rows["Spending a year, bad: 1 in 20"] = lambda x: units.about(income.yearly(x, 0.05))
    if event := aims.chance_of(policy, units):
        rows[f"Chance of {event}"] = lambda x: chance(x.value or 0.0)
    if policy.plan.spending is not None or any(each.chance_of_ruin for each in every):
        rows["Chance that the money runs out"] = lambda x: chance(x.chance_of_ruin)
    rows["Wealth at the end, on average"] = lambda x: units.about(x.mean, 3, scale)
    rows["Wealth at the end, middle future"] = lambda x: units.about(x.quantile(0.5), 3, scale)
    rows["Wealth at the end, bad: 1 in 20"] = lambda x: units.about(x.quantile(0.05), 3, scale)
    return rows
