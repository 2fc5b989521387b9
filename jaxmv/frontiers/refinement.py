"""Solving a problem whose values are known: in chunks, refining, and explaining failure."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmv.frontiers import compiled, status
from jaxmv.frontiers.grid import MAX_LEVEL, MAX_NODES, Grid, first_level, table_size
from jaxmv.frontiers.query import Query, as_arrays
from jaxmv.problem import Market, Plan
from jaxmv.scheme import given, queries, searched
from jaxmv.scheme.derivatives import traits
from jaxmv.scheme.points import COARSE, FINE, Method
from jaxmv.scheme.queries import Answer, Kind
from jaxmv.scheme.setting import Costs

Progress = Callable[[int, int], Any]

# Refinement stops before a solve would visit more nodes than this, over all dates and sweeps: a
# few seconds' work when nobody asked for it, and a few minutes' for an `rtol`.
UNASKED_WORK = 1e8
ASKED_WORK = 3e9
# A search for a mean or std takes about this many sweeps, unless all points share one.
SWEEPS_PER_SEARCH = 6


class Solved(NamedTuple):
    """An answer as flat NumPy arrays."""

    answer: Answer
    status: np.ndarray
    method: Method


def _chunk(market: Market, plan: Plan, kind: Kind, values: np.ndarray, method: Method) -> Answer:
    arguments = market, plan, np.asarray(kind, np.int32), values
    if kind >= Kind.MEAN:
        return jax.tree.map(np.asarray, compiled.call(searched.answer, method, *arguments))
    grids = ((*arguments, np.asarray(stride, values.dtype)) for stride in (FINE, COARSE))
    fine, coarse = compiled.call_twice(given.on_grid, method, *grids)
    return given.combine(coarse, fine, plan.periods, method.level, np)


def _solve(
    market: Market, plan: Plan, query: Query, method: Method, progress: Progress | None
) -> Answer:
    """Chunks have a fixed size, so that queries of every shape share one program."""
    size = (
        queries.SHARED_CHUNK if method.scales else queries.sweep_chunk(compiled.device().platform)
    )
    values = as_arrays(query.values, np).ravel()
    padded = np.concatenate([values, np.full(-values.size % size, values[-1])])
    parts = []
    for start in range(0, values.size, size):
        if progress:
            progress(start, values.size)
        parts.append(_chunk(market, plan, query.kind, padded[start : start + size], method))
    if progress:
        progress(values.size, values.size)
    return jax.tree.map(lambda *chunks: np.concatenate(chunks)[: values.size], *parts)


def finer_levels(grid: Grid, periods: int, costs: bool, sweeps: int, searches: bool) -> list[int]:
    """The levels after the first that are affordable. With `searches`, each sweep is a search."""
    budget = ASKED_WORK if grid.rtol else UNASKED_WORK if grid.level is None else 0
    most = min(MAX_NODES, budget / (periods * sweeps * (SWEEPS_PER_SEARCH if searches else 1)))
    levels = range(first_level(grid, periods, costs) + 1, MAX_LEVEL + 1)
    return [level for level in levels if table_size(periods, level, costs) <= most]


def solve_concrete(
    market: Market, plan: Plan, query: Query, grid: Grid, progress: Progress | None = None
) -> Solved:
    """Solve, refine while that is wanted and affordable, and warn or raise as the result needs."""
    market, plan = as_arrays((market, plan), np)
    known = traits(plan)
    costs, scales = bool(known.costs), bool(known.scales)
    method = Method(
        first_level(grid, plan.periods, costs), Costs.FULL if costs else Costs.NONE, scales
    )
    sweeps, searches = (1, False) if scales else (query.values.size, query.kind >= Kind.MEAN)

    best = None
    while True:
        answer = _solve(market, plan, query, method, progress)
        if not answer.reached.all():
            raise ValueError(_out_of_reach(market, plan, query, answer, method))
        error = status.relative_error(answer, grid.rtol is not None, np)
        if best is not None and not error.max() < best[1].max():
            break  # rounding has taken over
        best = Solved(answer, status.flags(answer, market, grid.rtol, np), method), error
        method = method._replace(level=method.level + 1)
        if not np.any(best[0].status & status.Status.INACCURATE):
            break
        if method.level not in finer_levels(grid, plan.periods, costs, sweeps, searches):
            break
    solved, error = best
    status.warn_of(solved.status, error, market, solved.method.level, grid.rtol)
    return solved


def _out_of_reach(market: Market, plan: Plan, query: Query, answer: Answer, method: Method) -> str:
    """Say which value failed, and what can be reached."""
    failed = int(np.argmin(answer.reached))
    value, name = query.values.flat[failed], query.name
    if query.kind is Kind.RISK_AVERSION:
        return f"{name}={value:.10g} falls in a gap that a fixed cost leaves: ask by gamma"

    # The frontier's ends are the nearest points to figures far too low and too high.
    ends = _solve(market, plan, Query(query.kind, np.array([-1e30, 1e30])), method, None)
    low, high = getattr(ends.points, name)
    if market.stock.mu <= market.rate:
        return (
            f"{name}={value:.10g} is out of reach: mu is not above rate, so only all cash, "
            f"with {name}={low:.7g}, is efficient"
        )
    reach = f"this plan can reach {name} from {low:.7g} (all cash) to {high:.6g}"
    if not low < value < high:
        return f"{name}={value:.10g} is out of reach: {reach}"
    nearest = getattr(answer.points, name)[failed]
    return (
        f"{name}={value:.10g} falls in a gap of the frontier, as a fixed cost can leave: "
        f"one end of the gap is at {name}={nearest:.7g}, and {reach}"
    )
