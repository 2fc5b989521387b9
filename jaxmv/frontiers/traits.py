"""What is known of a problem before it is compiled, and the scheme that suits it."""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmv.problem import Market, Plan
from jaxmv.problem.menu import padded_count
from jaxmv.problem.objectives import Objective
from jaxmv.problem.objectives.checks import beyond_holdings
from jaxmv.problem.padding import PaddedPlan, capacity
from jaxmv.problem.rules import is_concrete
from jaxmv.schemes import holdings, wealth

Method = holdings.Method | wealth.Method


class Traits(NamedTuple):
    """None means that it depends on a traced value. The last flags err on the side of True."""

    costs: bool | None
    homogeneous: bool | None  # no amount in the plan but its wealth
    fee: bool  # a fixed cost is known to be charged
    uncapped: bool  # known to have no cap
    only_wealth: bool  # the holdings scheme cannot solve it
    riskless: bool  # mean-variance, and all cash is known to be allowed
    levered: bool
    debt: bool
    borrows: bool
    borrowing_spread: bool  # there is a borrowing rate, or a charge that is known
    spends: bool
    capacity: int
    bends: bool  # this and the next are the objective's
    positive: bool
    for_life: bool
    on_menu: bool
    portfolios: int  # on a menu that has nothing between them

    def wealth_method(self, level: int) -> wealth.Method:
        """The wealth scheme's choices. Only mean-variance has a grid for each kind of cap."""
        return wealth.Method(
            level,
            self.capacity,
            self.bends,
            self.positive,
            self.riskless,
            self.borrows,
            self.borrowing_spread and self.riskless,
            self.uncapped and self.riskless,
            bool(self.homogeneous) and self.riskless,
            self.for_life,
            self.on_menu,
            self.portfolios,
        )

    def method(self, scheme: str | None, level: int) -> Method:
        """The given scheme, or the default one, once `costs` and `homogeneous` are settled.

        With no cap a nearly bankrupt investor makes huge bets, which cash columns follow better.
        """
        by_default = self.costs or ((self.homogeneous or self.uncapped) and not self.only_wealth)
        if scheme == "holdings" or (scheme is None and by_default):
            return holdings.Method(level, bool(self.costs), bool(self.homogeneous))
        return self.wealth_method(level)


def value_if_known(leaf: Any) -> Any:
    """A leaf as a NumPy array if it can be read. One that is only being differentiated can."""
    value = leaf.to_concrete_value() if isinstance(leaf, jax.core.Tracer) else leaf
    return np.asarray(value) if value is not None and is_concrete(value) else leaf


def _any(test: Any, *values: Any) -> bool | None:
    """Whether `test` holds anywhere, or None if a value is traced."""
    if any(isinstance(value, jax.core.Tracer) or not is_concrete(value) for value in values):
        return None
    return bool(test(*values).any())


def _either(*verdicts: bool | None) -> bool | None:
    return True if any(verdicts) else None if None in verdicts else False


def traits(market: Market, plan: Plan, objective: Objective) -> Traits:
    """Read the traits from those values that are known now."""
    p = {name: jax.tree.map(value_if_known, x) for name, x in vars(plan).items()}
    fee, share, flows, charge = (
        _any(lambda x: x != 0, p[name])
        for name in ("fixed_cost", "proportional_cost", "contribution", "charge")
    )
    sale = p["proportional_cost"], p["initial_stock"], p["wealth"]
    ruinous = share is not False and _any(lambda cost, stock, wealth: cost * stock >= wealth, *sale)
    unscaled = _either(fee, flows, ruinous, plan.spending is not None)

    levered = _any(lambda cap: cap > 1, p["max_leverage"]) is not False and market.has_cash
    levered = levered and not objective.FOR_LIFE
    drawn = _either(*(_any(lambda x: x < 0, p[name]) for name in ("contribution", "wealth")))
    spread = market.borrow_rate is not None or charge is not False
    bounded = plan.stock_bounds is not None and _any(lambda x: x > 0, p["stock_bounds"][0])
    given = market.funds and market.funds.portfolios
    only_wealth = beyond_holdings(market, plan, objective) is not None
    return Traits(
        costs=not only_wealth and _either(fee, share),
        homogeneous=None if unscaled is None else not unscaled,
        fee=bool(fee),
        uncapped=bool(_any(np.isinf, p["max_leverage"])),
        only_wealth=only_wealth,
        riskless=objective.QUADRATIC and market.has_cash and bounded is False,
        levered=levered,
        debt=levered or drawn is not False or plan.spending is not None,
        borrows=levered and (spread or objective.NEEDS_POSITIVE_WEALTH),
        borrowing_spread=levered and (market.borrow_rate is not None or bool(charge)),
        spends=plan.spending is not None,
        capacity=capacity(plan.periods),
        bends=objective.BENDS,
        positive=objective.NEEDS_POSITIVE_WEALTH,
        for_life=objective.FOR_LIFE,
        on_menu=market.funds is not None,
        portfolios=padded_count(len(given)) if given else 0,
    )


def at_run_time(plan: Plan | PaddedPlan) -> tuple[Any, Any]:
    """Whether a traced plan has costs, and whether it has an amount beside its wealth."""
    fee, flows = plan.fixed_cost != 0, (plan.contribution != 0).any()
    return fee | (plan.proportional_cost != 0), fee | flows
