"""Any problem as the nearest one with stock, cash and contributions alone."""

import jax.numpy as jnp

from jaxmv.problem import Market, Plan
from jaxmv.problem.model import with_fields
from jaxmv.schemes import calendar


def net_market(market: Market, plan: Plan) -> Market:
    """The market after the plan's charge, which debt does not pay. A bond becomes its mean rate."""
    rates = (market.rate, market.loan_rate) if market.bond is None else (market.bond.mu,) * 2
    return with_fields(
        market,
        stock=market.stock.charged(plan.charge),
        rate=rates[0] - plan.charge,
        borrow_rate=rates[1],
        bond=None,
        correlation=None,
    )


def net_money(market: Market, plan: Plan) -> calendar.Money:
    """`calendar.money` after the charge and the least spending."""
    market, least = net_market(market, plan), plan.spending_range[0]
    paid_in = calendar.money(market, plan).paid_in
    spending = with_fields(plan, contribution=jnp.asarray(plan.schedule - least[:-1]))
    return calendar.Money(calendar.money(market, spending).all_cash - least[-1], paid_in)
