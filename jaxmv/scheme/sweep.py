"""The backward recursion over dates."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxmv import _loops
from jaxmv.scheme import costly, frictionless, trading
from jaxmv.scheme.arrays import stored
from jaxmv.scheme.calendar import Date
from jaxmv.scheme.convolution import convolution
from jaxmv.scheme.fields import Fields, payoff
from jaxmv.scheme.search import Table
from jaxmv.scheme.setting import Costs, Holding, Prospect, Setting
from jaxmv.scheme.trading import Offer, Trades


class Stage(NamedTuple):
    """All that is known about one date: it gives the fields before the trade at any holding."""

    prospect: Prospect
    trades: Trades
    is_horizon: Array


def interest(setting: Setting, date: Date, cash: Array, gap: Array) -> tuple[Array, Array]:
    """Cash on the next date, after its contribution, and the gap to that date's target."""
    terms = setting.terms
    later = terms.interest(cash) + date.inflow, terms.grown_gap(date.target, cash, gap)
    return stored(later)


def rebalancing(setting: Setting, stage: Stage, holding: Holding, cells: bool) -> Fields:
    """The fields before the trade: at points, or over the stock cells of the last axis."""
    prospect, trades, is_horizon = stage
    if setting.costs is Costs.FULL:
        share = costly.of_cell if cells else costly.at_point
        fields = costly.value(setting, prospect, trades, holding, share)
    else:
        rule = frictionless.sample if cells else frictionless.value
        fields = rule(setting, prospect.date, trades, holding)
    if setting.costs is Costs.NONE:
        return fields  # the horizon's own trades hold the payoff
    _, shortfall = trading.conserved(holding, -setting.terms.proportional_cost, 0.0)
    return jnp.where(is_horizon, payoff(shortfall, setting.withdraw_surplus), fields)


def step(setting: Setting, later: Stage, date: Date) -> Stage:
    """One date of the recursion: interest, the next date's rebalancing, convolution, and search."""
    columns, window = setting.columns.on(date), setting.window
    cash, gap = interest(setting, date, columns.cash, columns.gap)
    least = costly.LEAST_SCALE if setting.costs is Costs.FULL else setting.axis.least_shortfall / 2
    scale = jnp.maximum(jnp.abs(gap), least * date.unit)

    nodes = Holding(scale[:, None] * window.stock, cash[:, None], gap[:, None])
    samples = rebalancing(setting, later, nodes, cells=True)
    no_stock, all_cash = _without_stock(setting, later, date, cash, gap)
    on_target = gap / (scale * (1 - setting.terms.proportional_cost))
    expected = convolution(window, samples, no_stock, on_target)

    prospect = Prospect(
        date, Table(columns, expected, no_stock, scale * window.least_stock), all_cash
    )
    return Stage(prospect, trading.search_nodes(setting, prospect), jnp.asarray(False))


def _without_stock(
    setting: Setting, later: Stage, date: Date, cash: Array, gap: Array
) -> tuple[Fields, Fields]:
    """The next date's fields with no stock: at the columns' cash, and from the wealth nodes."""
    node_cash, node_gap = interest(setting, date, *setting.axis.nodes(date))
    both = jnp.concatenate([cash, node_cash]), jnp.concatenate([gap, node_gap])
    holding = Holding(jnp.zeros_like(both[0]), *stored(both))
    fields = stored(rebalancing(setting, later, holding, cells=False))
    return fields[:, : cash.size], fields[:, cash.size :]


def horizon(setting: Setting, last: Date) -> Stage:
    """The stage after the last date. Only its payoff is ever used."""
    date = last._replace(target=setting.terms.interest(last.target))
    sides, nodes = trading.slopes(setting).size, setting.axis.wealth.size
    count, n = setting.columns.cash.size, setting.window.stock.size
    counted = setting.axis.nodes(date)[1] > 0 if setting.withdraw_surplus else jnp.ones(nodes)
    trades = Trades(
        jnp.zeros((3, sides, nodes, 4)) + counted[:, None] * (jnp.arange(4) == 0),
        jnp.zeros((sides, nodes)),
        jnp.zeros((2, count - 1, nodes)) if setting.costs is Costs.FULL else None,
        jnp.zeros((sides, nodes), bool),
    )
    table = Table(setting.columns, jnp.zeros((3, count, n)), jnp.zeros((3, count)), jnp.ones(count))
    return Stage(Prospect(date, table, jnp.zeros((3, nodes))), trades, jnp.asarray(True))


def sweep(
    setting: Setting, dates: Date, steady: bool, keep: Callable[[Stage], Any]
) -> tuple[Prospect, Any]:
    """The first date's prospect, and `keep` of every date's stage.

    With no contributions and no costs, all dates look alike in units of their own target. `steady`
    then works in those units, and the compiler moves every look-up out of the loop.
    """
    alike = Date(jnp.ones(()), jnp.ones(()), jnp.ones(()), jnp.zeros(()))

    def earlier(later: Stage, date: Date) -> tuple[Stage, Any]:
        if steady:
            date, later = alike, later._replace(prospect=later.prospect._replace(date=alike))
        stage = step(setting, later, date)
        return stage, keep(stage)

    # Derivatives redo each step but for its search, and so store little for each date.
    policy = jax.checkpoint_policies.save_only_these_names("search")
    start = horizon(setting, jax.tree.map(lambda x: x[-1], dates))
    first, kept = _loops.scan(
        jax.checkpoint(earlier, prevent_cse=False, policy=policy), start, dates, reverse=True
    )
    return first.prospect, kept


def first_trade(setting: Setting, prospect: Prospect, holding: Holding) -> tuple[Offer, Array]:
    """The fields before the first date's trade, and the stock and the cash after it."""
    rule = costly if setting.costs is Costs.FULL else frictionless
    return rule.first_trade(setting, prospect, holding)
