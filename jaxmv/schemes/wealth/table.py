"""The part of the scheme that is built once, and serves every date and every target."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmv.problem import Market, Plan
from jaxmv.problem.objectives import Objective
from jaxmv.schemes.arrays import fusion_barrier
from jaxmv.schemes.wealth import expectation, returns
from jaxmv.schemes.wealth.axis import Axis, Fields, axis
from jaxmv.schemes.wealth.columns import Columns, Layout, columns, layout
from jaxmv.schemes.wealth.sizes import Method, Sizes, sizes


class Table(eqx.Module):
    """The columns at each node, and the expectation over one period from each of them."""

    law: returns.WithCash | returns.WithBond
    layout: Layout
    columns: Columns
    matrix: Float[Array, "holdings nodes"]
    method: Method = eqx.field(static=True)
    sizes: Sizes = eqx.field(static=True)
    follows_target: bool = eqx.field(static=True)
    solvency: bool = eqx.field(static=True)

    def __init__(self, market: Market, plan: Plan, objective: Objective, method: Method) -> None:
        self.method, self.sizes = (
            method,
            sizes(objective, plan.periods, method, market.bond is None),
        )
        self.follows_target = objective.BENDS and market.bond is None
        self.solvency = plan.solvency
        if market.bond is None:
            spread = market.loan_rate - market.rate + plan.charge
            loan = jnp.exp(spread * plan.dt) if method.borrows else None
            law = fusion_barrier(returns.with_cash(market, plan, self.sizes.returns, loan))
            self.law, self.layout = law, fusion_barrier(layout(plan, objective, law))
        else:
            self.layout = layout(plan, objective, None)
            shares = self.columns_at(jnp.ones(1)).stock.ravel()
            self.law = fusion_barrier(returns.with_bond(market, plan, self.sizes.returns, shares))
        nodes = jnp.asarray(self.axis.nodes[self.investing])
        self.columns = self.columns_at(nodes)
        arrivals = self.law.arrivals(nodes, self.columns.stock)
        self.matrix = expectation.tabulated(self.axis, arrivals, self.jumps)

    @property
    def axis(self) -> Axis:
        """The wealth nodes."""
        return axis(self.sizes)

    @property
    def investing(self) -> slice:
        """The nodes that have columns. At the others, wealth is certain to stay on its node."""
        short = self.axis.short_of_target
        start = short.start if self.solvency and isinstance(self.law, returns.WithCash) else 0
        return slice(start, short.stop if self.method.stops_at_target else None)

    @property
    def jumps(self) -> bool:
        """Whether a field may jump at a break."""
        return self.method.debt or not self.method.stops_at_target

    def columns_at(self, wealth: Float[Array, " points"]) -> Columns:
        """The columns at any wealth."""
        shape = {"follows_target": self.follows_target, "solvency": self.solvency}
        return fusion_barrier(columns(self.layout, wealth, self.sizes, self.method, **shape))

    def expected(self, fields: Fields) -> Float[Array, "fields segments columns nodes"]:
        """E[fields] from each column of each investing node."""
        flat = expectation.product(fields, self.matrix.T)
        return flat.reshape(len(fields), *self.columns.places.shape)

    def expected_at(self, fields: Fields, arrivals: returns.Arrivals) -> Fields:
        """The same from any holdings."""
        return expectation.direct(self.axis, fields, arrivals, self.jumps)
