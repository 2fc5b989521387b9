"""A plan's amounts as arrays, from the date on which a simulation starts."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxmv.problem import Plan
from jaxmv.strategies.returns import in_precision
from jaxmv.strategies.spending import income_by_date

Amounts = NDArray[Any]
"""One amount for each path, in the working precision."""


class Start(NamedTuple):
    """The holdings on a date, after its contribution."""

    period: int
    stock: float
    cash: float
    state: int = 0  # who is alive, as an index into `ALIVE`


class Books(NamedTuple):
    """The amounts of a plan that every strategy shares."""

    first: int  # the date of the holdings below, which are before its `schedule`
    horizon: int
    stock: float
    cash: float
    had_money: bool
    fixed_cost: float
    proportional_cost: float
    charge: float  # the share of a holding that one period's charge takes
    schedule: NDArray[Any]  # by date, as are the rest
    income: NDArray[Any]  # the part of each contribution that is there to be spent
    shares: NDArray[Any]  # two rows: the least and the most
    spending: NDArray[Any] | None  # likewise

    @property
    def has_costs(self) -> bool:
        """Whether trades cost."""
        return bool(self.fixed_cost or self.proportional_cost)

    def liquidation_value(self, stock: Amounts, cash: Amounts) -> Amounts:
        """(1 - proportional_cost) S + B - fixed_cost."""
        if not self.has_costs:
            return stock + cash
        return (1 - self.proportional_cost) * stock + cash - self.fixed_cost


def books(plan: Plan, start: Start | None = None) -> Books:
    """The books of a concrete plan."""
    schedule = np.array(np.broadcast_to(plan.contribution, plan.periods), float)
    wealth, stock = float(plan.wealth), float(plan.initial_stock)
    first, cash, had_money = 0, wealth - stock, wealth > 0
    if start is not None:
        first, stock, cash, _ = start
        had_money |= bool((wealth + np.cumsum(schedule[:first]) > 0).any())
        schedule[first] = 0
    charge = -float(np.expm1(-float(plan.charge) * float(plan.dt)))
    costs = float(plan.fixed_cost), float(plan.proportional_cost), charge
    spending = None if plan.spending is None else plan.spending_range
    by_date = in_precision((schedule, income_by_date(plan), plan.share_range, spending))
    return Books(first, plan.periods, stock, cash, had_money, *costs, *by_date)
