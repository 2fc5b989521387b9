"""`simulate` against the solver, closed forms and the rules written out by hand."""

import dataclasses

import jax
import numpy as np
import pytest

import jaxmv
from jaxmv import GBM, ConstantMix, GlidePath, Market, Plan, simulate
from jaxmv.problem import PRESETS
from jaxmv.strategies.paths import CHUNK, FAN_DATES
from tests.strategies.policies import KINDS, MARKET, SPREAD, policy

pytestmark = pytest.mark.slow
KEY = jax.random.key(2024)
SURE = 0.9999


def agrees(outcome, mean, std):
    (low, high), (least, most) = outcome.mean_interval(SURE), outcome.std_interval(SURE)
    return low <= mean <= high and least <= std <= most


def moments_of_mix(market, plan, weights):
    """The mean and std of final wealth, for wealth that stays positive and no costs."""
    stock, square = (float(np.exp(market.stock.cumulant(u, plan.dt))) for u in (1, 2))
    first, second = plan.wealth, plan.wealth**2
    for weight, paid in zip(weights, np.asarray(plan.schedule), strict=True):
        first, second = first + paid, second + 2 * paid * first + paid**2
        growth = weight * stock + (1 - weight) * np.exp(market.rate * plan.dt)
        first, second = first * growth, second * (growth**2 + weight**2 * (square - stock**2))
    return first, np.sqrt(second - first**2)


@pytest.mark.parametrize("kind", KINDS)
def test_monte_carlo_agrees_with_the_solver(kind):
    solved = policy(kind)
    outcome = simulate(solved, KEY, 1_000_000 if kind in ("plain", "withdrawals") else 130_000)
    assert agrees(outcome, solved.mean, solved.std)
    assert outcome.costs.any() == (solved.plan.fixed_cost + solved.plan.proportional_cost > 0)
    assert outcome.surplus.any() == solved.plan.withdraw_surplus
    if kind == "withdrawals":
        assert outcome.chance_of_ruin == outcome.chance_below(0) > 0.1
    if kind == "contributions":
        assert outcome.chance_of_ruin == 0
    if kind == "surplus":
        assert outcome.wealth.max() == solved.gamma / 2
        np.testing.assert_allclose(outcome.wealth[outcome.surplus > 0], solved.gamma / 2)


def test_surplus_leaves_at_once_and_earns_interest():
    solved = jaxmv.solve(MARKET, policy("surplus").plan, gamma=15.0)
    outcome = simulate(solved, KEY, 10)
    np.testing.assert_allclose(outcome.wealth, 7.5)
    np.testing.assert_allclose(outcome.surplus, 10 * np.exp(20 * MARKET.rate) - 7.5)


def test_a_debt_that_is_on_target_is_not_ruin():
    plan = Plan(20, wealth=10, max_leverage=1.5, contribution=1, withdraw_surplus=True)
    outcome = simulate(jaxmv.solve(MARKET, plan, gamma=10.0), KEY, 10)
    np.testing.assert_allclose(outcome.wealth, 5)
    assert outcome.chance_of_ruin == 0


@pytest.mark.parametrize("market", [MARKET, PRESETS["merton"], Market(GBM(0.06, 0.2), -0.01)])
def test_mixes_meet_their_closed_forms_in_any_market(market):
    plan = Plan(10, 20, wealth=5, contribution=np.linspace(0, 2, 20))
    mix = simulate(ConstantMix(MARKET, plan, 0.6), KEY, 60_000, market=market)
    assert agrees(mix, *moments_of_mix(market, plan, [0.6] * 20))
    glide = simulate(GlidePath(market, plan, 0.9, 0.2), KEY, 60_000)
    assert agrees(glide, *moments_of_mix(market, plan, np.linspace(0.9, 0.2, 20)))


def test_a_policy_runs_in_a_market_of_another_class():
    # With next to no noise there is one path, which `rebalance` gives by hand.
    solved, calm = policy("plain"), Market(GBM(0.04, 1e-12), 0.01, 0.03)
    stock, cash = 0.0, 10.0
    for period in range(20):
        stock, cash = map(float, solved.rebalance(period, stock, cash))
        stock, cash = stock * np.exp(0.04), cash * np.exp(0.03 if cash < 0 else 0.01)
    np.testing.assert_allclose(simulate(solved, KEY, 5, market=calm).wealth, stock + cash)


def test_costs_and_contributions_account_for_all_the_money():
    flat = Market(GBM(0.0, 1e-12), 0.0)
    costs = {"fixed_cost": 0.1, "proportional_cost": 0.02}
    plan = Plan(20, wealth=10, initial_stock=14, contribution=1, max_leverage=1.5, **costs)
    outcome = simulate(GlidePath(flat, plan, 1.5, 0.0), KEY, 5)
    np.testing.assert_allclose(outcome.wealth + outcome.costs, 30)
    assert outcome.costs.min() > 21 * 0.1


