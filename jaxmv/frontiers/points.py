"""The points of any query on one level, as flat arrays with their status."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox.internal as eqxi
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmv import _loops
from jaxmv._jit import standard_promotion
from jaxmv.frontiers import mean_variance, shortfall, status
from jaxmv.frontiers.execution import Figures
from jaxmv.frontiers.query import Kind, Query, as_arrays
from jaxmv.frontiers.status import Status
from jaxmv.frontiers.traits import Traits, at_run_time
from jaxmv.frontiers.two_grids import Problem, TwoGrids, two_grids
from jaxmv.problem import Market, Plan, is_valid
from jaxmv.problem.model import with_fields
from jaxmv.problem.objectives import Objective
from jaxmv.problem.objectives.checks import padded_objective, suits
from jaxmv.problem.padding import padded

Arguments = tuple[Market, Plan, Objective]


class Setting(NamedTuple):
    """All that compiled code depends on, beside the shapes of the problem."""

    kind: Kind
    known: Traits
    scheme: str | None
    level: int
    rtol: float | None


def padded_problem(market: Market, plan: Plan, objective: Objective) -> Problem:
    """The problem as the schemes take it."""
    return as_arrays(with_menu(market)), padded(plan), padded_objective(objective, plan)


def with_menu(market: Market) -> Market:
    """The market with its menu in place of any funds, so that names and bounds compile nothing."""
    return market if market.funds is None else with_fields(market, funds=market.funds.menu)


def solver(
    market: Market, plan: Plan, objective: Objective, setting: Setting, points: int = 1
) -> TwoGrids:
    """A problem's two grids. A loan rate is always given, so that more problems share programs."""
    problem = padded_problem(with_fields(market, borrow_rate=market.loan_rate), plan, objective)
    method = setting.known.method(setting.scheme, setting.level)
    return two_grids(problem, setting.known, method, points)


def _solve(arguments: Arguments, values: Any, setting: Setting) -> Figures:
    grids, (kind, known, _, _, rtol) = solver(*arguments, setting, values.size), setting
    xp, objective = grids.xp, grids.objective
    if objective.QUADRATIC:
        found = mean_variance.answer(grids, kind, values)
    elif objective.SEEKS_THRESHOLD:
        found = shortfall.answer(grids, kind, values)
    else:
        found = grids(values, objective.at(values).target + xp.zeros_like(values))
    if known.costs:
        found["chance_of_ruin"] = found["chance_of_ruin_error"] = xp.full_like(values, xp.nan)

    found["error"] = status.relative_error(found, objective, rtol is not None, xp)
    flags = status.flags(found, known.riskless & ~grids.guide.has_premium, rtol, xp)
    kept = found.keys() - {"reached", "on_edge", "size"}
    return {name: found[name].astype(values.dtype) for name in kept} | {"status": flags}


def concrete(
    market: Market, plan: Plan, objective: Objective, values: Any, setting: Setting
) -> Figures:
    """For NumPy arrays. A point out of reach has the figures of the nearest that was found."""
    with np.errstate(all="ignore"):
        return _solve((market, plan, objective), values, setting)


def rough_value(
    market: Market, plan: Plan, objective: Objective, values: Any, setting: Setting
) -> Any:
    """An objective's value with no more work than its differences need, for NumPy arrays."""
    if not objective.SEEKS_THRESHOLD:
        return concrete(market, plan, objective, values, setting)["value"]
    with np.errstate(all="ignore"):
        return shortfall.rough_value(solver(market, plan, objective, setting), values)


def settled(solve: Callable[[Traits], Any], plan: Any, known: Traits, *, values: bool) -> Any:
    """`solve` for the traits that a traced plan turns out to have. Each case is compiled.

    Derivatives do not ask whether a plan is homogeneous, and `values` do.
    """
    # Under vmap the whole batch takes one branch, instead of both.
    costs, unscaled = (eqxi.unvmap_any(flag) for flag in at_run_time(plan))

    def without_costs() -> Any:
        free = known._replace(costs=False)
        if known.homogeneous is not None or known.only_wealth or not values:
            return solve(free)
        cases = (functools.partial(solve, free._replace(homogeneous=h)) for h in (False, True))
        return lax.cond(unscaled, *cases)

    if known.costs is None:
        return lax.cond(costs, lambda: solve(known._replace(costs=True)), without_costs)
    return solve(known) if known.costs else without_costs()


def is_usable(market: Market, plan: Plan, query: Query, scheme: str | None) -> Any:
    """Whether traced arguments meet every rule, for each point."""
    valid = is_valid(market, plan) & suits(market, plan, query.objective) & query.is_sound(jnp)
    return valid & ~at_run_time(plan)[0] if scheme == "wealth" else valid


@functools.partial(jax.jit, static_argnums=4)
@standard_promotion()
def traced(
    market: Market, plan: Plan, objective: Objective, values: Any, setting: Setting
) -> Figures:
    """The same as a pure JAX function."""
    # Without the barrier, XLA would spend long on working out tables from any constants.
    arguments = lax.optimization_barrier((market, plan, objective, values))
    market, plan, objective, values = _loops.varying(arguments, arguments)

    def solve(known: Traits) -> Figures:
        return _solve((market, plan, objective), values, setting._replace(known=known))

    found = settled(solve, plan, setting.known, values=True)
    valid = is_usable(market, plan, Query(setting.kind, values, objective), setting.scheme)
    return found | {"status": jnp.where(valid, found["status"], Status.INVALID.value)}
