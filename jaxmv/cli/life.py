"""From flags to a plan for life: yearly amounts by age, its aim, and an annuity."""

import contextlib
import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import jaxmv
from jaxmv.cli import flags, terminal
from jaxmv.cli.lifespan import read_lives
from jaxmv.cli.parsing import Given, listed, picked, refuse, spelled
from jaxmv.cli.wording import as_flag
from jaxmv.frontiers.grid import Grid
from jaxmv.problem import Market, Plan
from jaxmv.problem.rules import ArgumentError
from jaxmv.problem.schedules import growing
from jaxmv.strategies.annuity import Annuity
from jaxmv.strategies.spending import whole_years

# By default a plan runs until the younger life has this age, and for at least so many years.
LAST_AGE, _LEAST_YEARS = 110, 10
_SHARED = "wealth", "horizon", "periods", "stock_bounds", "max_leverage", "charge", "initial_stock"
_INCOMES = "pension", "salary", "savings"
_REMEDIES = {
    "contribution": "give a yearly --savings, --salary or --pension, or a target such as --mean",
    "contribution_growth": "give --salary-growth",
    "spending": "give --essentials and --most-spending",
    "risk_aversion": "give --caution",
}
_TASTES = {
    "risk_aversion": "caution",
    "impatience": "impatience",
    "bequest": "heirs",
    "bequest_floor": "heirs_have",
}
_ANNUITY = {"load": "annuity_load", "start_age": "annuity_at", "price": "annuity_quote"}
_WITH_DEFAULTS = {"horizon", "caution", "impatience", "heirs", "modal_age"}
_WITH_DEFAULTS |= {"survivor_income", "survivor_need"}


def typed(given: Given) -> list[str]:
    """The flags that were typed, of those that only a plan for life takes."""
    return [name for group in flags.FOR_LIFE for name in group.among(given)]


def defaults(given: Given) -> frozenset[str]:
    """What the user left to us."""
    return frozenset(_WITH_DEFAULTS - given.keys())


def read_aim(given: Given) -> jaxmv.LifetimeUtility:
    """The objective. Flags that belong to another kind of plan are refused."""
    others = [*flags.Query.names(), *flags.Aim.names(), *flags.Plan.names()]
    asked = spelled((typed(given) or ["age"])[0])
    for name in picked(given, [*others, "contribution_growth", "spending_growth"]):
        if name not in _SHARED:
            raise ValueError(
                f"{spelled(name)} has no place in the plan for life that {asked} asks for: "
                + _REMEDIES.get(name, "drop one of them")
            )
    if not given.get("heirs"):
        refuse(given, ["heirs_have"], "needs --heirs, the years that the estate counts as")
    with as_flag(**_TASTES):
        return jaxmv.LifetimeUtility(
            **{name: given[flag] for name, flag in _TASTES.items() if flag in given}
        )


def read_plan(given: Given) -> Plan:
    """The plan, before any annuity."""
    _check_money(given)
    lives = read_lives(given)
    youngest = min(given["age"], given.get("partner_age", math.inf))
    years = max(math.ceil(LAST_AGE - youngest), _LEAST_YEARS)
    terms: Given = {"horizon": years, "wealth": 0.0} | picked(given, _SHARED)
    calendar = Plan(terms["horizon"], terms.get("periods"), wealth=1.0)
    dates, dt = np.arange(calendar.periods), float(calendar.dt)
    if dt > 1 + 1e-9:
        raise ValueError(
            f"--periods {calendar.periods} counts all the dates of {calendar.horizon:g} years: "
            f"give at least one a year, or --periods {round(12 * calendar.horizon)} for months"
        )

    def since(name: str, age: float) -> np.ndarray:
        if not (reached := given["age"] + dates * dt > age - 1e-9).any():
            last = given["age"] + dates[-1] * dt
            raise ValueError(
                f"{spelled(name)} {age:g} is after the plan's last date, at age {last:.4g}: give "
                "an earlier age, or a longer --horizon"
            )
        return reached

    retire_at = given["retire_at" if "retire_at" in given else "age"]
    retired = since("retire_at", retire_at)
    with as_flag(growth="salary_growth"):
        pay = given.get("salary", given.get("savings", 0.0))
        income = growing(pay, given.get("salary_growth", 0.0), math.ceil(calendar.horizon))
    income = income[whole_years(dates, dt)] * ~retired
    pensions = given.get("pension", [])
    for amount, age in zip(
        pensions, given.get("pension_at", [retire_at] * len(pensions)), strict=True
    ):
        income = income + amount * since("pension_at", age)
    spends = retired | ("salary" in given)
    bounds = given.get("essentials", 0.0), given.get("most_spending", math.inf)
    spending: Any = tuple(_by_date(np.where(spends, bound * dt, 0.0)) for bound in bounds)
    return Plan(**terms, **lives, contribution=_by_date(income * dt), spending=spending)


