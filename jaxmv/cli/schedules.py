"""From --retire-at and the rates of growth to a plan's amounts by date."""

import numpy as np

from jaxmv.cli.parsing import Given, listed, refuse, spelled
from jaxmv.cli.wording import as_flag
from jaxmv.problem import Plan
from jaxmv.problem.schedules import growing
from jaxmv.strategies.spending import whole_years


def scheduled(terms: Given, given: Given) -> Given:
    """The plan's arguments, with single amounts turned into schedules where the flags ask."""
    for name in ("contribution", "spending"):
        if name not in terms:
            refuse(given, [f"{name}_growth"], f"needs {spelled(name)}")
    if not given.keys() & {"retire_at", "contribution_growth", "spending_growth"}:
        return terms
    calendar = Plan(terms["horizon"], terms.get("periods"), wealth=1.0)
    dates, dt = np.arange(calendar.periods), float(calendar.dt)
    retired = _retired(dates * dt, terms, given) if "retire_at" in given else None

    def by_date(name: str, amount: float | list[float]) -> float | list[float] | np.ndarray:
        growth = f"{name}_growth"
        if not (shaping := [flag for flag in ("retire_at", growth) if flag in given]):
            return amount
        if isinstance(amount, list):
            raise ValueError(
                f"{listed(shaping)} cannot shape {spelled(name)}, which is a schedule already: "
                "give a single amount"
            )
        years = whole_years(dates, dt)
        with as_flag(growth=growth, amount=name):
            amounts = growing(amount, given.get(growth, 0.0), int(years[-1]) + 1)[years]
        return amounts if retired is None else amounts * (retired == (name == "spending"))

    changes: Given = {}
    if "contribution" in terms:
        changes["contribution"] = by_date("contribution", terms["contribution"])
    if "spending" in terms:
        changes["spending"] = tuple(by_date("spending", bound) for bound in terms["spending"])
    return terms | changes


def _retired(years: np.ndarray, terms: Given, given: Given) -> np.ndarray:
    """Whether each date falls in retirement."""
    if "age" not in given:
        raise ValueError("--retire-at needs --age, your age today")
    if not terms.keys() & {"contribution", "spending"}:
        raise ValueError("--retire-at needs --contribution to stop, or --spending to start")
    if np.min(terms.get("contribution", 0)) < 0:
        raise ValueError(
            "--retire-at stops a contribution, but this one is a withdrawal: "
            "give what you take out as --spending"
        )
    age, retire_at = given["age"], given["retire_at"]
    if retire_at <= age and "contribution" in terms:
        raise ValueError(
            f"--retire-at {retire_at:g} is not after --age {age:g}, so nothing would be paid in: "
            "drop it or --contribution"
        )
    retired = age + years > retire_at - 1e-9
    if "spending" in terms and not retired.any():
        raise ValueError(
            f"--retire-at {retire_at:g} leaves no date for spending, as the plan ends at age "
            f"{age + terms['horizon']:g}: let --horizon cover the years of retirement too"
        )
    return retired
