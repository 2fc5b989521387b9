"""Where a plan can end: whether it can be sure to end above zero, and its range of final wealth."""

from typing import Any

import numpy as np

from jaxmv.problem.market import Market
from jaxmv.problem.padding import PaddedPlan
from jaxmv.problem.rules import Parameter, array_library

# No grid follows utility to minus infinity, so it stops falling under this share of the scale.
LEAST_WEALTH = 4e-3
# A utility must be finite up to this multiple of the money paid in.
MOST_WEALTH = 300.0
# A loan for stock is taken to lose at most this multiple of the money paid in.
_WORST_LOSS = 3.0


def growth_factors(market: Market, plan: PaddedPlan) -> tuple[Any, Any]:
    """What cash and debt grow by in one period. A bond counts as cash that earns its mean."""
    lend, loan = market.safe_rates
    xp = array_library((lend, loan, plan))
    return xp.exp((lend - plan.charge) * plan.dt), xp.exp(loan * plan.dt)


def _at_horizon(plan: PaddedPlan, growth: Parameter) -> Any:
    """Today's wealth and then each cash flow, grown to the horizon."""
    xp, left = array_library((plan, growth)), plan.periods_left
    return xp.append(plan.wealth, plan.flows) * growth ** xp.append(left[0], left)


def stays_positive(market: Market, plan: PaddedPlan) -> Any:
    """Whether some strategy is sure to end above zero."""
    as_cash, as_debt = (_at_horizon(plan, growth) for growth in growth_factors(market, plan))
    xp, least_share = array_library(as_cash), plan.stock_bounds[0]
    owes = xp.any(as_cash[2:] < 0) | (as_cash[0] + as_cash[1] < 0)
    if not market.has_cash:
        return ~owes
    in_debt = xp.any(xp.cumsum(as_cash)[1:] < 0)
    ends = xp.where(in_debt, xp.minimum(as_cash, as_debt).sum(), as_cash.sum())
    return (ends > 0) & ~(owes & xp.any(least_share > 0)) & ~xp.any(least_share > 1)


def wealth_range(plan: PaddedPlan, lend: Parameter, loan: Parameter) -> tuple[Any, Any]:
    """The least and the most final wealth that matter, for the `growth_factors` of a market."""
    as_cash, as_debt = _at_horizon(plan, lend), _at_horizon(plan, loan)
    xp = array_library(as_cash)
    paid_in = xp.maximum(as_cash, 0).sum()
    debts = xp.minimum(xp.append(as_debt[0] + as_debt[1], as_debt[2:]), 0).sum()
    cap = xp.minimum(plan.share_range[1].max(), np.finfo(np.float32).max ** 0.5)
    loss = _WORST_LOSS * xp.maximum(cap - 1, 0) * paid_in
    return xp.where(debts < loss, debts - loss, LEAST_WEALTH * paid_in), MOST_WEALTH * paid_in
