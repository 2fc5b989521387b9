"""What a strategy decides on a date, for many paths at once: its spending and its trade."""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxmv.schemes.decisions import Decisions, Period
from jaxmv.strategies.books import Amounts, Books
from jaxmv.strategies.spending import Spender

# A share this near a bound is on it.
_SHARE_ROUNDING = 1e-6


class Trade(NamedTuple):
    """The holdings after a trade and its costs."""

    stock: Amounts
    cash: Amounts
    overruled: Bool[ArrayLike, "*paths"]  # the strategy asked for a share outside the plan's range


class Request(NamedTuple):
    """What a strategy would spend, and the draw on the pot that a rule must remember."""

    spending: Amounts
    draw: Amounts


class Optimal(eqx.Module):
    """Follows a solved strategy."""

    rules: Decisions
    final_target: Float[ArrayLike, ""]
    withdraws: bool = eqx.field(static=True)

    def asks(self, _: Books, period: Period, wealth: Amounts, draw: Amounts) -> Request:
        """What it would spend."""
        return Request(self.rules.spend(period, wealth), draw)

    def trade(self, _: Books, period: Period, stock: Amounts, cash: Amounts) -> Trade:
        """The solved trade."""
        return Trade(*self.rules.rebalance(period, stock, cash), False)


class Weighted(eqx.Module):
    """Trades back to a share of wealth in stock on each date, and spends by a rule or the least.

    The share is `function(period, wealth)` if there is one, and otherwise `weights[period]`.
    """

    weights: Float[ArrayLike, " periods"] | None
    spender: Spender | None = None
    function: Callable[[Period, Array], ArrayLike] | None = eqx.field(static=True, default=None)

    def asks(self, books: Books, period: Period, wealth: Amounts, draw: Amounts) -> Request:
        """What it would spend, given its `draw` on the last date."""
        if self.spender is None or books.spending is None:
            return Request(jnp.zeros_like(wealth), draw)
        income = books.income[period]
        draw = self.spender.level(
            period, wealth - income, draw, *books.spending[:, period] - income
        )
        return Request(income + draw, draw)

    def trade(self, books: Books, period: Period, stock: Amounts, cash: Amounts) -> Trade:
        """The trade after whose costs the share is met."""
        liquid, kept = books.liquidation_value(stock, cash), stock + cash - books.fixed_cost
        asked = self._share(period, stock + cash)
        weight = jnp.where(liquid > 0, jnp.clip(asked, *books.shares[:, period]), 0)
        overruled = (liquid > 0) & (jnp.abs(weight - asked) > _SHARE_ROUNDING)

        slope = jnp.where(weight * kept > stock, 1, -1) * books.proportional_cost
        wealth = jnp.where(liquid > 0, (kept + slope * stock) / (1 + slope * weight), liquid)
        wanted = weight * jnp.maximum(wealth, 0)

        # No fee is paid to stay all in cash, or at a share that is met already.
        rounding = 4 * jnp.finfo(stock.dtype).eps * stock
        on_share = (jnp.abs(stock - weight * (stock + cash)) <= rounding) & (liquid > 0)
        holds = on_share | ((stock == 0) & (wanted == 0))
        after = jnp.where(holds, stock, wanted), jnp.where(holds, cash, wealth - wanted)
        return Trade(*after, overruled)

    def _share(self, period: Period, wealth: Amounts) -> Array:
        if (function := self.function) is None:
            return jnp.asarray(self.weights)[period]
        return jax.vmap(lambda one: jnp.asarray(function(period, one), wealth.dtype))(wealth)


Trader = Optimal | Weighted
