"""A plan with no loan and no withdrawal needs neither the chance of ruin nor the nodes of debt.

They are skipped when the program runs, so that plans with and without debt share it.
"""

from typing import NamedTuple

import equinox.internal as eqxi
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from jaxmv.problem.padding import PaddedPlan
from jaxmv.schemes.arrays import product
from jaxmv.schemes.wealth.axis import Values
from jaxmv.schemes.wealth.laws import WithCash
from jaxmv.schemes.wealth.transition import Transition


class Shortcut(NamedTuple):
    """Two steps of the recursion, for functions of which the last is the chance of ruin."""

    transition: Transition
    taken: Bool[Array, ""]
    rows: Array  # those of the matrix from the last node of debt on

    @classmethod
    def of(cls, transition: Transition, plan: PaddedPlan) -> "Shortcut | None":
        """None if even a plan with no debt would need those nodes."""
        if not (plan.solvency and isinstance(transition.law, WithCash)):
            return None
        rows = transition.matrix[transition.axis.after_breaks[1] - 1 :]
        return cls(transition, eqxi.unvmap_all(plan.never_owes), rows)

    def read(self, values: Values, wealth: Array) -> Values:
        """`Axis.read`, at a row's points."""
        grid = self.transition.axis
        skipped = grid.nodes.size - len(self.rows)

        def solvent(values: Values, wealth: Array) -> Values:
            return jnp.pad(grid.read(values[:-1], wealth[skipped:]), ((0, 1), (skipped, 0)))

        return lax.cond(self.taken, solvent, grid.read, values, wealth)

    def expected(self, values: Values) -> Values:
        """`Transition.expected`."""

        def solvent(values: Values) -> Values:
            means = jnp.pad(product(values[:-1, -len(self.rows) :], self.rows), ((0, 1), (0, 0)))
            return means.reshape(len(values), *self.transition.columns.places.shape)

        return lax.cond(self.taken, solvent, lambda x: self.transition.expected(x), values)
