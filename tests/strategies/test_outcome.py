"""An outcome's statistics, on samples whose law is known."""

import numpy as np
import pytest
from scipy import stats

from jaxmv import ConstantMix, Outcome, Plan
from tests.strategies.policies import MARKET

MIX = ConstantMix(MARKET, Plan(20, wealth=10), 0.6)


def outcome(wealth):
    wealth = np.asarray(wealth)
    return Outcome(MIX, wealth, 0 * wealth, 0 * wealth, wealth <= 0, None)


def test_statistics_of_a_small_sample():
    small = outcome([4.0, -2.0, 1.0, 7.0, 0.0])
    assert (small.mean, small.std) == pytest.approx((2, np.sqrt(12.5)))
    np.testing.assert_allclose(small.quantile([0, 0.1, 0.5, 1]), [-2, -1.2, 1, 7])
    assert small.expected_shortfall(0.5) == pytest.approx((-2 + 0 + 0.5) / 2.5)
    assert small.expected_shortfall(1) == small.mean
    assert small.expected_shortfall(0.01) == pytest.approx(-2)
    assert (small.chance_below(1), small.chance_of_ruin) == (0.4, 0.4)
    assert small.table(below=5).loc["chance below 5", "Constant mix 60%"] == 0.8
    assert "40.00%" in str(small)


def test_a_certain_outcome_has_intervals_of_no_width():
    certain = outcome(np.full(10, 3.0))
    assert (certain.mean_interval(), certain.std_interval()) == ((3, 3), (0, 0))


def test_float32_is_summed_in_float64():
    wealth = (3e6 + np.tile([-1.0, 1.0], 500_000)).astype(np.float32)
    assert outcome(wealth).mean == 3e6
    assert outcome(wealth).std == pytest.approx(1, rel=1e-6)
    assert outcome(np.full(3, 0.7, np.float32)).chance_below(0.7) == 0


@pytest.mark.parametrize("law", [stats.norm(), stats.lognorm(0.6), stats.pearson3(-3)])
def test_intervals_cover_the_truth_with_heavy_tails(law):
    samples = [outcome(row) for row in law.rvs((1000, 5000), np.random.default_rng(1))]
    for name, truth in (("mean_interval", law.mean()), ("std_interval", law.std())):
        low, high = np.transpose([getattr(sample, name)() for sample in samples])
        assert 0.92 < np.mean((low < truth) & (truth < high)) < 0.975


@pytest.mark.parametrize(
    ("method", "name", "value"),
    [
        ("quantile", "share", 5),
        ("quantile", "share", np.nan),
        ("expected_shortfall", "share", 0),
        ("mean_interval", "level", 95),
        ("std_interval", "level", 0),
        ("chance_below", "amount", np.nan),
        ("table", "below", np.nan),
    ],
)
def test_bad_input_is_refused_by_name(method, name, value):
    with pytest.raises(ValueError, match=f"^{name}="):
        getattr(outcome([1.0, 2.0]), method)(value)
