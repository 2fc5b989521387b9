"""The backward recursion over dates."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxmv import _loops
from jaxmv.scheme import costly, frictionless, layout, trading
from jaxmv.scheme.arrays import stored
from jaxmv.scheme.calendar import Date
from jaxmv.scheme.columns import Columns
from jaxmv.scheme.convolution import convolution
from jaxmv.scheme.fields import Fields, has_cost, payoff
from jaxmv.scheme.search import Table
from jaxmv.scheme.setting import Costs, Holding, Prospect, Setting
from jaxmv.scheme.tangents import valued_as, without_derivative
from jaxmv.scheme.trading import Offer, Trades

# The most numbers that a sweep keeps for its derivatives before it goes by blocks.
MOST_KEPT = 10_000_000


class Stage(NamedTuple):
    """All that is known about one date: it gives the fields before the trade at any holding."""

    prospect: Prospect
    trades: Trades
    is_horizon: Array


class Day(NamedTuple):
    """What a step is told about its date, or every step along a leading axis."""

    date: Date
    columns: Columns | None  # if the date has its own

    def at(self, index: int | slice) -> "Day":
        """Some of the dates."""
        return jax.tree.map(lambda x: x[index], self)


def days(setting: Setting, dates: Date) -> Day:
    """The dates with their columns."""
    return Day(dates, layout.by_date(setting, dates))


def interest(
    setting: Setting, date: Date, later: Date, cash: Array, gap: Array
) -> tuple[Array, Array]:
    """Cash on the next date, after its contribution, and the gap to that date's target."""
    terms, growth = setting.terms, later.stretch / date.stretch
    grown = growth * terms.interest(cash) + later.stretch * date.inflow
    return stored((grown, growth * terms.grown_gap(date.target, cash, gap)))


def rebalancing(setting: Setting, stage: Stage, holding: Holding, cells: bool) -> Fields:
    """The fields before the trade: over the stock cells of the last axis, or else with no stock."""
    prospect, trades, is_horizon = stage
    if setting.costs is not Costs.FULL:
        # The horizon's own trades hold the payoff, and its fee is part of the target.
        fee = jnp.where(is_horizon, 0, setting.fee(prospect.date))
        rule = frictionless.sample if cells else frictionless.value
        return rule(setting, prospect.date, trades, holding, fee)
    fields = (costly.sample if cells else costly.in_cash)(setting, prospect, trades, holding)
    _, shortfall = trading.conserved(holding, -setting.terms.proportional_cost, 0.0)
    return jnp.where(is_horizon, payoff(shortfall, setting.withdraw_surplus, len(fields)), fields)


def step(setting: Setting, later: Stage, day: Day, cell: Array | None = None) -> Stage:
    """One date of the recursion: interest, the next date's rebalancing, convolution, and search."""
    date, window = day.date, setting.window
    columns = day.columns or setting.columns.on(date)
    cash, gap = interest(setting, date, later.prospect.date, columns.cash, columns.gap)
    least = costly.LEAST_SCALE if setting.costs is Costs.FULL else setting.axis.least_shortfall / 2
    scale = lax.stop_gradient(jnp.maximum(jnp.abs(gap), least * date.unit))

    nodes = Holding(scale[:, None] * window.stock, cash[:, None], gap[:, None])
    samples = rebalancing(setting, later, nodes, cells=True)
    samples = samples if has_cost(samples) else stored(samples)
    no_stock, all_cash = _without_stock(setting, later, date, cash, gap)
    on_target = gap / (scale * (1 - setting.terms.proportional_cost))
    expected = convolution(window, samples, no_stock, on_target)

    least_stock = scale * (window.least_stock * date.stretch / later.prospect.date.stretch)
    prospect = Prospect(date, Table(columns, expected, no_stock, least_stock), all_cash)
    return Stage(prospect, trading.search_nodes(setting, prospect, cell), jnp.asarray(False))


def _without_stock(
    setting: Setting, later: Stage, date: Date, cash: Array, gap: Array
) -> tuple[Fields, Fields]:
    """The next date's fields with no stock: at the columns' cash, and from the wealth nodes."""
    node_cash, node_gap = interest(setting, date, later.prospect.date, *setting.axis.nodes(date))
    both = jnp.concatenate([cash, node_cash]), jnp.concatenate([gap, node_gap])
    holding = Holding(jnp.zeros_like(both[0]), *stored(both))
    fields = stored(rebalancing(setting, later, holding, cells=False))
    at_columns, at_nodes = jnp.split(fields, [cash.size], axis=1)
    return at_columns, at_nodes


