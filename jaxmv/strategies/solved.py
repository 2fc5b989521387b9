"""`Solved`: the figures and decisions of one optimal strategy. `Policy` builds on them."""

import numbers
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxmv._jit import program
from jaxmv.frontiers import wording
from jaxmv.frontiers.grid import Grid
from jaxmv.problem import Market, Plan
from jaxmv.problem.menu import Menu
from jaxmv.problem.mortality import OLDEST, as_state
from jaxmv.problem.objectives import Objective
from jaxmv.problem.rules import as_parameter, is_concrete, is_traced, shown
from jaxmv.schemes import on_menu
from jaxmv.schemes.decisions import Decisions


class Solved(eqx.Module):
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
    estate: Float[Array, ""] | None = None
    _survivors: tuple[Decisions, ...] = ()  # of a couple: the first life's, and the partner's
    _menu: Menu | None = None
    _grid: Grid | None = eqx.field(static=True, default=None)  # that gave the figures
    age: float | None = eqx.field(static=True, default=None)  # on the first date, if it was saved
    # A review multiplies every amount but the objective's by this level of prices.
    _prices: float = eqx.field(static=True, default=1.0)

    @property
    def _by_state(self) -> tuple[Decisions, ...]:
        return self._strategy, *self._survivors

    def _rules(self, alive: str) -> Any:
        return self._by_state[as_state(alive, self.plan.states)]

    def spend(self, period: ArrayLike, wealth: ArrayLike, alive: str = "both") -> Array:
        """The amount to spend on one date. It is zero if the plan has no `spending`.

        Args:
            period: the date, from 0 to `plan.periods - 1`, or the horizon if the plan spends there.
            wealth: stock plus cash after that date's contribution. A scalar or an array.
            alive: of a couple, "both", or the survivor: "first" or "partner".

        Returns:
            An amount for each wealth. If an argument is traced and out of range, it is NaN.
        """
        dates = max(self.plan.periods, self.plan.spending_dates)
        period, wealth = as_period(period, dates), as_holding("wealth", wealth, -np.inf)
        return _checked_spend(self._rules(alive), period, wealth, dates)

    def weights(self, period: ArrayLike, wealth: ArrayLike, alive: str = "both") -> Array:
        """The share of wealth in each fund after one date's trade, along a last axis.

        Args:
            period: the date, from 0 (today) to `plan.periods - 1`.
            wealth: after that date's contribution and spending. A scalar or an array.
            alive: as for `spend`.

        Returns:
            The shares. Without funds they are two: the stock's, and that of cash or the bond. If an
            argument is traced and out of range, they are NaN.
        """
        periods = self.plan.periods
        period, wealth = as_period(period, periods), as_holding("wealth", wealth, -np.inf)
        return _checked_weights(self._rules(alive), self._menu, period, wealth, periods)

    def rebalance(
        self, period: ArrayLike, stock: ArrayLike, cash: ArrayLike, alive: str = "both"
    ) -> tuple[Array, Array]:
        """Trade on one date.

        Args:
            period: the date, from 0 (today) to `plan.periods - 1`.
            stock, cash: amounts held after that date's contribution, spending and any surplus.
                Scalars, or arrays that broadcast together. Negative cash is a loan.
            alive: as for `spend`.

        Returns:
            The stock and the cash after the trade and its costs. If an argument is traced and out
            of range, they are NaN.
        """
        if self._menu is not None:
            raise TypeError("rebalance is for a stock: with funds, call weights(period, wealth)")
        period = as_period(period, self.plan.periods)
        stock, cash = as_holding("stock", stock, 0.0), as_holding("cash", cash, -np.inf)
        try:
            np.broadcast_shapes(np.shape(stock), np.shape(cash))
        except ValueError:
            raise ValueError(
                f"stock has shape {np.shape(stock)} and cash {np.shape(cash)}: "
                "they must broadcast together"
            ) from None
        return _checked_rebalance(self._rules(alive), period, stock, cash, self.plan.periods)

    def __repr__(self) -> str:
        return wording.summary(self)

    def __str__(self) -> str:
        if not wording.is_one_point(self):
            return repr(self)
        span = f"{float(self.plan.horizon):g} years and {self.plan.periods:,} dates"
        title = f"Policy for {wording.aim(self.objective)}, over {span}"
        return "\n".join([title, *wording.point_lines(self), wording.money(self.market.real)])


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
def _checked_weights(
    rules: Any, menu: Menu | None, period: Array, wealth: Array, periods: int
) -> Array:
    wealth = jnp.asarray(wealth, rules.targets.dtype)
    sound = (period >= 0) & (period < periods) & jnp.isfinite(wealth)
    if menu is None:
        stock, cash = rules.rebalance(period, jnp.zeros_like(wealth), wealth)
        share = stock / jnp.where(stock > 0, stock + cash, 1)
        shares = jnp.stack([share, 1 - share], axis=-1)
    else:
        shares = menu.weights(on_menu.place(rules, menu, period, wealth))
    return jnp.where(sound[..., None], shares, jnp.nan)


@program()
def _checked_spend(rules: Decisions, period: Array, wealth: Array, dates: int) -> Array:
    wealth = jnp.asarray(wealth, rules.targets.dtype)
    sound = (period >= 0) & (period < dates) & jnp.isfinite(wealth)
    return jnp.where(sound, rules.spend(period, wealth), jnp.nan)


def as_age(age: Any) -> float | None:
    """The argument `age`, checked."""
    if age is None:
        return None
    years = as_parameter("age", age)
    if not (isinstance(years, float) and 0 <= years <= OLDEST):
        raise ValueError(f"age={shown(age)} must be the age on the first date, from 0 to {OLDEST}")
    return years


def as_period(period: Any, periods: int) -> Any:
    """The argument `period` as an index, checked unless it is traced."""
    if not is_concrete(period):
        return jnp.asarray(period, jnp.int32)
    value = np.asarray(period).item() if np.ndim(period) == 0 else period
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"period={period!r} must be one whole number from 0 to {periods - 1}")
    if value not in range(periods):
        raise ValueError(f"period={value} must be a whole number from 0 to {periods - 1}")
    return np.int32(float(value))


def as_holding(name: str, amount: Any, least: float) -> Any:
    """An amount that is held, or an array of them, checked unless it is traced."""
    amount = as_parameter(name, amount)
    if is_concrete(amount):
        values = np.asarray(amount)
        if not (sound := np.isfinite(values) & (values >= least)).all():
            remedy = "finite, and not negative: no short sales" if least == 0 else "finite"
            raise ValueError(f"{name}={values[~sound].flat[0]:g} must be {remedy}")
    return amount
