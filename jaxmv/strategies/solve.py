"""`solve`: find one frontier point, and keep the decisions that attain it."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike

from jaxmv.frontiers import compiled
from jaxmv.frontiers.frontier import from_solved, prepared, traced_frontier
from jaxmv.frontiers.grid import Grid, fits
from jaxmv.frontiers.guides import guides
from jaxmv.frontiers.mean_variance import least_excess
from jaxmv.frontiers.points import Setting, written_out
from jaxmv.frontiers.query import Kind, Query, as_arrays, is_traced
from jaxmv.frontiers.refinement import solve_concrete
from jaxmv.frontiers.traits import Method
from jaxmv.problem import Market, Plan
from jaxmv.problem.model import with_fields
from jaxmv.problem.objectives import MeanVariance, Objective
from jaxmv.schemes import holdings, wealth
from jaxmv.schemes.arrays import standard_promotion
from jaxmv.schemes.charge import net_market
from jaxmv.schemes.decisions import Decisions
from jaxmv.strategies.policy import Policy

# With costs a policy keeps a table for each date. This many numbers are 2 GB in float64.
MAX_STORED = 250_000_000


def solve(
    market: Market,
    plan: Plan,
    *,
    gamma: ArrayLike | None = None,
    mean: ArrayLike | None = None,
    std: ArrayLike | None = None,
    risk_aversion: ArrayLike | None = None,
    grid: Grid | None = None,
    objective: Objective | None = None,
    expected_shortfall: ArrayLike | None = None,
) -> Policy:
    """Find one frontier point and the strategy that attains it.

    Give exactly one of `gamma`, `mean`, `std` and `risk_aversion`, or an `objective`, with a scalar
    for its weight or for `expected_shortfall`. The arguments and errors are those of `frontier`.
    """
    asked = {"gamma": gamma, "mean": mean, "std": std, "risk_aversion": risk_aversion}
    query, tried = prepared(
        market, plan, grid, objective, expected_shortfall=expected_shortfall, **asked
    )
    _require_one_point(query)
    if tried[0].known.costs is not False:
        _require_room(plan.periods, tried[0].level)
        tried = [s for s in tried if holdings.stored_size(plan.periods, s.level) <= MAX_STORED]

    traced = is_traced(market, plan, query.objective, query.values)
    if traced:
        point, setting = traced_frontier(market, plan, query, tried[0]), tried[0]
    else:
        solved = solve_concrete(market, plan, query, tried, None)
        point, (setting,) = from_solved(solved, query), solved.settings
    aim = point.objective or query.objective.at(point.gamma)
    target = aim.target if point.threshold is None else point.threshold
    method = _method(setting, query, plan.periods)
    if traced:
        decisions = _traced_decisions(*as_arrays((market, plan, aim, target)), method)
    else:
        problem = as_arrays((*written_out(market, plan, np), aim, target))
        decisions = compiled.call(_decisions, method, *problem)
    return Policy(market, plan, **vars(point), _strategy=decisions)


def _require_one_point(query: Query) -> None:
    if query.kind is Kind.DEFAULT and isinstance(query.objective, MeanVariance):
        raise ValueError(
            "solve needs one of gamma, mean, std and risk_aversion, such as mean=36.0, "
            "or an objective"
        )
    if query.kind is Kind.DEFAULT:
        raise ValueError(
            f"solve needs one point, but the objective has weight=None: give "
            f"{type(query.objective).__name__}(weight=1.0), or expected_shortfall="
        )
    if query.values.ndim:
        raise ValueError(
            f"{query.name} has shape {query.values.shape}, but a policy is for one point: "
            "give a single number, or call frontier"
        )


def _require_room(periods: int, level: int) -> None:
    if (stored := holdings.stored_size(periods, level)) > MAX_STORED:
        lower = [k for k in range(level) if holdings.stored_size(periods, k) <= MAX_STORED]
        raise ValueError(
            f"periods={periods} with costs at level={level} needs a policy of {stored:,} numbers, "
            f"and the limit is {MAX_STORED:,}: use fewer periods"
            + (f" or grid=Grid(level={lower[-1]})" if lower else "")
        )


def _method(setting: Setting, query: Query, periods: int) -> Method:
    """Every date has its own decisions, and traced costs may turn out to be there."""
    known = setting.known._replace(costs=setting.known.costs is not False)
    method = known.method(setting.scheme, setting.level)._replace(homogeneous=False)
    # Decisions are linear between nodes, and mean-variance has few.
    finer = setting._replace(known=known, level=setting.level + 1)
    if isinstance(method, wealth.Method) and method.stops_at_target and fits(finer, query, periods):
        return method._replace(level=finer.level)
    return method


@standard_promotion()
def _decisions(
    market: Market, plan: Plan, objective: Objective, target: Array, method: Method
) -> Decisions:
    market, plan, objective, target = lax.stop_gradient((market, plan, objective, target))
    invests: Any = True
    if isinstance(method, holdings.Method) or method.stops_at_target:
        guide = guides(market, plan)
        invests = guide.has_premium & (guide.money.target_excess(2 * target) > least_excess())
    if isinstance(method, holdings.Method):
        return holdings.decisions(net_market(market, plan), plan, 2 * target, method, invests)
    found = wealth.decisions(
        wealth.Table(market, plan, objective, method), market, plan, objective, target
    )
    return with_fields(found, stock=jnp.where(invests, found.stock, 0))


_traced_decisions = jax.jit(_decisions, static_argnums=4)
