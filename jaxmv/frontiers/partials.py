"""A problem's parameters by name, and their derivatives on two grids."""

import functools
from collections.abc import Callable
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


class Partials:
    """The derivatives in some parameters, on a setting's level and on the next.

    That is the next coarser one, unless there is none.
    """

    def __init__(
        self, arguments: Arguments, names: list[str], kind: Kind, setting: Setting
    ) -> None:
        market, plan, objective = as_arrays(arguments)
        # With a whole schedule, every date has a derivative of its own.
        self.arguments = market, points.written_out(market, plan, np)[1], objective
        self.leaves, tree = jax.tree.flatten(self.arguments)
        numbers = by_name(*jax.tree.unflatten(tree, range(len(self.leaves))))
        self.numbers = {name: numbers[name] for name in names}
        moving = tuple(k in self.numbers.values() for k in range(len(self.leaves)))
        levels = setting.level, setting.level - 1 if setting.level else 1
        self.main, self.other = (Request(kind, setting.known, level, moving) for level in levels)

    def _on_both(self, work: Callable[..., Any]) -> list[Any]:
        # The other grid is small, and compiling it takes the time.
        return compiled.together(
            functools.partial(work, self.main, optimise=True),
            functools.partial(work, self.other, optimise=False),
        )

    def prepare(self) -> None:
        """Compile both grids."""
        self._on_both(functools.partial(gradients.prepare, self.arguments))

    def __call__(
        self, values: np.ndarray, found: Figures
    ) -> list[dict[str, dict[str, np.ndarray]]]:
        """By grid, figure and parameter, [point, *dates]. The query's own value is named ""."""
        both = self._on_both(
            functools.partial(gradients.concrete_jacobian, self.arguments, values, found)
        )
        gradients.warn_if_apart(found, both[0][1], self.main.level)
        return [{figure: self._split(row) for figure, row in rows.items()} for rows, _ in both]

    def _split(self, row: np.ndarray) -> dict[str, np.ndarray]:
        moving = sorted(self.numbers.values())
        *parts, own = np.split(
            row.astype(float), np.cumsum([self.leaves[k].size for k in moving]), axis=1
        )
        return {
            name: parts[moving.index(k)].reshape(-1, *self.leaves[k].shape)
            for name, k in self.numbers.items()
        } | {"": own[:, 0]}
