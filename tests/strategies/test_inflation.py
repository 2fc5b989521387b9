"""A review of a real plan in the money of its own day, and under stress."""

import dataclasses
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import jaxmv
from jaxmv.strategies.inflation import in_prices

DATA = Path(__file__).parent / "data"
MONTHS = pd.date_range("2000-01-01", "2020-12-01", freq="MS")
CPI = pd.Series(100 * 1.03 ** (np.arange(MONTHS.size) / 12), MONTHS, name="CPI")


def stored(name="v2", real=True):
    loaded = jaxmv.load_policy(DATA / f"policy_{name}.json")
    market = dataclasses.replace(loaded.market, provenance=jaxmv.Provenance(real=real))
    return dataclasses.replace(loaded, market=market)


@pytest.mark.parametrize("name", ["v2", "v1_free", "v1_costs"])
def test_inflation_changes_the_unit_of_money_and_nothing_else(name):
    policy = stored(name)
    held, level = np.array([0.5, 0.2]) * policy.plan.wealth, 1.03 ** float(policy.plan.dt)
    old = policy.review(1, *held, paths=2000)
    new = policy.review(1, *level * held, paths=2000, inflation=0.03)
    assert new.price_level == pytest.approx(level)
    amounts = "spend", "bought", "costs", "stock", "cash", "mean", "std", "mean_error"
    for figure in (*amounts, "expected_shortfall", "spending"):
        was = getattr(old, figure)
        assert getattr(new, figure) == (was and pytest.approx(level * was)), figure
    assert (new.chance_of_ruin, new.value) == (
        old.chance_of_ruin,
        old.value and pytest.approx(old.value),
    )
    assert new.stressed.mean == pytest.approx(level * old.stressed.mean)
    assert "money of the plan's first date, not of the review's day" in str(old)
    assert f"money of the review's day. Prices have risen {level - 1:.1%}" in str(new)


def test_a_policy_in_later_money_is_saved_in_that_of_its_first_date(tmp_path):
    policy = stored()
    in_prices(policy, 1.5).save(tmp_path / "p.json")
    loaded = jaxmv.load_policy(tmp_path / "p.json")
    assert loaded.plan.wealth == pytest.approx(policy.plan.wealth)
    assert float(loaded.spend(0, 1e4)) == pytest.approx(float(policy.spend(0, 1e4)))


@pytest.mark.parametrize("date", ["2010-06-15", "2021-02"])
def test_a_cpi_gives_the_rise_over_the_years_before_the_review(date):
    review = stored().review(3, 50.0, 50.0, inflation=CPI, date=date, paths=10)
    assert review.price_level == pytest.approx(1.03**3, rel=2e-4)
    bent = CPI.where(CPI.index < "2015", CPI["2015-01-01"] * (CPI / CPI["2015-01-01"]) ** 2)
    review = stored().review(3, 50.0, 50.0, inflation=bent, date=date, paths=10)
    assert review.price_level == pytest.approx(1.03 ** (3 if date < "2015" else 6), rel=4e-4)


@pytest.mark.parametrize(
    ("real", "options", "message"),
    [
        (True, {"inflation": 3}, "inflation=3 must be a yearly rate"),
        (True, {"inflation": np.nan}, "inflation=nan"),
        (False, {"inflation": 0.03}, "this plan is nominal"),
        (True, {"inflation": CPI, "date": "2023"}, "long before the review"),
        (True, {"inflation": CPI, "date": "2001"}, "does not cover"),
        (True, {"stress": 2}, "stress=2 must be"),
        (True, {"stres": 0.02}, "stres= has no use"),
    ],
)
def test_bad_input_is_refused_by_name(real, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        stored(real=real).review(3, 50.0, 50.0, paths=10, **options)


def test_stress_is_the_same_policy_in_a_market_with_a_lower_return():
    policy, key = stored(real=None), jax.random.key(0)
    stock = dataclasses.replace(policy.market.stock, mu=policy.market.stock.mu - 0.02)
    worse = jaxmv.simulate(
        policy, key, 2000, market=dataclasses.replace(policy.market, stock=stock)
    )
    comparison = jaxmv.compare(policy, key, 2000, against=[], stress=0.02)
    np.testing.assert_allclose(comparison.stressed.wealth, worse.wealth, atol=1e-8)
    assert comparison.table().loc["mean", "Optimal, stocks -2%"] < comparison.outcomes[0].mean
    review = policy.review(0, 0.0, policy.plan.wealth, paths=2000)
    assert review.stressed.mean == pytest.approx(worse.mean)
    assert "If stocks earn 2 points less" in str(review) and "At the plan's start" in str(review)
