"""The spending rules in common use, as rivals to an optimal strategy.

All four ask for the date's income, such as a pension, and for a draw L on the pot W, which is the
wealth without that income. L is set on some dates, and reviewed once a year on the others:

    set:     L = amount + share_n W
    review:  L = L (1 + growth), then  L (1 - step)  if L > (1 + band) share_n W,
                                       L (1 + step)  if L < (1 - band) share_n W.
"""

import dataclasses
from types import SimpleNamespace
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxmv.problem import Market, Plan
from jaxmv.problem.rules import as_parameter, enforce, finite, fraction, rule, shown

_FASTEST_RISE = 0.49
_RULES = (
    *fraction("rate", 0.5, "0.04 for 4% a year"),
    finite("amount"),
    rule("amount", lambda amount: amount >= 0, "must not be negative"),
    *fraction("growth", 0.5, "0.02 for a rise of 2% a year"),
    *fraction("band", 1.0, "0.2 for 20%"),
    rule("band", lambda band: band >= 0, "must not be negative"),
    *fraction("step", 1.0, "0.1 for 10%"),
    rule("step", lambda step: step >= 0, "must not be negative"),
)


@dataclasses.dataclass(frozen=True)
class SpendingRule:
    """How a simple strategy spends. Make one with one of the four class methods.

    A rule spends the date's income, which is any positive contribution, and its own draw on the
    rest of the wealth. The sum is held within the plan's `spending`: at least the least, and
    otherwise no more than the most or than wealth. Its first date is the first on which the plan
    can spend. Rates are a year, as fractions, and are divided evenly among a year's dates.
    """

    kind: Literal["fixed", "share_of_wealth", "annuity", "guardrails"]
    rate: float = 0.0
    amount: float = 0.0
    growth: float = 0.0
    band: float = 0.0
    step: float = 0.0

    def __post_init__(self) -> None:
        if self.kind not in ("fixed", "share_of_wealth", "annuity", "guardrails"):
            raise TypeError(
                f"SpendingRule({shown(self.kind)}) names no rule: call SpendingRule.fixed, "
                "share_of_wealth, annuity or guardrails"
            )
        for field in dataclasses.fields(self)[1:]:
            value = as_parameter(field.name, getattr(self, field.name))
            if not isinstance(value, float):
                raise TypeError(f"{field.name}={shown(value)} must be one number")
            object.__setattr__(self, field.name, value)
        enforce(SimpleNamespace(**vars(self)), _RULES)
        if self.rate < 0 and self.kind != "annuity":
            raise ValueError(f"rate={self.rate:g} must not be negative (0.04 for 4% a year)")

    @classmethod
    def fixed(
        cls, rate: float | None = None, *, amount: float | None = None, growth: float = 0.0
    ) -> "SpendingRule":
        """The same draw on every date: the 4% rule by default.

        Args:
            rate: yearly spending, as a share of the wealth on the first spending date.
            amount: or else the draw on each date.
            growth: a yearly rise, for inflation when the plan is not in today's money.
        """
        if amount is None:
            return cls("fixed", 0.04 if rate is None else rate, growth=growth)
        if rate is not None:
            raise ValueError("rate and amount were given together: leave one out")
        return cls("fixed", amount=amount, growth=growth)

    @classmethod
    def share_of_wealth(cls, rate: float = 0.05) -> "SpendingRule":
        """`rate` a year of whatever wealth there is on each date."""
        return cls("share_of_wealth", rate)

    @classmethod
    def annuity(cls, rate: float = 0.03) -> "SpendingRule":
        """The variable-percentage rule: the level draw that uses up wealth over the dates left.

        On date n it is W / (sum over spending dates k >= n of exp(-rate (k - n) dt)), where `rate`
        is the return that the retiree assumes, continuously compounded.
        """
        return cls("annuity", rate)

    @classmethod
    def guardrails(
        cls, rate: float = 0.05, *, band: float = 0.2, step: float = 0.1, growth: float = 0.0
    ) -> "SpendingRule":
        """Start as `fixed` does, and once a year compare spending with current wealth.

        Spending is cut by `step` if it is over (1 + band) x rate of wealth, and raised by `step`
        if it is under (1 - band) x rate. It is not cut once at the plan's least, nor raised once
        at its most.
        """
        return cls("guardrails", rate, growth=growth, band=band, step=step)

    def __str__(self) -> str:
        rate = f"{100 * self.rate:.3g}%"
        return {
            "fixed": f"Fixed {self.amount:,.10g}" if self.amount else f"{rate} rule",
            "share_of_wealth": f"{rate} of wealth",
            "annuity": f"Variable percentage at {rate}",
            "guardrails": f"Guardrails at {rate}",
        }[self.kind]


