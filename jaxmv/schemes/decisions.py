"""What a solved strategy must answer, whichever scheme found it. Amounts are in money.

Tables by date are padded as a `PaddedPlan` is, so that plans of like length share programs.
"""

from typing import ClassVar, Protocol

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmv.schemes.arrays import interp

Period = Int[Array, ""]


class Decisions(Protocol):
    """A pytree with the optimal decisions of every date. Its methods take arrays of holdings."""

    @property
    def targets(self) -> Float[Array, " dates"]:
        """On each date, the cash that reaches the objective's target with no risk."""

    @property
    def has_costs(self) -> bool:
        """Whether trades cost, so that there is a band in which none is made."""

    def spend(self, period: Period, wealth: Array) -> Array:
        """The amount spent from `wealth`, after the contribution. `period` may be the horizon."""

    def surplus(self, period: Period, stock: Array, cash: Array) -> Array:
        """What may leave the plan such that the rest still meets the target."""

    def rebalance(self, period: Period, stock: Array, cash: Array) -> tuple[Array, Array]:
        """The stock and the cash after the date's trade and its costs."""


class Tabulated(eqx.Module):
    """Decisions under free trading, which depend on wealth alone and are linear between nodes."""

    targets: Float[Array, " dates"]
    wealth: Float[Array, "dates nodes"]  # rising, after the date's spending
    stock: Float[Array, "dates nodes"]
    least_share: Float[Array, " dates"]
    most_share: Float[Array, " dates"]  # infinite for no cap
    # Both are None if the plan has no spending.
    wealth_to_spend: Float[Array, "dates nodes"] | None
    spending: Float[Array, "dates nodes"] | None
    solvency: bool = eqx.field(static=True)

    has_costs: ClassVar[bool] = False

    def spend(self, period: Period, wealth: Array) -> Array:
        """The amount spent from `wealth`, after the contribution. `period` may be the horizon."""
        if self.spending is None or self.wealth_to_spend is None:
            return jnp.zeros_like(wealth)
        amounts = self.spending[period]
        amount = interp(wealth, self.wealth_to_spend[period], amounts)
        least, most = amounts.min(), amounts.max()
        return jnp.clip(amount, least, jnp.clip(wealth, least, most))

    def surplus(self, period: Period, stock: Array, cash: Array) -> Array:
        """What may leave the plan such that the rest still meets the target."""
        return jnp.maximum(stock + cash - self.targets[period], 0)

    def rebalance(self, period: Period, stock: Array, cash: Array) -> tuple[Array, Array]:
        """The stock and the cash after the date's trade. Past the last node its share is kept."""
        wealth, nodes, most = stock + cash, self.wealth[period], self.most_share[period]
        wanted = interp(wealth, nodes, self.stock[period]) * jnp.maximum(wealth / nodes[-1], 1)
        within = jnp.clip(wanted, self.least_share[period] * wealth, most * wealth)
        insolvent = jnp.where(jnp.isinf(most) & (not self.solvency), wanted, 0)
        stock = jnp.where(wealth > 0, within, insolvent)
        return stock, wealth - stock
