"""What a strategy does and how it turned out, as plain figures for JSON and CSV."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

import jaxmv
from jaxmv.problem.mortality import ALIVE
from jaxmv.report import funds, income, life, outcomes
from jaxmv.report.dates import spending_dates
from jaxmv.strategies.decided import Today
from jaxmv.strategies.sample import QUANTILES

Record = dict[str, Any]


def today(policy: jaxmv.Policy, now: Today, state: int) -> Record:
    """One date's steps. With funds, their shares take the place of the trade in stock."""
    if (menu := policy.market.funds) is None:
        return now._asdict()
    shares = funds.weights(policy, now.period, wealth := now.stock + now.cash, state)
    kept = {name: getattr(now, name) for name in ("contribution", "surplus", "spend", "period")}
    return kept | {"wealth": wealth, "weights": dict(zip(menu.names, shares, strict=True))}


def decisions(policy: jaxmv.Policy, age: float | None) -> list[Record]:
    """The policy's table. A couple's has rows for each survivor too."""
    if policy.plan.partner is None:
        return policy.table(age=age).to_dict("records")
    tables = {alive: policy.table(age=age, alive=alive).to_dict("records") for alive in ALIVE}
    return [{"alive": alive} | row for alive, rows in tables.items() for row in rows]


def outlook(review: Any) -> Record:
    """A review's figures from its own date on."""
    names = "mean", "std", "chance_of_ruin", "value", "expected_shortfall", "spending"
    return {name: getattr(review, name) for name in names}


def comparison(
    compared: jaxmv.Comparison,
    matched: bool,
    below: float | None,
    age: float | None,
    fees: Sequence[float | None] | None = None,
) -> Record:
    """Every outcome. If `matched`, the first rival is the mix with the policy's mean."""
    (ours, *others), stressed = compared.outcomes, compared.stressed
    names, costs = outcomes.names(compared.outcomes)[1:], fees or [None] * len(others)
    rivals = [
        {"name": name, "fee": fee, **_figures(other, below, age)}
        for name, fee, other in zip(names, costs, others, strict=True)
    ]
    mix: Any = others[0].strategy if matched else None
    return {
        "policy": _figures(ours, below, age),
        "constant_mix": mix and {"weight": mix.weight, **rivals.pop(0)},
        "rivals": rivals,
        "stressed": stressed and {"stress": compared.stress, **_figures(stressed, below, age)},
        "notes": compared.notes,
    }


def _figures(outcome: jaxmv.Outcome, below: float | None, age: float | None) -> Record:
    names = ("mean", "std", "value", "chance_of_ruin", "ruin_year")
    found: Record = {name: getattr(outcome, name) for name in names} | {
        "ruin_age": outcome.ruin_year + (math.nan if age is None else age),
        "mean_interval": outcome.mean_interval(),
        "std_interval": outcome.std_interval(),
        "quantiles": {str(share): outcome.quantile(share) for share in QUANTILES},
        "expected_shortfall": outcome.expected_shortfall(),
        "mean_surplus": outcomes.mean_of(outcome, "surplus"),
        "mean_costs": outcomes.mean_of(outcome, "costs"),
    }
    if outcome.income is not None:
        means = {name: each.mean(dtype=float) for name, each in vars(outcome.income).items()}
        found["income"] = means | {"yearly": income.yearly(outcome, name="total")}
        found["income"]["yearly_received"] = income.yearly(outcome)
    if outcome.strategy.plan.mortality is not None:
        found["by_age"] = [_at_age(outcome, date) for date in spending_dates(outcome)]
    if (pot := outcome.pot_at_retirement) is not None:
        found["pot_at_retirement"] = {str(q): np.quantile(pot, q) for q in QUANTILES}
    if (replay := outcome.replay) is not None:
        dates = {"starts": replay.starts.astype(str), "worst_start": str(replay.worst_start)}
        found["replay"] = vars(replay) | dates
    if below is not None:
        found |= {"below": below, "chance_below": outcome.chance_below(below)}
    return found


def _at_age(outcome: Any, date: int) -> Record:
    plan = outcome.strategy.plan
    return {
        "age": plan.age + date * plan.dt,
        "chance_alive": outcome.chance_alive[date],
        "yearly_spending": {str(q): life.spending_at(outcome, date, q) for q in QUANTILES},
    }
