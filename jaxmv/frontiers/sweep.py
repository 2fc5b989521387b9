"""`sweep`: frontier points for a batch of scenarios, over many devices and hosts.

The unit of work is a task: one scenario with a block of the query. Tasks do not depend on the
mesh, so neither do the answers.
"""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import ArrayLike

from jaxmv.frontiers import spread
from jaxmv.frontiers.frontier import Frontier, frontier_on_level
from jaxmv.frontiers.grid import Grid, as_grid, first_level, table_size
from jaxmv.frontiers.query import Query, is_traced, read_query
from jaxmv.frontiers.refinement import Progress, finer_levels
from jaxmv.frontiers.scenarios import Group, label, read_scenarios, whole
from jaxmv.frontiers.status import POOR, Status, warn
from jaxmv.problem import Market, Plan
from jaxmv.problem.rules import shown
from jaxmv.scheme.queries import SHARED_CHUNK, Kind

# Scenarios times query values. The result alone is then 600 MB in float64.
MAX_RESULTS = 10_000_000

_TROUBLES = {
    Status.OUT_OF_REACH: "cannot reach the {query} asked for, so those points are NaN",
    Status.INVALID: "break a rule once rounded to the working precision, so they are NaN",
    Status.NO_PREMIUM: "have mu not above rate, so their best strategy is all cash",
    Status.INACCURATE: "have an estimated error above {aim}; pass a Grid with a higher level",
    Status.ON_EDGE: "borrow as much as the grid allows, so they may be biased; lower max_leverage",
}


def sweep(
    market: Market | Sequence[Market],
    plan: Plan | Sequence[Plan],
    *,
    gamma: ArrayLike | None = None,
    mean: ArrayLike | None = None,
    std: ArrayLike | None = None,
    risk_aversion: ArrayLike | None = None,
    grid: Grid | None = None,
    mesh: Mesh | None = None,
    progress: Progress | bool | None = None,
) -> Frontier:
    """`frontier` for every scenario of a batch. Each field is shaped (*scenarios, *query).

    A point that is out of reach is NaN, with its `status`, and the rest go on. It can be used
    under `grad` and `jit`; as with `frontier`, nothing is then refined and nothing warns.

    Args:
        market, plan: each is a list, or has arrays as parameters. They broadcast together as in
            NumPy, except that the last axis of a `contribution` is its dates.
        gamma, mean, std, risk_aversion, grid: as in `frontier`. Every scenario gets the whole
            query. With one scenario, the query's values are what is spread.
        mesh: the devices to use, whatever their axes; by default all, on every host. Each process
            must make the same call, and gets the whole result.
        progress: True for a bar, or a function that is called as `progress(done, total)` with
            counts of scenarios (of points, if there is no batch). Not under `jit`.

    Raises:
        ValueError, TypeError: naming the argument and the scenario at fault.
    """
    query = read_query(gamma=gamma, mean=mean, std=std, risk_aversion=risk_aversion)
    grid = as_grid(grid)
    devices: Any = spread.as_mesh(mesh)
    if not (progress is None or isinstance(progress, bool) or callable(progress)):
        raise TypeError(f"progress={shown(progress)} must be True or a function of (done, total)")
    shape, groups = read_scenarios(market, plan)
    count, points = math.prod(shape), query.values.size
    if count * points > MAX_RESULTS:
        raise ValueError(
            f"{count:,} scenarios with {points:,} points each make {count * points:,}, and the "
            f"limit is {MAX_RESULTS:,}: split market and plan, or ask for fewer points"
        )
    jobs = [_job(group, query, grid, bool(shape)) for group in groups]

    traced = is_traced(market, plan, query.values)
    if traced:
        devices = spread.imposed_mesh((market, plan, query.values)) or devices
    else:
        plans = [group.plans.stack for group in groups]
        switches = [(p.periods, p.solvency, p.withdraw_surplus) for p in plans]
        spread.require_agreement(devices, (groups, switches, query, vars(grid)))
    # Under a caller's jit even work on constants is staged, and a Python loop would be unrolled.
    staged = traced and is_traced(jnp.negative(np.float32(0)))
    total, tasks = count if shape else points, sum(job.tasks for job in jobs)
    with _counter(None if staged else progress, total, tasks) as advance:
        found = [
            _solve_traced(job, devices, advance, staged)
            if traced
            else _solve(job, devices, advance)
            for job in jobs
        ]

    xp, order = jnp if traced else np, np.argsort(np.concatenate([g.places for g in groups]))

    def in_order(*fields: Any) -> Any:
        rows = [
            x.reshape(g.places.size, -1)[:, :points] for x, g in zip(fields, groups, strict=True)
        ]
        return xp.concatenate(rows)[order].reshape(shape + query.values.shape)

    result = jax.tree.map(in_order, *found)
    if traced:
        return result
    _warn_of(result.status, shape, query, grid)
    return jax.device_put(result)


class _Job(NamedTuple):
    """The tasks of one group."""

    group: Group
    kind: Kind
    blocks: Any  # the query's values, [block, point], the last one repeated to fill its block
    levels: tuple[int, ...]  # to solve on, and then to refine through
    rtol: float | None

    @property
    def tasks(self) -> int:
        return self.group.places.size * len(self.blocks)

    def inputs(self, tasks: np.ndarray) -> tuple[Market, Plan, Any]:
        scenario, block = np.divmod(tasks, len(self.blocks))
        group = self.group
        return group.markets.take(scenario), group.plans.take(scenario), self.blocks[block]

    def layout(self, mesh: Mesh, level: int) -> spread.Layout:
        periods, costs = self.group.plans.stack.periods, self.group.known.costs is not False
        return spread.layout(mesh, periods * table_size(periods, level, costs))

    def run(self, tasks: np.ndarray, level: int, chunk: spread.Layout, traced: bool) -> Frontier:
        static = self.kind, self.group.known, level, self.rtol
        return spread.run(frontier_on_level, static, self.inputs, tasks, chunk, traced)