class Spender(NamedTuple):
    """A rule laid out on a plan's dates and the horizon."""

    sets: NDArray[np.bool_]
    reviews: NDArray[np.bool_]
    shares: list[float]
    growth: list[float]  # the factor on the draw, from one date to this
    rule: SpendingRule

    def draw(self, period: int, pot: Any, draw: Any, least: float, most: float) -> Any:
        """What to take from the `pot`, given the last `draw` and the range that is allowed."""
        rule = self.rule
        if self.sets[period]:
            return rule.amount + self.shares[period] * np.maximum(pot, 0)
        if not self.reviews[period]:
            return draw
        draw = draw * self.growth[period]
        if not rule.step:
            return draw
        by_wealth = self.shares[period] * np.maximum(pot, 0)
        cut = (draw > (1 + rule.band) * by_wealth) & (draw > least)
        rise = (draw < (1 - rule.band) * by_wealth) & (draw < most)
        return draw + rule.step * draw * (rise.view(np.int8) - cut.view(np.int8))


def spender(rule: SpendingRule, plan: Plan, first: int) -> Spender:
    """The rule for a simulation that starts on date `first`."""
    dates, dt = np.arange(plan.periods + 1), float(plan.dt)
    spends = plan.spending_range[1] > 0
    opens = first + int(spends[first:].argmax())
    years_on = np.diff(whole_years(np.maximum(dates - opens, 0), dt), prepend=0)

    shares = np.full(dates.size, rule.rate * dt)
    if rule.kind == "annuity":
        prices = spends * np.exp(-rule.rate * dt * dates)
        left = np.cumsum(prices[::-1])[::-1]
        shares = prices / np.where(spends, left, 1)
    sets = dates == opens if rule.kind in ("fixed", "guardrails") else np.ones(dates.size, bool)
    growth = (1 + rule.growth) ** years_on
    return Spender(sets, years_on > 0, shares.tolist(), growth.tolist(), rule)


def income_by_date(plan: Plan) -> NDArray[np.float64]:
    """On each date and at the horizon, the contribution if it is income: paid while spending."""
    paid = np.append(np.broadcast_to(plan.contribution, plan.periods), 0)
    return np.maximum(paid, 0) * (plan.spending_range[1] > 0)


def retirement(plan: Plan) -> int:
    """The first date on which money is spent or taken out, or 0 if there is none."""
    takes = np.broadcast_to(plan.contribution, plan.periods) < 0
    return int((takes | (plan.spending_range[1, :-1] > 0)).argmax())


def usual_rules(market: Market, plan: Plan) -> list[SpendingRule]:
    """The four rules at their usual settings.

    They keep up with prices. So unless the market is real, they rise as the plan's range does.
    """
    growth = 0.0 if market.real else _yearly_rise(plan)
    return [
        SpendingRule.fixed(growth=growth),
        SpendingRule.share_of_wealth(),
        SpendingRule.annuity(),
        SpendingRule.guardrails(growth=growth),
    ]


def _yearly_rise(plan: Plan) -> float:
    """The median yearly rise of the least or else the most. A single step up is not inflation."""
    least, most = plan.spending_range[:, : plan.spending_dates]
    amounts, lag = least if least.any() else most, max(round(1 / float(plan.dt)), 1)
    both = (amounts[lag:] > 0) & (amounts[:-lag] > 0) & np.isfinite(amounts[lag:] + amounts[:-lag])
    if not both.any():
        return 0.0
    factor = np.median(amounts[lag:][both] / amounts[:-lag][both]) ** (1 / (lag * float(plan.dt)))
    return float(np.clip(factor - 1, 0, _FASTEST_RISE))


def has_choice(plan: Plan) -> bool:
    """Whether the plan leaves any spending to the strategy."""
    least, most = plan.spending_range
    return bool((least < most).any())


def whole_years(periods: NDArray[np.integer], dt: float) -> NDArray[np.int64]:
    """The years completed after so many periods."""
    return np.floor(periods * dt + 1e-6).astype(np.int64)


def check_rule(value: Any, plan: Plan) -> None:
    """Raise TypeError or ValueError unless `value` is None, or a rule that this plan can follow."""
    if not isinstance(value, SpendingRule | None):
        raise TypeError(
            f"spending={shown(value)} must be a rule, such as jaxmv.SpendingRule.fixed(0.04)"
        )
    if value is not None and plan.spending is None:
        raise ValueError(
            f"spending={value} needs a plan that spends: give Plan(spending=(least, most))"
        )
