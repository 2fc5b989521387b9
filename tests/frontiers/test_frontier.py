"""Queries, warnings, errors and transformations of `frontier`."""

import dataclasses
import subprocess
import sys

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmv
from experiments.cases import CASES
from jaxmv import FrontierWarning, Grid, Plan, Status, frontier
from tests.helpers import compilations, near

pytestmark = pytest.mark.filterwarnings("error::jaxmv.FrontierWarning")
MARKET, PLAN = CASES["paper_kou_20"].market, CASES["paper_kou_20"].plan
ALL_CASH = 10 * np.exp(0.00623 * 20)
PLANS = ["paper_kou_20", "pension", "two_dates_with_costs"]


def with_stock(**changes):
    return dataclasses.replace(MARKET, stock=dataclasses.replace(MARKET.stock, **changes))


@pytest.mark.parametrize("name", [*PLANS, "one_date"])
def test_the_default_sweep_is_efficient_and_well_spread(name):
    front = frontier(CASES[name].market, CASES[name].plan)
    assert front.mean.shape == (50,)
    assert front.std[0] == front.stock_weight[0] == 0
    assert np.all(np.diff(front.mean) > 0) and np.all(np.diff(front.std) > 0)
    assert np.all(front.risk_aversion > 0)
    assert front.mean[-1] > CASES[name].mean
    steps = np.hypot(np.diff(front.mean) / np.ptp(front.mean), np.diff(front.std) / front.std[-1])
    assert steps[1:].max() < 3 * steps.mean()


@pytest.mark.parametrize("name", PLANS)
@pytest.mark.parametrize("query", ["mean", "std", "risk_aversion"])
def test_queries_agree(name, query):
    case = CASES[name]
    given = frontier(case.market, case.plan, gamma=case.gamma * np.array([0.8, 1.3]))
    found = frontier(case.market, case.plan, **{query: getattr(given, query)})
    for field in ("gamma", "mean", "std", "risk_aversion", "stock_weight"):
        np.testing.assert_allclose(getattr(found, field), getattr(given, field), rtol=1e-4)


def test_a_mean_far_beyond_the_default_sweep_is_found():
    given = frontier(MARKET, PLAN, gamma=4000.0)
    assert frontier(MARKET, PLAN, mean=given.mean).std == near(given.std, rel=1e-3)


@pytest.mark.parametrize(
    "query",
    [dict(gamma=5), dict(gamma=-5), dict(mean=ALL_CASH), dict(std=0), dict(risk_aversion=np.inf)],
)
def test_the_all_cash_point(query):
    point = frontier(MARKET, PLAN, **query)
    assert point.mean == near(ALL_CASH, rel=1e-12)
    assert point.std == near(0, abs=1e-12)
    assert point.stock_weight == near(0, abs=1e-12)


def test_the_frontier_is_straight_near_all_cash():
    front = frontier(MARKET, PLAN, std=[1e-9, 1e-6, 1e-3])
    np.testing.assert_allclose(
        (front.mean - ALL_CASH) / front.std, (front.mean[2] - ALL_CASH) / 1e-3, rtol=1e-4
    )


def test_all_cash_pays_for_selling_and_for_the_final_sale():
    plan = dataclasses.replace(CASES["two_dates_with_costs"].plan, initial_stock=50)
    expected = (100 - 0.5 - 1) * np.exp(0.0623) - 1
    assert frontier(MARKET, plan, gamma=10).mean == near(expected)


@pytest.mark.slow
def test_a_target_under_all_cash_is_met_exactly_when_surplus_is_withdrawn():
    case = CASES["pension_surplus_withdrawn"]
    for point in (
        frontier(case.market, case.plan, gamma=400),
        frontier(case.market, case.plan, mean=200),
    ):
        assert (point.mean, point.std, point.gamma) == (200, 0, 400)


def test_results_are_shaped_like_the_query():
    gamma = np.arange(30, 150).reshape(4, 30)
    calls = []
    front = frontier(MARKET, PLAN, gamma=gamma, progress=lambda *counts: calls.append(counts))
    assert {leaf.shape for leaf in jax.tree.leaves(front)} == {(4, 30)}
    assert front.std[2, 10] == frontier(MARKET, PLAN, gamma=np.float32(100)).std
    assert calls[0] == (0, 120) and calls[-1] == (120, 120)
    assert front.table().shape == (120, 10)
    assert len(front.plot().lines) == 4


@pytest.mark.parametrize("mu", [0.00623, -0.02])
def test_no_premium_gives_all_cash_with_a_warning(mu):
    with pytest.warns(FrontierWarning, match="all cash") as caught:
        front = frontier(with_stock(mu=mu), PLAN)
    assert caught[0].filename == __file__
    np.testing.assert_allclose(front.mean, ALL_CASH)
    assert not front.std.any() and np.all(front.status == Status.NO_PREMIUM)
    with pytest.raises(ValueError, match="mu is not above rate"):
        frontier(with_stock(mu=mu), PLAN, mean=20)


@pytest.mark.slow
def test_a_coarse_grid_warns():
    with pytest.warns(FrontierWarning, match="estimated relative error"):
        assert frontier(MARKET, PLAN, gamma=100, grid=Grid(level=0)).status == Status.INACCURATE


def test_a_diffusion_too_narrow_for_the_grid_warns():
    with pytest.warns(FrontierWarning, match="estimated relative error"):
        frontier(with_stock(sigma=0.002, lam=0, mu=0.007), PLAN, gamma=24, grid=Grid(level=3))


