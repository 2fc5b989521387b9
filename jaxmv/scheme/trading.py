"""The best purchase and the best sale from any holding.

Both depend on the holding through one amount of wealth. They are searched once at the wealth nodes
and interpolated from there, except on the first date, whose holdings are searched directly.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxmv.scheme.arrays import divide, stored
from jaxmv.scheme.calendar import Date
from jaxmv.scheme.control import outcome, refined
from jaxmv.scheme.fields import Fields, has_cost, powers
from jaxmv.scheme.kinks import kink_terms
from jaxmv.scheme.search import HUGE, Line, minimum
from jaxmv.scheme.setting import Costs, Holding, Prospect, Setting
from jaxmv.scheme.wealth import Polynomials, Spot

BUY, SELL, CASH = range(3)


class Offer(NamedTuple):
    """The best trade along one line."""

    fields: Fields
    stock: Array  # held after the trade


class Trades(NamedTuple):
    """A date's best trades at the wealth nodes: one side without costs, else buying and selling.

    With full costs, `polynomials` and `stock` have a third side: staying all in cash.
    """

    polynomials: Float[Array, "fields sides nodes 4"]
    stock: Float[
        Array, "sides nodes"
    ]  # wanted, over |shortfall|; the cap is applied after interpolating
    # With costs, the least cost over the columns up to j when buying, or from j on when selling.
    running: Float[Array, "2 cells nodes"] | None
    cell: Int[Array, "sides nodes"]  # where the search found each trade
    on_edge: Bool[Array, "sides nodes"]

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


def _line(setting: Setting, wealth: Array, shortfall: Array, all_cash: Fields) -> Line:
    slope = slopes(setting).reshape(-1, *[1] * (wealth.ndim - 1))
    wealth = jnp.broadcast_to(wealth, slope.shape[:1] + wealth.shape[1:])
    wealth, most = stored((wealth, most_stock(setting, wealth, shortfall, slope)))
    return Line(wealth, slope, most, all_cash)


def search_nodes(setting: Setting, prospect: Prospect, cell: Array | None = None) -> Trades:
    """Search from every wealth node. Given the `cell` of an earlier search, only refine."""
    wealth, shortfall = setting.axis.nodes(prospect.date)
    line = _line(setting, wealth[None], shortfall[None], prospect.all_cash[:, None])
    window = setting.window
    if setting.costs is Costs.MARGINAL:  # the two lines differ only in their derivatives
        one = Line(line.wealth[:1], line.slope[:1], line.most_stock[:1], line.all_cash)
        least = minimum(window, prospect.table, one)
        least = least._replace(cell=jnp.tile(least.cell, (2, 1)))
    else:
        least = minimum(window, prospect.table, line)
    cell = least.cell if cell is None else cell
    control = refined(window, prospect.table, line, cell)
    full, running = setting.costs is Costs.FULL, None
    to_mean = control.response + kink_terms(prospect.table, line, cell, control)
    if full and has_cost(control.fields):
        # Buying only lowers cash and selling only raises it, so each sees part of the columns.
        buying, selling = jnp.moveaxis(least.by_column / shortfall**2, 1, 0)
        running = jnp.stack([lax.cummin(buying, axis=0), lax.cummin(selling, axis=0, reverse=True)])
    fields, wanted = outcome(line, least, control, to_mean), control.wanted / jnp.abs(shortfall)
    if full:
        fields = jnp.concatenate([fields, line.all_cash], axis=1)
        wanted = jnp.pad(wanted, ((0, 1), (0, 0)))
    return Trades(
        setting.axis.fit(prospect.date, fields),
        wanted,
        running,
        cell,
        control.on_edge & (shortfall > 0),
    )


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
    line = _line(setting, wealth, shortfall, without_stock(setting, prospect, wealth, shortfall))
    best = minimum(setting.window, prospect.table, line)
    control = refined(setting.window, prospect.table, line, best.cell)
    fields = outcome(line, best, control, control.response) * powers(share, setting.fields)
    return _by_side(Offer(fields, (control.stock + control.move) * share))
