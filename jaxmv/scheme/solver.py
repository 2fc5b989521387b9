"""Frontier points on one grid, as a function of gamma."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from jaxmv.problem import Market, Plan
from jaxmv.scheme import envelope
from jaxmv.scheme.calendar import Scalar
from jaxmv.scheme.points import Method, Moments, Swept, moments, swept


class Solver(eqx.Module):
    """A grid sized for `odds`. If the plan scales, it is swept once and serves many gammas."""

    market: Market
    plan: Plan
    odds: Scalar
    stride: Scalar | float
    method: Method = eqx.field(static=True)
    shared: Swept | None

    def __init__(
        self, market: Market, plan: Plan, odds: Scalar, stride: Scalar | float, method: Method
    ) -> None:
        self.market, self.plan, self.odds, self.stride = market, plan, odds, stride
        self.method = method
        self.shared = self._sweep(jnp.ones(1)) if method.scales else None

    def _sweep(self, gamma: Array, size: Array | None = None) -> Swept:
        grid = self.odds, self.stride, self.method
        return swept(self.market, self.plan, gamma[0], *grid, size=size)

    def __call__(self, gamma: Array) -> Moments:
        """The points at any gammas if the sweep is shared, and else at an array of one."""
        market, plan, method = self.market, self.plan, self.method
        if method.by_envelope(market):
            return envelope.from_both_sides(market, plan, method, self.shared, self._sweep, gamma)
        return moments(market, plan, self.shared or self._sweep(gamma), gamma, method)
