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
from jaxmv.frontiers.execution import Figures
from jaxmv.frontiers.gradients import differentiable
from jaxmv.frontiers.grid import Grid, as_grid, kept_nodes, settings
from jaxmv.frontiers.points import Setting
from jaxmv.frontiers.query import Kind, Query, read_query
from jaxmv.frontiers.refinement import Progress, refined
from jaxmv.frontiers.result import Frontier, assembled
from jaxmv.frontiers.scenarios import Group, label, read_scenarios, whole
from jaxmv.frontiers.status import LOST, POOR, Status, warn
from jaxmv.frontiers.two_grids import SHARED_CHUNK
from jaxmv.problem import Market, Plan
from jaxmv.problem.objectives import Objective
from jaxmv.problem.rules import is_traced, shown
from jaxmv.schemes import holdings

# Scenarios times query values. The result alone is then 600 MB in float64.
MAX_RESULTS = 10_000_000

_TROUBLES = {
    Status.OUT_OF_REACH: "cannot reach the {query} asked for, so those points are NaN",
    Status.INVALID: "break a rule once rounded to the working precision, so they are NaN",
    Status.NO_PREMIUM: "have mu not above rate, so their best strategy is all cash",
    Status.INACCURATE: "have an estimated error above {aim}; use a grid with a higher level=",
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
    objective: Objective | None = None,
    expected_shortfall: ArrayLike | None = None,
) -> Frontier:
    """`frontier` for every scenario of a batch. Each field is shaped (*scenarios, *query).

    A point that is out of reach is NaN, with its `status`, and the rest go on. It can be used
    under `grad` and `jit`; as with `frontier`, nothing is then refined and nothing warns.

    Args:
        market, plan: each is a list, or has arrays as parameters. They broadcast together as in
            NumPy, except that the last axis of a schedule is its dates.
        gamma, mean, std, risk_aversion, objective, expected_shortfall, grid: as in `frontier`.
            Every scenario gets the whole query. With one scenario, its values are what is spread.
        mesh: the devices to use, whatever their axes; by default all, on every host. Each process
            must make the same call, and gets the whole result.
        progress: True for a bar, or a function that is called as `progress(done, total)` with
            counts of scenarios (of points, if there is no batch). Not under `jit`.

    Raises:
        ValueError, TypeError: naming the argument and the scenario at fault.
    """
    asked = {"gamma": gamma, "mean": mean, "std": std, "risk_aversion": risk_aversion}
    query = read_query(objective, expected_shortfall=expected_shortfall, **asked)
    grid = as_grid(grid)
    devices: Any = spread.as_mesh(mesh)
    if not (progress is None or isinstance(progress, bool) or callable(progress)):
        raise TypeError(f"progress={shown(progress)} must be True or a function of (done, total)")
    shape, groups = read_scenarios(market, plan, query.objective)
    count, points = math.prod(shape), query.values.size
    if count * points > MAX_RESULTS:
        raise ValueError(
            f"{count:,} scenarios with {points:,} points each make {count * points:,}, and the "
            f"limit is {MAX_RESULTS:,}: split market and plan, or ask for fewer points"
        )
    jobs = [_job(group, query, grid, bool(shape)) for group in groups]

    traced = is_traced(market, plan, query.objective, query.values)
    if traced:
        devices = spread.imposed_mesh((market, plan, query.objective, query.values)) or devices
    else:
        plans = [group.plans.stack for group in groups]
        switches = [(p.periods, p.solvency, p.withdraw_surplus) for p in plans]
        spread.require_agreement(
            devices, (groups, switches, query[1:], list(repr((query.kind, grid)).encode()))
        )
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
    costs = all(group.known.costs for group in groups)
    result = assembled(result, query, groups[0].known._replace(costs=costs))
    if traced:
        return result
    _warn_of(result.status, shape, query, grid)
    return jax.device_put(result)


class _Job(NamedTuple):
    """The tasks of one group."""

    group: Group
    query: Query
    blocks: Any  # the query's values, [block, point], the last one repeated to fill its block
    settings: list[Setting]  # to solve on, and then to refine through

    @property
    def tasks(self) -> int:
        return self.group.places.size * len(self.blocks)

    def inputs(self, tasks: np.ndarray) -> tuple[tuple[Market, Plan, Objective], Any]:
        scenario, block = np.divmod(tasks, len(self.blocks))
        aims = jax.tree.map(lambda x: whole(x)[None][0 * tasks], self.query.objective)
        problem = self.group.markets.take(scenario), self.group.plans.take(scenario), aims
        return problem, self.blocks[block]

    def layout(self, mesh: Mesh, setting: Setting) -> spread.Layout:
        return spread.layout(mesh, kept_nodes(setting, self.blocks.shape[1]))

    def run(
        self, tasks: np.ndarray, setting: Setting, chunk: spread.Layout, traced: bool
    ) -> Figures:
        return spread.run(differentiable, (setting,), self.inputs, tasks, chunk, traced)


def _job(group: Group, query: Query, grid: Grid, batched: bool) -> _Job:
    points, known = query.values.size, group.known
    tried = settings(grid, group.markets.take(0), group.plans.take(0), query, known)
    # Points that share a recursion or a table stay together.
    method = known.method(grid.scheme, 0)
    shared = known.homogeneous is not False or not isinstance(method, holdings.Method)
    block = 1 if points == 1 or not shared else SHARED_CHUNK
    if batched or (query.kind is not Kind.GAMMA and not known.homogeneous):
        block = min(points, block)
    padded = np.minimum(np.arange(points + -points % block), points - 1)
    return _Job(group, query, whole(query.values).ravel()[padded].reshape(-1, block), tried)


def _chunks(tasks: np.ndarray, size: int) -> Iterator[np.ndarray]:
    return (tasks[start : start + size] for start in range(0, tasks.size, size))


def _solve(job: _Job, mesh: Mesh, advance: Callable[[int], None]) -> Figures:
    def solve(setting: Setting, todo: np.ndarray) -> Iterator[tuple[np.ndarray, Figures]]:
        chunk = job.layout(mesh, setting)
        for tasks in _chunks(todo, chunk.size):
            yield tasks, job.run(tasks, setting, chunk, traced=False)

    return refined(solve, job.tasks, job.settings, advance).figures


def _solve_traced(job: _Job, mesh: Mesh, advance: Callable[[int], None], staged: bool) -> Figures:
    """Solve each task once. A caller's `jit` gets one loop on the devices, not one in Python."""
    chunk, parts = job.layout(mesh, job.settings[0]), []
    if staged:
        width = min(chunk.width, math.ceil(job.tasks / mesh.size))
        chunk = spread.Layout(mesh, math.ceil(job.tasks / (mesh.size * width)), width)
    for tasks in _chunks(np.arange(job.tasks), chunk.size):
        parts.append(job.run(tasks, job.settings[0], chunk, traced=True))
        jax.block_until_ready(parts[-1]["status"])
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
    return (status & flag != 0) & ((status & LOST == 0) | (flag in LOST))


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
