"""A problem's parameters by name, and their derivatives on two grids."""

import functools
from typing import Any

import jax
import numpy as np

from jaxmv.frontiers import compiled, gradients, points
from jaxmv.frontiers.gradients import Request
from jaxmv.frontiers.points import Arguments, Setting
from jaxmv.frontiers.query import Kind, as_arrays
from jaxmv.frontiers.two_grids import Figures
from jaxmv.problem import Market, Plan
from jaxmv.problem.objectives import Objective

# Two grids' derivatives differ by about the coarse one's error. The estimate is this share of that.
ERROR_SHARE = 0.5

_PLAN = "horizon", "wealth", "max_leverage", "initial_stock", "contribution"
_COSTS = "fixed_cost", "proportional_cost"


def by_name(market: Market, plan: Plan, objective: Objective) -> dict[str, Any]:
    """The parameters of a problem, or of a derivative that has its shape, but for the swept one."""
    found = market.parameters | {name: getattr(plan, name) for name in (*_PLAN, *_COSTS, "charge")}
    for name, pair in (("spending", plan.spending), ("stock_share", plan.stock_bounds)):
        found |= {f"least_{name}": pair[0], f"most_{name}": pair[1]} if pair else {}
    return found | {
        name: getattr(objective, name) for name in ("level", "discount") if hasattr(objective, name)
    }


def parameters(
    market: Market, plan: Plan, objective: Objective, only_wealth: bool
) -> dict[str, Any]:
    """Those that are listed: no absent cap or charge, and no costs where they cannot be solved."""
    values = {name: np.asarray(x, float) for name, x in by_name(market, plan, objective).items()}
    absent = {"initial_stock", *_COSTS} if only_wealth else set()
    absent |= {"charge"} if plan.charge == 0 and not only_wealth else set()
    return {name: x for name, x in values.items() if np.isfinite(x).all() and name not in absent}


def derivatives(
    arguments: Arguments,
    names: list[str],
    values: np.ndarray,
    found: Figures,
    kind: Kind,
    setting: Setting,
) -> tuple[dict[str, dict[str, np.ndarray]], ...]:
    """By figure and parameter, the derivatives [point, *dates] on the setting's level and the next.

    That is the next coarser one, unless there is none. The query's own value is named "".
    """
    market, plan, objective = as_arrays(arguments)
    # With a whole schedule, every date has a derivative of its own.
    arguments = market, points.written_out(market, plan, np)[1], objective
    leaves, tree = jax.tree.flatten(arguments)
    numbers = by_name(*jax.tree.unflatten(tree, range(len(leaves))))
    moving = sorted(numbers[name] for name in names)
    ends = np.cumsum([leaves[k].size for k in moving])

    def on(level: int) -> dict[str, dict[str, np.ndarray]]:
        main = level == setting.level  # the other grid is small, and compiling it takes the time
        request = Request(
            kind, setting.known, level, tuple(k in moving for k in range(len(leaves)))
        )
        rows, std = gradients.concrete_jacobian(arguments, values, found, request, optimise=main)
        if main:
            gradients.warn_if_apart(found, std, level)
        return {figure: split(row.astype(float)) for figure, row in rows.items()}

    def split(row: np.ndarray) -> dict[str, np.ndarray]:
        parts = dict(zip([*moving, -1], np.split(row, ends, axis=1), strict=True))
        named = {n: parts[numbers[n]].reshape(-1, *leaves[numbers[n]].shape) for n in names}
        return named | {"": parts[-1][:, 0]}

    levels = setting.level, setting.level - 1 if setting.level else 1
    return tuple(compiled.together(*(functools.partial(on, level) for level in levels)))