def horizon(setting: Setting, last: Day) -> Stage:
    """The stage after the last date. Only its payoff is ever used."""
    target = lax.stop_gradient(setting.terms.interest(last.date.target))
    date, fields = last.date._replace(target=target, stretch=jnp.ones(())), setting.fields
    nodes, count, n = setting.axis.wealth.size, setting.columns.cash.size, setting.window.stock.size
    trades = trading.at_horizon(setting, date)
    columns = last.columns or setting.columns
    table = Table(
        columns, jnp.zeros((fields, count, n)), jnp.zeros((fields, count)), jnp.ones(count)
    )
    return Stage(Prospect(date, table, jnp.zeros((fields, nodes))), trades, jnp.asarray(True))


def _earlier(setting: Setting, later: Stage, day: Day, steady: bool, cell: Array | None) -> Stage:
    if steady:
        date = Date(*(jnp.full((), x, float) for x in (1, 1, 1, 0, 1)))
        later = later._replace(prospect=later.prospect._replace(date=date))
        day = day._replace(date=date)
    return step(setting, later, day, cell)


def sweep(
    setting: Setting, dates: Date, steady: bool, keep: Callable[[Stage], Any]
) -> tuple[Stage, Any]:
    """The first date's stage, and `keep` of every date's.

    With no contributions and no costs, all dates look alike in units of their own target. `steady`
    then works in those units, and the compiler moves every look-up out of the loop.
    """

    def turn(later: Stage, day: Day) -> tuple[Stage, Any]:
        stage = _earlier(setting, later, day, steady, None)
        return stage, keep(stage)

    each = days(setting, dates)
    return _loops.scan(turn, horizon(setting, each.at(-1)), each, reverse=True)


def _two_passes(setting: Setting, start: Stage, each: Day, steady: bool) -> Stage:
    """The first pass keeps each date's stage. The second redoes each step from that, but for its
    search, and gives the derivatives alone."""

    def values(setting: Setting, start: Stage, each: Day) -> tuple[Stage, Any]:
        def turn(later: Stage, day: Day) -> tuple[Stage, Any]:
            stage = _earlier(setting, later, day, steady, None)
            return stage, (later, stage.trades.cell)

        return _loops.scan(turn, start, each, reverse=True)

    @functools.partial(jax.checkpoint, prevent_cse=False)
    def derivatives(later: Stage, inputs: tuple[Day, tuple[Stage, Array]]) -> tuple[Stage, None]:
        day, (known, cell) = inputs
        return _earlier(setting, valued_as(known, later), day, steady, cell), None

    first, known = without_derivative(values, setting, start, each)
    moving, _ = _loops.scan(derivatives, start, (each, known), reverse=True)
    return valued_as(first, moving)


def sweep_for_derivatives(setting: Setting, dates: Date, steady: bool) -> Stage:
    """The first date's stage. A long sweep keeps the ends of blocks of dates, and redoes each."""
    each, periods = days(setting, dates), dates.target.size
    stage = horizon(setting, each.at(-1))
    # Without costs a step needs only the next date's trades, and not its table.
    needed = stage if setting.costs is Costs.FULL else stage.trades
    if periods * sum(x.size for x in jax.tree.leaves(needed)) <= MOST_KEPT:
        return _two_passes(setting, stage, each, steady)

    @functools.partial(jax.checkpoint, prevent_cse=False)
    def block(later: Stage, each: Day) -> tuple[Stage, None]:
        return _two_passes(setting, later, each, steady), None

    # Dates that are left over need code of their own.
    root = math.isqrt(periods)
    size = min(range(root // 2 + 1, 2 * root + 1), key=lambda k: (periods % k > 0, abs(k - root)))
    rest = periods % size
    blocks = jax.tree.map(lambda x: x[rest:].reshape(-1, size, *x.shape[1:]), each)
    stage, _ = _loops.scan(block, stage, blocks, reverse=True)
    return _two_passes(setting, stage, each.at(slice(rest)), steady) if rest else stage


def first_trade(setting: Setting, first: Stage, holding: Holding) -> tuple[Offer, Array]:
    """The fields before the first date's trade, and the stock and the cash after it."""
    if setting.costs is Costs.FULL:
        return costly.first_trade(setting, first.prospect, holding)
    return frictionless.first_trade(setting, first.prospect, first.trades, holding)