@pytest.mark.slow
def test_rtol_refines_until_it_is_met():
    default = frontier(MARKET, PLAN, gamma=100)
    refined = frontier(MARKET, PLAN, gamma=100, grid=Grid(rtol=2.5e-5))
    assert refined.std_error < 2.5e-5 * refined.std < default.std_error


def test_an_rtol_that_cannot_be_met_says_so(monkeypatch):
    monkeypatch.setattr("jaxmv.frontiers.grid.ASKED_WORK", 1e6)
    with pytest.warns(FrontierWarning, match="rtol=1e-12 could not be met"):
        assert frontier(MARKET, PLAN, gamma=100, grid=Grid(rtol=1e-12)).status == Status.INACCURATE


@pytest.mark.parametrize(
    ("query", "error", "message"),
    [
        (dict(gamma=100, mean=30), ValueError, "gamma and mean"),
        (dict(gamma=np.nan), ValueError, "gamma=nan"),
        (dict(mean=[30, np.inf]), ValueError, "mean=inf"),
        (dict(std=-1), ValueError, "std=-1"),
        (dict(risk_aversion=0), ValueError, "risk_aversion=0"),
        (dict(gamma="100"), TypeError, "gamma"),
        (dict(gamma=[]), ValueError, "gamma is empty"),
        (dict(gamma=np.broadcast_to(1.0, 10**9)), ValueError, "limit"),
        (dict(mean=500), ValueError, r"mean=500 is out of reach.* 11\.32695 .* 123\."),
        (dict(mean=5), ValueError, r"mean=5 is out of reach.* 11\.32695 "),
        (dict(std=1e4), ValueError, "std=10000 is out of reach.* from 0 "),
        (dict(grid=4), TypeError, "grid=4"),
    ],
)
def test_bad_queries_are_refused_by_name(query, error, message):
    with pytest.raises(error, match=message):
        frontier(MARKET, PLAN, **query)


def test_a_mean_in_the_gap_that_a_fee_leaves_is_refused():
    case = CASES["two_dates_with_costs"]
    all_cash = frontier(case.market, case.plan, std=0).mean
    with pytest.raises(ValueError, match="gap"):
        frontier(case.market, case.plan, mean=all_cash + 0.05)


@pytest.mark.parametrize(
    "setting", [dict(level=9), dict(level=2.5), dict(level="3"), dict(rtol=0), dict(rtol=np.nan)]
)
def test_bad_grids_are_refused_by_name(setting):
    with pytest.raises((TypeError, ValueError), match=next(iter(setting))):
        Grid(**setting)


def test_a_grid_too_large_is_refused_before_it_is_built():
    with pytest.raises(ValueError, match="level=8 with periods=2520"):
        frontier(MARKET, Plan(10, 2520, 1), grid=Grid(level=8))


def test_new_values_and_new_queries_compile_nothing():
    frontier(MARKET, PLAN)
    plan = Plan(np.int64(25), 20, jnp.asarray(3e6), 1, initial_stock=1)
    with compilations() as compiled:
        frontier(with_stock(mu=0.07, sigma=np.float32(0.2), lam=2), plan, mean=[6e6, 8e6])
        frontier(with_stock(eta_up=6), plan, gamma=2e7)
    assert compiled == []


@pytest.mark.slow
def test_under_jit_and_vmap_it_traces_once_and_flags_what_it_cannot_raise():
    traces = []

    @jax.jit
    @jax.vmap
    def solve(sigma, wealth, mean):
        traces.append(None)
        market = eqx.tree_at(lambda m: m.stock.sigma, MARKET, sigma)
        return frontier(market, dataclasses.replace(PLAN, wealth=wealth), mean=mean)

    sigma, wealth = np.array([0.1452, 0.2, -0.1, 0.2]), np.array([10.0, 12, 10, 10])
    solve(sigma + 0.01, wealth, np.full(4, 20.0))
    front = solve(sigma, wealth, np.array([36.0, 30, 30, 900]))
    assert len(traces) == 1
    assert front.std[0] == near(frontier(MARKET, PLAN, mean=36).std, rel=1e-8)
    assert list(front.status[:3]) == [0, 0, Status.INVALID]
    assert front.status[3] & Status.OUT_OF_REACH
    assert np.isnan(front.std[2:]).all() and np.isfinite(front.std[:2]).all()


@pytest.mark.slow
def test_a_traced_plan_takes_the_method_that_its_values_need():
    costly = CASES["two_dates_with_costs"].plan
    solve = jax.jit(lambda plan: frontier(MARKET, plan, gamma=400.0))
    for plan in (
        costly,
        dataclasses.replace(costly, fixed_cost=0, proportional_cost=0, contribution=3),
    ):
        # The wealth scheme's grid is larger if a traced plan might borrow on other terms.
        rel = 1e-8 if plan.fixed_cost else 1e-4
        assert solve(plan).std == near(frontier(MARKET, plan, gamma=400.0).std, rel=rel)
    assert solve._cache_size() == 1


def test_concrete_arguments_work_inside_a_callers_jit():
    scaled = jax.jit(lambda x: x * frontier(MARKET, PLAN, gamma=100).std)
    assert scaled(2.0) == 2 * frontier(MARKET, PLAN, gamma=100).std


def test_importing_is_light_and_changes_no_setting():
    script = (
        "import sys, jax; before = dict(jax.config.values); import jaxmv\n"
        "assert all(jax.config.values[name] == value for name, value in before.items())\n"
        "assert not {'pandas', 'matplotlib', 'optax', 'typer'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
    assert all(hasattr(jaxmv, name) for name in jaxmv.__all__)
