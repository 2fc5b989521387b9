"""Strategies whose share in stock depends on the date alone: a constant mix and a glide path."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxmv.problem import Market, Plan, check_problem
from jaxmv.problem.rules import ArgumentError, as_parameter, shown
from jaxmv.strategies.matching import with_mean
from jaxmv.strategies.portfolios import as_mixes, at_place, in_words
from jaxmv.strategies.solved import Solved, require_concrete
from jaxmv.strategies.spending import SpendingRule, check_rule

MAX_SEARCHED = 8.0
"""The largest share that `matching` tries when the plan allows more. No saver borrows so much."""


@dataclasses.dataclass(frozen=True)
class ConstantMix:
    """Trade back to the same share of wealth in stock on every date, paying the plan's costs.

    It has no target, so it withdraws no surplus. While its wealth is gone it holds no stock. On a
    date whose `stock_bounds` exclude the share, it holds the nearer bound.

    Args:
        market, plan: the problem.
        weight: the share, from 0 to `plan.max_leverage` (0.6 for 60%). With funds, a share for
            each of them, in order or by name.
        spending: a `SpendingRule`. With none, a plan that has `spending` spends its least.
    """

    market: Market
    plan: Plan
    weight: Any
    spending: SpendingRule | None = None

    def __post_init__(self) -> None:
        _check(self, "weight")

    def __str__(self) -> str:
        name = "Constant mix" if self.spending is None else f"{self.spending}, mix"
        return f"{name} {_in_words(self.weight, self.market)}"

    @classmethod
    def matching(cls, policy: Solved) -> "ConstantMix":
        """The mix with the least stock that has the policy's mean, in its market and plan.

        With funds it is the safest such mix on their menu.

        Raises:
            ValueError: if there is none, with the means that can be reached.
        """
        low, top = _searched(policy)
        weight, _ = with_mean(policy, [(low, low), (top, top)], "constant mix")
        return cls(policy.market, policy.plan, at_place(policy.market, weight))


@dataclasses.dataclass(frozen=True)
class GlidePath:
    """Like `ConstantMix`, with a share that moves in equal steps from `start` to `end`.

    Args:
        market, plan: the problem.
        start, end: the shares on the first and on the last date, from 0 to `plan.max_leverage`.
            With funds, each has a share for every fund.
        spending: a `SpendingRule`. With none, a plan that has `spending` spends its least.
    """

    market: Market
    plan: Plan
    start: Any
    end: Any
    spending: SpendingRule | None = None

    def __post_init__(self) -> None:
        _check(self, "start", "end")

    def __str__(self) -> str:
        name = "Glide path" if self.spending is None else f"{self.spending}, glide"
        return f"{name} {_in_words(self.start, self.market)} to {_in_words(self.end, self.market)}"

    @classmethod
    def matching(
        cls, policy: Solved, *, start: float | None = None, end: float | None = None
    ) -> "GlidePath":
        """The glide path that has the policy's mean, in its market and plan.

        Give `start` or `end`, and the other is found. With neither, the path falls as steeply as
        it can: to the least share that the plan allows, or else from the most. With funds,
        those are places from 0 to 1 on their menu.

        Raises:
            ValueError: if there is none, with the means that can be reached.
        """
        (low, top), name = _searched(policy), "glide path"
        if start is not None and end is not None:
            raise ValueError("start and end were given together: leave out the one to be found")
        if start is not None:
            start = _as_weight("start", start, policy.plan)
            route, name = [(start, low), (start, top)], f"{name} with start={start:g}"
        elif end is not None:
            end = _as_weight("end", end, policy.plan)
            route, name = [(low, end), (top, end)], f"{name} with end={end:g}"
        else:
            route = [(low, low), (top, low), (top, top)]
        ends = (at_place(policy.market, x) for x in with_mean(policy, route, name))
        return cls(policy.market, policy.plan, next(ends), next(ends))


def _in_words(weight: Any, market: Market) -> str:
    return f"{weight:.0%}" if market.funds is None else in_words(weight, market.funds)


def weights(mix: ConstantMix | GlidePath) -> NDArray[np.float64]:
    """The share in stock on each date, before the plan's bounds."""
    ends = (mix.weight, mix.weight) if isinstance(mix, ConstantMix) else (mix.start, mix.end)
    return np.linspace(*ends, mix.plan.periods)


def _searched(policy: Solved) -> tuple[float, float]:
    if not isinstance(policy, Solved):
        raise TypeError(f"policy={shown(policy)} must be a Policy, from jaxmv.solve")
    require_concrete("policy", policy, policy.mean)
    least, most = policy.plan.share_range
    return float(least.min()), float(max(min(most.max(), MAX_SEARCHED), least.min()))


def _check(mix: ConstantMix | GlidePath, *names: str) -> None:
    check_problem(mix.market, mix.plan)
    check_rule(mix.spending, mix.plan)
    for name in names:
        given, funds = getattr(mix, name), mix.market.funds
        if funds is None:
            object.__setattr__(mix, name, _as_weight(name, given, mix.plan))
        else:
            object.__setattr__(mix, name, tuple(as_mixes(name, given, funds).tolist()))


def _as_weight(name: str, value: Any, plan: Plan) -> float:
    weight = as_parameter(name, value)
    if not isinstance(weight, float):
        raise TypeError(f"{name}={shown(value)} must be one number, such as 0.6 for 60% in stock")
    cap = float(plan.max_leverage)
    if not (0 <= weight <= cap and weight < np.inf):
        raise ArgumentError(
            {name: f"{weight:g}"},
            f"must be a finite share from 0 to the plan's max_leverage={cap:g} "
            "(0.6 for 60% in stock)",
        )
    return weight
