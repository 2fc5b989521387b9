"""What a policy does on one date, read from its decisions by one small compiled program."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxmv._jit import program
from jaxmv.schemes.decisions import Decisions
from jaxmv.strategies.returns import on_device
from jaxmv.strategies.solved import Solved

# Holdings that are followed at once. A fixed number needs only one compiled program.
_WIDTH = 512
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
    """A concrete policy as a function of (period, stock, cash), for NumPy arrays of any shape."""

    def __init__(self, policy: Solved) -> None:
        self._rules = on_device(policy._strategy)
        self._withdraws = np.bool_(policy.plan.withdraw_surplus)

    def __call__(
        self, period: int, stock: ArrayLike, cash: ArrayLike, leaves: bool = True
    ) -> Decided:
        """Unless surplus `leaves`, it is kept and traded with the rest."""
        held = np.array(np.broadcast_arrays(stock, cash), self._rules.targets.dtype)
        count = held[0].size
        padded = np.zeros((2, -(-count // _WIDTH) * _WIDTH), held.dtype)
        padded[:, :count] = held.reshape(2, -1)
        with jax.set_mesh(None):
            parts = [
                _decide(self._rules, np.int32(period), part, self._withdraws & leaves)
                for part in np.split(padded, padded.shape[1] // _WIDTH, axis=1)
            ]
        return Decided(*np.hstack(parts)[:, :count].reshape(4, *held.shape[1:]).astype(float))


def first_date(policy: Solved) -> Today:
    """Follow the policy from the plan's own start."""
    plan = policy.plan
    paid, stock = float(np.ravel(plan.contribution)[0]), float(plan.initial_stock)
    return on_date(policy, 0, stock, float(plan.wealth) - stock + paid)._replace(contribution=paid)


def on_date(policy: Solved, period: int, stock: float, cash: float) -> Today:
    """Follow the policy from these holdings, which include the date's contribution."""
    spend, surplus, held, left = map(float, Decider(policy)(period, stock, cash))
    plan, noise = policy.plan, _ROUNDING * (stock + abs(cash))
    bought = held - stock if abs(held - stock) > noise else 0.0
    cost = float(plan.fixed_cost + plan.proportional_cost * abs(bought))
    pays = bought or stock + cash - spend - surplus - held - left > max(cost / 2, noise)
    surplus = surplus if surplus > noise else 0.0
    return Today(0.0, surplus, bought, cost if pays else 0.0, held, left, spend, period)


@program(optimise=False)
def _decide(rules: Decisions, period: Any, held: Any, withdraws: Any) -> Any:
    stock, cash = held
    spend = rules.spend(period, stock + cash)
    surplus = jnp.where(withdraws, rules.surplus(period, stock, cash - spend), 0)
    stock, cash = rules.rebalance(period, stock, cash - spend - surplus)
    # What is left after a surplus meets the target exactly, however the subtraction was rounded.
    left = jnp.where(surplus > 0, 0, stock), jnp.where(surplus > 0, rules.targets[period], cash)
    return jnp.stack([spend, surplus, *left])
