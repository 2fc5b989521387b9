"""The best purchase and the best sale from any holding.

Both depend on the holding through one amount of wealth. They are searched once at the wealth nodes
and interpolated from there, except on the first date, whose holdings are searched directly.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxmv.scheme.arrays import divide, stored
from jaxmv.scheme.calendar import Date
from jaxmv.scheme.control import Control, outcome, refined
from jaxmv.scheme.fields import SQUARE, Fields, added, has_cost, powers
from jaxmv.scheme.kinks import to_mean, to_square
from jaxmv.scheme.rivals import blended
from jaxmv.scheme.search import HUGE, Line, Table, minimum, valley
from jaxmv.scheme.setting import Costs, Holding, Prospect, Setting
from jaxmv.scheme.tangents import change
from jaxmv.scheme.wealth import Polynomials, Spot

BUY, SELL, CASH = range(3)


class Offer(NamedTuple):
    """The best trade along one line."""

    fields: Fields
    stock: Array  # held after the trade


class Trades(NamedTuple):
    """A date's best trades at the wealth nodes: one side, or with full costs `BUY` and `SELL`.

    `polynomials` and `stock` then have a third side, `CASH`.
    """

    polynomials: Float[Array, "fields sides nodes 4"]
    # What is wanted, over |shortfall|. The cap is applied after interpolating.
    stock: Float[Array, "sides nodes"]
    # With costs, the least cost over the columns up to j when buying, or from j on when selling.
    running: Float[Array, "2 cells nodes"] | None
    shyness: Float[Array, " nodes"] | None  # with marginal costs: see `_shyness`
    cell: Int[Array, "searches nodes"]  # where each side's trade was found, and then any rivals
    on_edge: Bool[Array, "searches nodes"]

    @property
    def in_a_row(self) -> Polynomials:
        """The polynomials of one side after those of the other."""
        return self.polynomials.reshape(len(self.polynomials), -1, 4)


def slopes(setting: Setting) -> Float[Array, " sides"]:
    """The cost of adding one unit of stock, on each side."""
    if setting.costs is Costs.NONE:
        return jnp.zeros(1)
    return setting.terms.proportional_cost * jnp.array([1.0, -1.0])


def conserved(holding: Holding, slope: Array | float, fee: Array | float) -> tuple[Array, Array]:
    """The wealth that a trade keeps once its fee is paid, and that wealth's shortfall."""
    value = (1 + slope) * holding.stock - fee
    return holding.cash + value, holding.gap - value


def cash_after(setting: Setting, holding: Holding, stock: Array, fee: Array) -> Array:
    """The cash left by a trade that ends with `stock`."""
    bought = stock - holding.stock
    return holding.cash - bought - fee - setting.terms.proportional_cost * jnp.abs(bought)


def most_stock(setting: Setting, wealth: Array, shortfall: Array, slope: Array | float) -> Array:
    """The most stock that a trade may end with, from S <= cap x (S + B) and solvency."""
    free = setting.terms.cap > HUGE
    cap = jnp.where(free, 1, setting.terms.cap)
    binds = ~free & (1 + cap * slope > 0)
    most = jnp.where(binds, wealth * divide(cap, 1 + cap * slope, binds), HUGE)
    most = jnp.where(wealth > 0, most, 0 if setting.solvency else jnp.where(free, HUGE, 0))
    if setting.costs is Costs.FULL and not setting.withdraw_surplus:
        return most  # above the target, the costs of a trade can bring wealth closer to it
    return jnp.where(shortfall > 0, most, 0)


def _line(
    setting: Setting, wealth: Array, shortfall: Array, slopes: Array, all_cash: Fields
) -> Line:
    slope = slopes.reshape(-1, *[1] * (wealth.ndim - 1))
    wealth = jnp.broadcast_to(wealth, slope.shape[:1] + wealth.shape[1:])
    wealth, most = stored((wealth, most_stock(setting, wealth, shortfall, slope)))
    return Line(wealth, slope, most, all_cash)


def search_nodes(setting: Setting, prospect: Prospect, cell: Array | None = None) -> Trades:
    """Search from every wealth node. Given the `cell` of an earlier search, only refine."""
    (wealth, shortfall), table = setting.axis.nodes(prospect.date), prospect.table
    full = setting.costs is Costs.FULL
    sides = slopes(setting) if full else jnp.zeros(1)
    line = _line(setting, wealth[None], shortfall[None], sides, prospect.all_cash[:, None])
    least = minimum(setting.window, table, line, setting.rivals)
    cell = least.cell if cell is None else cell
    if setting.rivals:
        line = _line(setting, wealth[None], shortfall[None], jnp.tile(sides, 2), line.all_cash)
    control = refined(setting.window, table, line, cell)
    if setting.two_rates and not has_cost(control.fields):
        kinks = to_square(table, line, cell, control)
        control = control._replace(fields=added(control.fields, SQUARE, kinks))
    fields = outcome(line, least, control, to_mean(table, line, cell, control))

    wanted, running, shyness = control.wanted / jnp.abs(shortfall), None, None
    if setting.rivals:
        fields, wanted = blended(fields, control.stock, wealth, shortfall), wanted[: len(sides)]
    if setting.costs is Costs.MARGINAL:
        shyness = _shyness(*lax.stop_gradient((table, line, cell, control, shortfall)))
    if full:
        fields = jnp.concatenate([fields, line.all_cash], axis=1)
        wanted = jnp.pad(wanted, ((0, 1), (0, 0)))
    if full and has_cost(fields):
        # Buying only lowers cash and selling only raises it, so each sees part of the columns.
        buying, selling = jnp.moveaxis(least.by_column / shortfall**2, 1, 0)
        running = jnp.stack([lax.cummin(buying, axis=0), lax.cummin(selling, axis=0, reverse=True)])
    polynomials = setting.axis.fit(prospect.date, fields)
    return Trades(polynomials, wanted, running, shyness, cell, control.on_edge & (shortfall > 0))


