"""On problems at the edge of what a grid can do, a point is right or says that it may not be."""

import equinox as eqx
import jax
import numpy as np
import pytest

from experiments.baselines import wealth_programme
from jaxmv import Grid, Kou, Market, Merton, Plan, frontier
from jaxmv.problem import PRESETS
from jaxmv.schemes import wealth
from tests.helpers import near

pytestmark = pytest.mark.filterwarnings("ignore::jaxmv.FrontierWarning")
KOU = PRESETS["kou"]
# Finer levels would each compile a program, and a point must be right or flagged on any.
UNREFINED = Grid(level=3)


def random_market(rng, violent=False):
    jumps = rng.uniform(0, 1), rng.uniform(-0.4, 0.1), rng.uniform(0.02, 0.4)
    if violent:
        jumps = rng.uniform(0.5, 4), rng.uniform(-1.5, 0.5), rng.uniform(0.2, 1.0)
    return Market(
        Merton(rng.uniform(0.04, 0.14), rng.uniform(0.08, 0.4), *jumps), rng.uniform(0, 0.03)
    )


def moments(market, years):
    """Of the stock's growth and of cash, by Merton's formulas."""
    s = market.stock
    first, second = (np.expm1(k * s.jump_mean + (k * s.jump_std) ** 2 / 2) for k in (1, 2))
    spread = (s.sigma**2 + s.lam * (second - 2 * first)) * years
    mean = np.exp(s.mu * years)
    return mean, mean**2 * np.expm1(spread), np.exp(market.rate * years)


def one_date(market, plan, gamma):
    mean, variance, cash = moments(market, plan.horizon)
    excess = (1 - plan.proportional_cost) * mean - (1 + plan.proportional_cost) * cash
    variance *= (1 - plan.proportional_cost) ** 2
    most = plan.wealth * plan.max_leverage / (1 + plan.max_leverage * plan.proportional_cost)
    stock = np.clip((gamma / 2 - plan.wealth * cash) * excess / (variance + excess**2), 0, most)
    return plan.wealth * cash + stock * excess, stock * variance**0.5


def assert_right_or_flagged(found, mean, std):
    rounding = 1e-9 * np.abs(mean)
    right = np.abs(found.mean - mean) <= 5 * found.mean_error + rounding
    right &= np.abs(found.std - std) <= 5 * found.std_error + rounding
    assert np.all(right | (found.status != 0)), (found.table(), mean, std)
    return np.count_nonzero(found.status)


@pytest.mark.core
def test_one_date_over_forty_years():
    found = frontier(KOU, Plan(40, 1, 10), gamma=50)
    assert (found.mean, found.std) == (near(14.337, abs=1e-3), near(4.009, abs=1e-3))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scheme", "cost", "violent"),
    [
        (None, 0, False),
        ("holdings", 0, False),
        ("wealth", 0, False),
        (None, 0.01, False),
        (None, 0, True),
    ],
)
def test_one_date_against_the_closed_form(scheme, cost, violent):
    rng, flagged = np.random.default_rng(1), 0
    for _ in range(20 if cost else 60):
        market, years = (
            random_market(rng, violent),
            rng.uniform(*((0.1, 2) if violent else (1, 50))),
        )
        plan = Plan(years, 1, 10, proportional_cost=cost)
        gamma = 20 * np.exp(market.rate * years) * (1 + 10 ** rng.uniform(-1.5, 1.5, 3))
        found = frontier(
            market, plan, gamma=gamma, grid=Grid(level=3 if cost else None, scheme=scheme)
        )
        flagged += assert_right_or_flagged(found, *one_date(market, plan, gamma))
    assert scheme or cost or flagged <= 9


@pytest.mark.slow
def test_with_a_cost_a_holding_near_the_least_stock_node_is_right_or_flagged():
    market = Market(Merton(0.1177, 0.2762, 0.516, -0.342, 0.257), 0.0275)
    plan = Plan(2.94, 1, 10, proportional_cost=0.03)
    gamma = 20 * np.exp(0.0275 * 2.94) * (1 + np.geomspace(0.01, 0.3, 20))
    found = frontier(market, plan, gamma=gamma, grid=UNREFINED)
    assert assert_right_or_flagged(found, *one_date(market, plan, gamma)) < 15


