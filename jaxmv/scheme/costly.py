"""Rebalancing when trades cost: hold, buy or sell.

The mean jumps where the choice changes. On the grid each choice is therefore weighed by the share
of the cell that it covers, which keeps the convergence smooth and lets the moving boundary add its
part to the derivatives.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxmv.scheme import trading
from jaxmv.scheme.arrays import filled_in, stored
from jaxmv.scheme.calendar import Date
from jaxmv.scheme.control import CAP_TOLERANCE
from jaxmv.scheme.fields import COST, SQUARE, Fields, for_each_field, has_cost, with_cost
from jaxmv.scheme.search import HUGE, Line, Table
from jaxmv.scheme.setting import Holding, Prospect, Setting
from jaxmv.scheme.shares import Share, at_point, of_cell
from jaxmv.scheme.sizes import COSTLY_FACTOR
from jaxmv.scheme.stencil import Stencil, columns_under, stencil
from jaxmv.scheme.trading import BUY, CASH, SELL, Offer, Trades

# Holding matters on both sides of the target, so the stock nodes of a column near it keep at least
# this scale, as a share of the target.
LEAST_SCALE = 0.25
# Stock beyond this multiple of a column's scale is near the end of its nodes, and is always sold.
MOST_HELD = 3.5


class Choice(NamedTuple):
    """The weight of each action, and the share of the cell in which holding is allowed."""

    hold: Array
    buy: Array
    sell: Array
    may_hold: Array


def _near(setting: Setting, table: Table, holding: Holding, all_cash: Fields) -> Stencil:
    """The fields on the nearby columns at the same wealth, given those with it all in cash."""
    cell = columns_under(table.columns.edges[1:-1], holding.cash, "right")
    line = Line(holding.cash + holding.stock, jnp.zeros(()), jnp.asarray(HUGE), all_cash)
    return stencil(setting.window, table, line, cell)


def _all_cash(setting: Setting, date: Date, trades: Trades, holding: Holding) -> Fields:
    line = trading.conserved(holding, 0.0, 0.0)
    return setting.axis.interpolate(date, trades.polynomials[:, CASH], *line)


def held(setting: Setting, table: Table, holding: Holding, all_cash: Fields) -> Fields:
    """The fields if nothing is traded, given those with the same wealth all in cash."""
    near, stock = _near(setting, table, holding, all_cash), holding.stock
    fields = with_cost(near.cubic().fields(stock), lambda: near.linear(stock))
    return stored(jnp.where(stock > 0, fields, all_cash))


def untraded(setting: Setting, prospect: Prospect, holding: Holding) -> Fields:
    """`held`, for a few holdings and with no use of the wealth nodes' trades."""
    all_cash = trading.without_stock(setting, prospect, *trading.conserved(holding, 0.0, 0.0))
    return held(setting, prospect.table, holding, all_cash)


def held_square(setting: Setting, prospect: Prospect, trades: Trades, holding: Holding) -> Array:
    """The square if nothing is traded, from a table that has the coefficients of no other field."""
    table = prospect.table._replace(no_stock=prospect.table.no_stock[SQUARE:])
    return held(
        setting, table, holding, _all_cash(setting, prospect.date, trades, holding)[SQUARE:]
    )[0]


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
    liquid, shortfall = trading.conserved(
        holding, -terms.proportional_cost, setting.fee(prospect.date)
    )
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
    # The fields cross these boundaries with no jump, so their moves add nothing to derivatives.
    over_buy, over_sell = (share(lax.stop_gradient(stock - offer.stock)) for offer in (buy, sell))
    buy_is_better = share(lax.stop_gradient(sell.fields[SQUARE] - buy.fields[SQUARE]))
    room = jnp.where(terms.fixed_cost > 0, room, lax.stop_gradient(room))

    may_hold = jnp.where(stock > 0, on_grid * solvent * jnp.where(free, 1, share(room)), 1)
    may_buy = solvent * (1 - over_buy)
    may_sell = over_sell * jnp.where(stock > 0, 1, solvent)

    def pays(may: Array, offer: Offer) -> Array:
        # With no fee, a trade towards the best holding always pays, and the costs only touch.
        gains = 1 - share(offer.fields[SQUARE] - hold)
        return jnp.where((terms.fixed_cost > 0) & (gains < may), gains, may)

    # Boundaries that share a cell are not independent: each part lies within or beside the other.
    selling = jnp.maximum(1 - may_hold, pays(may_sell, sell))
    weight_hold = jnp.maximum(1 - selling - pays(may_buy, buy), 0)
    weight_sell = selling - jnp.maximum(selling + may_buy - 1, 0) * buy_is_better
    return Choice(weight_hold, 1 - weight_hold - weight_sell, weight_sell, may_hold)


