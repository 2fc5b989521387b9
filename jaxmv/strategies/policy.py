"""`solve`: one frontier point, with the strategy that attains it."""

import numbers
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxmv.frontiers import compiled
from jaxmv.frontiers.frontier import from_solved, traced_frontier
from jaxmv.frontiers.grid import Grid, as_grid, first_level
from jaxmv.frontiers.query import as_arrays, is_traced, read_query
from jaxmv.frontiers.refinement import solve_concrete
from jaxmv.problem import Market, Plan, check_problem
from jaxmv.problem.rules import as_parameter, is_concrete
from jaxmv.scheme import strategy
from jaxmv.scheme.derivatives import traits
from jaxmv.scheme.points import Method
from jaxmv.scheme.queries import Kind
from jaxmv.scheme.setting import Costs
from jaxmv.scheme.sizes import sizes
from jaxmv.strategies.shares import Shares, round_levels, shares

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

# With costs a policy keeps a table for each date. This many numbers are 2 GB in float64.
MAX_STORED = 250_000_000
MAX_TABLE_ROWS = 5_000_000
# Cells of wealth in the heat map.
_PLOTTED_LEVELS = 200

_strategy = jax.jit(strategy.strategy, static_argnums=3)


class Policy(eqx.Module):
    """The optimal strategy for one frontier point. Its figures are those of `Frontier`."""

    market: Market
    plan: Plan
    mean: Float[Array, ""]
    std: Float[Array, ""]
    gamma: Float[Array, ""]
    risk_aversion: Float[Array, ""]
    stock_weight: Float[Array, ""]
    mean_error: Float[Array, ""]
    std_error: Float[Array, ""]
    status: Int[Array, ""]
    _strategy: strategy.Strategy = eqx.field(repr=False)

    def rebalance(
        self, period: ArrayLike, stock: ArrayLike, cash: ArrayLike
    ) -> tuple[Array, Array]:
        """Trade on one date.

        Args:
            period: the date, from 0 (today) to `plan.periods - 1`.
            stock, cash: amounts held after that date's contribution and any withdrawal of surplus.
                Scalars, or arrays that broadcast together. Negative cash is a loan.

        Returns:
            The stock and the cash after the trade and its costs. If an argument is traced and out
            of range, they are NaN.
        """
        period = _as_period(period, self.plan.periods)
        stock, cash = _as_holding("stock", stock, 0.0), _as_holding("cash", cash, -np.inf)
        try:
            np.broadcast_shapes(np.shape(stock), np.shape(cash))
        except ValueError:
            raise ValueError(
                f"stock has shape {np.shape(stock)} and cash {np.shape(cash)}: "
                "they must broadcast together"
            ) from None
        return _checked_rebalance(self._strategy, period, stock, cash)

    def table(self, wealth: ArrayLike | None = None) -> "pd.DataFrame":
        """The share in stock, one row for each date and level of wealth.

        Args:
            wealth: positive amounts of stock plus cash, after the date's contribution. By default,
                round amounts up to the one that secures the target.

        Returns:
            The columns `period`, `year`, `wealth` and `stock_share`. With costs, that is the share
            to buy to from all cash; nothing is traded between the shares `buy_below` and
            `sell_above`, and a sale ends at `sell_to`.
        """
        import pandas as pd

        levels = round_levels(self._top_wealth()) if wealth is None else _as_levels(wealth)
        if (rows := levels.size * self.plan.periods) > MAX_TABLE_ROWS:
            raise ValueError(
                f"wealth has {levels.size:,} values, which makes {rows:,} rows, and the limit is "
                f"{MAX_TABLE_ROWS:,}: give fewer"
            )
        period = np.repeat(np.arange(self.plan.periods), levels.size)
        year = period * float(self.plan.horizon) / self.plan.periods
        columns = {"period": period, "year": year, "wealth": np.tile(levels, self.plan.periods)}
        found = self._shares(levels)._asdict()
        return pd.DataFrame(columns | {k: v.ravel() for k, v in found.items() if v is not None})

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the share in stock as a heat map. With costs, the no-trade band stands beside it."""
        from jaxmv.plot.policy import plot_policy

        levels = (np.arange(_PLOTTED_LEVELS) + 0.5) * (1.1 * self._top_wealth() / _PLOTTED_LEVELS)
        years = np.linspace(0, float(self.plan.horizon), self.plan.periods + 1)
        targets = np.asarray(self._strategy.targets)
        return plot_policy(years, levels, self._shares(levels), targets, ax)

    def _top_wealth(self) -> float:
        require_concrete("policy", self, self.mean)
        first = self.plan.wealth + np.ravel(self.plan.contribution)[0]
        top = max(np.asarray(self._strategy.targets).max(), first)
        return float(top if top > 0 else self._strategy.unit)

    def _shares(self, levels: np.ndarray) -> Shares:
        require_concrete("policy", self, self.mean)
        costs = self._strategy.rules.prospect is not None
        wealth = levels.astype(self._strategy.unit.dtype)
        return jax.device_get(compiled.call(shares, costs, self._strategy, wealth))


def require_concrete(name: str, tree: Any, mean: Any = 0.0) -> None:
    """Raise unless `tree` can be read now, and the policy with this `mean` is one sound policy."""
    if is_traced(tree):
        raise TypeError(f"{name} is traced: make this call outside jit, vmap and grad")
    if np.ndim(mean):
        raise ValueError(
            f"{name} is a batch of shape {np.shape(mean)}: "
            f"take one with jax.tree.map(lambda x: x[0], {name})"
        )
    if np.isnan(np.asarray(mean)):
        raise ValueError(f"{name} has mean=nan: solve it outside jit to see what is wrong")


def _as_levels(wealth: Any) -> np.ndarray:
    require_concrete("wealth", wealth)
    levels = np.ravel(np.asarray(as_parameter("wealth", wealth), float))
    if not levels.size:
        raise ValueError("wealth is empty: give at least one amount")
    if not (sound := np.isfinite(levels) & (levels > 0)).all():
        raise ValueError(f"wealth={levels[~sound][0]:g} must be positive and finite to have shares")
    return levels


@jax.jit
def _checked_rebalance(
    rules: strategy.Strategy, period: Array, stock: Array, cash: Array
) -> tuple[Array, Array]:
    stock, cash = jnp.broadcast_arrays(*(jnp.asarray(x, rules.unit.dtype) for x in (stock, cash)))
    sound = (
        (period >= 0) & (period < rules.targets.size) & (stock >= 0) & jnp.isfinite(stock + cash)
    )
    after = strategy.rebalance(rules, period, stock, cash)
    return jnp.where(sound, after[0], jnp.nan), jnp.where(sound, after[1], jnp.nan)


def _as_period(period: Any, periods: int) -> Any:
    if not is_concrete(period):
        return jnp.asarray(period, jnp.int32)
    value = np.asarray(period).item() if np.ndim(period) == 0 else period
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"period={period!r} must be one whole number from 0 to {periods - 1}")
    if value not in range(periods):
        raise ValueError(f"period={value} must be a whole number from 0 to {periods - 1}")
    return np.int32(float(value))


def _as_holding(name: str, amount: Any, least: float) -> Any:
    amount = as_parameter(name, amount)
    if is_concrete(amount):
        values = np.asarray(amount)
        if not (sound := np.isfinite(values) & (values >= least)).all():
            remedy = "finite, and not negative: no short sales" if least == 0 else "finite"
            raise ValueError(f"{name}={values[~sound].flat[0]:g} must be {remedy}")
    return amount


def solve(
    market: Market,
    plan: Plan,
    *,
    gamma: ArrayLike | None = None,
    mean: ArrayLike | None = None,
    std: ArrayLike | None = None,
    risk_aversion: ArrayLike | None = None,
    grid: Grid | None = None,
) -> Policy:
    """Find one frontier point and the strategy that attains it.

    Give exactly one of `gamma`, `mean`, `std` and `risk_aversion`, as a scalar. The arguments and
    errors are those of `frontier`.
    """
    check_problem(market, plan)
    query = read_query(gamma=gamma, mean=mean, std=std, risk_aversion=risk_aversion)
    if query.kind is Kind.SWEEP:
        raise ValueError("solve needs one of gamma, mean, std and risk_aversion, such as mean=36.0")
    if query.values.ndim:
        raise ValueError(
            f"{query.name} has shape {query.values.shape}, but a policy is for one point: "
            "give a single number, or call frontier"
        )
    grid, costs = as_grid(grid), traits(plan).costs is not False
    level = first_level(grid, plan.periods, costs)
    if costs and (stored := _stored(plan, level)) > MAX_STORED:
        raise ValueError(
            f"periods={plan.periods} with costs at level={level} needs a policy of {stored:,} "
            f"numbers, and the limit is {MAX_STORED:,}: "
            f"use fewer periods or grid=Grid(level={level - 1})"
        )

    mode = Costs.FULL if costs else Costs.NONE
    if is_traced(market, plan, query.values):
        point = traced_frontier(market, plan, query, grid)
        rules = _strategy(*as_arrays((market, plan, point.gamma)), Method(level, mode, False))
    else:
        solved = solve_concrete(market, plan, query, grid)
        point, level = from_solved(solved, query), solved.method.level
        while costs and _stored(plan, level) > MAX_STORED:
            level -= 1
        arguments = as_arrays((market, plan, solved.answer.gamma[0]), np)
        rules = compiled.call(strategy.strategy, Method(level, mode, False), *arguments)
    return Policy(market, plan, **vars(point), _strategy=rules)


def _stored(plan: Plan, level: int) -> int:
    counts = sizes(plan.periods, level, True)
    return plan.periods * (counts.columns * counts.stock + 32 * counts.nodes)
