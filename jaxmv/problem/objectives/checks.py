"""Checks of an objective together with its market and plan."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmv.problem.market import Market
from jaxmv.problem.objectives.base import Objective
from jaxmv.problem.objectives.utility import LEAST_WEALTH, Utility
from jaxmv.problem.objectives.variance import MeanVariance
from jaxmv.problem.plan import Plan
from jaxmv.problem.rules import Rule, all_hold, enforce, is_concrete, rule, shown

# A loan for stock is taken to lose at most this multiple of the money paid in.
_WORST_LOSS = 3.0
# A utility must be finite up to this multiple of the money paid in.
_MOST_WEALTH = 300.0


def beyond_holdings(market: Market, plan: Plan, objective: Objective) -> str | None:
    """What only the wealth scheme solves in this problem, in words; None if there is nothing."""
    if not isinstance(objective, MeanVariance):
        return f"objective={type(objective).__name__}"
    for name, value in (("bond", market.bond), ("stock_bounds", plan.stock_bounds)):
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
    if not isinstance(objective, MeanVariance) or plan.stock_bounds is not None:
        cap = "max_leverage" if plan.stock_bounds is None else "stock_bounds[1]"
        demand = f"must be finite with {what}: give a cap, such as max_leverage=2"
        rules.append(Rule(("max_leverage", cap), lambda a, b: (a < np.inf) | (b < np.inf), demand))
    if plan.spending is not None and not objective.REWARDS_SPENDING:
        aim = "mean-variance" if isinstance(objective, MeanVariance) else name
        demand = f"is a range, but {aim} gives spending no reward: use objective="
        demand += "jaxmv.SpendingShortfall(), or a negative contribution for a fixed amount"
        rules.append(Rule(("spending[0]", "spending[1]"), lambda a, b: a == b, demand))
    return rules


def check_objective(market: Market, plan: Plan, objective: Objective) -> None:
    """Raise TypeError or ValueError unless the objective suits the problem. Traced values pass."""
    name = type(objective).__name__
    enforce(objective, objective.RULES)
    enforce(plan, _plan_rules(market, plan, objective))
    if plan.withdraw_surplus and (
        market.bond is not None or not isinstance(objective, MeanVariance)
    ):
        raise ValueError(
            f"withdraw_surplus=True cannot go with {beyond_holdings(market, plan, objective)}: "
            "a surplus is what cash does not need to reach gamma/2, so leave it False"
        )
    if np.ndim(level := getattr(objective, "level", 0)):
        raise ValueError(f"level={shown(level)} must be one number: only weight may be an array")
    if objective.REWARDS_SPENDING:
        if plan.spending is None:
            raise ValueError(f"{name} needs a range to choose from: give Plan(spending=(35, 60))")
        if (shape := np.shape(getattr(objective, "discount", 1))) not in (
            (),
            (plan.spending_dates,),
        ):
            raise ValueError(
                f"discount has shape {shape}, but the plan spends on {plan.spending_dates} dates: "
                "give one weight for each, or a single number"
            )
    if all(map(is_concrete, jax.tree.leaves((market, plan)))):
        if objective.NEEDS_POSITIVE_WEALTH and not stays_positive(market, plan, np):
            raise ValueError(
                f"{name} needs final wealth above zero, but with contribution="
                f"{shown(np.asarray(plan.contribution).tolist())} and wealth={plan.wealth:g} no "
                "strategy is sure of that: withdraw less, or use Goal(0) or MeanShortfall"
            )
        if isinstance(objective, Utility):
            _require_finite(market, plan, objective)


def suits(market: Market, plan: Plan, objective: Objective) -> Array:
    """Whether the values meet the rules of `check_objective`. Pure JAX, for use under `jit`."""
    verdict = all_hold(plan, _plan_rules(market, plan, objective))
    if objective.NEEDS_POSITIVE_WEALTH:
        verdict &= stays_positive(market, plan, jnp)
    return verdict & all_hold(objective, objective.RULES)


def _at_horizon(market: Market, plan: Plan, xp: Any) -> tuple[Any, Any]:
    """Today's wealth and then each cash flow, grown to the horizon as cash and as debt."""
    least = xp.asarray(plan.spending_range[0]) if plan.spending else 0.0
    flows = xp.append(xp.broadcast_to(plan.contribution, (plan.periods,)), 0.0) - least
    years = plan.dt * xp.arange(plan.periods, -1, -1)
    amounts, years = xp.append(plan.wealth, flows), xp.append(years[0], years)
    lend, loan = (market.rate, market.loan_rate) if market.bond is None else (market.bond.mu,) * 2
    return amounts * xp.exp((lend - plan.charge) * years), amounts * xp.exp(loan * years)


