"""What was spent on each path: kept up date by date in JAX, and reported as `Income`."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float
from numpy.typing import NDArray

from jaxmv.problem import Plan
from jaxmv.problem.objectives import Objective
from jaxmv.problem.padding import by_date
from jaxmv.schemes.decisions import Period
from jaxmv.strategies.accounts import Account
from jaxmv.strategies.books import Amounts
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
            first. A year's spending is the mean over its spending dates.
        received: the sum that there was money for. Once the pot is gone, that is the income alone.
            `at_least`, `largest_cut` and all tables and figures of spending are of these amounts.
    """

    total: NDArray[np.floating]
    discounted: NDArray[np.floating]
    at_least: NDArray[np.floating]
    largest_cut: NDArray[np.floating]
    received: NDArray[np.floating]


class Judge(NamedTuple):
    """The objective by which strategies are judged, and what 1 of its money now is."""

    objective: Objective
    prices: float = 1.0


class Diary(NamedTuple):
    """How each date, and the horizon, counts in the figures of `Income`."""

    near_least: Float[Array, " dates"]
    share_of_all: Float[Array, " dates"]  # this and the next are 0 where nothing can be spent
    share_of_year: Float[Array, " dates"]
    ends_year: Bool[Array, " dates"]


class Tally(NamedTuple):
    """The figures of `Income` so far, and the two years that are being compared."""

    total: Amounts
    discounted: Amounts
    at_least: Amounts
    largest_cut: Amounts
    received: Amounts
    this_year: Amounts
    last_year: Amounts

    def with_date(
        self, diary: Diary, period: Period, account: Account, judge: Judge | None
    ) -> "Tally":
        """The tally after one date, with the reward of any objective."""
        spent, received = account.spent, account.received
        day = Diary._make(column[period] for column in diary)
        year = self.this_year + day.share_of_year * received
        compared = day.ends_year & (self.last_year > 0)
        cut = jnp.where(compared, 1 - year / jnp.where(compared, self.last_year, 1), 0)
        reward = spent
        if judge is not None:
            reward = judge.objective.reward(spent / judge.prices, period) * judge.prices
            reward = jnp.where(day.share_of_all > 0, reward, 0)
        return Tally(
            self.total + spent,
            self.discounted + reward,
            self.at_least + day.share_of_all * (received <= day.near_least),
            jnp.maximum(self.largest_cut, cut),
            self.received + received,
            jnp.where(day.ends_year, 0, year),
            jnp.where(day.ends_year, year, self.last_year),
        )


def diary(plan: Plan, first: int) -> Diary:
    """The diary of a simulation from date `first`."""
    least, most = plan.spending_range
    dates = np.arange(plan.periods + 1)
    spends = (most > 0) & (dates >= first)
    year = whole_years(np.maximum(dates - spends.argmax(), 0), float(plan.dt))
    in_year = np.maximum(np.bincount(year, spends)[year], 1)
    ends_year = np.zeros_like(spends)
    ends_year[spends] = np.diff(year[spends], append=-1) != 0
    shares = spends / max(spends.sum(), 1), spends / in_year
    return by_date(
        Diary._make((least + _NEAR_LEAST * (most - least), *shares, ends_year)), plan.periods
    )
