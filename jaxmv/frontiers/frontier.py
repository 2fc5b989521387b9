"""`frontier`: the least standard deviation of final wealth for each mean."""

import functools
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxmv import _loops
from jaxmv.frontiers import status
from jaxmv.frontiers.grid import Grid, as_grid, first_level
from jaxmv.frontiers.query import Query, as_arrays, is_traced, read_query
from jaxmv.frontiers.refinement import Progress, Solved, solve_concrete
from jaxmv.frontiers.status import Status
from jaxmv.problem import Market, Plan, check_problem, is_valid
from jaxmv.scheme import derivatives
from jaxmv.scheme.queries import Answer, Kind

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class Frontier(eqx.Module):
    """Points of the efficient frontier. Every field is shaped like the query.

    Attributes:
        mean, std: of final wealth.
        gamma: twice the target; the strategy minimises E[(W - gamma/2)^2].
        risk_aversion: 1 / (gamma - 2 mean), infinite at all cash.
        stock_weight: the share of wealth in stock after the first date's trade.
        mean_error, std_error: estimated absolute errors from the grid.
        status: 0, or a sum of `Status` flags.
    """

    mean: Float[Array, "*query"]
    std: Float[Array, "*query"]
    gamma: Float[Array, "*query"]
    risk_aversion: Float[Array, "*query"]
    stock_weight: Float[Array, "*query"]
    mean_error: Float[Array, "*query"]
    std_error: Float[Array, "*query"]
    status: Int[Array, "*query"]

    def table(self) -> "pd.DataFrame":
        """One row a point."""
        import pandas as pd

        return pd.DataFrame({name: np.ravel(values) for name, values in vars(self).items()})

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw mean against std, on `ax` or a new figure. `style` goes to Matplotlib's `plot`."""
        from jaxmv.plot.frontier import plot_frontier

        return plot_frontier(np.asarray(self.std), np.asarray(self.mean), ax, **style)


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
) -> Frontier:
    """Find the strategies with the least variance of final wealth W for their mean.

    Give at most one of `gamma`, `mean`, `std` and `risk_aversion`, as a scalar or an array. With
    none, the result is 50 points from all cash upward. It can be used under `jit`, `vmap` and
    `grad`; errors and warnings then become flags in `status`.

    Args:
        market, plan: the problem.
        gamma: minimise E[(W - gamma/2)^2].
        mean, std: the efficient point with this mean or standard deviation of W.
        risk_aversion: the point that maximises E[W] - risk_aversion x Var[W].
        grid: numerical settings.
        progress: called as `progress(done, total)` with counts of points, unless traced.

    Raises:
        ValueError, TypeError: naming the argument at fault. A mean or std that is out of reach gets
            the range that can be reached.
    """
    check_problem(market, plan)
    query = read_query(gamma=gamma, mean=mean, std=std, risk_aversion=risk_aversion)
    grid = as_grid(grid)
    if is_traced(market, plan, query.values):
        return traced_frontier(market, plan, query, grid)
    return from_solved(solve_concrete(market, plan, query, grid, progress), query)


def from_solved(solved: Solved, query: Query) -> Frontier:
    """The result of a concrete solve."""
    values = Query(query.kind, as_arrays(query.values, np))
    return jax.device_put(_assemble(solved.answer, solved.status, values, np))


def traced_frontier(market: Market, plan: Plan, query: Query, grid: Grid) -> Frontier:
    """`frontier` as a pure JAX function: no refinement, no warnings and no errors from values."""
    known = derivatives.traits(plan)
    level = first_level(grid, plan.periods, known.costs is not False)
    arrays = as_arrays((market, plan, query.values))
    return frontier_on_level(*arrays, query.kind, known, level, grid.rtol)


@functools.partial(jax.jit, static_argnums=(3, 4, 5, 6))
def frontier_on_level(
    market: Market,
    plan: Plan,
    values: Array,
    kind: Kind,
    known: derivatives.Traits,
    level: int,
    rtol: float | None,
) -> Frontier:
    """`traced_frontier` for arrays, once all that compiled code depends on is settled."""
    market, plan, values = _loops.varying((market, plan, values), (market, plan, values))
    query = Query(kind, values)
    answer = derivatives.answer(market, plan, values.ravel(), kind, known, level)
    valid = is_valid(market, plan) & query.is_sound(jnp).ravel()
    flags = jnp.where(valid, status.flags(answer, market, rtol, jnp), Status.INVALID.value)
    # A factor, so that derivatives are NaN too. A given gamma is always in reach.
    usable = valid & answer.reached if kind >= Kind.MEAN else valid
    factor = jnp.where(usable, 1, jnp.nan).reshape(values.shape)
    result = _assemble(answer, flags, query, jnp)
    return jax.tree.map(lambda x: x if x is result.status else x * factor, result)


def _assemble(answer: Answer, flags: Any, query: Query, xp: Any) -> Frontier:
    mean, std, stock_weight, mean_error, std_error, _ = answer.points
    gap = answer.gamma - 2 * mean
    risk_aversion = xp.where(gap > 0, 1 / xp.where(gap > 0, gap, 1), xp.inf)
    if query.kind is Kind.RISK_AVERSION:
        risk_aversion = query.values
    fields = mean, std, answer.gamma, risk_aversion, stock_weight, mean_error, std_error, flags
    return Frontier(*(field.reshape(query.values.shape) for field in fields))
