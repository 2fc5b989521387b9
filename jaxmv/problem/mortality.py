"""Who is alive: a law of mortality, and the second life of a couple."""

import abc
from typing import Any, ClassVar

import equinox as eqx
import numpy as np

from jaxmv.problem.rules import (
    ArgumentError,
    Parameter,
    Rule,
    array_library,
    as_parameter,
    enforce,
    is_concrete,
    rule,
    shown,
)

OLDEST = 120
ALIVE = ("both", "first", "partner")
"""The states of a couple. One life has only the first of them."""

# Past a table's end, the force of mortality grows by a factor of e in this many years.
_LATE_DISPERSION = 10.0
# A log force above this is certain death, and stays finite in float32.
_LARGEST_LOG = 30.0

AGE_RULE = rule("age", lambda x: (x >= 0) & (x <= OLDEST), f"must be in years, from 0 to {OLDEST}")


class Mortality(eqx.Module):
    """A law of the age at death. Its methods take arrays, and traced values."""

    RULES: ClassVar[tuple[Rule, ...]] = ()

    @property
    @abc.abstractmethod
    def youngest(self) -> float:
        """The first age that it covers."""

    @property
    @abc.abstractmethod
    def parameters(self) -> dict[str, Parameter]:
        """Its numbers by name."""

    @abc.abstractmethod
    def hazard(self, age: Parameter, years: Parameter) -> Any:
        """The integral of the force of mortality over so many years from this age."""

    def survival(self, age: Parameter, years: Parameter) -> Any:
        """The chance of living from `age` for `years` more."""
        age, years = as_parameter("age", age), as_parameter("years", years)
        for name, value, least in (("age", age, self.youngest), ("years", years, 0)):
            if is_concrete(value) and not np.all(np.asarray(value) >= least):
                raise ArgumentError({name: f"{np.min(value):g}"}, f"must be at least {least:g}")
        return array_library((self, age, years)).exp(-self.hazard(age, years))


class Gompertz(Mortality):
    """A force of mortality that rises exponentially with age.

    The chance of living from age x for t years is

        exp(e^((x - mode) / dispersion) (1 - e^(t / dispersion))).

    Args:
        mode: the commonest age at death.
        dispersion: in years. The force of mortality doubles every 0.69 of it.
    """

    mode: Parameter = 88.0
    dispersion: Parameter = 10.0

    RULES: ClassVar[tuple[Rule, ...]] = (
        rule("mode", lambda x: (x > 0) & (x <= 200), "must be the commonest age at death, as 88"),
        rule("dispersion", lambda b: (b >= 1) & (b <= 100), "must be from 1 to 100 years, as 10"),
    )

    def __post_init__(self) -> None:
        for name, value in self.parameters.items():
            object.__setattr__(self, name, as_parameter(name, value))
        enforce(self, self.RULES)

    @property
    def youngest(self) -> float:
        return 0.0

    @property
    def parameters(self) -> dict[str, Parameter]:
        return {"mode": self.mode, "dispersion": self.dispersion}

    def hazard(self, age: Parameter, years: Parameter) -> Any:
        xp, span = array_library((self, age, years)), years / self.dispersion
        at_end = xp.minimum((age - self.mode) / self.dispersion + span, _LARGEST_LOG)
        return -xp.exp(at_end) * xp.expm1(-span)


class LifeTable(Mortality):
    """A chance of death for each year of age, with a constant force within the year.

    Past the table's end the force goes on rising as Gompertz's does, with a dispersion of 10 years.

    Args:
        first_age: the whole age of the first entry.
        q: for each age in turn, the chance of dying within a year, as a fraction.
    """

    first_age: int = eqx.field(static=True)
    q: Parameter

    RULES: ClassVar[tuple[Rule, ...]] = (
        rule(
            "q",
            lambda q: (q >= 0) & (q <= 1),
            "must be a chance of death from 0 to 1: divide a table that is per thousand by 1,000",
        ),
    )

    def __post_init__(self) -> None:
        first = as_parameter("first_age", self.first_age)
        if not (isinstance(first, float) and first in range(OLDEST + 1)):
            raise ValueError(
                f"first_age={shown(self.first_age)} must be a whole age from 0 to {OLDEST}"
            )
        object.__setattr__(self, "first_age", int(first))
        object.__setattr__(self, "q", as_parameter("q", self.q))
        if not 0 < (np.shape(self.q) or (0,))[-1] <= 2 * OLDEST:
            raise ValueError(f"q={shown(self.q)} must list one chance of death for each age")
        enforce(self, self.RULES)

    def __repr__(self) -> str:
        ages = (np.shape(self.q) or (1,))[-1]
        return f"<LifeTable of ages {self.first_age} to {self.first_age + ages - 1}>"

    @property
    def youngest(self) -> float:
        return float(self.first_age)

    @property
    def parameters(self) -> dict[str, Parameter]:
        return {"q": self.q}

    def hazard(self, age: Parameter, years: Parameter) -> Any:
        xp = array_library((self, age, years))
        q = xp.asarray(self.q)
        force = xp.where(q < 1, -xp.log1p(-xp.where(q < 1, q, 0)), _LARGEST_LOG)
        totals = xp.cumsum(force) - force

        def since_first(age: Any) -> Any:
            passed = xp.asarray(age - self.first_age)
            year = xp.clip(xp.floor(passed), 0, q.size - 1).astype(np.int32)
            late = xp.maximum(passed - q.size, 0) / _LATE_DISPERSION
            within = passed - year + _LATE_DISPERSION * (xp.expm1(late) - late)
            return totals[year] + force[year] * within

        return since_first(age + years) - since_first(age)