def _mix(choice: Choice, hold: Array, buy: Array, sell: Array) -> Array:
    weights = list(choice[:3])
    if hold.ndim > choice.hold.ndim:
        weights = [for_each_field(weight, len(hold)) for weight in weights]
    return weights[0] * hold + weights[1] * buy + weights[2] * sell


def _least_trade(
    setting: Setting, prospect: Prospect, trades: Trades, holding: Holding, sell: Offer
) -> Array:
    """The least cost over the columns that a trade can reach, with non-negative weights."""
    assert trades.running is not None
    terms, columns = setting.terms, prospect.table.columns.cash
    cash = holding.cash - terms.fixed_cost
    reached = columns_under(columns[1:-1], cash, "right"), columns_under(columns[:-2], cash, "left")
    least = []
    for side in (BUY, SELL):
        slope = trading.slopes(setting)[side]
        wealth, shortfall = trading.conserved(holding, slope, terms.fixed_cost)
        spot = setting.axis.locate(prospect.date, wealth, shortfall)
        spot = spot.in_row(reached[side], trades.running.shape[-1])
        cost = spot.line(trades.running[side].ravel()) * shortfall**2
        over_cap = holding.stock >= trading.most_stock(setting, wealth, shortfall, slope)
        least.append(jnp.where(over_cap, HUGE if side == BUY else sell.fields[COST], cost))
    return jnp.minimum(*least)


def _value(
    setting: Setting,
    prospect: Prospect,
    trades: Trades,
    holding: Holding,
    offers: list[Offer],
    share: Share,
) -> Fields:
    """The fields before the trade, given those of buying, selling and holding."""
    buy, sell, (hold, _) = offers
    choice = stored(choose(setting, prospect, holding, hold[SQUARE], buy, sell, share))

    def cost() -> Array:
        traded = _least_trade(setting, prospect, trades, holding, sell)
        return choice.may_hold * jnp.minimum(hold[COST], traded) + (1 - choice.may_hold) * traded

    fields = _mix(choice, hold, buy.fields, sell.fields)
    # Where costs can spend a whole surplus, the square is zero and its cubics dip under that.
    # Earlier dates would seek those dips, and deepen them without end.
    spent = (holding.gap < holding.stock) & (fields[SQUARE] < 0)
    return with_cost(jnp.where(spent, 0, fields), cost)


def sample(
    setting: Setting, prospect: Prospect, trades: Trades, holding: Holding, share: Share = of_cell
) -> Fields:
    """The fields before the trade, over the stock cells (last axis) of each column."""
    # Only the edges of the no-trade band need the extra nodes, but the cost must stay monotone.
    every = 1 if has_cost(prospect.all_cash) else COSTLY_FACTOR
    few = holding._replace(stock=holding.stock[..., ::every])
    hold = held(setting, prospect.table, few, _all_cash(setting, prospect.date, trades, few))
    offers = trading.interpolated(setting, prospect.date, trades, holding)
    offers.append(Offer(filled_in(hold, every), holding.stock))
    return _value(setting, prospect, trades, holding, offers, share)


def in_cash(setting: Setting, prospect: Prospect, trades: Trades, holding: Holding) -> Fields:
    """The fields before the trade, for holdings with no stock."""
    offers = trading.interpolated(setting, prospect.date, trades, holding, sides=3)
    return _value(setting, prospect, trades, holding, offers, at_point)


def first_trade(setting: Setting, prospect: Prospect, holding: Holding) -> tuple[Offer, Array]:
    """The fields before the first trade, and the stock and the cash after it."""
    fee = setting.fee(prospect.date)
    buy, sell = trading.searched(setting, prospect, holding, fee)
    hold = untraded(setting, prospect, holding)
    choice = choose(setting, prospect, holding, hold[SQUARE], buy, sell, at_point)
    stock = _mix(choice, holding.stock, buy.stock, sell.stock)
    cash = trading.cash_after(setting, holding, stock, (1 - choice.hold) * fee)
    return Offer(_mix(choice, hold, buy.fields, sell.fields), stock), cash