def _job(group: Group, query: Query, grid: Grid, batched: bool) -> _Job:
    periods, costs = group.plans.stack.periods, group.known.costs is not False
    points = query.values.size
    if group.known.scales is False or points == 1:
        block, sweeps = 1, 1 if group.known.scales else points
    else:  # points that share a backward sweep stay together
        block, sweeps = min(points, SHARED_CHUNK) if batched else SHARED_CHUNK, 1
    padded = np.minimum(np.arange(points + -points % block), points - 1)

    # A scenario may take as much work as it would in `frontier`.
    searches = query.kind >= Kind.MEAN and not group.known.scales
    first = first_level(grid, periods, costs)
    finer = finer_levels(grid, periods, costs, sweeps, searches)
    blocks = whole(query.values).ravel()[padded].reshape(-1, block)
    return _Job(group, query.kind, blocks, (first, *finer), grid.rtol)


def _chunks(tasks: np.ndarray, size: int) -> Iterator[np.ndarray]:
    return (tasks[start : start + size] for start in range(0, tasks.size, size))


def _solve(job: _Job, mesh: Mesh, advance: Callable[[int], None]) -> Frontier:
    """Solve each task, and again on a finer grid while it is inaccurate and that helps."""
    todo, least = np.arange(job.tasks), np.full(job.tasks, np.inf)
    best: Any = None
    for level in job.levels:
        chunk, unsettled = job.layout(mesh, level), [todo[:0]]
        for tasks in _chunks(todo, chunk.size):
            found = job.run(tasks, level, chunk, traced=False)
            if best is None:
                best = jax.tree.map(lambda x: np.empty((job.tasks, x.shape[1]), x.dtype), found)
            error = np.nansum(found.mean_error + found.std_error, axis=1)
            better = (error < least[tasks]) | (level == job.levels[0])
            least[tasks[better]] = error[better]
            for name, field in vars(found).items():
                getattr(best, name)[tasks[better]] = field[better]
            poor = _flagged(found.status, Status.INACCURATE).any(1)
            unsettled.append(tasks[better & poor & (level < job.levels[-1])])
            advance(tasks.size - unsettled[-1].size)
        todo = np.concatenate(unsettled)
    return best


def _solve_traced(job: _Job, mesh: Mesh, advance: Callable[[int], None], staged: bool) -> Frontier:
    """Solve each task once. A caller's `jit` gets one loop on the devices, not one in Python."""
    chunk, parts = job.layout(mesh, job.levels[0]), []
    if staged:
        width = min(chunk.width, math.ceil(job.tasks / mesh.size))
        chunk = spread.Layout(mesh, math.ceil(job.tasks / (mesh.size * width)), width)
    for tasks in _chunks(np.arange(job.tasks), chunk.size):
        parts.append(job.run(tasks, job.levels[0], chunk, traced=True))
        jax.block_until_ready(parts[-1].status)
        advance(tasks.size)
    return jax.tree.map(lambda *fields: jnp.concatenate(fields), *parts)


@contextlib.contextmanager
def _counter(
    progress: Progress | bool | None, total: int, tasks: int
) -> Iterator[Callable[[int], None]]:
    """Gives a function that counts newly finished tasks, and reports them out of `total`."""
    with contextlib.ExitStack() as stack:
        report: Any = stack.enter_context(_bar()) if progress is True else progress
        finished = 0

        def advance(count: int) -> None:
            nonlocal finished
            finished += count
            if report:
                report(finished * total // tasks, total)

        advance(0)
        yield advance


@contextlib.contextmanager
def _bar() -> Iterator[Progress]:
    """A bar on standard error, drawn by the first process only."""
    from rich import console, progress

    columns = *progress.Progress.get_default_columns(), progress.MofNCompleteColumn()
    errors, hidden = console.Console(stderr=True), jax.process_index() > 0
    with progress.Progress(*columns, console=errors, disable=hidden, redirect_stdout=False) as bar:
        line = bar.add_task("Solving", total=None)
        yield lambda done, total: bar.update(line, completed=done, total=total)


def _flagged(status: Any, flag: Status) -> np.ndarray:
    """The points with `flag`. Of a point that is NaN, only the reason matters."""
    lost = Status.OUT_OF_REACH | Status.INVALID
    return (status & flag != 0) & ((status & lost == 0) | (flag in lost))


def _warn_of(status: Any, shape: tuple[int, ...], query: Query, grid: Grid) -> None:
    """One warning for each flag, with the count of scenarios that have it."""
    what, shape = ("scenarios", shape) if shape else ("points", status.shape or (1,))
    aim = f"rtol={grid.rtol:g}" if grid.rtol else f"{POOR:.1%}"
    for flag, trouble in _TROUBLES.items():
        marked = _flagged(status, flag).reshape(math.prod(shape), -1).any(1)
        if marked.any():
            warn(
                f"{marked.sum():,} of {marked.size:,} {what} "
                f"{trouble.format(query=query.name, aim=aim)} (Status.{flag.name}; the first is at "
                f"index {label(marked.argmax(), shape)})"
            )
