"""What every objective provides. It knows nothing of the grid.

A solver carries expectations of some payoffs back from the horizon, and on each date takes the
control with the highest score. It measures final wealth W in a `scale` of money of its own choice,
and always carries these:

    first = E[(W - target) / scale],    second = E[((W - target) / scale)^2].
"""

import abc
import dataclasses
import math
from typing import ClassVar, Self

import equinox as eqx
from jaxtyping import Array

from jaxmv.problem.model import with_fields
from jaxmv.problem.rules import Parameter, Rule, as_parameter, enforce

Expectations = dict[str, Array]


class Objective(eqx.Module):
    """The aim of a strategy. An array in the field `SWEPT` gives a frontier."""

    SWEPT: ClassVar[str | None] = None
    RULES: ClassVar[tuple[Rule, ...]] = ()
    BENDS: ClassVar[bool] = True
    """Whether the payoff has a kink or a jump at its target."""
    NEEDS_POSITIVE_WEALTH: ClassVar[bool] = False
    """Whether the payoff is concave and falls without limit, or ever faster, toward zero wealth."""
    REWARDS_SPENDING: ClassVar[bool] = False
    VALUE_RANGE: ClassVar[tuple[float, float]] = (-math.inf, math.inf)
    INDIFFERENCE: ClassVar[float] = 0.0
    """Scores this close count as equal, and the control with less stock is taken."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if not field.metadata.get("static") and not (value is None is field.default):
                object.__setattr__(self, field.name, as_parameter(field.name, value))
        enforce(self, self.RULES)

    @property
    def swept(self) -> Parameter:
        """The values of the field `SWEPT`."""
        return getattr(self, self.SWEPT) if self.SWEPT else 0.0

    def at(self, swept: Parameter) -> Self:
        """This objective with other values of the field `SWEPT`, which are not checked."""
        return with_fields(self, **{self.SWEPT: swept}) if self.SWEPT else self

    @property
    def target(self) -> Parameter:
        """The final wealth at which the payoff bends, unless the solver must search for it."""
        return 0.0

    def deepest_debt(self, later_payments: Array) -> Array | float:
        """A debt past which the score may be taken as level, given what is still to be paid in."""
        return math.inf

    def payoffs(self, wealth: Array, target: Array, scale: Array) -> Expectations:
        """What the score needs of final wealth, beyond its two moments."""
        return {}

    @abc.abstractmethod
    def score(self, expected: Expectations, scale: Array) -> Array:
        """What each date's control maximises."""

    @abc.abstractmethod
    def figures(self, expected: Expectations, target: Array, scale: Array) -> dict[str, Array]:
        """The `value`, and any other figures of this objective, from today's expectations.

        A value that can be near zero by chance comes with a `size`, by which to judge its error.
        """