def check_market(market: Market) -> None:
    """Pensions, essentials and the worth of spending are all in today's money."""
    if market.real is False:
        raise ValueError(
            "a plan for life is in today's money, but these returns are before inflation: give "
            "returns after it, or take it out of the history with --cpi FILE"
        )
    if market.real is None:
        warnings.warn(
            "a plan for life needs returns after inflation, and would spend too much on others: "
            "if these are after inflation, add --real",
            stacklevel=1,
        )


def read_annuity(given: Given, market: Market, plan: Plan, aim: Any, grid: Grid) -> Annuity | None:
    """The best annuity if the flags ask for one. Either way, the essentials are checked."""
    if not (asked := flags.Annuity.among(given)):
        with _in_these_words(plan):
            aim.check(market, plan)
        return None
    if np.size(aim.risk_aversion) > 1:
        raise ValueError(f"{listed(asked)} buys for one level of --caution: keep one")
    terms = {name: given[flag] for name, flag in _ANNUITY.items() if flag in given}
    if "price" in terms:
        refuse(given, ["annuity_load"], "has no use, as --annuity-quote gives the price: keep one")
        if not 0 < terms["price"] < 1:
            raise ValueError(
                f"--annuity-quote {terms['price']:g} must be the yearly income as a share of the "
                "cost: 5.2% if 100,000 buys 5,200 a year"
            )
        terms["price"] = 1 / terms["price"]
    aim = aim.at(float(np.ravel(aim.risk_aversion)[0]))
    with _in_these_words(plan), terminal.working("Choosing an annuity"):
        return jaxmv.best_annuity(market, plan, aim, **terms, grid=grid)


@contextlib.contextmanager
def _in_these_words(plan: Plan) -> Iterator[None]:
    """The library refuses amounts by date, under the names of a `Plan`."""
    names = {"spending[0]": "essentials", "spending[1]": "most_spending", "contribution": "wealth"}
    try:
        with as_flag(**names, **_ANNUITY):
            yield
    except ArgumentError as error:
        if "essentials" not in error.arguments or math.isclose(plan.dt, 1):
            raise
        yearly = f". Multiply these amounts by {1 / plan.dt:.4g} for a year's"
        raise ArgumentError(error.arguments, error.demand + yearly) from None


def _check_money(given: Given) -> None:
    if "age" not in given:
        raise ValueError(f"{spelled(typed(given)[0])} is for a plan for life, which needs --age")
    for name, value in picked(given, ["wealth", *_INCOMES, "essentials"]).items():
        if np.min(value) < 0:
            raise ValueError(f"{spelled(name)} {np.min(value):g} must not be negative")
    if not any(np.any(value) for value in picked(given, ["wealth", *_INCOMES]).values()):
        raise ValueError(
            "a plan for life needs money: give --wealth, --pension, --salary or --savings "
            "(as in --age 65 --wealth 1m --pension 30k)"
        )
    if (most := given.get("most_spending", math.inf)) <= (least := given.get("essentials", 0)):
        raise ValueError(f"--most-spending {most:g} must be above the essentials of {least:g}")
    pensions, starts = given.get("pension", []), given.get("pension_at", [])
    if starts and len(starts) != len(pensions):
        raise ValueError("--pension-at is the start of a --pension: give one for each, in order")
    if "salary" in given:
        refuse(given, ["savings"], "has no use, as the plan chooses what to save of --salary")
    elif "savings" not in given:
        refuse(given, ["salary_growth"], "needs --salary or --savings")
    if "retire_at" not in given:
        refuse(given, ["salary", "savings"], "needs --retire-at, the age at which it stops")
    elif given["retire_at"] <= given["age"]:
        raise ValueError(
            f"--retire-at {given['retire_at']:g} is not after --age {given['age']:g}: if you have "
            "retired, drop it and any --salary or --savings"
        )


def _by_date(amounts: np.ndarray) -> float | np.ndarray:
    return float(amounts[0]) if (amounts == amounts[0]).all() else amounts
