"""`Policy`: one frontier point, with the strategy that attains it."""

import numbers
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxmv.frontiers import compiled
from jaxmv.frontiers.query import is_traced
from jaxmv.problem import Market, Plan
from jaxmv.problem.objectives import Objective
from jaxmv.problem.rules import as_parameter, is_concrete
from jaxmv.schemes.arrays import standard_promotion
from jaxmv.schemes.decisions import Decisions
from jaxmv.strategies.shares import Shares, round_levels, shares

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

MAX_TABLE_ROWS = 5_000_000
# Cells of wealth in the heat map.
_PLOTTED_LEVELS = 200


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
    _strategy: Decisions = eqx.field(repr=False)
    chance_of_ruin: Float[Array, ""] | None = None
    value: Float[Array, ""] | None = None
    value_error: Float[Array, ""] | None = None
    expected_shortfall: Float[Array, ""] | None = None
    threshold: Float[Array, ""] | None = None
    spending: Float[Array, ""] | None = None
    objective: Objective | None = None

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
        return float(top if top > 0 else np.abs(self._strategy.targets).max() or 1.0)

    def _shares(self, levels: np.ndarray) -> Shares:
        require_concrete("policy", self, self.mean)
        costs = self._strategy.has_costs
        wealth = levels.astype(self._strategy.targets.dtype)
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
@standard_promotion()
def _checked_rebalance(
    rules: Decisions, period: Array, stock: Array, cash: Array
) -> tuple[Array, Array]:
    stock, cash = jnp.broadcast_arrays(
        *(jnp.asarray(x, rules.targets.dtype) for x in (stock, cash))
    )
    sound = (
        (period >= 0) & (period < rules.targets.size) & (stock >= 0) & jnp.isfinite(stock + cash)
    )
    after = rules.rebalance(period, stock, cash)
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
