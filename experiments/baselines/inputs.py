"""A market and a plan as plain float64 numbers, and what cash alone does with them."""

import math
from dataclasses import dataclass

import numpy as np

from jaxmv.problem import Market, Plan


@dataclass(frozen=True)
class Inputs:
    """`lend` and `borrow` are growth factors over one period, and `cap` is inf for no cap.

    `payments[m]` is the contribution on date m, with a final 0 for the horizon. `stock` and `cash`
    are the holdings on date 0, after its contribution.
    """

    dt: float
    periods: int
    lend: float
    borrow: float
    cap: float
    payments: np.ndarray
    stock: float
    cash: float
    fixed_cost: float
    proportional_cost: float
    solvency: bool
    withdraw_surplus: bool

    @classmethod
    def read(cls, market: Market, plan: Plan) -> "Inputs":
        dt = float(plan.horizon) / plan.periods
        payments = np.zeros(plan.periods + 1)
        payments[:-1] = np.asarray(plan.contribution)
        return cls(
            dt=dt,
            periods=plan.periods,
            lend=math.exp(float(market.rate) * dt),
            borrow=math.exp(float(market.loan_rate) * dt),
            cap=float(plan.max_leverage),
            payments=payments,
            stock=float(plan.initial_stock),
            cash=float(plan.wealth) - float(plan.initial_stock) + payments[0],
            fixed_cost=float(plan.fixed_cost),
            proportional_cost=float(plan.proportional_cost),
            solvency=plan.solvency,
            withdraw_surplus=plan.withdraw_surplus,
        )

    @property
    def has_costs(self) -> bool:
        return self.fixed_cost > 0 or self.proportional_cost > 0

    def grow(self, cash: np.ndarray) -> np.ndarray:
        """Cash after one period's interest."""
        return cash * np.where(cash < 0, self.borrow, self.lend)

    def cash_needed(self, final: float) -> np.ndarray:
        """Cash after each date's contribution that ends at `final`, shape (periods + 1,)."""
        needed = np.full(self.periods + 1, float(final))
        for date in reversed(range(self.periods)):
            grown = needed[date + 1] - self.payments[date + 1]
            needed[date] = grown / (self.borrow if grown < 0 else self.lend)
        return needed


def require(condition: bool, what: str) -> None:
    """Refuse a problem that a baseline does not solve."""
    if not condition:
        raise NotImplementedError(f"this baseline needs {what}")
