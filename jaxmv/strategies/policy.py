"""`Policy`: one frontier point, with the strategy that attains it."""

import numbers
import os
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from jaxmv._jit import program
from jaxmv.frontiers import wording
from jaxmv.problem import Market, Plan
from jaxmv.problem.objectives import Objective
from jaxmv.problem.rules import as_parameter, is_concrete, is_traced, shown
from jaxmv.schemes.decisions import Decisions
from jaxmv.strategies.books import Start
from jaxmv.strategies.extent import default_levels, target_line, top_wealth
from jaxmv.strategies.shares import Shares, shares

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from jaxmv.strategies.review import Review

MAX_TABLE_ROWS = 5_000_000
# Cells of wealth in the heat map.
_PLOTTED_LEVELS = 200
_OLDEST = 120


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
    chance_of_ruin_error: Float[Array, ""] | None = None

    def spend(self, period: ArrayLike, wealth: ArrayLike) -> Array:
        """The amount to spend on one date. It is zero if the plan has no `spending`.

        Args:
            period: the date, from 0 to `plan.periods - 1`, or the horizon if the plan spends there.
            wealth: stock plus cash after that date's contribution. A scalar or an array.

        Returns:
            An amount for each wealth. If an argument is traced and out of range, it is NaN.
        """
        dates = max(self.plan.periods, self.plan.spending_dates)
        period, wealth = _as_period(period, dates), _as_holding("wealth", wealth, -np.inf)
        return _checked_spend(self._strategy, period, wealth, dates)

    def rebalance(
        self, period: ArrayLike, stock: ArrayLike, cash: ArrayLike
    ) -> tuple[Array, Array]:
        """Trade on one date.

        Args:
            period: the date, from 0 (today) to `plan.periods - 1`.
            stock, cash: amounts held after that date's contribution, spending and any surplus.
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
        return _checked_rebalance(self._strategy, period, stock, cash, self.plan.periods)

    def review(
        self,
        period: int,
        stock: float,
        cash: float,
        *,
        key: PRNGKeyArray | None = None,
        paths: int | None = None,
    ) -> "Review":
        """What to spend and trade on one date, and the outlook from there under this policy.

        Args:
            period: the date, from 0 to `plan.periods - 1`.
            stock, cash: amounts held after that date's contribution, before anything else.
            key: for the simulation behind the outlook. By default, always the same one.
            paths: by default from 100,000 to 1,000,000: more when fewer dates are left.
        """
        from jaxmv.strategies.review import reviewed

        require_concrete("policy", self, self.mean)
        require_concrete("period", period)
        period = int(_as_period(period, self.plan.periods))
        held = []
        for name, amount, least in (("stock", stock, 0.0), ("cash", cash, -np.inf)):
            require_concrete(name, amount)
            if shape := np.shape(amount := _as_holding(name, amount, least)):
                raise ValueError(f"{name} has shape {shape}, but a review takes one amount")
            held.append(float(amount))
        return reviewed(self, Start(period, *held), key, paths)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the decisions and the assumptions to a JSON file, for `load_policy`."""
        from jaxmv.strategies.keeping.policy_file import save_policy

        save_policy(self, path)

    def table(self, wealth: ArrayLike | None = None, age: float | None = None) -> "pd.DataFrame":
        """What to spend and hold, one row for each date and level of wealth.

        Args:
            wealth: positive amounts of stock plus cash, after the date's contribution and before
                its spending. By default, round amounts: for mean-variance up to the one that
                secures the target, and otherwise over what the plan is likely to have.
            age: the age on the plan's first date, which adds the column `age`.

        Returns:
            The columns `period`, `year`, `wealth`, any `spending`, and `stock_share`, which is a
            share of what is left after spending. With costs, that is the share to buy to from all
            cash; nothing is traded between the shares `buy_below` and `sell_above`, and a sale ends
            at `sell_to`. A plan that spends at the horizon has rows for that too.
        """
        import pandas as pd

        require_concrete("policy", self, self.mean)
        first_age, plan = _as_age(age), self.plan
        levels = default_levels(self) if wealth is None else _as_levels(wealth)
        dates = max(plan.periods, plan.spending_dates)
        if (rows := levels.size * dates) > MAX_TABLE_ROWS:
            raise ValueError(
                f"wealth has {levels.size:,} values, which makes {rows:,} rows, and the limit is "
                f"{MAX_TABLE_ROWS:,}: give fewer"
            )
        period = np.repeat(np.arange(dates), levels.size)
        year = period * float(plan.horizon) / plan.periods
        columns = {
            "period": period,
            "year": year,
            "age": None if first_age is None else first_age + year,
            "wealth": np.tile(levels, dates),
            "spending": None,
        } | self._shares(levels)._asdict()
        return pd.DataFrame({k: v.ravel() for k, v in columns.items() if v is not None})

    def plot(self, ax: "Axes | None" = None, age: float | None = None) -> "Axes":
        """Draw the share in stock as a heat map, and beside it the spending or the no-trade band.

        Args:
            ax: where to draw, by default on a new figure. It is returned.
            age: the age on the plan's first date, to give ages in place of years.
        """
        from jaxmv.plot.policy import plot_policy

        require_concrete("policy", self, self.mean)
        first_age, step = _as_age(age), 1.1 * top_wealth(self) / _PLOTTED_LEVELS
        levels = (np.arange(_PLOTTED_LEVELS) + 0.5) * step
        years = np.linspace(0, float(self.plan.horizon), self.plan.periods + 1)
        return plot_policy(years, levels, self._shares(levels), target_line(self), ax, first_age)

    def __repr__(self) -> str:
        return wording.summary(self)

    def __str__(self) -> str:
        if not wording.is_one_point(self):
            return repr(self)
        span = f"{float(self.plan.horizon):g} years and {self.plan.periods:,} dates"
        title = f"Policy for {wording.aim(self.objective)}, over {span}"
        return "\n".join([title, *wording.point_lines(self), wording.money(self.market.real)])

    def _shares(self, levels: np.ndarray) -> Shares:
        arguments = self._strategy, levels.astype(self._strategy.targets.dtype)
        dates = max(self.plan.periods, self.plan.spending_dates)
        found = shares(*arguments, self.plan.periods, dates, spends=self.plan.spending is not None)
        return jax.tree.map(lambda x: np.asarray(x)[:dates], found)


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


@program()
def _checked_rebalance(
    rules: Decisions, period: Array, stock: Array, cash: Array, periods: int
) -> tuple[Array, Array]:
    stock, cash = jnp.broadcast_arrays(
        *(jnp.asarray(x, rules.targets.dtype) for x in (stock, cash))
    )
    sound = (period >= 0) & (period < periods) & (stock >= 0) & jnp.isfinite(stock + cash)
    after = rules.rebalance(period, stock, cash)
    return jnp.where(sound, after[0], jnp.nan), jnp.where(sound, after[1], jnp.nan)


@program()
def _checked_spend(rules: Decisions, period: Array, wealth: Array, dates: int) -> Array:
    wealth = jnp.asarray(wealth, rules.targets.dtype)
    sound = (period >= 0) & (period < dates) & jnp.isfinite(wealth)
    return jnp.where(sound, rules.spend(period, wealth), jnp.nan)


def _as_age(age: Any) -> float | None:
    if age is None:
        return None
    years = as_parameter("age", age)
    if not (isinstance(years, float) and 0 <= years <= _OLDEST):
        raise ValueError(f"age={shown(age)} must be the age on the first date, from 0 to {_OLDEST}")
    return years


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
