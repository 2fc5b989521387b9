"""What was spent on each path: kept up date by date, and reported as `Income`."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxmv.problem import Plan
from jaxmv.problem.model import with_fields
from jaxmv.problem.objectives import Objective
from jaxmv.problem.padding import by_date
from jaxmv.strategies import programs
from jaxmv.strategies.accounts import Account
from jaxmv.strategies.returns import in_precision
from jaxmv.strategies.spending import whole_years

# Spending within this share of the range above the least is at the least.
_NEAR_LEAST = 1e-3


@dataclasses.dataclass(frozen=True, eq=False)
class Income:
    """Spending on each path. Every attribute has shape (paths,).

    Attributes:
        total: the sum of all spending, as the solver counts it: with any least that becomes a debt.
        discounted: the reward that the policy's objective gives for it, such as the sum with its
            `discount` weights. If the objective has no reward, it is the total.
        at_least: the share of spending dates on which no more than the least was spent.
        largest_cut: the largest fall from one year's spending to the next, as a fraction of the
            first. A year's spending is the mean over its spending dates. A survivor's smaller
            need is no cut.
        received: the sum that there was money for. Once the pot is gone, that is the income alone.
            `at_least`, `largest_cut` and all tables and figures of spending are of these amounts.
        years: those in which someone was alive and could spend.
    """

    total: NDArray[np.floating]
    discounted: NDArray[np.floating]
    at_least: NDArray[np.floating]
    largest_cut: NDArray[np.floating]
    received: NDArray[np.floating]
    years: NDArray[np.floating]


class Judge(NamedTuple):
    """The objective by which strategies are judged, and what 1 of its money now is."""

    objective: Objective
    prices: float = 1.0
    plan: Any = None  # for which it was set,
    value: float = 1.0  # and its value there


class Diary(NamedTuple):
    """How each date, and the horizon, counts in the figures of `Income`."""

    near_least: Any
    years: Any  # this and the next are 0 where nothing can be spent
    share_of_year: Any
    ends_year: Any
    reward: Callable[[int, Any], Any]  # for the amounts spent on a date


def diary(plan: Plan, first: int, judge: Judge | None) -> Diary:
    """The diary of a simulation from date `first`."""
    least, most = plan.spending_range
    dates = np.arange(plan.periods + 1)
    spends = (most > 0) & (dates >= first)
    year = whole_years(np.maximum(dates - spends.argmax(), 0), float(plan.dt))
    in_year = np.maximum(np.bincount(year, spends)[year], 1)
    ends_year = np.zeros_like(spends)
    ends_year[spends] = np.diff(year[spends], append=-1) != 0
    shares = spends * float(plan.dt), spends / in_year
    room = np.where(np.isfinite(most), most - least, least)
    columns = in_precision((least + _NEAR_LEAST * room, *shares, ends_year))
    return Diary._make((*columns, _rewarder(judge, plan)))


def _rewarder(judge: Judge | None, plan: Plan) -> Callable[[int, Any], Any]:
    """The reward for spending, which is the amount itself if the objective has none."""
    if judge is None or not judge.objective.rewards_spending or judge.objective.FOR_LIFE:
        return lambda _, spent: spent
    objective, prices, *_ = judge
    # If a rival spends for longer than the objective's schedules run, their last values stay.
    schedules = {name: np.ravel(getattr(objective, name)) for name in objective.SCHEDULES}
    padded = programs.resident(with_fields(objective, **by_date(schedules, plan.periods)))
    reward = functools.partial(programs.called, programs.reward, padded)
    if objective.LINEAR_REWARD:
        for_one = functools.cache(lambda period: reward(period, 1.0, width=1))
        return lambda period, spent: for_one(period) * spent
    return lambda period, spent: prices * reward(period, spent / prices)


class Tally:
    """The figures of `Income` so far, and the two years that are being compared."""

    def __init__(self, diary: Diary, paths: int) -> None:
        self.diary, zeros = diary, np.zeros((8, paths), diary.near_least.dtype)
        self.total, self.discounted, self.largest_cut, self.received, self.years = zeros[:5]
        self.years_at_least, self.this_year, self.last_year = zeros[5:]

    @property
    def at_least(self) -> Any:
        """The share of the years so far."""
        return self.years_at_least / np.where(self.years > 0, self.years, 1)

    def add(self, period: int, account: Account) -> None:
        """Count what was spent on one date."""
        diary, spent, received = self.diary, account.spent, account.received
        if not diary.years[period]:
            return
        self.total += spent
        self.received += received
        if account.deaths is not None:  # the dead get NaN, which is no cut
            received = received / account.need
        self.years += diary.years[period] * account.alive
        self.years_at_least += diary.years[period] * (received <= diary.near_least[period])
        self.discounted += diary.reward(period, spent)
        self.this_year += diary.share_of_year[period] * received
        if diary.ends_year[period]:
            # After a year with nothing to spend this is NaN or negative, and is passed over.
            np.fmax(self.largest_cut, 1 - self.this_year / self.last_year, out=self.largest_cut)
            self.last_year, self.this_year = self.this_year, np.zeros_like(spent)
