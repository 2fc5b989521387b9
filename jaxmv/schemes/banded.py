"""Decisions with trading costs as tables by date and wealth, which belong to no scheme."""

from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmv._jit import standard_promotion
from jaxmv.schemes.arrays import divide, interp
from jaxmv.schemes.decisions import Period

HOLD, BUY, SELL = range(3)
MOST_EDGES = 12
"""Changes of action at one level of wealth. Two are usual."""


class Banded(eqx.Module):
    """The `Decisions` of a plan with costs: where to trade, and what to trade to.

    At each level of wealth S + B, some `edges` cut the amounts of stock into stretches, each with
    an action. Most often these are buy, hold and sell, but cash that just pays for some withdrawals
    can have a no-trade band of its own. The stock that a trade ends with depends only on what the
    trade conserves, B + (1 +- proportional_cost) S - fixed_cost.
    """

    targets: Float[Array, " dates"]
    wealth: Float[Array, "dates levels"]
    edges: Float[Array, "dates levels edges"]  # rising; spare ones repeat the last, or are 0
    actions: Int[Array, "dates levels edges+1"]  # spare ones repeat the last
    buy_to: Float[Array, "dates 2 buying"]  # the conserved amounts, and the stock for each
    sell_to: Float[Array, "dates 2 selling"]
    cap: Float[Array, ""]
    fixed_cost: Float[Array, ""]
    proportional_cost: Float[Array, ""]
    solvency: bool = eqx.field(static=True)

    has_costs: ClassVar[bool] = True

    def spend(self, period: Period, wealth: Array) -> Array:
        """Nothing: a plan with costs has no spending to choose."""
        return jnp.zeros_like(wealth)

    @standard_promotion()
    def surplus(self, period: Period, stock: Array, cash: Array) -> Array:
        """What may leave the plan such that the rest still meets the target."""
        sold = jnp.where(stock > 0, (1 - self.proportional_cost) * stock - self.fixed_cost, 0)
        return jnp.maximum(cash + sold - self.targets[period], 0)

    @standard_promotion()
    def rebalance(self, period: Period, stock: Array, cash: Array) -> tuple[Array, Array]:
        """The stock and the cash after the date's trade and its costs."""
        fee, rate, free = self.fixed_cost, self.proportional_cost, jnp.isinf(self.cap)
        cap, rounding = jnp.where(free, 1, self.cap), 8 * jnp.finfo(stock.dtype).eps

        def traded_to(curve: Array, slope: Array) -> Array:
            kept = cash + (1 + slope) * stock - fee
            binds = ~free & (1 + cap * slope > 0)
            most = jnp.where(binds, kept * divide(cap, 1 + cap * slope, binds), jnp.inf)
            most = jnp.where(kept > 0, most, jnp.where(free & (not self.solvency), jnp.inf, 0))
            return jnp.minimum(interp(kept, *curve[period]), most)

        bought, sold = traded_to(self.buy_to, rate), traded_to(self.sell_to, -rate)
        insolvent = (cash + (1 - rate) * stock - fee <= 0) & self.solvency
        over_cap = ~free & ((cap - 1 + rounding) * stock + cap * cash < 0)
        action = self._action(period, stock, stock + cash)
        sells = (action == SELL) | ((stock > 0) & (insolvent | over_cap))
        sells = jnp.where(insolvent, stock > 0, sells)
        buys = (action == BUY) & (bought > stock) & ~sells & ~insolvent

        wanted = jnp.where(buys, bought, jnp.minimum(sold, stock))
        left = cash - (wanted - stock) - rate * jnp.abs(wanted - stock) - fee
        # Rounding must not leave a holding over the cap: mending that could cost a fee.
        left = jnp.where(~free & (wanted > 0), jnp.maximum(left, wanted * (1 / cap - 1)), left)
        return jnp.where(buys | sells, wanted, stock), jnp.where(buys | sells, left, cash)

    def _action(self, period: Period, stock: Array, wealth: Array) -> Array:
        """Edges are linear between two levels with the same actions; else the nearer one holds."""
        levels, edges, actions = self.wealth[period], self.edges[period], self.actions[period]
        after = jnp.clip(jnp.searchsorted(levels, wealth), 1, levels.size - 1)
        low, high = levels[after - 1], levels[after]
        passed = jnp.clip(divide(wealth - low, high - low, high > low), 0, 1)
        alike = jnp.all(actions[1:] == actions[:-1], axis=-1)[after - 1]
        passed = jnp.where(alike, passed, jnp.round(passed))
        cuts = edges[after - 1] + passed[..., None] * (edges[after] - edges[after - 1])
        return actions[after - (passed <= 0.5), jnp.sum(stock[..., None] > cuts, axis=-1)]
