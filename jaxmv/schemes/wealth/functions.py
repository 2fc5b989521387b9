"""The value functions that a recursion carries, stacked on a leading axis."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxmv._xla import fusion_barrier
from jaxmv.problem.objectives import Expectations
from jaxmv.schemes.wealth.axis import Values
from jaxmv.schemes.wealth.dates import Date
from jaxmv.schemes.wealth.laws import NextWealth
from jaxmv.schemes.wealth.no_debt import Shortcut
from jaxmv.schemes.wealth.recursion import Recursion, Row


class Functions(NamedTuple):
    """Some expectations, or the objective's score of them if they are `combined`."""

    recursion: Recursion
    names: tuple[str, ...]
    combined: bool = False
    shortcut: Shortcut | None = None

    def stacked(self, terms: Expectations, like: Array) -> Values:
        """These terms of some expectations as terms of the functions. Any others are zero."""
        zero = jnp.zeros_like(like)
        every = {name: terms.get(name, zero) for name in self.names}
        if self.combined:
            return self.recursion.objective.score(every, self.recursion.scale)[None]
        return jnp.stack(list(every.values()))

    def named(self, values: Values) -> Expectations:
        """The functions by name."""
        return dict(zip(self.names, values, strict=True))

    def score(self, values: Values) -> Array:
        """The objective's score."""
        if self.combined:
            return values[0]
        return self.recursion.objective.score(self.named(values), self.recursion.scale)

    def rewarded(self, values: Values, row: Row, spent: Array) -> Values:
        """The functions with a date's spending counted."""
        rewards = self.recursion.rewards(row, spent)
        return values + self.stacked(rewards, spent) if rewards else values

    def before_flows(self, values: Values, row: Row, spent: Array) -> Values:
        """g at a row's points, from f at its date's nodes."""
        recursion = self.recursion
        read = (self.shortcut or recursion.transition.axis).read(values, recursion.left(row, spent))
        return self.rewarded(read + recursion.cut_cells(values, row), row, spent)

    def expected(self, values: Values, reached: NextWealth | None = None) -> Values:
        """Q from g: for each column of each investing node, or else for what is `reached`."""
        transition = self.recursion.transition
        by_matrix = (self.shortcut or transition).expected
        means = transition.expected_at(values, reached) if reached else by_matrix(values)
        return self.with_equivalent(means, values, reached)

    def with_equivalent(
        self, means: Values, values: Values, reached: NextWealth | None = None
    ) -> Values:
        """The `means` of some `values`, where a certainty equivalent takes the place of its own."""
        transition, objective = self.recursion.transition, self.recursion.objective
        if "equivalent" not in self.names:
            return means
        k = 0 if self.combined else self.names.index("equivalent")
        outcomes = transition.outcomes(values[k])
        if reached:
            outcomes = transition.axis.read(values[k, None], reached.wealth)[0], reached[1]
        equivalent = fusion_barrier(objective.certainty_equivalent(*outcomes))
        return equivalent[None] if self.combined else means.at[k].set(equivalent)

    def with_ruin(self, values: Values, date: Date) -> Values:
        """The functions at a date's nodes, with ruin certain wherever the money has run out."""
        if self.combined or "ruin" not in self.names:
            return values
        is_ruin = jnp.asarray([[name == "ruin"] for name in self.names])
        wealth = date.wealth(jnp.asarray(self.recursion.transition.axis.nodes))
        return jnp.where(is_ruin & (wealth < date.ruin_level), 1, values)
