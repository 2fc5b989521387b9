"""What each objective seeks, what its strategy achieves, and how that strategy behaves."""

from typing import Any

import numpy as np

from jaxmv.problem.objectives import (
    Goal,
    MeanShortfall,
    PowerUtility,
    SpendingShortfall,
    TimeConsistent,
)
from jaxmv.report.assumptions import safe_asset
from jaxmv.report.words import chance, exact, percent, rounded
from jaxmv.strategies.policy import Policy


def aim(objective: Any) -> str:
    """What is maximised, as a phrase. None is mean-variance."""
    match objective:
        case None:
            return "the least spread of final wealth for its average"
        case MeanShortfall():
            return f"the highest average final wealth, while protecting {_worst(objective)}"
        case SpendingShortfall():
            return f"the most spending, while protecting {_worst(objective)}"
        case Goal():
            return "the best chance of reaching a goal"
        case PowerUtility():
            return "the highest average power utility of final wealth"
        case TimeConsistent():
            return "the best balance of average and variance on every date (time-consistent)"
    return "the highest average utility of final wealth"


def explained(policy: Policy) -> list[str]:
    """Paragraphs on the policy's objective, with its figures."""
    objective: Any = policy.objective
    safe, scale = safe_asset(policy.market), max(abs(float(policy.mean)), float(policy.std))

    def amount(value: Any) -> str:
        return rounded(float(value), 4, scale)

    match objective:
        case None:
            said = (
                "In this model, no strategy within your limits has the same average with a "
                f"smaller spread. The plan aims at {amount(policy.gamma / 2)}. It moves to {safe} "
                "as that comes within reach, and holds more stock when it falls behind. So it "
                "gives up the best outcomes, and a long fall in stocks can hurt badly."
            )
        case MeanShortfall():
            said = (
                f"{_trade_off(policy, 'average wealth', amount)} It holds least stock when wealth "
                f"is close to securing {amount(policy.threshold)} at the end, and more when it is "
                "well above or below that."
            )
        case SpendingShortfall():
            weighted = (np.asarray(objective.discount) != 1).any()
            said = (
                f"It expects to spend {amount(policy.spending)} in all"
                f"{', with each date weighted by its discount' * bool(weighted)}. "
                f"{_trade_off(policy, 'spending', amount)} Spending tends to jump between your "
                "least and your most, where the usual rules move it gradually."
            )
        case Goal():
            said = (
                f"{goal(objective.amount, policy.value)} Only reaching it counts, so the plan "
                f"moves to {safe} once the goal is safe, and gambles when it is behind: a miss "
                "can be a wide one."
            )
        case PowerUtility():
            said = (
                f"With a risk aversion of {exact(objective.risk_aversion)}, its outcome is worth "
                f"as much to you as a sure {amount(policy.value)} (the certainty equivalent). It "
                "keeps a steady share of your means in stock, counting later payments, and so "
                "keeps the chance of a very good outcome."
            )
        case TimeConsistent():
            said = (
                f"It maximises the average less {float(objective.risk_aversion):.4g} times the "
                f"variance, which comes to {amount(policy.value)}. You will never be tempted to "
                "leave it, but its spread is wider than that of a plan with a fixed target and "
                "the same average. It holds about the same amount of stock whatever your wealth."
            )
        case _:
            said = f"That average is {np.asarray(policy.value).item():.6g}."
    return [f"The plan seeks {aim(objective)}. {said}"]


def goal(amount: Any, reached: Any) -> str:
    """The chance of a goal, as a sentence."""
    how_likely = chance(float(reached)) if reached else "nil"
    return f"The chance of ending with at least {exact(amount)} is {how_likely}."


def _worst(objective: Any) -> str:
    return f"the worst {percent(objective.level)} of outcomes"


def _trade_off(policy: Policy, reward: str, amount: Any) -> str:
    objective: Any = policy.objective
    return (
        f"On average {_worst(objective)} end with {amount(policy.expected_shortfall)} (the "
        f"expected shortfall). The plan would give up {float(objective.weight):.3g} of {reward} "
        "to raise that by 1 (the weight)."
    )
