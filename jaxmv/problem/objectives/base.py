"""What every objective provides. It knows nothing of the grid.

A strategy maximises the `score` of some expectations. A solver measures final wealth W in a `scale`
of money of its own choice, and gives the objective these by name:

    first = E[(W - target) / scale],    second = E[((W - target) / scale)^2],
    the expectation of each of its own `payoffs`,
    and, if it has a `reward` for spending q, reward = E[sum of reward(q)], spending = E[sum of q].

A new objective is a subclass with `payoffs` or `reward` or both, `score`, and a `NAME`. It can then
be solved, differentiated, simulated, printed and saved.
"""

import abc
import dataclasses
import math
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.typing import NDArray

from jaxmv import _loops
from jaxmv.problem.market import Market
from jaxmv.problem.model import with_fields
from jaxmv.problem.plan import Plan
from jaxmv.problem.rules import Parameter, Rule, as_parameter, enforce

Expectations = dict[str, Array]

KINDS: dict[str, type["Objective"]] = {}
"""Every objective that has a `NAME`, by that name."""


class Paths(Protocol):
    """Simulated paths of a strategy."""

    @property
    def wealth(self) -> NDArray[np.floating]:
        """Final wealth on each path."""

    @property
    def mean_spending(self) -> float:
        """The mean over the paths of total spending."""

    @property
    def mean_reward(self) -> float:
        """The mean over the paths of the objective's total reward for spending."""

    @property
    def utility(self) -> Any:
        """For an objective that is `FOR_LIFE`, the sums of its `Utilities`."""

    def expected_shortfall(self, share: float) -> float:
        """The mean final wealth of the worst `share` of paths."""


class Estimate(NamedTuple):
    """One of an objective's figures, as found on simulated paths."""

    figure: str
    label: str | None  # of its row in a table, if it needs one
    value: float


