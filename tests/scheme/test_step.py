"""One date of the recursion, on a small grid."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import BSpline

from jaxmv import Plan
from jaxmv.problem import PRESETS
from jaxmv.scheme import calendar, costly, sweep, trading
from jaxmv.scheme.domain import domain
from jaxmv.scheme.fields import COST
from jaxmv.scheme.search import LEAST_STOCK
from jaxmv.scheme.setting import Costs, Holding, setting
from jaxmv.scheme.sizes import sizes

MARKET, CAP, FEE = PRESETS["kou"], 1.5, 0.004
step = jax.jit(sweep.step)
before_trading = jax.jit(functools.partial(costly.sample, share=costly.at_point))


@functools.cache
def last_dates(costs):
    """The grid, the stage of the last date but one, and the date before that."""
    plan = Plan(
        3, wealth=0.3, max_leverage=CAP, contribution=0.02, fixed_cost=FEE * (costs is Costs.FULL)
    )

    @jax.jit
    def start():
        full, one = costs is Costs.FULL, jnp.ones(())
        terms = calendar.terms(MARKET, plan, one)
        extent = domain(MARKET, plan, 2 * one, one, full)
        grid = setting(MARKET, plan, terms, extent, sizes(3, 2 - full, full), one, costs)
        days = sweep.days(grid, calendar.dates(terms, plan, 2 * one, one))
        return grid, sweep.horizon(grid, days.at(2)), [days.at(k) for k in range(3)]

    grid, stage, days = start()
    return grid, step(grid, step(grid, stage, days[2]), days[1]), days[0]


@jax.jit
def with_cost_raised(grid, stage, on_table, on_nodes):
    """The stage whose cost just after trading is higher by these non-negative amounts."""
    table = stage.prospect.table
    table = table._replace(coefficients=table.coefficients.at[COST].add(on_table))
    all_cash = stage.prospect.all_cash.at[COST].add(on_nodes)
    prospect = stage.prospect._replace(table=table, all_cash=all_cash)
    return stage._replace(prospect=prospect, trades=trading.search_nodes(grid, prospect))


@pytest.mark.parametrize("costs", [Costs.NONE, Costs.FULL])
@given(seed=st.integers(0, 2**32 - 1), size=st.floats(1e-6, 1.0), density=st.floats(0.002, 1.0))
def test_a_step_is_monotone(costs, seed, size, density):
    grid, stage, day = last_dates(costs)
    rng = np.random.default_rng(seed)
    shapes = stage.prospect.table.coefficients.shape[1:], stage.prospect.all_cash.shape[1:]
    low = [size * rng.random(shape) for shape in shapes]
    high = [x + size * rng.random(x.shape) * (rng.random(x.shape) < density) for x in low]

    lower, higher = (step(grid, with_cost_raised(grid, stage, *x), day) for x in (low, high))
    top = int(grid.window.top)
    for cost in (
        lambda s: s.prospect.table.coefficients[COST, :, :top],
        lambda s: s.trades.polynomials[COST, ..., 0] * grid.axis.nodes(day.date)[1] ** 2,
    ):
        assert np.min(cost(higher) - cost(lower)) >= -1e-12 * np.max(cost(higher))


def test_the_fast_search_equals_a_plain_search_of_every_node():
    grid, stage, _ = last_dates(Costs.FULL)
    date, table, all_cash = jax.tree.map(np.asarray, stage.prospect)
    columns, window = table.columns.cash[:-1], grid.window
    knots = np.arange(window.stock.size + 4) - 3.0
    splines = [BSpline(knots, column, 3) for column in table.coefficients[COST]]

    def after_trading(stock, j):
        units = stock / table.least_stock[j]
        value = splines[j](np.log(max(units, 1)) / float(window.step))
        return value if units >= 1 else units * value + (1 - units) * table.no_stock[COST, j]

    holdings, plain, holds = [], [], []
    wealth, shortfall = map(np.asarray, grid.axis.nodes(date))
    for i in np.flatnonzero((wealth > 0.01) & (shortfall > 0.01)):
        # Every control, in rising order of stock: all cash, then each column that leaves some.
        least = LEAST_STOCK * np.diff(columns, prepend=columns[0]) * (columns > 0)
        reach = np.flatnonzero(wealth[i] - columns > least)[::-1]
        stocks = np.append(0, wealth[i] - columns[reach])
        costs = np.append(
            all_cash[COST, i], [after_trading(wealth[i] - columns[j], j) for j in reach]
        )
        at_cap = np.interp(CAP * wealth[i], stocks, costs)
        traded = min(at_cap, costs[stocks <= CAP * wealth[i]].min())
        for j in np.flatnonzero(columns < wealth[i] - 0.005):
            stock = wealth[i] + FEE - columns[j]
            held = after_trading(stock, j) if stock <= CAP * (stock + columns[j]) else np.inf
            holdings.append((stock, columns[j], date.target - columns[j]))
            plain.append(min(held, traded))
            holds.append(held < traded)

    fast = before_trading(grid, stage.prospect, stage.trades, Holding(*np.transpose(holdings)))[
        COST
    ]
    assert len(plain) > 100
    assert 0.05 < np.mean(holds) < 0.95
    np.testing.assert_allclose(fast, plain, rtol=1e-9)
