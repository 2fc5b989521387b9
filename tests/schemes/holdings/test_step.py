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
from jaxmv.schemes.holdings import costly, recursion
from jaxmv.schemes.holdings.discretisation import Holding
from jaxmv.schemes.holdings.fields import VALUE
from jaxmv.schemes.holdings.search import LEAST_STOCK
from jaxmv.schemes.holdings.shares import at_point
from jaxmv.schemes.holdings.solver import Method, discretised
from tests.schemes.holdings.problems import in_unit_money

MARKET, CAP, FEE = PRESETS["kou"], 1.5, 0.004
step = jax.jit(recursion.step)
before_trading = jax.jit(functools.partial(costly.over_cells, share=at_point))


@functools.cache
def last_dates(costs):
    """The grid, the stage of the last date but one, and the date before that."""
    plan = Plan(3, wealth=0.3, max_leverage=CAP, contribution=0.02, fixed_cost=FEE * costs)

    @jax.jit
    def start():
        method = Method(2 - costs, costs, False)
        grid, dates, _ = discretised(*in_unit_money(MARKET, plan), jnp.asarray(2.0), 1.0, method)
        each = [jax.tree.map(lambda x, k=k: x[k], dates) for k in range(3)]
        days = [(date, grid.columns.on(date)) for date in each]
        return grid, recursion.horizon(grid, *days[2]), days

    grid, stage, days = start()
    return grid, step(grid, step(grid, stage, *days[2]), *days[1]), days[0]


@jax.jit
def with_value_raised(grid, stage, on_table, on_nodes):
    """The stage whose value just after trading is higher by these non-negative amounts."""
    table = stage.post.table
    table = table._replace(coefficients=table.coefficients.at[VALUE].add(on_table))
    all_cash = stage.post.all_cash.at[VALUE].add(on_nodes)
    post = stage.post._replace(table=table, all_cash=all_cash)
    return stage._replace(post=post, trades=recursion.best_trades(grid, post))


@pytest.mark.parametrize("costs", [False, True])
@given(seed=st.integers(0, 2**32 - 1), size=st.floats(1e-6, 1.0), density=st.floats(0.002, 1.0))
def test_a_step_is_monotone(costs, seed, size, density):
    grid, stage, day = last_dates(costs)
    rng = np.random.default_rng(seed)
    shapes = stage.post.table.coefficients.shape[1:], stage.post.all_cash.shape[1:]
    low = [size * rng.random(shape) for shape in shapes]
    high = [x + size * rng.random(x.shape) * (rng.random(x.shape) < density) for x in low]

    lower, higher = (step(grid, with_value_raised(grid, stage, *x), *day) for x in (low, high))
    top = int(grid.window.top)
    for cost in (
        lambda s: s.post.table.coefficients[VALUE, :, :top],
        lambda s: s.trades.polynomials[VALUE, ..., 0] * grid.axis.nodes(day[0])[1] ** 2,
    ):
        assert np.min(cost(higher) - cost(lower)) >= -1e-12 * np.max(cost(higher))


def test_the_fast_search_equals_a_plain_search_of_every_node():
    grid, stage, _ = last_dates(True)
    date, table, all_cash = jax.tree.map(np.asarray, stage.post)
    columns, window = table.columns.cash[:-1], grid.window
    knots = np.arange(window.stock.size + 4) - 3.0
    splines = [BSpline(knots, column, 3) for column in table.coefficients[VALUE]]

    def after_trading(stock, j):
        units = stock / table.least_stock[j]
        value = splines[j](np.log(max(units, 1)) / float(window.step))
        return value if units >= 1 else units * value + (1 - units) * table.no_stock[VALUE, j]

    holdings, plain, holds = [], [], []
    wealth, shortfall = map(np.asarray, grid.axis.nodes(date))
    for i in np.flatnonzero((wealth > 0.01) & (shortfall > 0.01)):
        # Every control, in rising order of stock: all cash, then each column that leaves some.
        least = LEAST_STOCK * np.diff(columns, prepend=columns[0]) * (columns > 0)
        reach = np.flatnonzero(wealth[i] - columns > least)[::-1]
        stocks = np.append(0, wealth[i] - columns[reach])
        costs = np.append(
            all_cash[VALUE, i], [after_trading(wealth[i] - columns[j], j) for j in reach]
        )
        at_cap = np.interp(CAP * wealth[i], stocks, costs)
        traded = min(at_cap, costs[stocks <= CAP * wealth[i]].min())
        for j in np.flatnonzero(columns < wealth[i] - 0.005):
            stock = wealth[i] + FEE - columns[j]
            held = after_trading(stock, j) if stock <= CAP * (stock + columns[j]) else np.inf
            holdings.append((stock, columns[j], date.target - columns[j]))
            plain.append(min(held, traded))
            holds.append(held < traded)

    fast = before_trading(grid, stage.post, stage.trades, Holding(*np.transpose(holdings)))[VALUE]
    assert len(plain) > 100
    assert 0.05 < np.mean(holds) < 0.95
    np.testing.assert_allclose(fast, plain, rtol=1e-9)
