"""The one or two lives of a plan, and its yearly amounts by age, in words."""

import itertools
import math
from typing import Any

import numpy as np

from jaxmv.problem import Gompertz, Plan
from jaxmv.problem.mortality import OLDEST, Mortality
from jaxmv.report.words import Units, chance, exact, marked, payment, percent

Rows = list[tuple[str, str]]

STATES = {
    "both": "You are both alive",
    "first": "Only you are alive",
    "partner": "Only your partner is alive, and ages are theirs",
}
# A larger chance of outliving the plan gets a warning.
_OUTLIVED = 0.01
# A longer run of amounts that all differ is given by its ends.
_MOST_STEPS = 3


def facts(plan: Plan, defaults: frozenset[str]) -> Rows:
    """Who the plan is for, how long they may live, and what they have and need."""
    assert plan.mortality is not None
    rows = [("You", _life(plan.age, plan.mortality, defaults))]
    if (partner := plan.partner) is not None:
        assert partner.mortality is not None
        income, need = (
            marked(percent(getattr(partner, name)), name, defaults)
            for name in ("survivor_income", "survivor_need")
        )
        rows.append(("Partner", _life(partner.age, partner.mortality, defaults)))
        rows.append(("Survivor", f"gets {income} of all income, and needs {need} as much"))
    least, most = (bound[: plan.spending_dates] for bound in plan.spending_range)
    paid = np.broadcast_to(plan.contribution, plan.periods)
    spending = "as the plan chooses"
    if first := int(np.argmax(most > 0)):
        spending += f", from {Units(plan.age).when(first * float(plan.dt))}"
    if np.isfinite(most[first:]).any():
        spending += f"; at most {_by_age(plan, most, first)}"
    saved = "; all of it is saved until spending starts" * bool(paid[:first].any())
    return [
        *rows,
        ("Income", _by_age(plan, paid) + saved if paid.any() else "none"),
        ("Spending", spending),
        ("Essentials", _by_age(plan, least, first) if least.any() else "none"),
    ]


def outliving(plan: Plan) -> str:
    """A caution if the plan may well end before its lives do."""
    if plan.lives is None:
        return ""
    alive = 1 - float(plan.lives.transitions(0.0, float(plan.horizon))[0, -1])
    if alive < _OUTLIVED:
        return ""
    return (
        f"the plan provides for nothing after {Units(plan.age).when(float(plan.horizon))}, and "
        f"the chance that {'one of you is' if plan.partner else 'you are'} alive then is "
        f"{chance(alive)}"
    )


def _life(age: Any, mortality: Mortality, defaults: frozenset[str]) -> str:
    law = "a life table"
    if isinstance(mortality, Gompertz):
        mode = marked(exact(mortality.mode), "modal_age", defaults)
        law = f"Gompertz's law with mode {mode} and dispersion {exact(mortality.dispersion)}"
    years = np.arange(0, OLDEST, 0.1)
    alive = mortality.survival(age, years)
    half, tenth = (age + years[np.argmax(alive <= share)] for share in (0.5, 0.1))
    return f"age {exact(age)}; by {law}, half live to {half:.0f}, and 1 in 10 to {tenth:.0f}"


def _by_age(plan: Plan, amounts: np.ndarray, first: int = 0) -> str:
    """Such as "12,000 a year, then 30,000 from age 65"."""
    dt, units = float(plan.dt), Units(plan.age)

    def yearly(date: int) -> str:
        amount = float(amounts[date]) / dt
        if not amount or math.isinf(amount):
            return "any amount" if amount else "nothing"
        return "-" * (amount < 0) + f"{payment(abs(amount))} a year"

    runs = [list(run) for _, run in itertools.groupby(range(first, amounts.size), yearly)]
    parts = []
    for brief, group in itertools.groupby(runs, lambda run: len(run) * dt < 1.5):
        starts = [run[0] for run in group]
        texts = [yearly(k) + f" from {units.when(k * dt)}" * (k > first) for k in starts]
        if brief and len(starts) > _MOST_STEPS:
            last = f"{yearly(starts[-1])} at {units.when(starts[-1] * dt)}"
            texts = [f"{texts[0]}, moving to {last}"]
        parts += texts
    return ", then ".join(parts)
