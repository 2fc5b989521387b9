"""Points on a fine and a coarse grid, Richardson's extrapolation, and the error estimate."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmv.frontiers.runners import TRACED, Runner
from jaxmv.frontiers.traits import Method, Traits
from jaxmv.problem import Market, Plan
from jaxmv.problem.objectives import MeanVariance, Objective
from jaxmv.schemes import holdings, wealth
from jaxmv.schemes.calendar import money
from jaxmv.schemes.charge import net_market

Figures = dict[str, Any]
"""Arrays by name, with one entry a point."""

# Points that share one recursion go through a program this many at a time.
SHARED_CHUNK = 50
# Kinks that fall between nodes leave noise, on which two grids can agree by chance. This is its
# usual size at the default level, as a share of the std or the value. It is of second order.
KINK_NOISE = 5e-5
# Roundings in the law's mass and mean. They are the same on every date, and so add up in full.
DRIFT_ROUNDINGS = 4.0


class Order(NamedTuple):
    """Shares of the change from the coarse grid to the fine one."""

    remaining: float  # what a scheme of order k has still to go: about 1 / (2^k - 1)
    error: float  # the estimate, which allows for a lower order


HOLDINGS_ORDER, WEALTH_ORDER = Order(1 / 7, 0.4), Order(1 / 15, 0.25)


def _by_holdings(market: Market, plan: Plan, gamma: Any, stride: Any, static: Any) -> Figures:
    market = net_market(market, plan)
    most = jnp.max(money(market, plan).target_excess(gamma))
    return holdings.Solver(market, plan, most, stride, static)(gamma)._asdict()


def _by_wealth(
    table: wealth.Table,
    market: Market,
    plan: Plan,
    aim: Objective,
    swept: Any,
    target: Any,
    _: None,
) -> Figures:
    def one(swept: Any, target: Any) -> Figures:
        objective = aim.at(swept)
        expected = wealth.expectations(table, market, plan, objective, target)
        return wealth.figures(expected, objective, target, plan.periods)

    return jax.vmap(one)(swept, target)


def _ruin(market: Market, plan: Plan, aim: Objective, gamma: Any, method: Any) -> Any:
    table = wealth.Table(market, plan, aim, method)
    return _by_wealth(table, market, plan, aim, gamma, gamma / 2, None)["chance_of_ruin"]


def _table(market: Market, plan: Plan, objective: Objective, method: Any) -> wealth.Table:
    return wealth.Table(market, plan, objective, method)


class TwoGrids:
    """One problem, ready to be solved at any values of its swept parameter and target."""

    def __init__(
        self,
        run: Runner,
        problem: tuple[Market, Plan, Objective],
        known: Traits,
        method: Method,
    ) -> None:
        self.run, self.problem, self.known, self.method = run, problem, known, method
        self.tables: dict[bool, wealth.Table] = {}
        if run is TRACED:  # a table must not be traced inside a loop; unused, it costs nothing
            for coarse in (False, True) if isinstance(method, wealth.Method) else ():
                self._table(coarse)

    @property
    def noise(self) -> float:
        """`KINK_NOISE` on the fine grid."""
        return KINK_NOISE * 4.0 ** (holdings.DEFAULT_LEVEL - self.method.level)

    def _table(self, coarse: bool) -> wealth.Table:
        if coarse not in self.tables:
            method = self.known.wealth_method(self.method.level - coarse)
            self.tables[coarse] = self.run.call(_table, method, *self.problem)
        return self.tables[coarse]

    def by_wealth(self, swept: Any, target: Any, *, coarse: bool) -> Figures:
        """The wealth scheme's figures on one grid."""
        table = self._table(coarse)
        size = 10 if table.method.stops_at_target or coarse else 5
        solve = functools.partial(self.run.call, _by_wealth, None, table, *self.problem)
        return self.run.chunked(
            solve, (swept, target), SHARED_CHUNK if table.method.homogeneous else size
        )

    def _by_holdings(self, gamma: Any, stride: Any) -> Figures:
        def solve(gamma: Any) -> Figures:
            return self.run.call(_by_holdings, self.method, *self.problem[:2], gamma, stride)

        return self.run.chunked(solve, (gamma,), SHARED_CHUNK if self.method.homogeneous else 1)

    def _ruin(self, gamma: Any) -> Any:
        """The holdings scheme does not carry the chance of ruin, which needs few digits."""
        method = self.known.wealth_method(self.method.level - 1)
        solve = functools.partial(self.run.call, _ruin, method, *self.problem)
        return self.run.chunked(solve, (gamma,), SHARED_CHUNK if method.homogeneous else 1)

    def __call__(self, swept: Any, target: Any) -> Figures:
        """The extrapolated figures with their errors."""
        if isinstance(self.method, wealth.Method):
            grids = (
                functools.partial(self.by_wealth, swept, target, coarse=c) for c in (False, True)
            )
            fine, coarse = self.run.together(*grids)
            return self.extrapolated(fine, coarse, target)

        strides = np.array([holdings.FINE, holdings.COARSE], jax.dtypes.canonicalize_dtype(float))
        if self.run is TRACED:  # both grids share one program
            both = lax.map(lambda stride: self._by_holdings(swept, stride), strides)
            thunks = [functools.partial(jax.tree.map, lambda x, k=k: x[k], both) for k in range(2)]
        else:
            thunks = [functools.partial(self._by_holdings, swept, np.asarray(s)) for s in strides]
        if self.known.debt and not self.method.costs:
            thunks.append(functools.partial(self._ruin, swept))
        fine, coarse, *rest = self.run.together(*thunks)
        chance = rest[0] if rest else self.run.xp.zeros_like(fine["mean"])
        return self.extrapolated(fine, coarse, target) | {"chance_of_ruin": chance}

    def extrapolated(self, fine: Figures, coarse: Figures, target: Any) -> Figures:
        """The figures of the fine grid, moved on by a share of their change from the coarse one."""
        xp, (_, plan, objective) = self.run.xp, self.problem
        order = WEALTH_ORDER if isinstance(self.method, wealth.Method) else HOLDINGS_ORDER
        names = {"mean", "std", "value", "expected_shortfall", "spending"} & set(fine)
        change = {name: fine[name] - coarse[name] for name in names}
        found = fine | {name: fine[name] + order.remaining * change[name] for name in names}
        found["std"], hidden = xp.maximum(found["std"], 0), found.pop("hidden_error")
        found.setdefault("on_edge", xp.zeros(hidden.shape, bool))

        drift = DRIFT_ROUNDINGS * plan.periods * float(np.finfo(hidden.dtype).eps)
        # An error in the strategy moves both moments, so neither is trusted much more.
        mean, std = abs(change["mean"]), abs(change["std"])
        shared = self.noise * fine["std"] + hidden
        level = xp.maximum(abs(target), abs(fine["mean"])) * (fine["std"] > 0)
        found["mean_error"] = order.error * xp.maximum(mean, std / 3) + shared + drift * level
        found["std_error"] = order.error * xp.maximum(std, mean / 3) + shared + drift * fine["std"]
        if not isinstance(objective, MeanVariance):
            size = found["size"] = found.get("size", abs(fine["value"]))
            found["value_error"] = order.error * abs(change["value"]) + (self.noise + drift) * size
            found["value"] = xp.clip(found["value"], *objective.VALUE_RANGE)
        return found
