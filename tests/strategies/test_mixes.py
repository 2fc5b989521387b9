"""The mix with a policy's mean, and the comparison of the two."""

import dataclasses

import jax
import numpy as np
import pytest

import jaxmv
from jaxmv import ConstantMix, GlidePath, Plan, compare, simulate
from tests.strategies.policies import MARKET, policy

pytestmark = pytest.mark.slow
KEY = jax.random.key(4)
STOCK, CASH = np.exp(MARKET.stock.mu), np.exp(MARKET.rate)


def test_the_matching_weight_is_the_closed_form():
    solved = policy("plain")
    weight = ((float(solved.mean) / 10) ** (1 / 20) - CASH) / (STOCK - CASH)
    assert ConstantMix.matching(solved).weight == pytest.approx(weight, rel=1e-10)


@pytest.mark.parametrize("given", [{}, {"start": 0.9}, {"end": 0.8}])
def test_the_matching_glide_path_has_the_mean(given):
    solved = policy("contributions")
    glide, mean = GlidePath.matching(solved, **given), 0
    for weight in np.linspace(glide.start, glide.end, 20):
        mean = (mean + 1) * (weight * STOCK + (1 - weight) * CASH)
    assert mean == pytest.approx(float(solved.mean), rel=1e-10)
    assert all(getattr(glide, name) == value for name, value in (given or {"start": 1}).items())


@pytest.mark.parametrize("kind", ["withdrawals", "both"])
def test_matching_holds_with_ruin_and_costs(kind):
    solved = policy(kind)
    for mix in (ConstantMix.matching(solved), GlidePath.matching(solved)):
        outcome = simulate(mix, KEY, 150_000)
        low, high = outcome.mean_interval(0.9999)
        assert low < solved.mean < high
        assert outcome.std > solved.std


def test_all_cash_matches_a_weight_of_zero():
    for kind in ("plain", "fixed"):
        assert ConstantMix.matching(jaxmv.solve(MARKET, policy(kind).plan, gamma=1.0)).weight == 0


def test_a_mean_out_of_reach_is_said_with_the_range():
    with pytest.raises(ValueError, match=r"no glide path with start=0.1 .* run from 2\d.* to 4\d"):
        GlidePath.matching(dataclasses.replace(policy("contributions"), mean=50.0), start=0.1)
    comparison = compare(dataclasses.replace(policy("contributions"), mean=500.0), KEY, 100)
    assert len(comparison.outcomes) == 1
    assert "No constant mix has the policy's mean of 500" in str(comparison)


def test_the_optimal_strategy_gains_in_std_and_loses_in_the_tails():
    comparison = compare(policy("plain"), KEY, 50_000)
    optimal, mix, glide = comparison.outcomes
    assert optimal.std < 0.6 * mix.std < 0.6 * glide.std
    assert optimal.expected_shortfall() < mix.expected_shortfall()
    assert optimal.quantile(0.95) < mix.quantile(0.95)
    np.testing.assert_array_equal(mix.wealth, simulate(mix.strategy, KEY, 50_000).wealth)
    ahead = comparison.table().loc["chance of beating the first", str(mix.strategy)]
    assert ahead == np.mean(mix.wealth > optimal.wealth)


def test_rivals_share_the_returns_and_the_surplus_is_counted():
    solved = policy("surplus")
    mix = ConstantMix(jaxmv.Market(jaxmv.GBM(0.0, 0.3), 0.0), solved.plan, 0.5)
    comparison = compare(solved, KEY, 1000, against=[mix, GlidePath(MARKET, solved.plan, 0.5, 0.5)])
    optimal, first, second = comparison.outcomes
    np.testing.assert_array_equal(first.wealth, second.wealth)
    assert not first.surplus.any()
    with_surplus = comparison.table().loc["mean with surplus", "Optimal"]
    assert with_surplus == pytest.approx(optimal.mean + optimal.surplus.mean())


def test_bad_input_is_refused_by_name():
    plan = Plan(20, wealth=10)
    for weight in (-0.1, 1.2, 60, np.nan):
        with pytest.raises(ValueError, match=r"^weight"):
            ConstantMix(MARKET, plan, weight)
    with pytest.raises(TypeError, match=r"^weight"):
        ConstantMix(MARKET, plan, [0.5, 0.6])
    with pytest.raises(ValueError, match=r"^end"):
        GlidePath(MARKET, plan, 1, -1)
    with pytest.raises(TypeError, match=r"^market"):
        ConstantMix(plan, MARKET, 0.5)
    with pytest.raises(TypeError, match=r"^policy"):
        ConstantMix.matching(36.0)
    with pytest.raises(ValueError, match=r"^start and end"):
        GlidePath.matching(policy("plain"), start=1, end=0)
    with pytest.raises(ValueError, match=r"^against has horizon=10"):
        compare(policy("plain"), KEY, against=ConstantMix(MARKET, Plan(10, wealth=10), 0.5))
    with pytest.raises(TypeError, match=r"^against is missing"):
        compare(ConstantMix(MARKET, plan, 0.5), KEY)
