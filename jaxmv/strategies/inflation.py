"""The rise in prices since a plan began, and a real policy in the money of a later day."""

import dataclasses
import datetime
import math
import numbers
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from jaxmv.history.deflation import read_cpi
from jaxmv.history.periods import DAY, DAYS_A_YEAR, holes, named_period, period_ends, whole_months
from jaxmv.problem.model import with_fields
from jaxmv.problem.rules import ArgumentError, shown
from jaxmv.strategies.solved import Solved

AnyPolicy = TypeVar("AnyPolicy", bound=Solved)

# The fields that are amounts of money: of a policy, of its plan, and of its decisions.
_FIGURES = "mean", "std", "gamma", "mean_error", "std_error", "expected_shortfall", "threshold"
_TERMS = "wealth", "initial_stock", "contribution", "fixed_cost", "spending"
_TABLES = "targets", "wealth", "stock", "wealth_to_spend", "spending", "fixed_cost"
_BANDS = "edges", "buy_to", "sell_to"
# A CPI is published late, and a yearly one can then be over a year behind.
_LATE_DAYS = 120
_FASTEST = 0.5


class Prices(NamedTuple):
    """What 1 of the plan's first date costs on the review's day, and how that is known."""

    level: float
    source: str


def price_level(
    policy: Solved, period: int, inflation: Any, date: Any, reading: dict[str, Any]
) -> Prices | None:
    """The prices on a date of the plan, from the arguments of `Policy.review`."""
    is_rate = isinstance(inflation, numbers.Real) or getattr(inflation, "ndim", None) == 0
    if reading and (inflation is None or is_rate):
        raise TypeError(f"{next(iter(reading))}= has no use, as there is no CPI to read")
    if inflation is None:
        return None
    if policy.market.real is False:
        raise ArgumentError(
            {"inflation": ""},
            "has no use, as this plan is nominal: its amounts are in each day's money already",
        )
    years = period * float(policy.plan.dt)
    if not is_rate:
        return _from_cpi(inflation, years, as_day(date), reading)
    if isinstance(inflation, bool) or not abs(rate := float(inflation)) < _FASTEST:
        raise ArgumentError(
            {"inflation": shown(inflation)},
            f"must be a yearly rate, as a fraction below {_FASTEST} in size (0.03 for 3% a year)",
        )
    return Prices((1 + rate) ** years, f"at {100 * rate:.4g}% a year")


def as_day(date: Any) -> np.datetime64:
    """The argument `date`, which is today by default. A month or a year stands for its last day."""
    return named_period("date", datetime.date.today() if date is None else date)[1]


def _from_cpi(source: Any, years: float, day: np.datetime64, reading: dict[str, Any]) -> Prices:
    """The rise over the latest `years` that the CPI has up to this day."""
    cpi = read_cpi(source, reading)
    step = float(np.median(np.diff(cpi.dates) / DAY))
    knots = period_ends(cpi.dates, whole_months(step))
    last = min(day, knots[-1])
    first = last - round(years * DAYS_A_YEAR) * DAY
    about = f"the CPI in {cpi.source}"
    if (day - last) / DAY > step + _LATE_DAYS:
        raise ValueError(
            f"{about} ends on {last}, long before the review on {day}: give a newer one, the "
            "review's date=, or a yearly rate as inflation="
        )
    if (
        first < knots[0] - 2 * DAY
        or (holes(knots) & (knots[1:] > first) & (knots[:-1] < last)).any()
    ):
        raise ValueError(
            f"{about} does not cover the plan's years from {first} to {last}: give one that does, "
            "or a yearly rate as inflation="
        )
    logs = np.interp(np.array([first, last]).astype(float), knots.astype(float), np.log(cpi.values))
    return Prices(math.exp(logs[1] - logs[0]), f"by {cpi.source}, from {first} to {last}")


def in_prices(policy: AnyPolicy, level: float) -> AnyPolicy:
    """The same policy, in money of which `level` buys what 1 did on the plan's first date.

    The objective and its `value` stay as they were set, as no unit of money suits every objective.
    """
    if (factor := level / policy._prices) == 1:
        return policy

    def scaled(owner: Any, *names: str) -> Any:
        amounts = {name: value for name, value in vars(owner).items() if name in names}
        return with_fields(owner, **jax.tree.map(times_factor, amounts))

    def times_factor(amount: Any) -> Any:
        if isinstance(amount, jax.Array):  # in NumPy, which compiles nothing
            return jax.device_put(np.asarray(np.asarray(amount) * factor))
        return amount * factor

    aversion = policy.risk_aversion
    return dataclasses.replace(
        scaled(policy, *_FIGURES, "spending", "estate"),
        risk_aversion=None if aversion is None else np.asarray(aversion) / factor,  # type: ignore[arg-type]
        plan=scaled(policy.plan, *_TERMS),
        _strategy=scaled(policy._strategy, *_TABLES, *_BANDS),
        _survivors=tuple(scaled(rules, *_TABLES) for rules in policy._survivors),
        _prices=level,
    )


def which_money(real: bool | None, period: int, prices: Prices | None) -> str:
    """What the amounts of a review are measured in, as a sentence or two."""
    if prices is not None:
        change = f"{'risen' if prices.level >= 1 else 'fallen'} {abs(prices.level - 1):.1%}"
        return (
            f"Amounts are in the money of the review's day. Prices have {change} since the plan "
            f"began ({prices.source}), and its amounts have moved with them."
        )
    if real is False:
        return "Amounts are nominal: each is in the money of its own day."
    if real:
        later = ", not of the review's day" * bool(period)
        return f"Amounts are in the money of the plan's first date{later}."
    return (
        "Amounts are in the money of the plan's first date if its returns are after inflation, "
        "and otherwise in that of their own day."
    )