def stays_positive(market: Market, plan: Plan, xp: Any) -> Any:
    """Whether some strategy is sure to end above zero. `xp` is NumPy or `jax.numpy`."""
    as_cash, as_debt = _at_horizon(market, plan, xp)
    owes = xp.any(as_cash[2:] < 0) | (as_cash[0] + as_cash[1] < 0)
    if market.bond is not None:
        return ~owes
    must_risk = plan.stock_bounds is not None and xp.any(plan.stock_bounds[0] > 0)
    must_borrow = plan.stock_bounds is not None and xp.any(plan.stock_bounds[0] > 1)
    in_debt = xp.any(xp.cumsum(as_cash)[1:] < 0)
    ends = xp.where(in_debt, xp.minimum(as_cash, as_debt).sum(), as_cash.sum())
    return (ends > 0) & ~(owes & must_risk) & xp.logical_not(must_borrow)


def wealth_range(market: Market, plan: Plan, xp: Any) -> tuple[Any, Any]:
    """The least and the most final wealth at which a utility is evaluated."""
    as_cash, as_debt = _at_horizon(market, plan, xp)
    paid_in = xp.maximum(as_cash, 0).sum()
    debts = xp.minimum(xp.append(as_debt[0] + as_debt[1], as_debt[2:]), 0).sum()
    loss = _WORST_LOSS * xp.maximum(xp.max(xp.asarray(plan.share_range[1])) - 1, 0) * paid_in
    return xp.where(debts < loss, debts - loss, LEAST_WEALTH * paid_in), _MOST_WEALTH * paid_in


def _require_finite(market: Market, plan: Plan, objective: Utility) -> None:
    with jax.ensure_compile_time_eval():
        least, most = wealth_range(market, plan, np)
        shares = np.geomspace(1e-6, 1, 200)
        spread = np.concatenate([least * shares * (least < 0), np.maximum(most * shares, least)])
        wealth = jnp.asarray(np.sort(np.append(np.maximum(spread, least), max(least, 0))), float)
        try:
            utility = objective.payoffs(wealth, wealth[0], wealth[-1])["utility"]
        except (TypeError, ValueError) as error:
            raise TypeError(
                "function must take one amount of wealth to one number, in JAX operations such as "
                f"jnp.log; it raised {type(error).__name__}: {str(error).splitlines()[0]}"
            ) from None
    if is_concrete(utility) and not (finite := np.isfinite(utility)).all():
        at = int(np.argmin(np.where(finite, np.inf, np.abs(wealth))))
        raise ValueError(
            f"function gives {float(utility[at]):g} at a wealth of {float(wealth[at]):.6g}, and "
            f"this plan can end anywhere from {min(least, 0):.6g} to {most:.6g}: "
            "make it finite there, or take out withdrawals and leverage if it fails in debt"
        )


def jump_in(market: Market, plan: Plan, objective: Utility) -> float | None:
    """A wealth at which a user's utility jumps, if any: one step dwarfs both its neighbours."""
    least, most = wealth_range(market, plan, np)
    unit = most / _MOST_WEALTH
    wealth = unit * np.sinh(np.linspace(np.arcsinh(least / unit), np.arcsinh(10), 2000))
    with jax.ensure_compile_time_eval():
        utility = np.asarray(objective.payoffs(jnp.asarray(wealth, float), unit, unit)["utility"])
    steps = np.abs(np.diff(utility))
    usual = np.ptp(utility[(wealth > unit / 2) & (wealth < 4 * unit)])
    jumps = steps[1:-1] > 10 * np.maximum(steps[:-2], steps[2:]) + 1e-3 * usual
    return float(wealth[1:-2][jumps][0]) if jumps.any() else None
