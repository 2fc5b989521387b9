"""The simple strategies that a policy is set beside."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import numpy as np

from jaxmv.problem import Market, check_problem
from jaxmv.strategies.custom import CustomStrategy
from jaxmv.strategies.mixes import ConstantMix, GlidePath
from jaxmv.strategies.portfolios import at_place
from jaxmv.strategies.sample import Strategy
from jaxmv.strategies.solved import Solved
from jaxmv.strategies.spending import has_choice, usual_rules
from jaxmv.strategies.trial import Trial, check_strategy, require_same_assets

USUAL_SHARE = 0.6
"""The share in stock that goes with the default spending rules; with funds, the place."""


def default_rivals(policy: Solved, trial: Trial, most: int = 4) -> tuple[list[Strategy], list[str]]:
    """The first few of the usual rivals, and notes on them. The very first is a constant mix."""
    if has_choice(policy.plan):
        return _spending_rules(policy)[:most], [
            "The spending rules have their usual settings, and are not tuned to this plan."
        ]
    rivals: list[Strategy] = []
    notes = []
    for kind in (ConstantMix, GlidePath)[:most]:
        try:
            rivals.append(kind.matching(policy))
        except ValueError as error:
            notes.append(as_sentence(error))
    if rivals and trial.start is not None:
        notes.append(
            "The rivals match the policy's mean from the plan's first date, not from here."
        )
    return rivals, notes


def _spending_rules(policy: Solved) -> list[Strategy]:
    least, most = policy.plan.share_range
    weight = at_place(policy.market, float(np.clip(USUAL_SHARE, least.min(), most.max())))
    rules = usual_rules(policy.market, policy.plan)
    return [ConstantMix(policy.market, policy.plan, weight, rule) for rule in rules]


def given_rivals(against: Any, policy: Strategy, market: Market | None) -> list[Strategy]:
    """The argument `against` as strategies. Bare shares or a function take the policy's plan."""
    several = isinstance(against, list | tuple) and not _are_shares(against)
    ours, funds, rivals = policy.plan, policy.market.funds, []
    if funds and _is_table(against, ours.periods):
        several = False
    for rival in against if several else [against]:
        if funds and (isinstance(rival, Mapping) or (_are_shares(rival) and np.ndim(rival) == 1)):
            rival = ConstantMix(policy.market, ours, rival)
        elif (
            (funds and _is_table(rival, ours.periods))
            or _are_shares(rival)
            or (callable(rival) and not isinstance(rival, type))
        ):
            rival = CustomStrategy(policy.market, ours, rival)
        check_strategy("against", rival)
        plan = rival.plan
        if plan.periods != ours.periods or not math.isclose(plan.horizon, ours.horizon):
            raise ValueError(
                f"against has horizon={plan.horizon:g} and periods={plan.periods}, but the policy "
                f"has {ours.horizon:g} and {ours.periods}: the same returns need the same dates"
            )
        require_same_assets(policy.market, rival.market, "against")
        if not eqx.tree_equal(plan.lives, ours.lives):
            raise ValueError("against has other lives than the policy: give both the same ones")
        check_problem(policy.market if market is None else market, plan)
        rivals.append(rival)
    return rivals


def _is_table(value: Any, dates: int) -> bool:
    """Whether it is a list with a row of shares a date. Any other length is several mixes."""
    return isinstance(value, list | tuple) and len(value) == dates and all(map(_are_shares, value))


def _are_shares(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return bool(value) and all(
            isinstance(item, numbers.Number) or getattr(item, "ndim", None) == 0 for item in value
        )
    return hasattr(value, "__array__")


def as_sentence(error: Exception) -> str:
    """An error's message, as a note."""
    return f"{str(error)[0].upper()}{str(error)[1:]}."
