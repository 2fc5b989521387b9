"""`best_annuity`: how much of today's wealth to turn into an income for life."""

import dataclasses
import functools
import math
from types import SimpleNamespace
from typing import Any

import jax
import numpy as np

from jaxmv.frontiers import points, wording
from jaxmv.frontiers.frontier import frontier, prepared
from jaxmv.frontiers.grid import Grid
from jaxmv.frontiers.maximise import maximise_scalar
from jaxmv.frontiers.query import as_arrays
from jaxmv.problem import Market, Plan, check_problem
from jaxmv.problem.model import with_fields
from jaxmv.problem.objectives import LifetimeUtility, essentials
from jaxmv.problem.padding import padded
from jaxmv.problem.rules import ArgumentError, as_parameter, enforce, rule, shown
from jaxmv.strategies.solved import require_concrete

# Amounts whose essentials are checked, and the share of the value within which a search ends.
_CHECKED, _TOLERANCE = 101, 2e-4
# A quote under this share of the expected payments is a payout rate, or for another annuity.
_CHEAPEST = 0.2
_RULES = (
    rule("load", lambda load: (load > -1) & (load < 1), "must be a fraction below 1: 0.1 for 10%"),
    rule("price", lambda price: 0 < price < math.inf, "must be the cost of 1 a year, such as 20"),
    rule("start_age", lambda age: 0 <= age < math.inf, "must be an age in years"),
)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Annuity:
    """The result of `best_annuity`.

    Attributes:
        price: of 1 a year.
        amount: what the best purchase costs. It is 0 if none is worth its price.
        income: what that pays a year. A survivor gets the partner's `survivor_income` of it.
        value, value_without: the certainty equivalents with it and with none. The second is NaN if
            the essentials are certain only with an annuity.
        start_age: the first life's age at the first payment, or None if the plan has no age.
        plan: the plan that has bought it.
    """

    price: float
    amount: float
    income: float
    value: float
    value_without: float
    start_age: float | None
    plan: Plan

    def __repr__(self) -> str:
        return (
            f"<Annuity of {wording.amount(self.income)} a year, for {wording.amount(self.amount)}>"
        )

    def __str__(self) -> str:
        labels = {
            "price": "Price of 1 a year",
            "amount": "Best amount to pay",
            "income": "Income a year",
            "value": "Certainty equivalent",
            "value_without": "The same with none",
        }
        rows = [(label, wording.amount(getattr(self, name))) for name, label in labels.items()]
        if math.isnan(self.value_without):
            rows[-1] = rows[-1][0], "the essentials are not certain"
        start = "" if self.start_age is None else f" from age {self.start_age:g}"
        return "\n".join([f"Annuity{start}", *wording.aligned(rows)])


