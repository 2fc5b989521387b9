"""Frontier points against independent truth."""

import dataclasses
import warnings

import jax
import numpy as np
import pytest

import jaxmv
from experiments.baselines import lattice, two_state_check, wealth_programme
from experiments.cases import CASES, changed
from jaxmv import Grid, Kou, Market, Plan
from tests.helpers import near

pytestmark = pytest.mark.filterwarnings("error::jaxmv.FrontierWarning")
PAPER = CASES["paper_kou_20"]


def assert_close(point, mean, std, rtol, truth_rtol=2e-5):
    """Within `rtol` of the truth, and within 5 error estimates of it."""
    scale = np.maximum(np.abs(mean), std)
    for value, error, truth, size in (
        (point.mean, point.mean_error, mean, scale),
        (point.std, point.std_error, std, std),
    ):
        miss = np.abs(value - truth)
        np.testing.assert_array_less(miss, rtol * size)
        np.testing.assert_array_less(miss, 5 * error + truth_rtol * size)


@pytest.mark.parametrize("name", CASES)
def test_reference_cases(name):
    case = CASES[name]
    point = jaxmv.frontier(case.market, case.plan, gamma=case.gamma)
    known_to = 5e-3 if name == "paper_gbm_160_dates" else 4e-5
    assert_close(point, case.mean, case.std, case.rtol, known_to)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pension", "pension_surplus_withdrawn"])
def test_the_pension_cases_in_float32(float32, name):
    case = CASES[name]
    point = jaxmv.frontier(case.market, case.plan, gamma=case.gamma)
    assert_close(point, case.mean, case.std, 3 * case.rtol, 4e-5)


@pytest.mark.core
def test_the_whole_pension_frontier_is_good_to_5e_4_with_no_refinement():
    case = CASES["pension"]
    front = jaxmv.frontier(case.market, case.plan, grid=Grid(level=3))
    some = jax.tree.map(lambda x: x[1::8], front)
    truth = wealth_programme.frontier(case.market, case.plan, np.asarray(some.gamma), 480, 12)
    assert_close(some, *truth, 5e-4, 5e-5)


@pytest.mark.parametrize("model", ["kou", pytest.param("merton", marks=pytest.mark.slow)])
@pytest.mark.parametrize("years", [pytest.param(20, marks=pytest.mark.slow), 30])
def test_the_yearly_paper_cases_in_float32(float32, model, years):
    case = CASES[f"paper_{model}_{years}"]
    point = jaxmv.frontier(case.market, case.plan, gamma=case.gamma)
    assert point.std.dtype == np.float32
    assert_close(point, case.mean, case.std, 3 * case.rtol, 4e-5)


@pytest.mark.core
def test_the_whole_default_frontier_is_good_to_1e_4():
    front = jaxmv.frontier(PAPER.market, PAPER.plan)
    rest = jax.tree.map(lambda x: x[1:], front)
    truth = wealth_programme.frontier(PAPER.market, PAPER.plan, np.asarray(rest.gamma), 240, 12)
    assert_close(rest, *truth, 1e-4)


def random_market(rng):
    jumps = rng.choice([0, rng.uniform(0.1, 0.6)]), rng.uniform(0.2, 0.4), *rng.uniform(4, 8, 2)
    rate = rng.uniform(-0.005, 0.035)
    stock = Kou(rng.uniform(0.05, 0.11), rng.uniform(0.1, 0.28), *jumps)
    return Market(stock, rate, rate + rng.choice([0, 0.02]))


@pytest.mark.parametrize("seed", range(12))
def test_ordinary_problems(seed):
    rng = np.random.default_rng(seed)
    market, horizon, wealth = random_market(rng), rng.choice([5, 20]), 10 ** rng.uniform(0, 6.5)
    plan = Plan(horizon, 20, wealth, rng.choice([0.7, 1, 2, rng.uniform(0.7, 2)]))
    gamma = 2 * wealth * np.exp(market.rate * horizon + horizon * np.array([0.04, 0.07, 0.1]))
    truth = wealth_programme.frontier(market, plan, gamma, 240, 12)
    assert_close(jaxmv.frontier(market, plan, gamma=gamma), *truth, 5e-4)


FLOWS = {
    "saver": dict(wealth=0, contribution=1, max_leverage=1.5),
    "retiree who may be ruined": dict(wealth=16, contribution=-1),
    "saving, then spending": dict(wealth=2, contribution=[2] * 10 + [-1.5] * 10, max_leverage=0.8),
    "spending, then saving": pytest.param(
        dict(wealth=6, contribution=[-1] * 10 + [2] * 10), marks=pytest.mark.slow
    ),
    "debt to pay off": dict(wealth=-3, contribution=1.2, max_leverage=1.3),
}


