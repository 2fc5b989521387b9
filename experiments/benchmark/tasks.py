"""The calls that are timed.

A task does its preparation and returns the call. That call returns NumPy arrays by name, so its
time includes waiting for JAX. Rivals are imported late, to keep Numba out of jaxmv's processes.
"""

import dataclasses
import importlib
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np

import jaxmv
from experiments.benchmark import problems
from experiments.benchmark.problems import KOU, PROBLEMS
from jaxmv.problem.padding import capacity
from jaxmv.schemes.wealth import sizes

Figures = dict[str, Any]
Call = Callable[[], Figures]


def _figures(found: jaxmv.Frontier) -> Figures:
    names = ("mean", "std", "gamma") if found.value is None else ("value",)
    return {name: np.ravel(np.asarray(getattr(found, name))) for name in names}


def solve(problem: str, level: int | None = None) -> Call:
    """`jaxmv.frontier` at its default settings, or at a `level`."""
    case, grid = PROBLEMS[problem], jaxmv.Grid(level=level)
    return lambda: _figures(jaxmv.frontier(case.market, case.plan, grid=grid, **case.query))


def gradient(problem: str, jit: bool, whole_plan: bool = False) -> Call:
    """The gradient of a point's value or else its std, in the market and perhaps the whole plan."""
    case = PROBLEMS[problem]

    def figure(market: jaxmv.Market, plan: jaxmv.Plan = case.plan) -> jax.Array:
        point = jaxmv.frontier(market, plan, **case.query)
        return point.std if point.value is None else point.value

    given = (case.market, case.plan) if whole_plan else (case.market,)
    slopes = jax.grad(figure, tuple(range(len(given))))
    slopes = jax.jit(slopes) if jit else slopes
    return lambda: jax.device_get(slopes(*given))[0].parameters


def sweep(slopes: bool) -> Call:
    """The least std in each of 1,000 markets, or the gradient of their sum."""
    from experiments.sweep import PLAN, TARGET_MEAN, markets

    def std(market: jaxmv.Market) -> jax.Array:
        return jaxmv.sweep(market, PLAN, mean=TARGET_MEAN).std

    batch, of_sum = markets(quick=False), jax.grad(lambda market: std(market).sum())
    if slopes:
        return lambda: jax.device_get(of_sum(batch)).parameters
    return lambda: {"std": np.asarray(std(batch))}


def sensitivities() -> Call:
    """All the derivatives at the paper's point, of which those of the std are returned."""

    def call() -> Figures:
        found = jaxmv.sensitivities(KOU.market, KOU.plan, gamma=KOU.gamma)
        return {name: found.derivative("std", name) for name in KOU.gradients}

    return call


def dates(periods: int) -> Call:
    """The spending point on more dates. The grid is held still for the rest of this process."""
    sizes.LEAST_CAPACITY = capacity(periods)
    case, grid = PROBLEMS["spending point"], jaxmv.Grid(level=sizes.DEFAULT_LEVEL)
    spending = tuple(np.mean(x) * case.plan.periods / periods for x in case.plan.spending or ())
    plan = dataclasses.replace(case.plan, periods=periods, spending=spending)
    return lambda: _figures(jaxmv.frontier(case.market, plan, grid=grid, **case.query))


def life_policy(level: int | None = None) -> Call:
    """The policy for one life, with what it spends and holds today."""
    case, grid = PROBLEMS["life"], jaxmv.Grid(level=level)

    def call() -> Figures:
        policy = jaxmv.solve(case.market, case.plan, grid=grid, **case.query)
        spent = policy.spend(0, case.plan.wealth + case.plan.contribution)
        return {"spend": np.asarray(spent), "stock_weight": np.asarray(policy.stock_weight)}

    return call


def annuity() -> Call:
    """The best annuity for one life."""
    case: Any = PROBLEMS["life"]
    return lambda: {"amount": jaxmv.best_annuity(case.market, case.plan, case.objective).amount}


def menu(holdings: str, aim: str) -> Call:
    """A member's point. Every call has new means, so that it must find the funds' menu anew."""
    market, calls = problems.MENUS[holdings], itertools.count()

    def call() -> Figures:
        step = 1e-9 * next(calls)
        moved = eqx.tree_at(
            lambda m: (m.funds or m.stock).mu, market, replace_fn=lambda x: x + step
        )
        return _figures(jaxmv.frontier(moved, problems.MEMBER, objective=problems.MEMBER_AIMS[aim]))

    return call


def glide_path(holdings: str) -> Call:
    """The path with the least std for a mean."""
    market, plan = problems.MENUS.get(holdings, KOU.market), problems.CAREER
    return lambda: {"std": jaxmv.best_glide_path(market, plan, mean=problems.CAREER_MEAN).std}


def hark(setting: Sequence[int]) -> Call:
    """HARK on the problem of `life_policy`."""
    from experiments.baselines.hark_life import solver

    case: Any = PROBLEMS["life"]
    return solver(case.market, case.plan, case.objective, *setting)


def rival(problem: str, setting: Sequence[Any], points: Sequence[float]) -> Call:
    """The Numba programme that suits the problem, at these gammas or weights."""
    case = PROBLEMS[problem]
    if case.objective is None:
        from experiments.baselines.wealth_programme import frontier as by_gamma

        given: Any = case.market, case.plan, points, *setting
        return lambda: dict(zip(("mean", "std"), by_gamma(*given), strict=True))
    from experiments.baselines.shortfall_programme import frontier as by_weight

    objective: Any = case.objective.at(np.array(points))
    return lambda: {"value": by_weight(case.market, case.plan, objective, *setting).value}


def published_method(module: str, level: int) -> Call:
    """The paper's point by one of the two methods that the paper has."""
    point = importlib.import_module(f"experiments.baselines.{module}").point
    given = KOU.market, KOU.plan, KOU.gamma, level
    return lambda: dict(zip(("mean", "std"), point(*given), strict=True))
