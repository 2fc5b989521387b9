"""The utility of spending over a life, or over the lives of a couple, and of what is left."""

import dataclasses
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmv.problem.market import Market
from jaxmv.problem.objectives import essentials
from jaxmv.problem.objectives.base import Estimate, Expectations, Objective, Paths
from jaxmv.problem.objectives.power import power_mean
from jaxmv.problem.padding import padded
from jaxmv.problem.plan import Plan
from jaxmv.problem.rules import (
    ArgumentError,
    Parameter,
    Rule,
    enforce,
    finite,
    fraction,
    is_traced,
    rule,
    shown,
)

LEAST_AMOUNT = 1e-12
"""Utility stops falling under this share of the plan's money, so that it stays finite."""

PLAN_RULES = (
    rule(
        "max_leverage", lambda cap: cap <= 1, "must be at most 1, as a plan for life never borrows"
    ),
    Rule(
        ("spending[0]", "spending[1]"),
        lambda least, most: (least < most) | (most == 0),
        "leaves nothing above the essentials, which is all that has a utility: raise the most, or "
        "give a fixed payment as a negative contribution",
    ),
)


@dataclasses.dataclass(frozen=True)
class Utilities:
    """The sums behind a simulated certainty equivalent, on each path."""

    unit: float  # the yearly amount of which u takes multiples
    utility: np.ndarray
    weight: np.ndarray  # of every term in that
    essentials: np.ndarray  # their yearly amount, under the weights of spending
    spending_weight: np.ndarray

    @property
    def is_unbounded(self) -> bool:
        """Whether some path had nothing above its essentials, at a utility of minus infinity."""
        return bool(np.isneginf(self.utility).any())

    def __getitem__(self, paths: slice) -> "Utilities":
        return Utilities(self.unit, *(x[paths] for x in list(vars(self).values())[1:]))


class LifetimeUtility(Objective):
    """Maximise the expected utility of spending while alive, and of the estate.

    With u(c) = c^(1 - a) / (1 - a), or log c at a = 1, and dt years between dates, it is the sum,
    discounted by exp(-impatience t), of

        need x dt x u((spending - essentials) / dt / need)    on each date that someone can spend,
        bequest x u(bequest_floor + W / bequest)              once, for the estate W.

    The essentials are the plan's least spending, and `need` is 1 but for a survivor. W is wealth on
    the date after the last death, or at the horizon. The `value` is the certainty equivalent: the
    steady yearly amount that gives the same sum in every u, plus the mean yearly essentials.

    Args:
        risk_aversion: a, from 0.5 to 20. An array gives a frontier.
        impatience: the yearly rate at which later utility counts less.
        bequest: the estate counts as this many more years of spending.
        bequest_floor: the yearly amount that the heirs have anyway. It makes an estate a luxury.
    """

    risk_aversion: Parameter = 4.0
    impatience: Parameter = 0.01
    bequest: Parameter = 0.0
    bequest_floor: Parameter = 0.0

    NAME: ClassVar[str] = "lifetime_utility"
    SWEPT: ClassVar[str] = "risk_aversion"
    FIGURES: ClassVar[tuple[str, ...]] = ("value", "spending", "estate")
    CHIEF: ClassVar[tuple[str, ...]] = ("value",)
    NEEDS_POSITIVE_WEALTH: ClassVar[bool] = True
    FOR_LIFE: ClassVar[bool] = True
    INDIFFERENCE: ClassVar[float] = 3e-8
    RULES: ClassVar[tuple[Rule, ...]] = (
        rule("risk_aversion", lambda a: (a >= 0.5) & (a <= 20), "must be from 0.5 to 20, as 4"),
        *fraction("impatience", 0.3, "0.01 for 1% a year"),
        rule(
            "bequest",
            lambda years: (years >= 0) & (years <= 1000),
            "must be the years of spending that the estate counts as, from 0 to 1,000: not money",
        ),
        finite("bequest_floor"),
        rule("bequest_floor", lambda amount: amount >= 0, "must not be negative"),
    )

    def check(self, market: Market, plan: Plan) -> None:
        for name, value in self.parameters.items():
            if np.ndim(value) and name != self.SWEPT:
                raise ValueError(
                    f"{name}={shown(value)} must be one number: only risk_aversion may be an array"
                )
        enforce(plan, PLAN_RULES)
        if is_traced(market, plan):
            return
        if not plan.spending_range[1].any():
            raise ArgumentError({"spending[1]": "0"}, "never lets the plan spend: raise it")
        if not essentials.are_certain(market, dated := padded(plan)):
            name, demand = essentials.refusal(market, dated)
            raise ArgumentError({name: ""}, demand)

    @property
    def rewards_spending(self) -> bool:
        return True

    def yearly_estate(self, wealth: Any) -> Any:
        """The yearly amount that an estate is worth to the heirs."""
        return self.bequest_floor + wealth / (self.bequest + (self.bequest == 0))

    @property
    def always_leaves(self) -> Any:
        """Whether the first of an estate has infinite marginal utility, so that some is kept."""
        return (self.bequest > 0) & (self.bequest_floor == 0)

    def payoffs(self, wealth: Array, target: Array, scale: Array) -> Expectations:
        return {"equivalent": self.yearly_estate(wealth) / scale}

    def certainty_equivalent(self, amounts: Array, probabilities: Array) -> Array:
        amounts = jnp.maximum(amounts, LEAST_AMOUNT)
        return power_mean(amounts, probabilities, 1 - self.risk_aversion)

    def best_amount(self, later: Array, slope: Array, odds: Array) -> Array:
        """The yearly amount c at which u'(c) = `odds` x u'(`later`) x `slope`: Euler's equation."""
        marginal, most = odds * slope, -np.log(LEAST_AMOUNT)
        counts = marginal > LEAST_AMOUNT**2  # or else nothing is worth keeping
        factor = -jnp.log(jnp.where(counts, marginal, 1)) / self.risk_aversion
        factor = jnp.where(counts & (factor < most), factor, most)
        return jnp.maximum(later, LEAST_AMOUNT) * jnp.exp(factor)

    def score(self, expected: Expectations, scale: Array) -> Array:
        return expected["equivalent"]

    def figures(self, expected: Expectations, target: Array, scale: Array) -> dict[str, Array]:
        value = scale * expected["equivalent"] + expected["essentials"]
        return {"value": value, "estate": scale * expected["first"]}

    def utility(self, amount: np.ndarray) -> np.ndarray:
        """u in float64. From a = 1 up, it is minus infinity at 0."""
        power, amount = 1 - float(self.risk_aversion), np.maximum(amount, 0, dtype=float)
        with np.errstate(all="ignore"):
            return amount**power / power if power else np.log(amount)

    def estimates(self, paths: Paths) -> list[Estimate]:
        sums, power = paths.utility, 1 - float(self.risk_aversion)
        with np.errstate(all="ignore"):
            mean = sums.utility.sum() / sums.weight.sum()
            amount = (power * mean) ** (1 / power) if power else np.exp(mean)
        least = sums.essentials.sum() / (sums.spending_weight.sum() or 1)
        value = float(sums.unit * amount + least)
        return [
            Estimate("spending", None, paths.mean_spending),
            Estimate("value", "certainty equivalent, a year", value),
        ]

    def labels(self) -> dict[str, str]:
        return {
            "mean": "Expected estate",
            "std": "Its standard deviation",
            "spending": "Expected total spending",
            "value": "Certainty equivalent, a year",
        }

    def axes(self) -> dict[str, str]:
        return {
            "risk_aversion": "Relative risk aversion",
            "value": "Certainty equivalent of spending, a year",
        }