def best_annuity(
    market: Market,
    plan: Plan,
    aim: LifetimeUtility,
    load: float = 0.1,
    start_age: float | None = None,
    price: float | None = None,
    *,
    grid: Grid | None = None,
) -> Annuity:
    """Find how much level income for life to buy today, and what that is worth.

    The annuity pays on each date from `start_age`, as a contribution does, and in the plan's money.

    Args:
        market, plan, aim: the problem, with one risk aversion.
        load: the seller's margin. The price is 1 + `load` times the expected payments, discounted
            at the cash rate or at the safest holding's expected return.
        start_age: the first life's age when payments start. By default, today's.
        price: a quote for 1 a year, in place of that price. A payout of 5% is a price of 20.
        grid: numerical settings.
    """
    check_problem(market, plan)
    if not isinstance(aim, LifetimeUtility) or np.ndim(aim.risk_aversion):
        raise TypeError(f"aim={shown(aim)} must be a jaxmv.LifetimeUtility with one risk aversion")
    require_concrete("best_annuity's problem", (market, plan, aim))
    load, price, start_age = _as_terms(load=load, price=price, start_age=start_age)
    if (wealth := float(plan.wealth)) <= 0:
        raise ArgumentError({"wealth": f"{wealth:g}"}, "buys no annuity: give a plan with savings")
    years = np.arange(plan.periods) * float(plan.dt)
    first = _first_payment(plan, years, start_age)
    payments = float(plan.dt) * (np.arange(plan.periods) >= first)
    fair = _expected(market, plan, years, payments)
    if price and price < _CHEAPEST * fair:
        raise ArgumentError(
            {"price": f"{price:g}"},
            f"is far under the {fair:.3g} that 1 a year is worth: give the cost of 1 a year, "
            "which is 20 for a payout of 5%",
        )
    price = price or (1 + load) * fair

    def bought(share: float) -> Plan:
        paid = np.asarray(plan.contribution, float) + share * wealth / price * payments
        stock = float(plan.initial_stock) * (1 - share)
        return with_fields(
            plan, wealth=wealth * (1 - share), contribution=paid, initial_stock=stock
        )

    def certain(share: float) -> bool:
        return plan.spending is None or bool(essentials.are_certain(market, padded(bought(share))))

    allowed = [share for share in np.linspace(0, 1, _CHECKED) if certain(share)] or [0.0]
    query, (setting, *_) = prepared(market, bought(allowed[0]), grid, aim)

    def tried(_: Any, asked: np.ndarray) -> dict[str, np.ndarray]:
        shares, one = np.clip(asked, allowed[0], allowed[-1]), as_arrays(query.values.ravel())
        solved = (points.concrete(market, bought(x), query.objective, one, setting) for x in shares)
        value = np.concatenate([each["value"] for each in solved]).astype(float)
        return {"value": value * (1 - np.abs(asked - shares)), "size": value, "share": shares}

    share = allowed[0]
    if len(allowed) > 1:
        with np.errstate(all="ignore"):
            places = np.linspace(allowed[0], allowed[-1], 5)[None]
            share = float(maximise_scalar(tried, np.zeros(1), places, _TOLERANCE).best["share"][0])

    @functools.cache
    def worth(share: float) -> float:
        point: Any = certain(share) and frontier(market, bought(share), objective=aim, grid=grid)
        return float(point.value) if point else math.nan

    age, amount = None if plan.age is None else float(plan.age + years[first]), share * wealth
    return Annuity(price, amount, amount / price, worth(share), worth(0.0), age, bought(share))


def _as_terms(**given: Any) -> list[Any]:
    terms = {n: None if x is None and n != "load" else as_parameter(n, x) for n, x in given.items()}
    for name, value in terms.items():
        if not isinstance(value, float | None):
            raise TypeError(f"{name}={shown(value)} must be one number")
    enforce(SimpleNamespace(**terms), _RULES)
    return list(terms.values())


def _first_payment(plan: Plan, years: np.ndarray, start_age: float | None) -> int:
    if start_age is None:
        return 0
    culprit = {"start_age": f"{start_age:g}"}
    if plan.age is None:
        raise ArgumentError(culprit, "needs today's age: give the plan one, as in age=65")
    ages = float(plan.age) + years
    if start_age < ages[0] - 1e-6:
        raise ArgumentError(culprit, f"is before today's age of {ages[0]:g}: raise it, or drop it")
    if start_age > ages[-1] + 1e-6:
        raise ArgumentError(
            culprit,
            f"is after the plan's last date, at age {ages[-1]:g}, so nothing would be paid: "
            "start earlier, or lengthen the horizon",
        )
    return int(np.argmax(ages >= start_age - 1e-6))


def _expected(market: Market, plan: Plan, years: np.ndarray, payments: np.ndarray) -> float:
    """The value today of the payments that will be made."""
    paid = payments * np.exp(-float(market.safe_rates[0]) * years)
    if plan.lives is not None:
        lives = jax.tree.map(lambda x: np.asarray(x, float), plan.lives)
        paid *= lives.shares[0] @ lives.transitions(0.0, years)[0, :-1]
    if paid.sum() < 1e-6:
        raise ArgumentError({"start_age": ""}, "is an age that nobody reaches: start earlier")
    return float(paid.sum())
