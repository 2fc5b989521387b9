"""A plan's amounts as arrays, from the date on which a simulation starts."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxmv.problem import Plan
from jaxmv.problem.padding import by_date
from jaxmv.strategies.spending import income_by_date, retirement

Amounts = Float[Array, " paths"]


class Start(NamedTuple):
    """The holdings on a date, after its contribution."""

    period: int
    stock: float
    cash: float


class Books(NamedTuple):
    """The amounts of a plan that every strategy shares. Those by date are padded."""

    first: Int[Array, ""]  # the date of the holdings below, which are before its `schedule`
    horizon: Int[Array, ""]
    retires: Int[Array, ""]  # the date on which the pot is noted
    stock: Float[Array, ""]
    cash: Float[Array, ""]
    had_money: Bool[Array, ""]
    schedule: Float[Array, " dates"]
    income: Float[Array, " dates"]  # the part of each contribution that is there to be spent
    fixed_cost: Float[Array, ""]
    proportional_cost: Float[Array, ""]
    charge: Float[Array, ""]  # the share of a holding that one period's charge takes
    shares: Float[Array, "2 dates"]  # the least and the most
    spending: Float[Array, "2 dates"] | None  # likewise

    def liquidation_value(self, stock: Amounts, cash: Amounts) -> Amounts:
        """(1 - proportional_cost) S + B - fixed_cost."""
        return (1 - self.proportional_cost) * stock + cash - self.fixed_cost


def books(plan: Plan, start: Start | None = None) -> Books:
    """The books of a concrete plan."""
    schedule = np.array(np.broadcast_to(plan.contribution, plan.periods), float)
    wealth, stock = float(plan.wealth), float(plan.initial_stock)
    first, cash, had_money = 0, wealth - stock, wealth > 0
    if start is not None:
        first, stock, cash = start
        had_money |= (wealth + np.cumsum(schedule[:first]) > 0).any()
        schedule[first] = 0
    costs = float(plan.fixed_cost), float(plan.proportional_cost)
    charge = -np.expm1(-float(plan.charge) * float(plan.dt))
    ranges = plan.share_range, None if plan.spending is None else plan.spending_range
    schedule, income, *ranges = by_date((schedule, income_by_date(plan), *ranges), plan.periods)
    dates = np.int32(first), np.int32(plan.periods), np.int32(retirement(plan))
    return Books._make((*dates, stock, cash, had_money, schedule, income, *costs, charge, *ranges))