def test_all_stock_pays_to_buy_and_to_sell_and_no_more():
    plan = Plan(20, wealth=10, fixed_cost=0.1, proportional_cost=0.02)
    growth = simulate(ConstantMix(MARKET, Plan(20, wealth=1), 1), KEY, 100).wealth
    outcome = simulate(ConstantMix(MARKET, plan, 1), KEY, 100)
    np.testing.assert_allclose(outcome.wealth, 9.9 / 1.02 * growth * 0.98 - 0.1)


def test_a_retiree_runs_out_and_the_debt_grows_at_the_loan_rate():
    outcome = simulate(ConstantMix(SPREAD, Plan(20, wealth=50, contribution=-6), 0), KEY, 5)
    cash = 50
    for _ in range(20):
        cash = (cash - 6) * np.exp(SPREAD.rate if cash >= 6 else 0.035)
    np.testing.assert_allclose(outcome.wealth, cash)
    assert outcome.chance_of_ruin == 1


@pytest.mark.parametrize(
    ("wealth", "first", "ruin"), [(5, [-20, 0], 1), (0, [0, 0], 0), (-5, [0, 1], 0)]
)
def test_ruin_is_losing_money_that_one_had(wealth, first, ruin):
    plan = Plan(20, wealth=wealth, contribution=first + [50] * 18)
    outcome = simulate(ConstantMix(MARKET, plan, 0.5), KEY, 100)
    assert outcome.wealth.min() > 0
    assert outcome.chance_of_ruin == ruin


def test_keys_chunks_and_progress():
    calls = []
    many = simulate(policy("plain"), KEY, 2 * CHUNK + 7, progress=lambda *call: calls.append(call))
    assert calls == [(many.wealth.size * dates // 20, 2 * CHUNK + 7) for dates in (8, 16, 20)]
    assert np.unique(many.wealth).size == many.wealth.size
    legacy = simulate(policy("plain"), jax.random.PRNGKey(2024), 1e2)
    np.testing.assert_array_equal(legacy.wealth, many.wealth[:100])
    assert simulate(policy("plain"), jax.random.key(1), 100).mean != legacy.mean


def test_float32_follows_a_float64_policy():
    solved = policy("plain")
    with jax.enable_x64(False):
        outcome = simulate(solved, KEY, 200_000)
    assert outcome.wealth.dtype == np.float32
    assert agrees(outcome, float(solved.mean), float(solved.std))


def test_float32_keeps_daily_interest_and_the_fan_stays_small(float32):
    mix = ConstantMix(Market(GBM(0.05, 0.2), 0.001), Plan(4, 1008, wealth=3e6), 0)
    outcome, rounding = simulate(mix, KEY, 10), 1008 * 2.0**-24  # half a unit a date
    assert outcome.mean == pytest.approx(3e6 * np.exp(0.004), rel=rounding)
    assert outcome._fan.years.size <= FAN_DATES + 1
    np.testing.assert_allclose(
        outcome._fan.wealth[0], 3e6 * np.exp(outcome._fan.years / 1e3), rounding
    )


@pytest.mark.parametrize(
    ("name", "value", "error"),
    [
        ("policy", MARKET, TypeError),
        ("key", 0, TypeError),
        ("key", np.zeros(2), TypeError),
        ("key", jax.random.split(KEY), ValueError),
        *(("paths", n, ValueError) for n in (1, -5, 2.5, np.nan, np.inf, 10**12)),
        *(("paths", n, TypeError) for n in ("100", True, None)),
        ("market", MARKET.stock, TypeError),
        ("history", "spx.csv", TypeError),
        ("block_years", 2, ValueError),
        ("progress", True, TypeError),
    ],
)
def test_bad_input_is_refused_by_name(name, value, error):
    with pytest.raises(error, match=f"^{name}"):
        simulate(**{"policy": policy("plain"), "key": KEY, name: value})


def test_traced_batched_and_failed_policies_are_refused():
    solved = policy("plain")
    with pytest.raises(TypeError, match="key is traced"):
        jax.jit(lambda key: simulate(solved, key).mean)(KEY)
    with pytest.raises(ValueError, match="policy is a batch"):
        simulate(dataclasses.replace(solved, mean=np.ones(2)), KEY)
    with pytest.raises(ValueError, match="policy has mean=nan"):
        simulate(dataclasses.replace(solved, mean=np.nan), KEY)