def at_horizon(setting: Setting, date: Date) -> Trades:
    """No trades, in the shape that `search_nodes` gives. Their fields are the payoff."""
    full, nodes = setting.costs is Costs.FULL, setting.axis.wealth.size
    searches, rows = (4 if setting.rivals else 2, 3) if full else (1, 1)
    counted = setting.axis.nodes(date)[1] > 0 if setting.withdraw_surplus else jnp.ones(nodes)
    polynomials = jnp.zeros((setting.fields, rows, nodes, 4)) + counted[:, None] * (
        np.arange(4) == 0
    )
    cells = setting.columns.cash.size - 1
    return Trades(
        polynomials,
        jnp.zeros((rows, nodes)),
        jnp.zeros((2, cells, nodes)) if full and has_cost(polynomials) else None,
        jnp.zeros(nodes) if setting.costs is Costs.MARGINAL else None,
        jnp.zeros((searches, nodes), jnp.int32),
        jnp.zeros((searches, nodes), bool),
    )


def _shyness(table: Table, line: Line, cell: Array, control: Control, shortfall: Array) -> Array:
    """The mean's response, over the shortfall, as a buyer stops short of a proportional cost."""
    ratio, wealth = control.fields[SQUARE, 0] / shortfall**2, line.wealth[0]
    rise, run = jnp.gradient(stored(jnp.stack([ratio, wealth])), axis=1)
    # What a unit of wealth takes off the square.
    worth = (2 * ratio - divide(rise, run, run != 0) * shortfall) * shortfall

    def response(move: Array) -> Array:
        return to_mean(table, line, cell, control._replace(move=move))

    return jax.jvp(response, (control.move,), (control.give * worth,))[1][0] / shortfall


def target_stock(
    setting: Setting,
    trades: Trades,
    spot: Spot,
    wealth: Array,
    shortfall: Array,
    slope: Array | float,
) -> Array:
    """The stock that the best trade ends with. It has no derivative."""
    most = most_stock(setting, wealth, shortfall, slope)
    return lax.stop_gradient(
        jnp.minimum(spot.line(trades.stock.ravel()) * jnp.abs(shortfall), most)
    )


def _by_side(offers: Offer) -> list[Offer]:
    pairs = zip(jnp.unstack(offers.fields, axis=1), jnp.unstack(offers.stock), strict=True)
    return [Offer(*pair) for pair in pairs]


def interpolated(
    setting: Setting, date: Date, trades: Trades, holding: Holding, sides: int = 2
) -> list[Offer]:
    """The best purchase and the best sale, from the nodes. A third side is `CASH`, at no cost."""
    side = np.arange(sides, dtype=np.int32).reshape(-1, *[1] * holding.stock.ndim)
    slope = setting.terms.proportional_cost * np.array([1, -1, 0], np.int8)[side]
    wealth, shortfall = conserved(holding, slope, setting.fee(date) * (side != CASH))
    spot = setting.axis.locate(date, wealth, shortfall).in_row(side, trades.stock.shape[1])
    stock = target_stock(setting, trades, spot, wealth, shortfall, slope)
    return _by_side(stored(Offer(spot.fields(trades.in_a_row, shortfall), stock)))


def without_stock(setting: Setting, prospect: Prospect, wealth: Array, shortfall: Array) -> Fields:
    """The fields just after trading, with all of `wealth` in cash."""
    fitted = setting.axis.fit(prospect.date, prospect.all_cash)
    return stored(setting.axis.interpolate(prospect.date, fitted, wealth, shortfall))


def searched(setting: Setting, prospect: Prospect, holding: Holding, fee: Array) -> list[Offer]:
    """The best trade on each side, by a search of its own."""
    slope = slopes(setting).reshape(-1, *[1] * holding.stock.ndim)
    wealth, shortfall = conserved(holding, slope, fee)
    # Nearer the target than the columns reach, the solution scales with the shortfall.
    least = setting.axis.least_shortfall * prospect.date.unit
    resolved = jnp.where(
        jnp.abs(shortfall) < least, jnp.where(shortfall > 0, least, -least), shortfall
    )
    wealth, shortfall, share = stored(
        (wealth + (shortfall - resolved), resolved, shortfall / resolved)
    )
    all_cash = without_stock(setting, prospect, wealth, shortfall)
    line = _line(setting, wealth, shortfall, slopes(setting), all_cash)
    best = minimum(setting.window, prospect.table, line)
    # The response divides by a curvature, which noise would swamp among close columns.
    span = None if has_cost(all_cash) else valley(setting.window, line, best)
    control = refined(setting.window, prospect.table, line, best.cell, span)
    response = change(control.mean_slope, control.move)
    fields = outcome(line, best, control, response) * powers(share, setting.fields)
    return _by_side(Offer(fields, (control.stock + control.move) * share))
