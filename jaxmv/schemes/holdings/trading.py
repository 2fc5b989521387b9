"""The best purchase and the best sale from any holding, under the constraints of section 2.3.

Both depend on the holding through one amount of wealth. They are searched once at the wealth nodes
and interpolated from there, except on the first date, whose holdings are searched directly.
`frictionless.py` has the search for free trades, which have one side.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxmv._xla import fusion_barrier
from jaxmv.schemes.arrays import HUGE, divide
from jaxmv.schemes.holdings.axis import Polynomials, Spot
from jaxmv.schemes.holdings.control import outcome, refined, with_kinks
from jaxmv.schemes.holdings.dates import Date
from jaxmv.schemes.holdings.discretisation import Discretisation, Holding, PostTradeValue
from jaxmv.schemes.holdings.fields import Fields, has_all, powers
from jaxmv.schemes.holdings.search import Line, minimum

BUY, SELL, CASH = range(3)


class BestTrade(NamedTuple):
    """The best trade along one line."""

    fields: Fields
    stock: Array  # held after the trade


class Trades(NamedTuple):
    """A date's best trades at the wealth nodes: one side, or with costs `BUY` and `SELL`.

    `polynomials` and `stock` then have a third side, `CASH`.
    """

    polynomials: Float[Array, "fields sides nodes 4"]
    # What is wanted, over |shortfall|. The cap is applied after interpolating.
    stock: Float[Array, "sides nodes"]
    # With costs, the least value over the columns up to j when buying, or from j on when selling.
    running: Float[Array, "2 cells nodes"] | None
    cell: Int[Array, "2 nodes"] | None  # with costs, where each side's trade was found
    on_edge: Bool[Array, ""]  # some trade would borrow more than the columns allow
    today: BestTrade | None = None  # without costs, that from the grid's `today`

    @property
    def in_a_row(self) -> Polynomials:
        """The polynomials of one side after those of the other."""
        return self.polynomials.reshape(len(self.polynomials), -1, 4)


def slopes(grid: Discretisation) -> Float[Array, " sides"]:
    """The cost of adding one unit of stock, on each side."""
    if not grid.costs:
        return jnp.zeros(1)
    return grid.terms.proportional_cost * jnp.array([1.0, -1.0])


def conserved(holding: Holding, slope: Array | float, fee: Array | float) -> tuple[Array, Array]:
    """The wealth that a trade keeps once its fee is paid, and that wealth's shortfall."""
    value = (1 + slope) * holding.stock - fee
    return holding.cash + value, holding.gap - value


def cash_after(grid: Discretisation, holding: Holding, stock: Array, fee: Array) -> Array:
    """The cash left by a trade that ends with `stock`."""
    bought = stock - holding.stock
    return holding.cash - bought - fee - grid.terms.proportional_cost * jnp.abs(bought)


def most_stock(
    grid: Discretisation, wealth: Array, shortfall: Array, slope: Array | float
) -> Array:
    """The most stock that a trade may end with: S <= cap x (S + B), and none above the target."""
    free = grid.terms.cap > HUGE
    cap = jnp.where(free, 1, grid.terms.cap)
    binds = ~free & (1 + cap * slope > 0)
    most = jnp.where(binds, wealth * divide(cap, 1 + cap * slope, binds), HUGE)
    most = jnp.where(wealth > 0, most, 0 if grid.solvency else jnp.where(free, HUGE, 0))
    return jnp.where(shortfall > 0, most, 0)


def line_of(grid: Discretisation, wealth: Array, shortfall: Array, all_cash: Fields) -> Line:
    """The holdings that trades on each side can reach from these amounts of wealth."""
    slope = slopes(grid).reshape(-1, *[1] * (wealth.ndim - 1))
    wealth = jnp.broadcast_to(wealth, slope.shape[:1] + wealth.shape[1:])
    wealth, most = fusion_barrier((wealth, most_stock(grid, wealth, shortfall, slope)))
    return Line(wealth, slope, most, all_cash)


def search_nodes(grid: Discretisation, post: PostTradeValue, cell: Array | None = None) -> Trades:
    """With costs, search from every wealth node. Given an earlier search's `cell`, only refine."""
    (wealth, shortfall), table = grid.axis.nodes(post.date), post.table
    line = line_of(grid, wealth[None], shortfall[None], post.all_cash[:, None])
    least = minimum(grid.window, table, line)
    cell = least.cell if cell is None else cell
    control = refined(grid.window, table, line, cell)
    if has_all(control.fields):
        control = with_kinks(table, line, cell, control)
    fields = jnp.concatenate([outcome(line, least, control), line.all_cash], axis=1)

    wanted, running = jnp.pad(control.wanted / jnp.abs(shortfall), ((0, 1), (0, 0))), None
    if has_all(fields):
        # Buying only lowers cash and selling only raises it, so each sees part of the columns.
        buying, selling = jnp.moveaxis(least.by_column / shortfall**2, 1, 0)
        running = jnp.stack([lax.cummin(buying, axis=0), lax.cummin(selling, axis=0, reverse=True)])
    polynomials = grid.axis.fit(post.date, fields)
    return Trades(polynomials, wanted, running, cell, jnp.any(control.on_edge & (shortfall > 0)))


