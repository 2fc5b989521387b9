"""Essentials: the money that must be set aside so that the least spending is certain.

With D_n the value today of the cash flows up to date n, a life must keep, after date n's spending,

    max over m >= n of  D_n - D_m + X_m

in today's value, where X_m is what a survivor would have to keep on date m, or 0 for one life.
"""

from typing import Any

import jax
import numpy as np
from jax import lax

from jaxmv.problem.market import Market
from jaxmv.problem.model import with_fields
from jaxmv.problem.objectives.reach import growth_factors
from jaxmv.problem.padding import PaddedPlan
from jaxmv.problem.rules import Parameter, array_library, written

# Each date that spends must be sure of this share of the plan's money above its essentials.
_MARGIN = 1e-7
_HALVINGS = 40


def by_state(plan: PaddedPlan) -> tuple[Any, Any]:
    """[states, 1]: the share of a contribution that is paid, and of spending that is needed."""
    one = np.ones(1, plan.dates.dtype)
    income, need = (one, one) if plan.lives is None else plan.lives.shares
    return income.astype(one.dtype)[:, None], need.astype(one.dtype)[:, None]


def set_aside(plan: PaddedPlan, lend: Parameter) -> Any:
    """[states, dates]: what must be left after spending, if cash grows by `lend` in a period."""
    xp, (income, need) = array_library((plan, lend)), by_state(plan)
    growth = (lend ** (plan.periods - plan.periods_left))[None]
    flows = income * plan.contribution[None] - need * plan.spending[0][None]
    balance = xp.cumsum(flows / growth, axis=1)

    def deepest(x: Any) -> Any:
        if xp is np:
            return np.maximum.accumulate(x[:, ::-1], axis=1)[:, ::-1]
        return lax.cummax(x, 1, reverse=True)

    kept = balance + deepest(-balance)
    if len(kept) > 1:
        kept = xp.concatenate([balance[:1] + deepest(kept[1:2] - balance[:1]), kept[1:]])
    return kept * growth


def are_certain(market: Market, plan: PaddedPlan) -> Any:
    """Whether some strategy is sure to spend more than the essentials whenever it spends."""
    xp, (least, most) = array_library((market, plan)), plan.spending
    money = abs(plan.wealth) + abs(plan.contribution).sum()
    covered = plan.contribution > least  # and that is so whatever rounding does to the margin
    spare = xp.where((most > 0) & ~covered, _MARGIN * money, 0)
    lend, with_spare = (
        growth_factors(market, plan)[0],
        with_fields(plan, spending=(least + spare, most)),
    )
    kept, owed = (set_aside(each, lend)[0] for each in (with_spare, plan))
    # A bond or a least share in stock may lose nearly all, and can only be left with something.
    at_risk = (plan.stock_bounds[0] > 0) | (not market.has_cash)
    return (plan.wealth + with_spare.flows[0] >= kept[0]) & ~xp.any(
        at_risk & (owed > _MARGIN * money)
    )


def refusal(market: Market, plan: PaddedPlan) -> tuple[str, str]:
    """Why a concrete plan's essentials are not certain: the argument at fault, and the demand."""
    plan, (least, most) = jax.tree.map(np.asarray, plan), plan.spending

    def certain(share: float) -> bool:
        return bool(are_certain(market, with_fields(plan, spending=(share * least, most))))

    cause = "the plan's wealth and income"
    if not market.has_cash or plan.stock_bounds[0].any():
        risk = "a least share in stock" if market.has_cash else "no cash account"
        cause = f"income alone, and with {risk} savings are never certain"
    if not certain(0):
        return "contribution", (
            f"leaves a date with nothing sure to spend, from {cause}: start with more wealth, "
            "take less out, or spend nothing until the income starts"
        )
    low, high = 0.0, 1.0
    for _ in range(_HALVINGS):
        low, high = (middle, high) if certain(middle := (low + high) / 2) else (low, middle)
    largest, survivor = float(least.max()), " for a survivor too" * (len(by_state(plan)[0]) > 1)
    reach = written(np.floor(low * largest * (k := 10 ** (4 - np.floor(np.log10(largest))))) / k)
    return "spending[0]", (
        f"of {written(largest)} cannot be made certain{survivor} from {cause}: the most that can "
        f"is {reach} on each date. Lower the essentials, or buy an annuity"
    )
