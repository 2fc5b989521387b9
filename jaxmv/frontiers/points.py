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
from jaxmv.frontiers import mean_variance, shortfall, status
from jaxmv.frontiers.guides import guides
from jaxmv.frontiers.query import Kind, Query
from jaxmv.frontiers.runners import CONCRETE, TRACED, Runner
from jaxmv.frontiers.status import Status
from jaxmv.frontiers.traits import Traits, at_run_time
from jaxmv.frontiers.two_grids import Figures, TwoGrids
from jaxmv.problem import Market, Plan, is_valid
from jaxmv.problem.model import with_fields
from jaxmv.problem.objectives import MeanVariance, Objective, Shortfall
from jaxmv.problem.objectives.checks import suits
from jaxmv.schemes.arrays import standard_promotion

Arguments = tuple[Market, Plan, Objective]


class Setting(NamedTuple):
    """All that compiled code depends on, beside the shapes of the problem."""

    kind: Kind
    known: Traits
    scheme: str | None
    level: int
    rtol: float | None


def written_out(market: Market, plan: Plan, xp: Any) -> tuple[Market, Plan]:
    """The problem with a loan rate and a whole schedule, so that more problems share a program."""
    schedule = xp.broadcast_to(plan.contribution, (plan.periods,))
    return with_fields(market, borrow_rate=market.loan_rate), with_fields(
        plan, contribution=schedule
    )


def _solve(
    run: Runner, market: Market, plan: Plan, objective: Objective, values: Any, setting: Setting
) -> Figures:
    xp, (kind, known, scheme, level, rtol) = run.xp, setting
    problem = *written_out(market, plan, xp), objective
    grids = TwoGrids(run, problem, known, known.method(scheme, level))
    guide = run.call_small(guides, None, *problem[:2])
    if isinstance(objective, MeanVariance):
        found = mean_variance.answer(grids, guide, kind, values)
    elif isinstance(objective, Shortfall):
        found = shortfall.answer(grids, guide, kind, values)
    else:
        found = grids(values, objective.at(values).target + xp.zeros_like(values))
    if known.costs:
        found["chance_of_ruin"] = xp.full_like(values, xp.nan)

    found["error"] = status.relative_error(found, objective, rtol is not None, xp)
    flags = status.flags(found, known.riskless & ~guide.has_premium, rtol, xp)
    kept = found.keys() - {"reached", "on_edge", "size"}
    return {name: found[name].astype(values.dtype) for name in kept} | {"status": flags}


def concrete(
    market: Market, plan: Plan, objective: Objective, values: Any, setting: Setting
) -> Figures:
    """For NumPy arrays. A point out of reach has the figures of the nearest that was found."""
    with np.errstate(all="ignore"):
        return _solve(CONCRETE, market, plan, objective, values, setting)


def settled(solve: Callable[[Traits], Any], plan: Plan, known: Traits, *, values: bool) -> Any:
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
        return _solve(TRACED, market, plan, objective, values, setting._replace(known=known))

    found = settled(solve, plan, setting.known, values=True)
    valid = is_usable(market, plan, Query(setting.kind, values, objective), setting.scheme)
    return found | {"status": jnp.where(valid, found["status"], Status.INVALID.value)}
