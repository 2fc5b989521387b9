"""What a policy does on one date, for any holdings, by the programs that a simulation uses."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxmv.strategies.programs import CHUNK
from jaxmv.strategies.solved import Solved
from jaxmv.strategies.traders import Optimal

# Tables of many dates, or of no-trade bands, make so many calls that narrower programs pay.
_MANY_DATES, _NARROW = 256, 512
# A trade smaller than this share of wealth is rounding.
_ROUNDING = 1e-6


class Decided(NamedTuple):
    """What leaves the plan on a date, and the holdings after its trade."""

    spend: Any
    surplus: Any
    stock: Any
    cash: Any


class Today(NamedTuple):
    """One date: what is paid in and taken out, the trade, and the holdings after it."""

    contribution: float  # that is still to be paid in
    surplus: float
    bought: float
    cost: float
    stock: float
    cash: float
    spend: float
    period: int


class Decider:
    """A concrete policy as a function of (period, stock, cash), for NumPy arrays of any shape.

    `state` is who is alive, as an index into `ALIVE`. With funds, all wealth counts as stock.
    """

    def __init__(self, policy: Solved, state: int = 0) -> None:
        many = policy._strategy.has_costs or policy.plan.periods > _MANY_DATES
        self._trader = Optimal(policy, _NARROW if many else CHUNK)
        self._spends, self._state = policy.plan.spending is not None, state

    def __call__(
        self, period: int, stock: ArrayLike, cash: ArrayLike, leaves: bool = True
    ) -> Decided:
        """Unless surplus `leaves`, it is kept and traded with the rest."""
        trader, (held, rest) = self._trader, np.broadcast_arrays(stock, cash)
        spend = (
            trader.spend(period, held + rest, self._state) if self._spends else np.zeros(held.shape)
        )
        # To spend all leaves nothing to hold, whatever the rounding.
        spend = np.where(np.abs(held + rest - spend) < _ROUNDING * spend, held + rest, spend)
        if leaves:
            after = trader.trade(None, period, held, rest - spend, self._state)
        else:
            after = trader.rebalance(period, held, rest - spend, self._state)
        return Decided(*(np.asarray(x, float) for x in (spend, after.surplus, *after[:2])))


def first_date(policy: Solved) -> Today:
    """Follow the policy from the plan's own start."""
    plan = policy.plan
    paid, stock = float(np.ravel(plan.contribution)[0]), float(plan.initial_stock)
    return on_date(policy, 0, stock, float(plan.wealth) - stock + paid)._replace(contribution=paid)


def on_date(policy: Solved, period: int, stock: float, cash: float, state: int = 0) -> Today:
    """Follow the policy from these holdings, which include the date's contribution."""
    spend, surplus, held, left = map(float, Decider(policy, state)(period, stock, cash))
    plan, noise = policy.plan, _ROUNDING * (stock + abs(cash))
    bought = held - stock if abs(held - stock) > noise else 0.0
    cost = float(plan.fixed_cost + plan.proportional_cost * abs(bought))
    pays = bought or stock + cash - spend - surplus - held - left > max(cost / 2, noise)
    surplus = surplus if surplus > noise else 0.0
    return Today(0.0, surplus, bought, cost if pays else 0.0, held, left, spend, period)