@pytest.mark.parametrize("terms", FLOWS.values(), ids=FLOWS)
def test_ordinary_cash_flows(terms):
    market = Market(PAPER.market.stock, 0.01, 0.03)
    plan = Plan(20, **terms | {"contribution": np.broadcast_to(terms["contribution"], 20)})
    gamma = np.array([50.0, 90.0])
    truth = wealth_programme.frontier(market, plan, gamma, 480, 24)
    assert_close(jaxmv.frontier(market, plan, gamma=gamma), *truth, 5e-4, 5e-5)


@pytest.mark.parametrize(
    "terms",
    [
        dict(fixed_cost=0.5, max_leverage=1.5),
        dict(fixed_cost=0.2, proportional_cost=0.01, initial_stock=90),
        dict(proportional_cost=0.02, contribution=10, max_leverage=0.8),
    ],
)
def test_costs_against_a_programme_in_two_states(terms):
    plan = Plan(6, 2, 100, **terms)
    truth = two_state_check.point(PAPER.market, plan, 330.0, 200, 40, 24)
    assert_close(jaxmv.frontier(PAPER.market, plan, gamma=330.0), *truth, 5e-4, 2e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "terms", [dict(fixed_cost=2.0), dict(fixed_cost=1.0, proportional_cost=0.02)]
)
def test_no_cost_is_paid_in_order_to_lose_money(terms):
    """The target is so low that many paths pass it, and fees would bring them back."""
    plan = Plan(6, 6, 100, **terms)
    policy = jaxmv.solve(PAPER.market, plan, gamma=300.0)
    assert_close(policy, *two_state_check.point(PAPER.market, plan, 300.0, 120, 24, 12), 1e-3, 5e-4)
    stock, wealth = np.meshgrid(np.linspace(0, 150, 31), np.linspace(160, 900, 38))
    for period in range(6):
        kept, cash = np.array(policy.rebalance(period, stock, wealth - stock))
        holds = (kept == stock) & (cash == wealth - stock)
        assert np.all(holds | (kept == 0) & (stock > 0))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("contribution", "fixed_cost", "gamma"), [(-0.6, 0.16, 36.0), (-0.4, 0.04, 44.0)]
)
def test_withdrawals_with_a_fee_against_a_lattice(contribution, fixed_cost, gamma):
    """A cent too little cash for a withdrawal costs a fee, so the value jumps in cash."""
    terms = dict(wealth=10, contribution=contribution, fixed_cost=fixed_cost)
    market, plan = Market(jaxmv.GBM(0.06, 0.17), 0.0), Plan(8, **terms)
    truth = lattice.point(0.06, 0.17, 8, gamma=gamma, step=0.04, **terms)
    policy = jaxmv.solve(market, plan, gamma=gamma)
    assert_close(policy, *truth, 5e-4, 2e-4)

    # The policy must keep that cash too, from any holding.
    stock, cash = policy.rebalance(2, np.linspace(4, 9, 200), contribution)
    covered = np.asarray(cash)[stock > 0] / -contribution
    near_whole = np.abs(covered - np.round(covered)) < 0.02
    assert near_whole.sum() > 100 and np.all(covered[near_whole] >= np.round(covered[near_whole]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cap", "gamma"), [(0.97, 30.0), (1.001, 36.0), (1.03, 36.0), (1.06, 24.0)]
)
def test_withdrawals_with_a_fee_under_a_cap_near_one(cap, gamma):
    """The chance of a forced sale then rises from 0 to 1 over a few cents of cash."""
    terms = dict(wealth=10, contribution=-0.6, fixed_cost=0.16, max_leverage=cap)
    market, plan = Market(jaxmv.GBM(0.06, 0.17), 0.0), Plan(8, **terms)
    truth = lattice.point(0.06, 0.17, 8, gamma=gamma, step=0.04, **terms)
    with warnings.catch_warnings():  # the coarse grid, and so the estimate, is still poor
        warnings.simplefilter("ignore", jaxmv.FrontierWarning)
        point = jaxmv.frontier(market, plan, gamma=gamma, grid=Grid(level=3))
    assert_close(point, *truth, 3e-3, 2e-3)  # half the lattice's step moves its std by 2e-3


@pytest.mark.parametrize("gamma", [205.0, 250.0, 2000.0])
def test_one_date_has_a_closed_form(gamma):
    market, plan = CASES["one_date"].market, CASES["one_date"].plan
    first, second = np.exp(market.stock.cumulant(np.array([1.0, 2.0]), 1.0))
    excess, variance = first - np.exp(market.rate), second - first**2
    cash = plan.wealth * np.exp(market.rate)
    stock = min(
        (gamma / 2 - cash) * excess / (variance + excess**2), plan.max_leverage * plan.wealth
    )
    point = jaxmv.frontier(market, plan, gamma=gamma)
    assert_close(point, cash + stock * excess, stock * variance**0.5, 3e-5, 0)
    assert point.stock_weight == near(stock / plan.wealth, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["holdings", "wealth"])
def test_convergence_is_at_least_second_order(scheme):
    gamma = np.linspace(40, 400, 19)
    mean, std = wealth_programme.frontier(PAPER.market, PAPER.plan, gamma, 480, 24)
    errors = []
    for level in (1, 2, 3, 4):
        with warnings.catch_warnings(action="ignore"):
            front = jaxmv.frontier(
                PAPER.market, PAPER.plan, gamma=gamma, grid=Grid(level=level, scheme=scheme)
            )
        assert_close(front, mean, std, 0.05)
        errors.append(np.mean(np.abs(front.std / std - 1) + np.abs(front.mean / mean - 1)))
    assert np.polyfit(range(4), -np.log2(errors), 1)[0] > 2


def test_the_slope_of_the_cost_in_gamma_is_the_shortfall():
    front = jaxmv.frontier(PAPER.market, PAPER.plan, gamma=[99.0, 100.0, 101.0])
    shortfall = front.gamma / 2 - front.mean
    cost = front.std**2 + shortfall**2
    assert (cost[2] - cost[0]) / 2 == near(shortfall[1], rel=3e-4)


@pytest.mark.parametrize("name", ["paper_kou_20", "pension", "two_dates_with_costs"])
def test_results_scale_with_money(name):
    case, factor = CASES[name], 3e6
    amounts = {k: factor * getattr(case.plan, k) for k in ("wealth", "contribution", "fixed_cost")}
    small = jaxmv.frontier(case.market, case.plan, gamma=case.gamma)
    large = jaxmv.frontier(
        case.market, dataclasses.replace(case.plan, **amounts), gamma=factor * case.gamma
    )
    np.testing.assert_allclose(
        [large.mean, large.std], [factor * small.mean, factor * small.std], rtol=1e-8
    )


def test_a_fee_can_make_it_best_to_be_fully_invested():
    """The cost has a narrow dip at no cash, beside a wide one at 92% in stock."""
    point = jaxmv.frontier(PAPER.market, Plan(20, wealth=10, fixed_cost=0.1), gamma=70.0)
    assert point.stock_weight == near(1.0)
    # `two_state_check.point(..., 200, 40, 24)` has this cost.
    assert point.std**2 + (35 - point.mean) ** 2 == near(152.23, abs=0.05)


@pytest.mark.slow
def test_large_fees_over_many_dates_against_simulation():
    """First fees can spend any surplus, and then loans are far closer than lent amounts."""
    for terms, gamma in (
        (dict(mu=0.127, sigma=0.218, horizon=10, max_leverage=3, fixed_cost=0.25), 27.4),
        (dict(mu=0.105, sigma=0.282, horizon=30, max_leverage=1.04, fixed_cost=0.128), 32.8),
    ):
        market, plan = changed(PAPER.market, Plan(30, 360, wealth=10), **terms)
        with warnings.catch_warnings(action="ignore", category=jaxmv.FrontierWarning):
            policy = jaxmv.solve(market, plan, gamma=gamma, grid=Grid(level=2))
        outcome = jaxmv.simulate(policy, jax.random.key(0), 30_000)
        assert outcome.mean == near(policy.mean, rel=0.01)
        assert outcome.std == near(policy.std, rel=0.06)


def test_the_first_trade_passes_smoothly_from_lending_to_borrowing():
    weights = jaxmv.frontier(PAPER.market, PAPER.plan, gamma=np.linspace(68, 80, 50)).stock_weight
    assert weights[0] < 1 < weights[-1]
    assert np.abs(np.diff(weights, 2)).max() < 1e-3


def test_a_target_that_is_a_debt():
    market = Market(PAPER.market.stock, 0.01, 0.03)
    plan, gamma = Plan(20, wealth=12, contribution=np.full(20, -1.0)), np.array([-12.0, -4.0])
    truth = wealth_programme.frontier(market, plan, gamma, 480, 24)
    assert_close(jaxmv.frontier(market, plan, gamma=gamma), *truth, 5e-4, 5e-5)


@pytest.mark.slow
def test_the_coarsest_grid_stays_bounded_with_no_cap():
    case = CASES["paper_gbm_160_dates"]
    with pytest.warns(jaxmv.FrontierWarning):
        point = jaxmv.frontier(case.market, Plan(10, 10, 10, None), gamma=80, grid=Grid(level=0))
    assert 30 < point.mean < 45 and point.std < 15
