"""Bonds, charges, bounds, a fund's own strategy, and starting part-way."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmv import (
    GBM,
    ConstantMix,
    CustomStrategy,
    GlidePath,
    History,
    Market,
    Plan,
    Provenance,
    compare,
    simulate,
)
from tests.strategies.policies import MARKET, policy

KEY = jax.random.key(18)
PLAN = Plan(20, wealth=10)
CALM = Market(GBM(0.06, 1e-30), 0.01, 0.03)
BONDS = Market(GBM(0.06, 0.2), bond=GBM(0.02, 0.1), correlation=-0.5)
NOISE = np.random.default_rng(0).normal(0, 0.03, 480)


def history(**fields):
    return History(np.datetime64("1900-01-01") + np.arange(480) * 30, NOISE, 12, **fields)


def with_mean(market, plan, mean):
    """A policy as far as `matching` reads one."""
    changes = {"market": market, "plan": plan, "mean": mean, "mean_error": 0.0}
    return dataclasses.replace(policy("plain"), **changes)


@pytest.mark.parametrize(
    ("weight", "growth"),
    [(0.5, 0.5 * np.exp(0.05) + 0.5), (1.5, 1.5 * np.exp(0.05) - 0.5 * np.exp(0.03))],
)
def test_the_charge_falls_on_stock_and_cash_but_not_on_debt(weight, growth):
    plan = Plan(20, wealth=10, max_leverage=2, charge=0.01)
    outcome = simulate(ConstantMix(MARKET, plan, weight), KEY, 4, market=CALM)
    np.testing.assert_allclose(outcome.wealth, 10 * growth**20)


def test_each_rival_pays_its_own_charge_in_a_back_test():
    free, charged = (ConstantMix(MARKET, Plan(20, wealth=1, charge=c), 0.6) for c in (0, 0.01))
    first, second = compare(free, KEY, 50, against=charged, history=history()).outcomes
    np.testing.assert_allclose(second.wealth, first.wealth * np.exp(-0.2))


def test_a_mix_with_a_bond_meets_its_closed_form():
    outcome = simulate(ConstantMix(BONDS, PLAN, 0.4), KEY, 60_000)
    stock, bond = 0.4 * np.exp(0.06), 0.6 * np.exp(0.02)
    square = stock**2 * np.exp(0.04) + bond**2 * np.exp(0.01) + 2 * stock * bond * np.exp(-0.01)
    mean, std = 10 * (stock + bond) ** 20, 10 * np.sqrt(square**20 - (stock + bond) ** 40)
    (low, high), (least, most) = outcome.mean_interval(0.9999), outcome.std_interval(0.9999)
    assert low < mean < high and least < std < most


def test_debt_follows_the_bond():
    saver = ConstantMix(BONDS, Plan(20, wealth=1), 0)
    debtor = ConstantMix(BONDS, Plan(20, wealth=1, contribution=[-2] + [0] * 19), 0.5)
    first, second = compare(saver, KEY, 50, against=debtor).outcomes
    np.testing.assert_allclose(second.wealth, -first.wealth)


def test_stock_and_bond_come_from_the_same_rows():
    data = history(cash_log_returns=0 * NOISE, bond_log_returns=-NOISE)
    stock, bond = (simulate(ConstantMix(BONDS, PLAN, w), KEY, 50, history=data) for w in (1, 0))
    np.testing.assert_allclose(stock.wealth * bond.wealth, 100)
    with pytest.raises(ValueError, match="history has no bond returns"):
        simulate(ConstantMix(BONDS, PLAN, 1), KEY, history=history())


@pytest.mark.parametrize("real", [True, False])
def test_real_and_nominal_returns_do_not_mix(real):
    def recorded(real):
        return dataclasses.replace(MARKET, provenance=Provenance(real=real))

    mix, said = ConstantMix(recorded(real), PLAN, 0.6), f"too {'good' if real else 'poor'}"
    for source in ({"history": history(real=not real)}, {"market": recorded(not real)}):
        with pytest.raises(ValueError, match=said):
            simulate(mix, KEY, 50, **source)
    assert "nominal" not in str(simulate(mix, KEY, 50, history=history(real=real)))


def test_a_history_with_an_open_doubt_is_not_back_tested():
    doubtful = history(doubts=(("it looks like a split; pass splits=", None),))
    with pytest.raises(ValueError, match="looks like a split"):
        simulate(ConstantMix(MARKET, PLAN, 0.6), KEY, 50, history=doubtful)


def test_simple_strategies_keep_to_the_bounds_and_say_so():
    most = np.linspace(0.9, 0.3, 20)
    plan = Plan(20, wealth=10, stock_bounds=(0.25, most))
    outcome = simulate(GlidePath(CALM, plan, 1, 0), KEY, 4)
    shares = np.clip(np.linspace(1, 0, 20), 0.25, most)
    growth = np.prod(shares * np.exp(0.06) + (1 - shares) * np.exp(0.01))
    np.testing.assert_allclose(outcome.wealth, 10 * growth)
    assert "outside the plan's bounds or cap on 100% of paths" in outcome.notes[0]
    assert not simulate(ConstantMix(CALM, plan, 0.3), KEY, 4).notes


def test_matching_follows_the_bond_the_bounds_and_the_charge():
    most = np.linspace(0.9, 0.3, 20)
    plan = Plan(20, wealth=10, stock_bounds=(0.25, most), charge=0.01)
    shares = np.minimum(0.55, most)
    mean = 10 * np.prod(shares * np.exp(0.05) + (1 - shares) * np.exp(0.01))
    assert ConstantMix.matching(with_mean(BONDS, plan, mean)).weight == pytest.approx(0.55)
    # With spending the mean is simulated. So little of it leaves the closed form true.
    growth = 0.7 * np.exp(0.05) + 0.3 * np.exp(0.01)
    plan = Plan(20, wealth=10, spending=(0.01, 0.01), charge=0.01)
    mean = 10 * growth**20 - 0.01 * np.sum(growth ** np.arange(1, 21))
    assert ConstantMix.matching(with_mean(BONDS, plan, mean)).weight == pytest.approx(0.7, 1e-4)


def test_shares_by_date_and_functions_are_rivals():
    shares = np.linspace(0.9, 0.3, 20)
    against = [list(shares), lambda period, _: jnp.asarray(shares)[period]]
    glide = GlidePath(MARKET, PLAN, 0.9, 0.3)
    first, *others = compare(glide, KEY, 50, against=against).outcomes
    for other in (*others, compare(glide, KEY, 50, against=list(shares)).outcomes[1]):
        np.testing.assert_allclose(other.wealth, first.wealth)


def test_a_function_sees_wealth_and_is_read_afresh():
    amounts = [5.0]
    own = CustomStrategy(CALM, PLAN, lambda _, wealth: amounts[0] / wealth, name="Fund")
    for amounts[0] in (5.0, 2.0):
        wealth = 10
        for _ in range(20):
            wealth = amounts[0] * np.exp(0.06) + (wealth - amounts[0]) * np.exp(0.01)
        assert simulate(own, KEY, 4).table().loc["mean", "Fund"] == pytest.approx(wealth)


@pytest.mark.parametrize(
    ("shares", "error", "message"),
    [
        ([0.5] * 19, ValueError, r"shape \(19,\) but periods=20"),
        ([60] * 20, ValueError, r"shares=60 \(on date 0\)"),
        (lambda period, wealth: 0.5 if wealth > 1 else 0, TypeError, "jnp.where"),
        (lambda wealth: 0.5, TypeError, r"\(period, wealth\)"),
        (lambda period, wealth: jnp.ones(2), ValueError, "one share"),
        (lambda period, wealth: jnp.log(-wealth), ValueError, "not NaN"),
    ],
)
def test_bad_shares_are_refused(shares, error, message):
    with pytest.raises(error, match=message):
        simulate(CustomStrategy(CALM, PLAN, shares), KEY, 4)


def test_a_start_on_the_first_date_is_the_plan_itself():
    solved = policy("contributions")
    whole, started = simulate(solved, KEY, 50), simulate(solved, KEY, 50, start=(0, 0, 1))
    np.testing.assert_array_equal(whole.wealth, started.wealth)


def test_a_policy_started_part_way_makes_that_dates_trades():
    solved, stock, cash = policy("contributions"), 20.0, 4.0
    outcome = simulate(solved, KEY, 4, market=CALM, start=(15, stock, cash))
    for period in range(15, 20):
        stock, cash = map(float, solved.rebalance(period, stock, cash + (period > 15)))
        stock, cash = stock * np.exp(0.06), cash * np.exp(0.01)
    np.testing.assert_allclose(outcome.wealth, stock + cash)


@pytest.mark.parametrize("start", [7, (7, 1), (20, 1, 1), (1.5, 1, 1), (7, -1, 1), (7, 1, np.nan)])
def test_bad_starts_are_refused(start):
    with pytest.raises((TypeError, ValueError), match=r"^start"):
        simulate(ConstantMix(MARKET, PLAN, 0.5), KEY, start=start)
