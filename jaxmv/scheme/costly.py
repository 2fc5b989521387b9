"""Rebalancing when trades cost: hold, buy or sell.

The mean jumps where the choice changes. On the grid each choice is therefore weighed by the share
of the cell that it covers, which keeps the convergence smooth and lets the moving boundary add its
part to the derivatives.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxmv.scheme import trading
from jaxmv.scheme.arrays import divide, stored
from jaxmv.scheme.control import CAP_TOLERANCE, Stencil, stencil
from jaxmv.scheme.fields import COST, SQUARE, Fields, is_field
from jaxmv.scheme.search import HUGE, Line
from jaxmv.scheme.setting import Holding, Prospect, Setting
from jaxmv.scheme.trading import BUY, SELL, Offer, Trades

Share = Callable[[Array], Array]

# Holding matters on both sides of the target, so the stock nodes of a column near it keep at least
# this scale, as a share of the target.
LEAST_SCALE = 0.25
# Stock beyond this multiple of a column's scale is near the end of its nodes, and is always sold.
MOST_HELD = 3.5
FEW_AMOUNTS = 2000


def at_point(margin: Array) -> Array:
    """1 where `margin` is not negative, else 0."""
    return (margin >= 0).astype(margin.dtype)


def of_cell(margin: Array) -> Array:
    """The share of each node's hat function (last axis) in which `margin` is positive.

    A share of the cell alone would have a derivative that jumps as the boundary changes cell.
    """
    padded = jnp.concatenate([margin[..., :1], margin, margin[..., -1:]], axis=-1)
    before, after = margin - padded[..., :-2], padded[..., 2:] - margin
    # The change on the side of the boundary, so that two cells agree on where it lies.
    change = jnp.abs(jnp.where((margin > 0) == (before + after > 0), before, after))
    crosses = jnp.abs(margin) < change
    t = divide(margin, change, crosses)
    return jnp.where(crosses, 0.5 + t - t * jnp.abs(t) / 2, at_point(margin))


class Choice(NamedTuple):
    """The weight of each action, and the share of the cell in which holding is allowed."""

    hold: Array
    buy: Array
    sell: Array
    may_hold: Array


def _column(cash: Array, amount: Array, side: str) -> Array:
    """`searchsorted`. Comparing with every column compiles faster, but is slow for many amounts."""
    method = "compare_all" if amount.size <= FEW_AMOUNTS else "scan_unrolled"
    return jnp.searchsorted(cash, amount, side=side, method=method).astype(jnp.int32)


def _near(
    setting: Setting, prospect: Prospect, holding: Holding, fields: slice
) -> tuple[Stencil, Array]:
    """Some fields on the nearby columns at the same wealth, and with that wealth all in cash."""
    wealth, shortfall = trading.conserved(holding, 0.0, 0.0)
    all_cash = trading.without_stock(setting, prospect, wealth, shortfall)[fields]
    table = prospect.table._replace(no_stock=prospect.table.no_stock[fields])
    cell = _column(table.columns.cash[1:-1], holding.cash, "right")
    line = Line(wealth, jnp.zeros(()), jnp.asarray(HUGE), all_cash)
    return stencil(setting.window, table, line, cell), all_cash


def held(setting: Setting, prospect: Prospect, holding: Holding) -> Fields:
    """The fields if nothing is traded."""
    (near, all_cash), stock = _near(setting, prospect, holding, slice(None)), holding.stock
    cost = lax.stop_gradient(near.linear(stock))
    fields = jnp.where(is_field(COST, cost), cost, near.cubic(near.differences(), stock))
    return stored(jnp.where(stock > 0, fields, all_cash))


def held_square(setting: Setting, prospect: Prospect, holding: Holding) -> Array:
    """The square if nothing is traded, from a table that has the coefficients of no other field."""
    (near, all_cash), stock = _near(setting, prospect, holding, slice(SQUARE, None)), holding.stock
    return stored(jnp.where(stock > 0, near.cubic(near.differences(), stock), all_cash)[0])


def choose(
    setting: Setting,
    prospect: Prospect,
    holding: Holding,
    hold: Array,
    buy: Offer,
    sell: Offer,
    share: Share,
) -> Choice:
    """Pick among holding, whose square is `hold`, the best purchase and the best sale."""
    terms, stock = setting.terms, holding.stock
    liquid, shortfall = trading.conserved(holding, -terms.proportional_cost, terms.fixed_cost)
    solvent = share(liquid) if setting.solvency else jnp.ones_like(liquid)
    if setting.withdraw_surplus:
        solvent *= 1 - at_point(-shortfall)  # the target is secured: sell

    free = terms.cap > HUGE
    cap, rounding = jnp.where(free, 1, terms.cap), 8 * jnp.finfo(stock.dtype).eps
    room = (cap - 1 + rounding) * stock + cap * holding.cash
    on_grid = holding.cash >= prospect.table.columns.cash[0] - CAP_TOLERANCE * stock
    on_grid &= stock < MOST_HELD * jnp.maximum(
        jnp.abs(holding.gap), LEAST_SCALE * prospect.date.unit
    )
    may_hold = jnp.where(stock > 0, on_grid * solvent * jnp.where(free, 1, share(room)), 1)
    may_buy = solvent * (1 - share(stock - buy.stock))
    may_sell = share(stock - sell.stock) * jnp.where(stock > 0, 1, solvent)

    def beats_holding(offer: Offer) -> Array:
        # With no fee, a trade towards the best holding always pays, and the costs only touch.
        gains = 1 - share(offer.fields[SQUARE] - hold)
        return jnp.where(terms.fixed_cost > 0, gains, 1)

    unsold = may_hold * (1 - may_sell * beats_holding(sell))
    weight_hold = unsold * (1 - may_buy * beats_holding(buy))
    weight_sell = (1 - unsold) * (1 - may_buy * share(sell.fields[SQUARE] - buy.fields[SQUARE]))
    return Choice(weight_hold, 1 - weight_hold - weight_sell, weight_sell, may_hold)


def _mix(choice: Choice, hold: Array, buy: Array, sell: Array) -> Array:
    return choice.hold * hold + choice.buy * buy + choice.sell * sell


def _least_trade(
    setting: Setting, prospect: Prospect, trades: Trades, holding: Holding, sell: Offer
) -> Array:
    """The least cost over the columns that a trade can reach, with non-negative weights."""
    assert trades.running is not None
    terms, columns = setting.terms, prospect.table.columns.cash
    cash = holding.cash - terms.fixed_cost
    reached = _column(columns[1:-1], cash, "right"), _column(columns[:-2], cash, "left")
    least = []
    for side in (BUY, SELL):
        slope = trading.slopes(setting)[side]
        wealth, shortfall = trading.conserved(holding, slope, terms.fixed_cost)
        spot = setting.axis.locate(prospect.date, wealth, shortfall)
        spot = spot._replace(cell=spot.cell + reached[side] * trades.running.shape[-1])
        cost = spot.line(trades.running[side].ravel()) * shortfall**2
        over_cap = holding.stock >= trading.most_stock(setting, wealth, shortfall, slope)
        least.append(jnp.where(over_cap, HUGE if side == BUY else sell.fields[COST], cost))
    return jnp.minimum(*least)


def value(
    setting: Setting, prospect: Prospect, trades: Trades, holding: Holding, share: Share
) -> Fields:
    """The fields before the trade."""
    hold = held(setting, prospect, holding)
    buy, sell = (
        trading.interpolated(setting, prospect.date, trades, side, holding) for side in (BUY, SELL)
    )
    buy, sell = stored((buy, sell))
    choice = stored(choose(setting, prospect, holding, hold[SQUARE], buy, sell, share))
    traded = _least_trade(setting, prospect, trades, holding, sell)
    cost = choice.may_hold * jnp.minimum(hold[COST], traded) + (1 - choice.may_hold) * traded
    fields = _mix(choice, hold, buy.fields, sell.fields)
    return jnp.where(is_field(COST, cost), lax.stop_gradient(cost), fields)


def trade(
    setting: Setting, prospect: Prospect, holding: Holding, buy: Offer, sell: Offer
) -> tuple[Offer, Array]:
    """The fields before the trade, and the stock and the cash after it."""
    hold = held(setting, prospect, holding)
    choice = choose(setting, prospect, holding, hold[SQUARE], buy, sell, at_point)
    stock = _mix(choice, holding.stock, buy.stock, sell.stock)
    change = stock - holding.stock
    paid = setting.terms.proportional_cost * jnp.abs(change)
    paid += (1 - choice.hold) * setting.terms.fixed_cost
    return Offer(_mix(choice, hold, buy.fields, sell.fields), stock), holding.cash - change - paid


def first_trade(setting: Setting, prospect: Prospect, holding: Holding) -> tuple[Offer, Array]:
    """`trade`, with a search of its own."""
    offers = trading.searched(setting, prospect, holding, setting.terms.fixed_cost)
    return trade(setting, prospect, holding, *offers)
