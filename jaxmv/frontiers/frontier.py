"""`frontier`: the best strategies' figures, for mean-variance or any other objective."""

from typing import Any

import jax
from jaxtyping import ArrayLike

from jaxmv.frontiers.gradients import differentiable
from jaxmv.frontiers.grid import Grid, as_grid, settings
from jaxmv.frontiers.points import Setting
from jaxmv.frontiers.query import Query, read_query
from jaxmv.frontiers.refinement import Progress, Solved, solve_concrete
from jaxmv.frontiers.result import Frontier, assembled
from jaxmv.frontiers.traits import traits
from jaxmv.problem import Market, Plan, check_problem
from jaxmv.problem.objectives import Objective
from jaxmv.problem.objectives.checks import check_objective
from jaxmv.problem.padding import as_float
from jaxmv.problem.rules import is_traced


def frontier(
    market: Market,
    plan: Plan,
    *,
    gamma: ArrayLike | None = None,
    mean: ArrayLike | None = None,
    std: ArrayLike | None = None,
    risk_aversion: ArrayLike | None = None,
    grid: Grid | None = None,
    progress: Progress | None = None,
    objective: Objective | None = None,
    expected_shortfall: ArrayLike | None = None,
) -> Frontier:
    """Find the best strategies for final wealth W, and give their figures.

    With no `objective` they have the least variance for their mean. Give at most one of `gamma`,
    `mean`, `std` and `risk_aversion`, as a scalar or an array; with none, the result is 50 points
    from all cash upward. It can be used under `jit`, `vmap` and `grad`; errors and warnings then
    become flags in `status`.

    Args:
        market, plan: the problem.
        gamma: minimise E[(W - gamma/2)^2].
        mean, std: the efficient point with this mean or standard deviation of W.
        risk_aversion: the point that maximises E[W] - risk_aversion x Var[W].
        grid: numerical settings.
        progress: called as `progress(done, total)` with counts of points, unless traced.
        objective: such as `MeanShortfall` or `Goal`, in place of mean-variance. An array of its
            weights, amounts or risk aversions gives a point for each.
        expected_shortfall: with `MeanShortfall()` or `SpendingShortfall()` and no weight, the point
            with the highest mean or the most spending that has this expected shortfall.

    Raises:
        ValueError, TypeError: naming the argument at fault. A figure that is out of reach gets the
            range that can be reached.
    """
    asked = {"gamma": gamma, "mean": mean, "std": std, "risk_aversion": risk_aversion}
    query, tried = prepared(
        market, plan, grid, objective, expected_shortfall=expected_shortfall, **asked
    )
    if is_traced(market, plan, query.objective, query.values):
        return traced_frontier(market, plan, query, tried[0])
    return from_solved(solve_concrete(market, plan, query, tried, progress), query)


def prepared(
    market: Market, plan: Plan, grid: Grid | None, objective: Any, **asked: Any
) -> tuple[Query, list[Setting]]:
    """Check a call's arguments. Returns its query, and the settings to solve and refine it on."""
    check_problem(market, plan)
    query = read_query(objective, **asked)
    check_objective(market, plan, query.objective)
    return query, settings(
        as_grid(grid), market, plan, query, traits(market, plan, query.objective)
    )


def from_solved(solved: Solved, query: Query) -> Frontier:
    """The result of a concrete solve."""
    shaped = {name: values.reshape(query.values.shape) for name, values in solved.figures.items()}
    return jax.device_put(assembled(shaped, query, solved.settings[0].known))


def traced_frontier(market: Market, plan: Plan, query: Query, setting: Setting) -> Frontier:
    """`frontier` as a pure JAX function: no refinement, and no errors from values."""
    dtype = jax.dtypes.canonicalize_dtype(float)
    # To convert a weakly typed tracer here would cost `grad` a millisecond for each parameter.
    given = jax.tree.map(
        lambda x: x if getattr(x, "dtype", None) is dtype else as_float(x),
        ((market, plan, query.objective), query.values),
    )
    found = differentiable(*given, setting)
    return assembled(found, query, setting.known)
