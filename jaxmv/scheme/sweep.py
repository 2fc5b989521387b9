"""The backward recursion over dates."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxmv import _loops
from jaxmv.scheme import costly, frictionless, trading
from jaxmv.scheme.arrays import stored
from jaxmv.scheme.calendar import Date
from jaxmv.scheme.convolution import convolution
from jaxmv.scheme.fields import ALL_FIELDS, Fields, payoff
from jaxmv.scheme.search import Table
from jaxmv.scheme.setting import Costs, Holding, Prospect, Setting
from jaxmv.scheme.tangents import valued_as, without_derivative
from jaxmv.scheme.trading import Offer, Trades


class Stage(NamedTuple):
    """All that is known about one date: it gives the fields before the trade at any holding."""

    prospect: Prospect
    trades: Trades
    is_horizon: Array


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
    if setting.costs is Costs.FULL:
        fields = (costly.sample if cells else costly.in_cash)(setting, prospect, trades, holding)
    else:
        rule = frictionless.sample if cells else frictionless.value
        fields = rule(setting, prospect.date, trades, holding)
    if setting.costs is Costs.NONE:
        return fields  # the horizon's own trades hold the payoff
    _, shortfall = trading.conserved(holding, -setting.terms.proportional_cost, 0.0)
    return jnp.where(is_horizon, payoff(shortfall, setting.withdraw_surplus, len(fields)), fields)


def step(setting: Setting, later: Stage, date: Date, cell: Array | None = None) -> Stage:
    """One date of the recursion: interest, the next date's rebalancing, convolution, and search."""
    columns, window = setting.columns.on(date), setting.window
    cash, gap = interest(setting, date, later.prospect.date, columns.cash, columns.gap)
    least = costly.LEAST_SCALE if setting.costs is Costs.FULL else setting.axis.least_shortfall / 2
    scale = jnp.maximum(jnp.abs(gap), least * date.unit)

    nodes = Holding(scale[:, None] * window.stock, cash[:, None], gap[:, None])
    samples = rebalancing(setting, later, nodes, cells=True)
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


def horizon(setting: Setting, last: Date) -> Stage:
    """The stage after the last date. Only its payoff is ever used."""
    target = lax.stop_gradient(setting.terms.interest(last.target))
    date, fields = last._replace(target=target, stretch=jnp.ones(())), setting.fields
    sides, nodes = trading.slopes(setting).size, setting.axis.wealth.size
    rows = sides + (setting.costs is Costs.FULL)
    count, n = setting.columns.cash.size, setting.window.stock.size
    counted = setting.axis.nodes(date)[1] > 0 if setting.withdraw_surplus else jnp.ones(nodes)
    trades = Trades(
        jnp.zeros((fields, rows, nodes, 4)) + counted[:, None] * (jnp.arange(4) == 0),
        jnp.zeros((rows, nodes)),
        jnp.zeros((2, count - 1, nodes))
        if setting.costs is Costs.FULL and fields == ALL_FIELDS
        else None,
        jnp.zeros((sides, nodes), jnp.int32),
        jnp.zeros((sides, nodes), bool),
    )
    table = Table(
        setting.columns, jnp.zeros((fields, count, n)), jnp.zeros((fields, count)), jnp.ones(count)
    )
    return Stage(Prospect(date, table, jnp.zeros((fields, nodes))), trades, jnp.asarray(True))


def sweep(
    setting: Setting, dates: Date, steady: bool, keep: Callable[[Stage], Any]
) -> tuple[Stage, Any]:
    """The first date's stage, and `keep` of every date's stage.

    With no contributions and no costs, all dates look alike in units of their own target. `steady`
    then works in those units, and the compiler moves every look-up out of the loop.
    """
    alike = Date(jnp.ones(()), jnp.ones(()), jnp.ones(()), jnp.zeros(()), jnp.ones(()))

    def earlier(setting: Setting, later: Stage, date: Date, cell: Array | None) -> Stage:
        if steady:
            date, later = alike, later._replace(prospect=later.prospect._replace(date=alike))
        return step(setting, later, date, cell)

    start = horizon(setting, jax.tree.map(lambda x: x[-1], dates))

    def values(setting: Setting, start: Stage, dates: Date, keep: Callable[..., Any]) -> Any:
        def turn(later: Stage, date: Date) -> tuple[Stage, Any]:
            stage = earlier(setting, later, date, None)
            return stage, keep(stage, later)

        return _loops.scan(turn, start, dates, reverse=True)

    if setting.fields == ALL_FIELDS:
        first, kept = values(setting, start, dates, lambda stage, later: keep(stage))
        return first, kept

    keeping = functools.partial(
        values, keep=lambda stage, later: (keep(stage), (later, stage.trades.cell))
    )
    first, (kept, known) = without_derivative(lambda *a: keeping(*a), setting, start, dates)

    # A second pass gives the derivatives alone. It redoes each step from the stage that the first
    # kept, but for its search, and so stores nothing more.
    @functools.partial(jax.checkpoint, prevent_cse=False)
    def derivatives(later: Stage, inputs: tuple[Date, tuple[Stage, Array]]) -> tuple[Stage, None]:
        date, (known, cell) = inputs
        return earlier(setting, valued_as(known, later), date, cell), None

    moving, _ = _loops.scan(derivatives, start, (dates, known), reverse=True)
    return first._replace(prospect=valued_as(first.prospect, moving.prospect)), kept


def first_trade(setting: Setting, first: Stage, holding: Holding) -> tuple[Offer, Array]:
    """The fields before the first date's trade, and the stock and the cash after it."""
    if setting.costs is Costs.FULL:
        return costly.first_trade(setting, first.prospect, holding)
    return frictionless.first_trade(setting, first.prospect, first.trades, holding)