@pytest.mark.parametrize("contribution", [0, 1])
def test_no_point_is_worse_than_all_cash_or_a_constant_mix(contribution):
    rng, shares = np.random.default_rng(2), np.append(0, np.geomspace(1e-5, 1, 400))
    for _ in range(25):
        market, years = random_market(rng, rng.random() < 0.3), rng.uniform(8, 200)
        growth, variance, cash = moments(market, years / 8)
        first = shares * growth + (1 - shares) * cash
        mean, spread = 10 + 0 * shares, 0 * shares
        for _ in range(8):
            mean = mean + contribution
            spread = (first**2 + shares**2 * variance) * spread + shares**2 * variance * mean**2
            mean = first * mean
        target = mean[0] * (1 + 10 ** rng.uniform(-1, 1))
        plan = Plan(years, 8, 10, contribution=contribution)
        found = frontier(market, plan, gamma=2 * target, grid=UNREFINED)
        least = np.hypot(target - found.mean, found.std) - 5 * (found.mean_error + found.std_error)
        assert found.status or least <= np.sqrt(np.min((target - mean) ** 2 + spread))


@pytest.mark.parametrize("scheme", ["holdings", "wealth"])
def test_a_target_thousands_of_times_the_money_is_all_in_stock(scheme):
    market, gamma = Market(Merton(0.07, 0.15, 0.3, -0.05, 0.1), 0.01), np.array([2e4, 2e5, 2e6])
    mean, variance, _ = moments(market, 8)
    found = frontier(market, Plan(8, 8, 10), gamma=gamma, grid=Grid(level=3, scheme=scheme))
    assert_right_or_flagged(found, 10 * mean, 10 * variance**0.5)


@pytest.mark.slow
def test_a_std_where_the_frontier_is_flat_is_found():
    market = Market(Kou(0.0683, 0.113, 0.318, 0.169, 8.16, 6.91), 0, 0.0281)
    plan = Plan(8, wealth=10, contribution=3.77, max_leverage=0.5)
    given = frontier(market, plan, gamma=722.9)
    assert given.std == near(wealth_programme.point(market, plan, 722.9, 480, 24)[1], rel=5e-4)
    for std in (given.std, 7.8868):
        assert frontier(market, plan, std=std).mean == near(given.mean, rel=5e-4)
    with pytest.raises(ValueError, match=r"out of reach.* to 7\.88") as refusal:
        frontier(market, plan, std=7.93)
    assert "fixed cost" not in str(refusal.value)


@pytest.mark.parametrize("contribution", [0, 1])
def test_a_variance_that_overflows_leaves_all_cash(contribution):
    market = Market(Kou(0.0874, 0.1452, 0.3483, 0.2903, 2.0001, 5.4349), 0.0)
    plan = Plan(8, wealth=10, contribution=contribution)
    for query in ({}, {"gamma": 100}):
        found = frontier(market, plan, **query, grid=UNREFINED)
        assert np.isfinite(found.table().drop(columns="risk_aversion")).all(axis=None)
    assert found.mean == near(10 + 8 * contribution, rel=1e-6)


@pytest.mark.parametrize("eta_up", [2.0001, 2.001])
def test_the_order_of_a_gpus_sums_does_not_move_that_answer(eta_up, monkeypatch):
    rng, exact = np.random.default_rng(0), wealth.transition

    def rounded_otherwise(*given):
        found = exact(*given)
        noise = np.finfo(float).eps * rng.integers(-1, 2, found.matrix.shape)
        return eqx.tree_at(lambda x: x.matrix, found, found.matrix * (1 + noise))

    monkeypatch.setattr(wealth, "transition", rounded_otherwise)
    market = Market(Kou(0.0874, 0.1452, 0.3483, 0.2903, eta_up, 5.4349), 0.0)
    for _ in range(5):
        found = frontier(market, Plan(8, wealth=10, contribution=1), gamma=100, grid=UNREFINED)
        assert found.mean == near(18, rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    "mode",
    [
        jax.disable_jit,
        lambda: jax.numpy_rank_promotion("raise"),
        lambda: jax.numpy_dtype_promotion("strict"),
    ],
    ids=["no jit", "rank promotion", "strict dtypes"],
)
def test_the_callers_checks_on_their_own_code_change_nothing(mode, on_cpu):
    plans = Plan(8, wealth=10), Plan(8, wealth=10, contribution=1)

    def figures():
        slope = jax.grad(lambda m: frontier(m, plans[1], gamma=60.0).std)(KOU).stock.sigma
        return [slope, *(frontier(KOU, plan, mean=19.5).std for plan in plans)]

    usual = figures()
    with mode():
        assert figures() == usual
        traced = jax.eval_shape(
            jax.value_and_grad(lambda m: frontier(m, plans[1], gamma=60.0).std), KOU
        )
    assert traced[0].shape == ()
