"""What each objective seeks, and how its strategy behaves, by the objective's `NAME`.

An objective that has no words here is described by its own name and labels.
"""

from typing import Any

import numpy as np

from jaxmv.frontiers import wording
from jaxmv.report.assumptions import risky_asset, safe_asset
from jaxmv.report.words import Units, counted, exact, marked, percent
from jaxmv.strategies.solved import Solved

_AIMS = {
    "mean_shortfall": "the highest average final wealth, while protecting {worst}",
    "spending_shortfall": "the most spending, while protecting {worst}",
    "goal": "the best chance of reaching a goal",
    "power_utility": "the highest average power utility of final wealth",
    "time_consistent": "the best balance of average and variance on every date (time-consistent)",
    "utility": "the highest average utility of final wealth",
    "lifetime_utility": "the best spending over a whole life",
}
_MEAN_VARIANCE = (
    "In this model, no strategy within your limits has the same average with a smaller spread. "
    "The plan aims at {target}. It moves to {safe} as that comes within reach, and holds more "
    "{risky} when it falls behind. So it gives up the best outcomes, and a long fall in markets "
    "can hurt badly."
)
_BEHAVIOUR = {
    "mean_shortfall": "It holds least {risky} when wealth is close to securing {target} at the "
    "end, and more when it is well above or below that.",
    "spending_shortfall": "It spends more when it is well on course to end with {target}, and "
    "holds more {risky} when it falls behind. Spending tends to jump between your least and "
    "your most, where the usual rules move it gradually.",
    "goal": "Only reaching it counts, so the plan moves to {safe} once the goal is safe, and "
    "gambles when it is behind: a miss can be a wide one.",
    "lifetime_utility": "It spreads good and bad returns over the years that may be left, so "
    "spending follows the markets, but by less than your savings do. Later income counts as safe, "
    "so the larger it is beside your savings, the more risk they take.",
    "power_utility": "It keeps a steady share of your means at risk, counting later payments, and "
    "so keeps the chance of a very good outcome.",
    "time_consistent": "You will never be tempted to leave it, but its spread is wider than that "
    "of a plan with a fixed target and the same average. It holds about the same amount at risk "
    "whatever your wealth.",
}


def aim(objective: Any) -> str:
    """What is maximised, as a phrase. None is mean-variance."""
    if objective is None:
        return "the least spread of final wealth for its average"
    if objective.NAME not in _AIMS:
        return f"the highest value of {wording.aim(objective)}"
    return _AIMS[objective.NAME].format(worst=f"the worst {percent(level(objective))} of outcomes")


def aim_facts(objective: Any, defaults: frozenset[str] = frozenset()) -> list[tuple[str, str]]:
    """The aim as assumptions, with the tastes of a plan for life."""
    if not is_for_life(objective):
        return [("Aim", aim(objective))]
    levels = ", ".join(map(exact, np.ravel(objective.risk_aversion)))
    caution = marked(levels, "caution", defaults)
    impatience = marked(f"{percent(objective.impatience)} a year", "impatience", defaults)
    heirs = "the estate counts for nothing"
    if objective.bequest:
        heirs = f"the estate counts as {counted(objective.bequest, 'more year')} of spending"
        heirs += f", on top of {exact(objective.bequest_floor)} a year" * bool(
            objective.bequest_floor
        )
    return [
        ("Aim", f"{aim(objective)}, with caution {caution} and impatience {impatience}"),
        ("Heirs", marked(heirs, "heirs", defaults)),
    ]


def is_for_life(objective: Any) -> bool:
    """Whether this objective's value is that of spending over a life."""
    return objective is not None and objective.FOR_LIFE


def level(objective: Any) -> float:
    """The share of outcomes that count as the worst."""
    return float(objective.level) if objective is not None and objective.SEEKS_THRESHOLD else 0.05


def behaviour(policy: Solved, units: Units) -> str:
    """What the policy seeks and how it goes about it, in plain words."""
    objective, scale = policy.objective, max(abs(float(policy.mean)), float(policy.std))
    words = _MEAN_VARIANCE if objective is None else _BEHAVIOUR.get(objective.NAME or "", "")
    target = policy.threshold if objective else float(policy.gamma) / 2
    said = words.format(
        safe=safe_asset(policy.market),
        risky=risky_asset(policy.market),
        target=units.about(0.0 if target is None else float(target), 3, scale),
    )
    return f"The plan seeks {aim(objective)}. {said}".strip()


def chance_of(policy: Solved, units: Units) -> str | None:
    """What happens with the chance that is the policy's value, if that is one."""
    objective = policy.objective
    if objective is None or not objective.IS_CHANCE:
        return None
    if objective.NAME != "goal":
        return "meeting the aim"
    return f"ending with at least {units.stated(float(objective.target) * policy._prices)}"


def facts(policy: Solved, title: str) -> list[tuple[str, str]]:
    """The objective and the solver's figures for the plan's start, for an appendix."""
    objective, figures = policy.objective, wording.figure_rows(policy, policy.objective)
    rows = [(title, "; ".join(f"{label.lower()} {text}" for label, text in figures))]
    if objective is None:
        return rows
    settings = wording.aim(objective)
    if objective.SEEKS_THRESHOLD:
        weight = exact(float(f"{float(objective.swept):.3g}"))
        settings += f"; it gives up {weight} to raise the expected shortfall by 1"
    old_money = "; this and its value are in the first date's money" * (policy._prices != 1)
    return [("Objective", settings + old_money), *rows]
