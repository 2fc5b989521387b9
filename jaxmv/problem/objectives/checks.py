"""Checks of an objective together with its market and plan."""

import jax
import numpy as np
from jaxtyping import Array

from jaxmv.problem.market import Market
from jaxmv.problem.model import with_fields
from jaxmv.problem.objectives import essentials
from jaxmv.problem.objectives.base import Objective
from jaxmv.problem.objectives.lifetime import PLAN_RULES
from jaxmv.problem.objectives.reach import stays_positive
from jaxmv.problem.padding import as_float, padded, padded_schedule
from jaxmv.problem.plan import Plan
from jaxmv.problem.rules import ArgumentError, Rule, all_hold, enforce, is_traced, rule, shown


def beyond_holdings(market: Market, plan: Plan, objective: Objective) -> str | None:
    """What only the wealth scheme solves in this problem, in words; None if there is nothing."""
    if not objective.QUADRATIC:
        return f"objective={type(objective).__name__}"
    for name, value in (
        ("bond", market.bond),
        ("funds", market.funds),
        ("stock_bounds", plan.stock_bounds),
    ):
        if value is not None:
            return name
    if plan.spending is not None:
        return "spending"
    return None if market.stock.has_diffusion else "a stock model with no diffusion"


def _plan_rules(market: Market, plan: Plan, objective: Objective) -> list[Rule]:
    rules, name = [], type(objective).__name__
    if what := beyond_holdings(market, plan, objective):
        demand = f"cannot go with {what}, which is solved only with free trading: set it to 0"
        demand += ", or allow for it in the yearly charge"
        costs = "fixed_cost", "proportional_cost"
        rules += [rule(cost, lambda value: value == 0, demand) for cost in costs]
    if not objective.QUADRATIC or plan.stock_bounds is not None:
        cap = "max_leverage" if plan.stock_bounds is None else "stock_bounds[1]"
        demand = f"must be finite with {what}: give a cap, such as max_leverage=2"
        rules.append(Rule(("max_leverage", cap), lambda a, b: (a < np.inf) | (b < np.inf), demand))
    if plan.spending is not None and not objective.rewards_spending:
        aim = "mean-variance" if objective.QUADRATIC else name
        demand = f"is a range, but {aim} gives spending no reward: use objective="
        demand += "jaxmv.SpendingShortfall(), or a negative contribution for a fixed amount"
        rules.append(Rule(("spending[0]", "spending[1]"), lambda a, b: a == b, demand))
    if not objective.FOR_LIFE:
        demand = "has no most, which only jaxmv.LifetimeUtility can do without: give one"
        rules.append(rule("spending[1]", lambda most: most < np.inf, demand))
    return rules


def check_objective(market: Market, plan: Plan, objective: Objective) -> None:
    """Raise TypeError or ValueError unless the objective suits the problem. Traced values pass."""
    name = type(objective).__name__
    enforce(objective, objective.RULES)
    if plan.mortality is not None and not objective.FOR_LIFE:
        aim = "mean-variance" if objective.QUADRATIC else name
        raise ArgumentError(
            {"mortality": ""},
            f"cannot go with {aim}, which has everyone live to the horizon: leave it out, or use "
            "objective=jaxmv.LifetimeUtility()",
        )
    enforce(plan, _plan_rules(market, plan, objective))
    if plan.withdraw_surplus and (not market.has_cash or not objective.QUADRATIC):
        raise ValueError(
            f"withdraw_surplus=True cannot go with {beyond_holdings(market, plan, objective)}: "
            "a surplus is what cash does not need to reach gamma/2, so leave it out"
        )
    if objective.rewards_spending and plan.spending is None:
        example = "0, None" if objective.FOR_LIFE else "35, 60"
        raise ValueError(f"{name} needs a range to choose from: give Plan(spending=({example}))")
    for schedule in objective.SCHEDULES:
        if (shape := np.shape(getattr(objective, schedule))) not in ((), (plan.spending_dates,)):
            raise ArgumentError(
                {schedule: ""},
                f"has shape {shape}, but the plan spends on {plan.spending_dates} "
                "dates: give one weight for each, or a single number",
            )
    known = not (is_traced(market, plan) or objective.FOR_LIFE)
    if known and objective.NEEDS_POSITIVE_WEALTH and not stays_positive(market, padded(plan)):
        raise ValueError(
            f"objective={name} needs final wealth above zero, but with contribution="
            f"{shown(np.asarray(plan.contribution).tolist())} and wealth={plan.wealth:.10g} no "
            "strategy is sure of that: withdraw less, or aim at a goal of 0 or at the shortfall"
        )
    objective.check(market, plan)


def suits(market: Market, plan: Plan, objective: Objective) -> Array:
    """Whether the values meet the rules of `check_objective`. Pure JAX, for use under `jit`."""
    verdict = all_hold(plan, _plan_rules(market, plan, objective))
    if objective.FOR_LIFE:
        verdict &= essentials.are_certain(market, padded(plan)) & all_hold(plan, PLAN_RULES)
    elif objective.NEEDS_POSITIVE_WEALTH:
        verdict &= stays_positive(market, padded(plan))
    return verdict & all_hold(objective, objective.RULES)


def padded_objective(objective: Objective, plan: Plan) -> Objective:
    """The objective in the working precision, with its schedules as long as the padded plan's."""
    schedules = {
        name: padded_schedule(getattr(objective, name), plan.spending_dates, plan.periods)
        for name in objective.SCHEDULES
    }
    return jax.tree.map(as_float, with_fields(objective, **schedules))
