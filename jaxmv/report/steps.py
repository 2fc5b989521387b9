"""What a policy does on one date, read from its stored decisions."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxmv._jit import program
from jaxmv.schemes.decisions import Decisions
from jaxmv.strategies.policy import Policy

LEVELS = 8
"""Holdings that are followed at once. A fixed number needs only one compiled program."""

# A trade smaller than this share of wealth is rounding.
_ROUNDING = 1e-6


class Today(NamedTuple):
    """One date: what is paid in and taken out, the trade, and the holdings after it."""

    contribution: float
    surplus: float
    bought: float
    cost: float
    stock: float
    cash: float
    spend: float
    period: int


def first_date(policy: Policy) -> Today:
    """Follow the policy from the plan's own start."""
    plan = policy.plan
    paid, stock = float(np.ravel(plan.contribution)[0]), float(plan.initial_stock)
    return on_date(policy, 0, stock, float(plan.wealth) - stock + paid)._replace(contribution=paid)


def on_date(policy: Policy, period: int, stock: float, cash: float) -> Today:
    """Follow the policy from these holdings, which include the date's contribution."""
    spend, surplus, held, left = (float(x[0]) for x in decided(policy, period, stock, cash))
    plan, noise = policy.plan, _ROUNDING * (stock + abs(cash))
    bought = held - stock if abs(held - stock) > noise else 0.0
    cost = float(plan.fixed_cost + plan.proportional_cost * abs(bought))
    # Past its target a policy may pay the fee and trade nothing.
    if not bought and stock + cash - spend - surplus - held - left <= max(cost / 2, noise):
        cost = 0.0
    return Today(0.0, surplus if surplus > noise else 0.0, bought, cost, held, left, spend, period)


def decided(policy: Policy, period: int, stock: ArrayLike, cash: ArrayLike) -> list[np.ndarray]:
    """The spending, the surplus, and the stock and cash that are left, for `LEVELS` holdings."""
    held = (np.full(LEVELS, amount, policy.mean.dtype) for amount in (stock, cash))
    static = policy.plan.spending is not None, policy.plan.withdraw_surplus
    found = _decide(policy._strategy, np.asarray(period, np.int32), *held, static)
    return [np.asarray(amounts) for amounts in found]


@program("static", optimise=False)
def _decide(rules: Decisions, period: Any, stock: Any, cash: Any, static: tuple[bool, bool]) -> Any:
    spends, withdraws = static
    spend = rules.spend(period, stock + cash) if spends else jnp.zeros_like(cash)
    surplus = rules.surplus(period, stock, cash - spend) if withdraws else jnp.zeros_like(cash)
    return spend, surplus, *rules.rebalance(period, stock, cash - spend - surplus)
