"""The range of wealth over which a policy is worth showing, and its target within that."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxmv.problem import Model
from jaxmv.strategies.decided import Decider
from jaxmv.strategies.shares import round_levels, with_small_levels
from jaxmv.strategies.solved import Solved

# The range covers this share of rough paths on every date.
_PATHS, _COVERED = 1024, 0.9
# A target is in the range unless it is above this multiple of the likely wealth.
_FARTHEST_TARGET = 2.0


def default_levels(policy: Solved) -> NDArray[np.float64]:
    """Round amounts of wealth for a table."""
    levels = round_levels(top_wealth(policy))
    return levels if policy.objective is None else with_small_levels(levels, _first_wealth(policy))


def top_wealth(policy: Solved) -> float:
    """The most wealth that is shown. Mean-variance holds no stock past its target."""
    targets = np.asarray(policy._strategy.targets, float)[: policy.plan.periods]
    if policy.objective is None and policy.market.funds is None:
        top = max(targets.max(), _first_wealth(policy))
    else:
        top, line = max(rough_wealth(policy, _COVERED).max(), 0), target_line(policy)
        if line is not None and line[1].max() < _FARTHEST_TARGET * top:
            top = max(top, line[1].max())
    return float(top if top > 0 else np.abs(targets).max() or 1.0)


def target_line(policy: Solved) -> tuple[str, NDArray[np.float64]] | None:
    """A name, and on each date the wealth before spending that reaches the target with no stock.

    None if the objective has no target, or if any wealth at all reaches it.
    """
    objective, plan = policy.objective, policy.plan
    wealth = (
        np.asarray(policy._strategy.targets, float)[: policy.plan.periods]
        + plan.spending_range[0, :-1]
    )
    if objective is not None and not (objective.BENDS and wealth.max() > 0):
        return None
    name = "target" if objective is None else "threshold" if objective.SEEKS_THRESHOLD else "goal"
    held = "in cash" if policy.market.bond is None else "in bonds, on average"
    held = "in the safest mix, on average" if policy.market.funds else held
    return f"Reaches the {name} {held}" + ", spending the least" * bool(plan.spending), wealth


def _first_wealth(policy: Solved) -> float:
    return float(policy.plan.wealth + np.ravel(policy.plan.contribution)[0])


def rough_wealth(policy: Solved, share: float) -> NDArray[np.float64]:
    """A quantile of wealth after each date's contribution. Lognormal returns are near enough."""
    market, plan, random = policy.market, policy.plan, np.random.default_rng(0)
    dt, charge, decide = float(plan.dt), float(plan.charge), Decider(policy)

    def growth(mu: Any, variance: Any) -> NDArray[np.float64]:
        return random.lognormal((mu - charge) * dt - variance / 2, variance**0.5, _PATHS)

    def law(model: Model) -> tuple[float, float]:
        return float(model.mu), float(model.log_variance(dt))

    safe = law(market.bond) if market.bond else (float(market.safe_rates[0]), 0.0)
    risky: Any = market.stock and law(market.stock)
    wealth, found = np.full(_PATHS, float(plan.wealth)), []
    for period, paid in enumerate(np.broadcast_to(plan.contribution, plan.periods)):
        wealth = wealth + float(paid)
        found.append(np.quantile(wealth, share))
        _, _, stock, cash = decide(period, 0.0, wealth)
        if funds := market.funds:
            held = np.asarray(policy.weights(period, stock), float)
            risky = held @ funds.mu, dt * np.abs(np.sum(held @ funds.covariance * held, axis=1))
        wealth = stock * growth(*risky) + cash * growth(*safe)
    return np.array(found)
