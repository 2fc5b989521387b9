"""Rebalancing when trades are free: every date trades, so V(s, b, t) = M V(s + b)."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmv._xla import fusion_barrier, log
from jaxmv.schemes.arrays import index
from jaxmv.schemes.holdings import trading
from jaxmv.schemes.holdings.control import CAP_TOLERANCE, outcome, refined, with_kinks
from jaxmv.schemes.holdings.dates import Date
from jaxmv.schemes.holdings.discretisation import Discretisation, Holding, PostTradeValue
from jaxmv.schemes.holdings.fields import SHORTFALL_MEAN, VALUE, Fields, is_field
from jaxmv.schemes.holdings.search import minimum
from jaxmv.schemes.holdings.trading import BestTrade, Trades


def at_points(grid: Discretisation, date: Date, trades: Trades, holding: Holding) -> Fields:
    """The fields before the trade."""
    wealth, shortfall = trading.conserved(holding, 0.0, 0.0)
    return grid.axis.interpolate(date, trades.polynomials[:, 0], wealth, shortfall)


def over_cells(grid: Discretisation, date: Date, trades: Trades, holding: Holding) -> Fields:
    """The same at the stock nodes (last axis) of each column, with two kinks accounted for.

    Where wealth changes sign there is a kink, or with no cap a jump. That cell is averaged over its
    two parts, or the kink's place in it would show as noise from column to column. At the target
    the mean has a kink between two nodes. The midpoint rule overstates an integral by 1/24 of each
    jump in slope per cell, and the two moments give that back.
    """
    stock, cash, gap = holding
    n, step, over_target = stock.shape[-1], grid.window.step, grid.window.over_unit
    owed = jnp.maximum(-cash, 0)
    crossing = log(jnp.where(cash < 0, owed / stock[..., :1], 1e-9)) / step
    cell = jnp.round(crossing)
    solvent = cell + 0.5 - crossing
    parts = owed * jnp.exp(step / 2 * (solvent - np.arange(2)))
    cell, solvent, parts = fusion_barrier((index(cell, -1, n), solvent, parts))

    # The last node is padding, so it is free to carry the insolvent part of the cell.
    nodes = np.arange(n, dtype=np.int32)
    split = (nodes == cell) & (nodes > 0) & (nodes < n - 2)
    stock = jnp.where(split, parts[..., :1], jnp.where(nodes == n - 1, parts[..., 1:], stock))
    fields = at_points(grid, date, trades, Holding(stock, cash, gap))

    around = jnp.clip(cell, 1, n - 2) + np.arange(-1, 2, dtype=np.int32)
    fixed = jnp.broadcast_to(
        jnp.stack([jnp.int32(n - 1), over_target - 1, over_target]), around.shape
    )
    # Reading these few nodes again lets the corrections fuse into the loop over all of them.
    places = jnp.concatenate([around, fixed], axis=-1)
    few = Holding(jnp.take_along_axis(stock, places, -1, mode="promise_in_bounds"), cash, gap)
    picked = fusion_barrier(at_points(grid, date, trades, few))
    before, upper, after, lower, under, over = jnp.split(picked, 6, axis=-1)

    is_mean = is_field(SHORTFALL_MEAN, fields)
    bend = (after - upper) / (0.5 + solvent / 2) - (lower - before) / (1 - solvent / 2)
    at_floor = solvent * upper + (1 - solvent) * lower - bend * (~is_field(VALUE, fields) / 24)
    half = jnp.expm1(step / 2)
    bend = (over + under * (1 + half)) * (step / half)
    on_nodes = jnp.abs(holding.stock[..., :1] / grid.window.stock[0] - gap) < CAP_TOLERANCE * gap
    at_target = jnp.where(is_mean & on_nodes, bend * (-1 / 48), 0)
    at_floor, at_target = fusion_barrier((at_floor, at_target))
    beside_target = (nodes == over_target) | (nodes == over_target - 1)
    return jnp.where(split, at_floor, fields) + jnp.where(beside_target, at_target, 0)


def search_nodes(grid: Discretisation, post: PostTradeValue) -> Trades:
    """Search from each wealth node that may hold stock, and from the grid's `today`."""
    count = grid.axis.wealth.size
    start, end, _ = (grid.axis.middle if grid.solvency else slice(None)).indices(count)

    def searched(x: Array) -> Array:
        return jnp.concatenate([x[..., None, start:end], x[..., None, count:]], axis=-1)

    wealth, shortfall = map(searched, grid.points(post.date))
    line = trading.line_of(grid, wealth, shortfall, searched(post.all_cash))
    least = minimum(grid.window, post.table, line)
    control = refined(grid.window, post.table, line, least.cell)
    is_node = np.arange(wealth.size) < end - start
    control = with_kinks(post.table, line, least.cell, control, is_node)
    fields, today = jnp.split(fusion_barrier(outcome(line, least, control)), [end - start], axis=-1)

    all_cash = post.all_cash[:, None, :count]
    fields = jnp.concatenate([all_cash[..., :start], fields, all_cash[..., end:]], axis=-1)
    wanted = (control.wanted / jnp.abs(shortfall))[:, : end - start]
    return Trades(
        grid.axis.fit(post.date, fields),
        jnp.pad(wanted, ((0, 0), (start, count - end))),
        None,
        None,
        jnp.any(control.on_edge & (shortfall > 0) & is_node),
        BestTrade(today[:, 0], control.stock[0, end - start :]),
    )
