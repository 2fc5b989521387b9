"""The problems of the benchmark, and how each contender solves them.

A task does its preparation and returns the call to be timed. That call returns plain numbers, so
the time includes waiting for JAX to finish.
"""

import dataclasses
import importlib
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxmv.scheme import sizes

import jaxmv
from experiments.cases import CASES, changed
from jaxmv import Market, Plan
from jaxmv.frontiers.grid import table_size

Call = Callable[[], Any]

OURS = ("jaxmv", "jaxmv32")
RIVALS = {
    "paper": "paper_scheme",
    "differences": "finite_differences",
    "wealth": "wealth_programme",
}

KOU, PENSION = CASES["paper_kou_20"], CASES["pension"]
# A fixed cost alone, so that one rival can take part: none of them has a proportional cost.
FIXED_COST = 0.05
POINTS: dict[str, tuple[Market, Plan, float]] = {
    "point": (KOU.market, KOU.plan, KOU.gamma),
    "contributions": (PENSION.market, PENSION.plan, PENSION.gamma),
    "costs": (KOU.market, dataclasses.replace(KOU.plan, fixed_cost=FIXED_COST), KOU.gamma),
}
# What the rivals can move both ways. jaxmv's gradient also has the costs and the initial stock.
PARAMETERS = (*vars(KOU.market.stock), "rate", "horizon", "wealth", "max_leverage", "contribution")
# A share of each parameter: wide enough to step over a coarse grid's noise.
DIFFERENCE_STEP = 3e-2


def _holder(market: Market, plan: Plan, name: str) -> Any:
    return next(part for part in (market.stock, market, plan) if name in vars(part))


def magnitude(name: str) -> float:
    """A parameter's value in the Kou problem, or one unit of money for the contribution of zero."""
    return getattr(_holder(KOU.market, KOU.plan, name), name) or 1.0


def _moved(name: str, step: float) -> tuple[Market, Plan]:
    value = getattr(_holder(KOU.market, KOU.plan, name), name)
    return changed(KOU.market, KOU.plan, **{name: value + step})


def central_differences(point: Callable[..., Sequence[float]], share: float) -> list[float]:
    """The derivative of the Kou point's std in each of `PARAMETERS`."""
    slopes = []
    for name in PARAMETERS:
        step = share * magnitude(name)
        up, down = (point(*_moved(name, move), KOU.gamma)[1] for move in (step, -step))
        slopes.append((up - down) / (2 * step))
    return slopes


def rival(contender: str, task: str, gammas: Sequence[float] = (), **resolution: Any) -> Call:
    """A rival's call. It raises NotImplementedError for a plan that the method cannot solve."""
    module = importlib.import_module(f"experiments.baselines.{RIVALS[contender]}")
    point = partial(module.point, **resolution)
    if task == "gradient":
        return partial(central_differences, point, DIFFERENCE_STEP)
    if task != "frontier":
        return partial(point, *POINTS[task])
    if hasattr(module, "frontier"):
        return lambda: (*module.frontier(KOU.market, KOU.plan, gammas, **resolution), gammas)
    return lambda: (*np.transpose([point(KOU.market, KOU.plan, g) for g in gammas]), gammas)


def _solve(market: Market, plan: Plan, level: int | None = None, **query: Any) -> Call:
    grid = jaxmv.Grid(level=level)

    def call() -> list[np.ndarray]:
        found = jaxmv.frontier(market, plan, grid=grid, **query)
        return [np.asarray(field) for field in (found.mean, found.std, found.gamma)]

    return call


def _point(name: str, level: int | None = None) -> Call:
    market, plan, gamma = POINTS[name]
    return _solve(market, plan, level, gamma=gamma)


def _std(market: Market, plan: Plan) -> jax.Array:
    return jaxmv.frontier(market, plan, gamma=KOU.gamma).std


def _gradient(jit: bool = True, **changes: Any) -> Call:
    problem, gradient = changed(KOU.market, KOU.plan, **changes), jax.grad(_std, (0, 1))
    gradient = jax.jit(gradient) if jit else gradient

    def call() -> list[float]:
        in_market, in_plan = jax.block_until_ready(gradient(*problem))
        return [float(getattr(_holder(in_market, in_plan, name), name)) for name in PARAMETERS]

    return call


def gradient_and_solves(jit: bool = True, **changes: Any) -> dict[str, Call]:
    """A gradient, and the function that it differentiates: under `jit`, and called directly."""
    problem, traced = changed(KOU.market, KOU.plan, **changes), jax.jit(_std)
    return {
        "gradient": _gradient(jit, **changes),
        "traced": lambda: float(traced(*problem)),
        "direct": lambda: float(_std(*problem)),
    }


def _gammas(count: int) -> Call:
    gammas = PENSION.gamma * np.linspace(0.7, 1.5, count)
    return _solve(PENSION.market, PENSION.plan, gamma=gammas)


def _dates(count: int) -> Call:
    """The grid would grow with the dates, so it is held still for the rest of this process."""
    level = sizes.DEFAULT_LEVEL
    usual = table_size(KOU.plan.periods, level, False)
    sizes.BASE_PERIODS = max(sizes.BASE_PERIODS, count)
    if table_size(count, level, False) != usual:
        raise RuntimeError(f"the grid for {count} dates is not the grid for {KOU.plan.periods}")
    return _solve(KOU.market, dataclasses.replace(KOU.plan, periods=count), level)


def _scenarios(count: int) -> Call:
    stocks = [dataclasses.replace(KOU.market.stock, mu=mu) for mu in np.linspace(0.06, 0.1, count)]
    markets = [dataclasses.replace(KOU.market, stock=stock) for stock in stocks]
    return lambda: np.asarray(jaxmv.sweep(markets, KOU.plan, gamma=KOU.gamma).std).mean()


def _paths(count: int) -> Call:
    policy = jaxmv.solve(PENSION.market, PENSION.plan, gamma=PENSION.gamma)
    return lambda: float(jaxmv.simulate(policy, jax.random.key(0), paths=count).mean)


_OUR_TASKS: dict[str, Callable[..., Call]] = {
    **{name: partial(_point, name) for name in POINTS},
    "frontier": partial(_solve, KOU.market, KOU.plan),
    "gradient": _gradient,
    "pension-frontier": partial(_solve, PENSION.market, PENSION.plan),
    "pension-mean": partial(_solve, PENSION.market, PENSION.plan, mean=PENSION.mean),
    "gammas": _gammas,
    "dates": _dates,
    "scenarios": _scenarios,
    "paths": _paths,
}


def prepare(contender: str, task: str, **setting: Any) -> Call:
    """The call that solves `task` with the contender's method."""
    return _OUR_TASKS[task](**setting) if contender in OURS else rival(contender, task, **setting)