class Partner(eqx.Module):
    """The second life of a couple. The two die independently.

    Args:
        age: on the plan's first date.
        mortality: a `Gompertz` or a `LifeTable`. By default, the plan's.
        survivor_income: the share of each contribution that goes on for whoever survives.
        survivor_need: what one person needs to live as well as the two did, as a share. It scales
            both bounds on spending.
    """

    age: Parameter
    mortality: Mortality | None = None
    survivor_income: Parameter = 0.65
    survivor_need: Parameter = 0.7

    RULES: ClassVar[tuple[Rule, ...]] = (
        AGE_RULE,
        rule("survivor_income", lambda x: (x >= 0) & (x <= 1), "must be from 0 to 1, as 0.65"),
        rule("survivor_need", lambda x: (x > 0) & (x <= 1), "must be over 0 and up to 1, as 0.7"),
    )

    def __post_init__(self) -> None:
        for name in ("age", "survivor_income", "survivor_need"):
            object.__setattr__(self, name, as_parameter(name, getattr(self, name)))
        enforce(self, self.RULES)
        if self.mortality is not None:
            require_life(self.age, self.mortality)


class Lives(eqx.Module):
    """A plan's one or two lives. Every array has a first axis of the states in `ALIVE`."""

    age: Parameter
    mortality: Mortality
    partner: Partner | None

    @property
    def each(self) -> list[tuple[Parameter, Any]]:
        """The age and the mortality of each life."""
        other = [(self.partner.age, self.partner.mortality)] if self.partner else []
        return [(self.age, self.mortality), *other]

    @property
    def shares(self) -> tuple[Any, Any]:
        """In each state, the shares of a contribution that is paid and of spending needed."""
        xp, partner = array_library(self), self.partner
        if partner is None:
            return xp.ones(1), xp.ones(1)
        one = xp.ones_like(partner.age)
        income, need = partner.survivor_income, partner.survivor_need
        return xp.stack([one, income, income]), xp.stack([one, need, need])

    def transitions(self, start: Any, years: Any) -> Any:
        """[from, to, *times]: the chances over so many `years`, from `start` years into the plan.

        The last state to go to is that nobody is alive.
        """
        xp = array_library((self, start, years))
        hazards = [law.hazard(age + start, years) for age, law in self.each]
        (p, *other), (q, *other_dies) = ([f(-h) for h in hazards] for f in (xp.exp, xp.expm1))
        if not other:
            return xp.stack([p, -q])[None]
        r, s, never = other[0], other_dies[0], 0 * p
        rows = [p * r, -p * s, -q * r, q * s], [never, p, never, -q], [never, never, r, -s]
        return xp.stack([xp.stack(row) for row in rows])


def require_life(age: Parameter, mortality: Any) -> None:
    """Raise TypeError or ValueError unless this law of mortality covers this age."""
    if not isinstance(mortality, Mortality):
        raise TypeError(
            f"mortality={shown(mortality)} must be a jaxmv.Gompertz or a jaxmv.LifeTable, "
            "as from jaxmv.read_life_table"
        )
    if age is None:
        raise ArgumentError({"mortality": ""}, "needs today's age: give one, as in age=65")
    enforce(mortality, mortality.RULES)
    if is_concrete(age) and np.any(np.asarray(age) < mortality.youngest):
        raise ArgumentError(
            {"age": f"{np.min(age):g}"},
            f"is under the life table's first age, {mortality.youngest:g}: give a longer table",
        )


def as_state(alive: Any, states: int) -> int:
    """The argument `alive` as an index into `ALIVE`, for a plan with so many states."""
    if not (isinstance(alive, str) and alive in ALIVE):
        raise ArgumentError({"alive": shown(alive)}, "must be 'both', 'first' or 'partner'")
    if states == 1 and alive == "partner":
        raise ArgumentError({"alive": shown(alive)}, "needs a plan with a partner: leave it out")
    return ALIVE.index(alive) % states
