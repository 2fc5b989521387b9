"""Rebalancing when trades cost: hold, buy or sell (the paper's sections 2.2 and 4.2).

    V(s, b, t) = min(V(s, b, t+) if the constraints allow it, M_buy V, M_sell V).

From the target up, a holding is kept or else sold whole. Paying costs would bring such wealth
closer to the target, but nobody wants to pay in order to lose money.

The mean jumps where the choice changes, and V jumps where the cap forces a fee. On the grid each
choice is therefore weighed by the share of the cell that it covers, which keeps the convergence
smooth. Derivatives hold the choices still, and follow only the edges that the constraints set.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxmv._xla import fusion_barrier
from jaxmv.schemes.arrays import HUGE
from jaxmv.schemes.holdings import trading
from jaxmv.schemes.holdings.control import CAP_TOLERANCE
from jaxmv.schemes.holdings.dates import Date
from jaxmv.schemes.holdings.discretisation import Discretisation, Holding, PostTradeValue
from jaxmv.schemes.holdings.fields import SHORTFALL_SQUARED, VALUE, Fields, has_all, with_value
from jaxmv.schemes.holdings.search import Line, Table
from jaxmv.schemes.holdings.shares import Share, at_point, of_cell
from jaxmv.schemes.holdings.stencil import columns_under, stencil
from jaxmv.schemes.holdings.trading import BUY, CASH, SELL, BestTrade, Trades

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


def _all_cash(grid: Discretisation, date: Date, trades: Trades, holding: Holding) -> Fields:
    line = trading.conserved(holding, 0.0, 0.0)
    return grid.axis.interpolate(date, trades.polynomials[:, CASH], *line)


def held(grid: Discretisation, table: Table, holding: Holding, all_cash: Fields) -> Fields:
    """The fields if nothing is traded, given those with the same wealth all in cash."""
    stock, cell = holding.stock, columns_under(table.columns.edges[1:-1], holding.cash, "right")
    line = Line(fusion_barrier(holding.cash + stock), jnp.zeros(()), jnp.asarray(HUGE), all_cash)
    near = stencil(grid.window, table, line, cell)  # the nearby columns, at the same wealth
    fields = with_value(near.cubic().at(stock), lambda: near.linear(stock))
    return fusion_barrier(jnp.where(stock > 0, fields, all_cash))


def choose(
    grid: Discretisation,
    post: PostTradeValue,
    holding: Holding,
    hold: Array,
    buy: BestTrade,
    sell: BestTrade,
    share: Share,
) -> Choice:
    """Pick among holding, whose E[D^2] is `hold`, the best purchase and the best sale."""
    terms, stock = grid.terms, holding.stock
    liquid, shortfall = trading.conserved(holding, -terms.proportional_cost, grid.fee(post.date))
    solvent = share(liquid) if grid.solvency else jnp.ones_like(liquid)
    if grid.withdraw_surplus:
        solvent *= 1 - at_point(-shortfall)  # the target is secured: sell

    free = terms.cap > HUGE
    cap, rounding = jnp.where(free, 1, terms.cap), 8 * jnp.finfo(stock.dtype).eps
    room = (cap - 1 + rounding) * stock + cap * holding.cash
    on_grid = holding.cash >= post.table.columns.cash[0] - CAP_TOLERANCE * stock
    on_grid &= stock < MOST_HELD * jnp.maximum(jnp.abs(holding.gap), LEAST_SCALE * post.date.unit)

    def chosen(margin: Array) -> Array:
        return share(lax.stop_gradient(margin))

    # A holding that is the best one to within rounding, as all stock under a cap of 1, is kept.
    over_buy = chosen((1 + CAP_TOLERANCE) * stock - buy.stock)
    over_sell = chosen((1 - CAP_TOLERANCE) * stock - sell.stock)
    buy_is_better = chosen(sell.fields[SHORTFALL_SQUARED] - buy.fields[SHORTFALL_SQUARED])
    # With no fee, V does not jump at the cap.
    room = jnp.where(terms.fixed_cost > 0, room, lax.stop_gradient(room))

    may_hold = jnp.where(stock > 0, on_grid * solvent * jnp.where(free, 1, share(room)), 1)
    may_buy = solvent * (1 - over_buy) * (holding.gap > stock)
    may_sell = over_sell * (stock > 0)

    def pays(may: Array, offer: BestTrade) -> Array:
        # With no fee, a trade towards the best holding always pays, and the values only touch.
        gains = 1 - chosen(offer.fields[SHORTFALL_SQUARED] - hold)
        return jnp.where((terms.fixed_cost > 0) & (gains < may), gains, may)

    # Boundaries that share a cell are not independent: each part lies within or beside the other.
    selling = jnp.maximum(1 - may_hold, pays(may_sell, sell))
    weight_hold = jnp.maximum(1 - selling - pays(may_buy, buy), 0)
    weight_sell = selling - jnp.maximum(selling + may_buy - 1, 0) * buy_is_better
    return Choice(weight_hold, 1 - weight_hold - weight_sell, weight_sell, may_hold)


def choice_at(
    grid: Discretisation, post: PostTradeValue, trades: Trades, holding: Holding
) -> Choice:
    """What is done with these exact holdings. Only E[D^2] is read."""
    square = slice(SHORTFALL_SQUARED, None)
    trades, table = trades._replace(polynomials=trades.polynomials[square]), post.table
    table = table._replace(coefficients=table.coefficients[square], no_stock=table.no_stock[square])
    buy, sell = trading.interpolated(grid, post.date, trades, holding)
    hold = held(grid, table, holding, _all_cash(grid, post.date, trades, holding))
    return choose(grid, post, holding, hold[0], buy, sell, at_point)


def _mix(choice: Choice, hold: Array, buy: Array, sell: Array) -> Array:
    return choice.hold * hold + choice.buy * buy + choice.sell * sell


def _least_trade(
    grid: Discretisation, post: PostTradeValue, trades: Trades, holding: Holding, sell: BestTrade
) -> Array:
    """The least value over the columns that a trade can reach, with non-negative weights."""
    assert trades.running is not None
    terms, columns = grid.terms, post.table.columns.cash
    cash = holding.cash - terms.fixed_cost
    reached = columns_under(columns[1:-1], cash, "right"), columns_under(columns[:-2], cash, "left")
    least = []
    for side in (BUY, SELL):
        slope = trading.slopes(grid)[side]
        wealth, shortfall = trading.conserved(holding, slope, terms.fixed_cost)
        spot = grid.axis.locate(post.date, wealth, shortfall)
        spot = spot.in_row(reached[side], trades.running.shape[-1])
        value = spot.line(trades.running[side].ravel()) * shortfall**2
        over_cap = holding.stock >= trading.most_stock(grid, wealth, shortfall, slope)
        least.append(jnp.where(over_cap, HUGE if side == BUY else sell.fields[VALUE], value))
    may_buy, may_sell = holding.gap > holding.stock, holding.stock > 0
    return jnp.minimum(jnp.where(may_buy, least[BUY], HUGE), jnp.where(may_sell, least[SELL], HUGE))


def _before_trade(
    grid: Discretisation,
    post: PostTradeValue,
    trades: Trades,
    holding: Holding,
    offers: list[BestTrade],
    share: Share,
) -> Fields:
    """The fields before the trade, given those of buying, selling and holding."""
    buy, sell, (hold, _) = offers
    choice = fusion_barrier(choose(grid, post, holding, hold[SHORTFALL_SQUARED], buy, sell, share))

    def value() -> Array:
        traded = _least_trade(grid, post, trades, holding, sell)
        return choice.may_hold * jnp.minimum(hold[VALUE], traded) + (1 - choice.may_hold) * traded

    fields = _mix(choice, hold, buy.fields, sell.fields)
    # Where costs can spend a whole surplus, E[D^2] is zero and its cubics dip under that.
    # Earlier dates would seek those dips, and deepen them without end.
    spent = (holding.gap < holding.stock) & (fields[SHORTFALL_SQUARED] < 0)
    return with_value(jnp.where(spent, 0, fields), value)


def _filled_in(values: Array) -> Array:
    """Twice as many evenly spaced values on the last axis, by cubic interpolation."""
    n, last = values.shape[-1], values[..., -1:]
    padded = jnp.concatenate([values[..., :1], values, last, last], axis=-1)
    before, after, beyond = (padded[..., k : k + n] - values for k in (0, 2, 3))
    halfway = values + (9 * after - before - beyond) * (1 / 16)
    return fusion_barrier(jnp.stack([values, halfway], axis=-1).reshape(*values.shape[:-1], -1))


def over_cells(
    grid: Discretisation,
    post: PostTradeValue,
    trades: Trades,
    holding: Holding,
    share: Share = of_cell,
) -> Fields:
    """The fields before the trade, over the stock cells (last axis) of each column."""
    # The value of holding is smooth in stock, so half the nodes do unless it must be monotone.
    every = 1 if has_all(post.all_cash) else 2
    few = holding._replace(stock=holding.stock[..., ::every])
    hold = held(grid, post.table, few, _all_cash(grid, post.date, trades, few))
    offers = trading.interpolated(grid, post.date, trades, holding)
    offers.append(BestTrade(hold if every == 1 else _filled_in(hold), holding.stock))
    return _before_trade(grid, post, trades, holding, offers, share)


def in_cash(grid: Discretisation, post: PostTradeValue, trades: Trades, holding: Holding) -> Fields:
    """The fields before the trade, for holdings with no stock."""
    offers = trading.interpolated(grid, post.date, trades, holding, sides=3)
    return _before_trade(grid, post, trades, holding, offers, at_point)


def first_trade(
    grid: Discretisation, post: PostTradeValue, holding: Holding
) -> tuple[BestTrade, Array]:
    """The fields before the first trade, and the stock and the cash after it."""
    fee = grid.fee(post.date)
    buy, sell = trading.searched(grid, post, holding, fee)
    all_cash = trading.without_stock(grid, post, *trading.conserved(holding, 0.0, 0.0))
    hold = held(grid, post.table, holding, all_cash)
    choice = choose(grid, post, holding, hold[SHORTFALL_SQUARED], buy, sell, at_point)
    stock = _mix(choice, holding.stock, buy.stock, sell.stock)
    cash = trading.cash_after(grid, holding, stock, (1 - choice.hold) * fee)
    return BestTrade(_mix(choice, hold, buy.fields, sell.fields), stock), cash
