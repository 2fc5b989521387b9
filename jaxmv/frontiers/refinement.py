"""Solving a problem whose values are known: in blocks, refining, and explaining failure."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmv.frontiers import points, status
from jaxmv.frontiers.execution import Figures
from jaxmv.frontiers.points import Arguments, Setting
from jaxmv.frontiers.query import Kind, Query, as_arrays
from jaxmv.frontiers.status import LOST, Status
from jaxmv.frontiers.two_grids import SHARED_CHUNK
from jaxmv.problem import Market, Plan
from jaxmv.problem.rules import written
from jaxmv.schemes import holdings

Progress = Callable[[int, int], Any]


class Solved(NamedTuple):
    """An answer as NumPy arrays, with a leading axis of tasks."""

    figures: Figures
    settings: list[Setting]  # the one that each task's figures are from


def refined(
    solve: Callable[[Setting, np.ndarray], Iterable[tuple[np.ndarray, Figures]]],
    count: int,
    settings: Sequence[Setting],
    advance: Callable[[int], Any],
) -> Solved:
    """Solve each task, and again on later settings for as long as it is inaccurate and that helps.

    `solve` yields some of the tasks that it is given at a time, with their figures. `advance` is
    told how many more are final.
    """
    best: Figures = {}
    todo, chosen, least = np.arange(count), np.zeros(count, int), np.full(count, np.inf)
    last: dict[str | None, np.ndarray] = {}
    for number, setting in enumerate(settings):
        before, unsettled = last.setdefault(setting.scheme, np.full(count, np.inf)), [todo[:0]]
        for tasks, found in solve(setting, todo) if todo.size else ():
            flags = found["status"].reshape(tasks.size, -1)
            errors = np.nan_to_num(found["error"].reshape(flags.shape), nan=np.inf)
            error = np.where(flags & LOST, 0, errors).max(axis=1)
            better = (error < least[tasks]) | (number == 0)
            for name, values in found.items():
                shape = count, *values.shape[1:]
                best.setdefault(name, np.empty(shape, values.dtype))[tasks[better]] = values[better]
            least[tasks[better]], chosen[tasks[better]] = error[better], number

            flags = best["status"][tasks].reshape(flags.shape)
            poor = ((flags & Status.INACCURATE != 0) & (flags & LOST == 0)).any(axis=1)
            # If a finer level is no better, rounding has taken over.
            helps = (error < before[tasks]) | np.isinf(before[tasks])
            before[tasks] = error
            unsettled.append(tasks[poor & helps & (number + 1 < len(settings))])
            advance(tasks.size - unsettled[-1].size)
        todo = np.concatenate(unsettled)
    return Solved(best, [settings[number] for number in chosen])


def solve_concrete(
    market: Market, plan: Plan, query: Query, settings: Sequence[Setting], progress: Progress | None
) -> Solved:
    """Solve each point, refine it as it needs, and warn or raise as the result does."""
    problem = market, plan, query.objective
    values = as_arrays(query.values.ravel())
    report, finished = progress or (lambda done, total: None), 0

    def solve(setting: Setting, todo: np.ndarray) -> Iterable[tuple[np.ndarray, Figures]]:
        method = setting.known.method(setting.scheme, setting.level)
        size = 1 if isinstance(method, holdings.Method) and not method.homogeneous else SHARED_CHUNK
        for start in range(0, todo.size, size):
            tasks = todo[start : start + size]
            yield tasks, points.concrete(*problem, values[tasks], setting)

    def advance(count: int) -> None:
        nonlocal finished
        finished += count
        report(finished, values.size)

    report(0, values.size)
    rough = query.objective.IS_CHANCE and _has_few_atoms(market, plan)
    solved = refined(solve, values.size, settings[:1] if rough else settings, advance)
    found = solved.figures
    if (found["status"] & Status.OUT_OF_REACH).any():
        raise ValueError(_out_of_reach(problem, query, found, settings[0]))
    if not np.isfinite(found["error"]).all():
        raise ValueError(
            f"the solution overflows {values.dtype}: check that the parameters are fractions a "
            "year, or use more periods, a lower target or less extreme jumps"
        )
    level = max(setting.level for setting in solved.settings)
    status.warn_of(found["status"], found["error"], market, level, settings[0].rtol, rough)
    if plan.spending is not None and (chance := found["chance_of_ruin"].min()) > 0.5:
        status.warn(
            f"the money runs out with a chance of {chance:.0%}, and the least spending is then a "
            "debt: lower that, start with more, or give the expected shortfall more weight"
        )
    if caution := query.objective.caution(market, plan):
        status.warn(caution)
    return solved


def _has_few_atoms(market: Market, plan: Plan) -> bool:
    if market.funds is not None:
        return False
    with jax.ensure_compile_time_eval():
        smooth = market.stock.has_diffusion
        return not smooth and bool(market.stock.largest_atom(plan.dt) > status.POOR)


def _out_of_reach(problem: Arguments, query: Query, found: Figures, setting: Setting) -> str:
    """Say which value failed, and what can be reached."""
    failed = int(np.argmax(found["status"] & Status.OUT_OF_REACH))
    value, name = query.values.flat[failed], query.name
    cause = ", as a fixed cost can leave" if setting.known.fee else ""
    if query.kind is Kind.RISK_AVERSION:
        return f"{name}={value:.10g} falls in a gap of the frontier{cause}: ask by gamma"

    # The frontier's ends are the nearest points to figures far too low and too high.
    far = np.array([-1e30, 1e30], found[name].dtype)
    low, high = points.concrete(*problem, far, setting)[name]
    if found["status"][failed] & Status.NO_PREMIUM:
        return (
            f"{name}={value:.10g} is out of reach: mu is not above rate, so only all cash, "
            f"with {name}={written(low)}, is efficient"
        )
    start = " (all cash)" if setting.known.riskless else ""
    reach = f"this plan can reach {name} from {written(low)}{start} to {written(high, 6)}"
    if not low < value < high:
        return f"{name}={value:.10g} is out of reach: {reach}"
    return (
        f"{name}={value:.10g} falls in a gap of the frontier{cause}: "
        f"one end of the gap is at {name}={written(found[name][failed])}, and {reach}"
    )