class Objective(eqx.Module):
    """The aim of a strategy. An array in the field `SWEPT` gives a frontier."""

    NAME: ClassVar[str | None] = None
    """Its kind in a policy's file."""
    SWEPT: ClassVar[str | None] = None
    SCHEDULES: ClassVar[tuple[str, ...]] = ()
    """The fields that are one number, or one for each date of spending."""
    RULES: ClassVar[tuple[Rule, ...]] = ()

    FIGURES: ClassVar[tuple[str, ...]] = ("value", "mean", "std")
    """The figures that it settles, and whose sensitivities are therefore listed."""
    CHIEF: ClassVar[tuple[str, ...] | None] = None
    """Those whose derivatives are found at once, if the others' are to wait until they are used."""
    JUDGED_BY_VALUE: ClassVar[bool] = True
    """Whether a point's accuracy is that of its value, and not of its mean and std."""
    IS_CHANCE: ClassVar[bool] = False
    """Whether its value is a probability."""

    QUADRATIC: ClassVar[bool] = False
    """Whether it minimises E[(W - target)^2], as the holdings scheme can."""
    SEEKS_THRESHOLD: ClassVar[bool] = False
    """Whether its target is a threshold that the solver must choose, as in `Shortfall`."""
    BENDS: ClassVar[bool] = False
    """Whether its payoff has a kink or a jump at its target."""
    NEEDS_POSITIVE_WEALTH: ClassVar[bool] = False
    """Whether it is a utility that falls without limit, or ever faster, toward zero wealth.

    No polynomial follows that. Its payoff "equivalent" is then a sure amount of wealth, which is
    nearly linear, and each date weighs the next by `certainty_equivalent`.
    """
    FOR_LIFE: ClassVar[bool] = False
    """Whether it counts spending for as long as someone lives, as `LifetimeUtility` does."""
    LINEAR_SCORE: ClassVar[bool] = True
    """Whether the score is a sum of multiples of expectations, and so is an expectation too."""
    LINEAR_REWARD: ClassVar[bool] = False
    """Whether the reward is in proportion to spending, so that a coarse search finds the best."""
    BEST_SCORE: ClassVar[float] = math.inf
    """No score is above this, when rewards are counted from that of the most spending."""
    INDIFFERENCE: ClassVar[float] = 0.0
    """Scores this close count as equal, and the control with less stock is taken."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        _loops.keep_rolled(cls)
        if name := vars(cls).get("NAME"):
            KINDS[name] = cls

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if not field.metadata.get("static") and not (value is None is field.default):
                object.__setattr__(self, field.name, as_parameter(field.name, value))
        enforce(self, self.RULES)

    @property
    def parameters(self) -> dict[str, Parameter]:
        """Its numbers by name, which are what a file keeps of it."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @classmethod
    def from_parameters(cls, parameters: dict[str, Any]) -> Self:
        """The inverse of `parameters`."""
        return cls(**parameters)

    @property
    def swept(self) -> Parameter:
        """The values of the field `SWEPT`."""
        return getattr(self, self.SWEPT) if self.SWEPT else 0.0

    def at(self, swept: Parameter) -> Self:
        """This objective with other values of the field `SWEPT`, which are not checked."""
        return with_fields(self, **{self.SWEPT: swept}) if self.SWEPT else self

    def check(self, market: Market, plan: Plan) -> None:
        """Raise ValueError if it cannot serve this problem. Any of the values may be traced."""

    def caution(self, market: Market, plan: Plan) -> str | None:
        """A warning that the solution of this concrete problem needs, if there is one."""
        return None

    @property
    def target(self) -> Parameter:
        """The final wealth at which the payoff bends, unless the solver must search for it."""
        return 0.0

    def reachable(self, wealth: Array, least: Array, most: Array) -> Array:
        """Where to evaluate the payoffs for `wealth`, if no path ends beyond `least` or `most`."""
        return wealth

    def payoffs(self, wealth: Array, target: Array, scale: Array) -> Expectations:
        """What the score needs of final wealth, beyond its two moments."""
        return {}

    def certainty_equivalent(self, amounts: Array, probabilities: Array) -> Array:
        """The sure amount that is as good as some uncertain ones, along their last axis."""
        return jnp.sum(probabilities * amounts, axis=-1)

    def reward(self, spent: Array, period: Array) -> Array:
        """The reward for spending an amount on a date. It must not fall as the amount rises."""
        return jnp.zeros_like(spent)

    @property
    def rewards_spending(self) -> bool:
        """Whether it has a `reward`, and so chooses what to spend."""
        return type(self).reward is not Objective.reward

    @abc.abstractmethod
    def score(self, expected: Expectations, scale: Array) -> Array:
        """What each date's decisions maximise."""

    def figures(self, expected: Expectations, target: Array, scale: Array) -> dict[str, Array]:
        """The `value`, and any other figures of its own, from today's expectations.

        A value that can be near zero by chance comes with a `size`, by which to judge its error.
        """
        return {"value": self.score(expected, scale)}

    def estimates(self, paths: Paths) -> list[Estimate]:
        """Its figures on simulated paths, of which the last is the value."""
        wealth, one = jnp.asarray(paths.wealth), jnp.ones((), paths.wealth.dtype)
        miss = wealth - self.target
        payoffs = {"first": miss, "second": miss**2} | self.payoffs(wealth, self.target * one, one)
        expected = {name: np.asarray(x).mean(dtype=float) * one for name, x in payoffs.items()}
        expected |= {"reward": paths.mean_reward * one, "spending": paths.mean_spending * one}
        value = self.figures(expected, self.target * one, one)["value"]
        spending = [Estimate("spending", None, paths.mean_spending)] * self.rewards_spending
        return [*spending, Estimate("value", "value of the objective", float(value))]

    def labels(self) -> dict[str, str]:
        """What its figures are called when a point is printed."""
        spending = {"spending": "Expected total spending"} if self.rewards_spending else {}
        return spending | {"value": "Value of the objective"}

    def axes(self) -> dict[str, str]:
        """The two figures that a plot of its frontier has across and up, with their labels."""
        if self.JUDGED_BY_VALUE and self.SWEPT:
            return {self.SWEPT: self.SWEPT.replace("_", " ").capitalize(), "value": "Value"}
        return MOMENT_AXES


MOMENT_AXES = {"std": "Standard deviation of final wealth", "mean": "Mean of final wealth"}
