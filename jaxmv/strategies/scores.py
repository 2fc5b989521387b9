"""An objective's own figures, estimated from simulated paths."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from jaxmv.problem import Plan, objectives

if TYPE_CHECKING:
    from jaxmv.strategies.outcome import Outcome

Rows = dict[str, float]

# A path that secured the goal in cash may miss it by this many roundings.
_ROUNDINGS = 128


def figures(objective: Any, outcome: "Outcome") -> Rows:
    """Rows for a table, of which the last is the objective's `value`. Mean-variance has none."""
    for kind, estimate in _ESTIMATES.items():
        if isinstance(objective, kind):
            return estimate(objective, outcome)
    return {}


def discount(objective: Any, plan: Plan) -> NDArray[np.float64]:
    """The weight of spending on each date and at the horizon. A short list's last weight stays."""
    weights = np.ravel(np.asarray(getattr(objective, "discount", 1.0), float))
    return np.pad(weights, (0, plan.periods + 1 - weights.size), "edge")


def _with_shortfall(objective: Any, outcome: "Outcome", name: str, reward: float) -> Rows:
    weight, level = float(objective.weight), float(objective.level)
    shortfall = outcome.expected_shortfall(level)
    return {
        f"expected shortfall, {100 * level:.4g}%": shortfall,
        f"{name} + {weight:.4g} x shortfall": reward + weight * shortfall,
    }


def _mean_shortfall(objective: Any, outcome: "Outcome") -> Rows:
    return _with_shortfall(objective, outcome, "mean", outcome.mean)


def _spending_shortfall(objective: Any, outcome: "Outcome") -> Rows:
    reward = 0.0 if outcome.income is None else float(outcome.income.discounted.mean(dtype=float))
    if np.all(np.asarray(objective.discount) == 1):
        return _with_shortfall(objective, outcome, "spending", reward)
    name = "discounted spending"
    return {f"mean {name}": reward} | _with_shortfall(objective, outcome, name, reward)


def _goal(objective: Any, outcome: "Outcome") -> Rows:
    amount = float(objective.amount)
    slack = _ROUNDINGS * float(np.finfo(outcome.wealth.dtype).eps) * abs(amount)
    return {f"chance of at least {amount:,.10g}": 1 - outcome.chance_below(amount - slack)}


def _power_utility(objective: Any, outcome: "Outcome") -> Rows:
    """(E[W^p])^(1 / p) with p = 1 - a, summed in logs. Debt has no utility."""
    power, least, name = (
        1 - float(objective.risk_aversion),
        outcome.wealth.min(),
        "certainty equivalent",
    )
    if least < 0 or (least == 0 and power <= 0) or not outcome.wealth.any():
        return {name: math.nan if least < 0 else 0.0}
    with np.errstate(divide="ignore"):
        logs = np.log(outcome.wealth.astype(float))
    if power == 0:
        return {name: math.exp(logs.mean())}
    top = (power * logs).max()
    return {name: math.exp((top + math.log1p(np.expm1(power * logs - top).mean())) / power)}


def _utility(objective: Any, outcome: "Outcome") -> Rows:
    if objective.function is None:  # a policy's file holds no code
        return {}
    utilities = jnp.vectorize(lambda wealth: objective.function(wealth))(outcome.wealth)
    return {"expected utility": float(np.asarray(utilities).mean(dtype=float))}


def _time_consistent(objective: Any, outcome: "Outcome") -> Rows:
    rho = float(objective.risk_aversion)
    return {f"mean - {rho:.4g} x variance": outcome.mean - rho * outcome.std**2}


_ESTIMATES: dict[type, Callable[[Any, "Outcome"], Rows]] = {
    objectives.MeanShortfall: _mean_shortfall,
    objectives.SpendingShortfall: _spending_shortfall,
    objectives.Goal: _goal,
    objectives.PowerUtility: _power_utility,
    objectives.Utility: _utility,
    objectives.TimeConsistent: _time_consistent,
}
