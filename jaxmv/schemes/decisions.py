"""What a solved strategy must answer, whichever scheme found it. Amounts are in money."""

from typing import Protocol

from jaxtyping import Array, Float, Int

Period = Int[Array, ""]


class Decisions(Protocol):
    """A pytree with the optimal decisions of every date. Its methods take arrays of holdings."""

    @property
    def targets(self) -> Float[Array, " periods"]:
        """On each date, the cash that reaches the objective's target with no risk."""

    def spend(self, period: Period, wealth: Array) -> Array:
        """The amount spent from `wealth`, after the contribution. `period` may be the horizon."""

    def surplus(self, period: Period, stock: Array, cash: Array) -> Array:
        """What may leave the plan such that the rest still meets the target."""

    def rebalance(self, period: Period, stock: Array, cash: Array) -> tuple[Array, Array]:
        """The stock and the cash after the date's trade and its costs."""