def at_horizon(grid: Discretisation, date: Date) -> Trades:
    """No trades, in the shape that `search_nodes` gives. Their fields are the payoff."""
    sides, nodes = 3 if grid.costs else 1, grid.axis.wealth.size
    counted = grid.axis.nodes(date)[1] > 0 if grid.withdraw_surplus else jnp.ones(nodes)
    polynomials = jnp.zeros((grid.fields, sides, nodes, 4)) + counted[:, None] * (np.arange(4) == 0)
    stock = jnp.zeros((sides, nodes))
    if not grid.costs:
        today = BestTrade(powers(0 * grid.today[0], grid.fields), 0 * grid.today[0])
        return Trades(polynomials, stock, None, None, jnp.asarray(False), today)
    running = jnp.zeros((2, grid.columns.cash.size - 1, nodes)) if has_all(polynomials) else None
    return Trades(polynomials, stock, running, jnp.zeros((2, nodes), jnp.int32), jnp.asarray(False))


def target_stock(
    grid: Discretisation,
    trades: Trades,
    spot: Spot,
    wealth: Array,
    shortfall: Array,
    slope: Array | float,
) -> Array:
    """The stock that the best trade ends with. It has no derivative."""
    most = most_stock(grid, wealth, shortfall, slope)
    wanted = spot.line(trades.stock.ravel()) * jnp.abs(shortfall)
    return lax.stop_gradient(jnp.minimum(wanted, most))


def _by_side(offers: BestTrade) -> list[BestTrade]:
    pairs = zip(jnp.unstack(offers.fields, axis=1), jnp.unstack(offers.stock), strict=True)
    return [BestTrade(*pair) for pair in pairs]


def interpolated(
    grid: Discretisation, date: Date, trades: Trades, holding: Holding, sides: int = 2
) -> list[BestTrade]:
    """The best purchase and the best sale, from the nodes. A third side is `CASH`, at no cost."""
    side = np.arange(sides, dtype=np.int32).reshape(-1, *[1] * holding.stock.ndim)
    slope = grid.terms.proportional_cost * np.array([1, -1, 0], np.int8)[side]
    wealth, shortfall = conserved(holding, slope, grid.fee(date) * (side != CASH))
    spot = grid.axis.locate(date, wealth, shortfall).in_row(side, trades.stock.shape[1])
    stock = target_stock(grid, trades, spot, wealth, shortfall, slope)
    return _by_side(fusion_barrier(BestTrade(spot.fields(trades.in_a_row, shortfall), stock)))


def without_stock(
    grid: Discretisation, post: PostTradeValue, wealth: Array, shortfall: Array
) -> Fields:
    """The fields just after trading, with all of `wealth` in cash."""
    fitted = grid.axis.fit(post.date, post.all_cash)
    return fusion_barrier(grid.axis.interpolate(post.date, fitted, wealth, shortfall))


def resolved(
    grid: Discretisation, date: Date, wealth: Array, shortfall: Array
) -> tuple[Array, Array, Array]:
    """The nearest wealth and shortfall that the columns reach, and the true shortfall over that.

    Nearer the target, the solution scales with the shortfall.
    """
    least = grid.axis.least_shortfall * date.unit
    reached = jnp.where(jnp.abs(shortfall) < least, jnp.copysign(least, shortfall), shortfall)
    return fusion_barrier((wealth + (shortfall - reached), reached, shortfall / reached))


def searched(
    grid: Discretisation, post: PostTradeValue, holding: Holding, fee: Array
) -> list[BestTrade]:
    """The best trade on each side, by a search of its own."""
    slope = slopes(grid).reshape(-1, *[1] * holding.stock.ndim)
    wealth, shortfall, share = resolved(grid, post.date, *conserved(holding, slope, fee))
    all_cash = without_stock(grid, post, wealth, shortfall)
    line = line_of(grid, wealth, shortfall, all_cash)
    best = minimum(grid.window, post.table, line)
    control = refined(grid.window, post.table, line, best.cell)
    fields = outcome(line, best, control) * powers(share, grid.fields)
    return _by_side(BestTrade(fields, (control.stock + control.response) * share))
