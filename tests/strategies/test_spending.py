"""Spending, its rules and its statistics, on paths that can be worked out by hand."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmv import (
    GBM,
    ConstantMix,
    Market,
    Plan,
    Provenance,
    SpendingRule,
    compare,
    growing,
    simulate,
)
from jaxmv.strategies.spending import usual_rules
from tests.strategies.policies import MARKET, policy

KEY = jax.random.key(19)
WIDE = (0, 1e9)


def calm(rate):
    """A market in which stock and cash both earn `rate` for certain."""
    return Market(GBM(rate, 1e-30), rate)


def follow(rule, rate=0.0, horizon=8, weight=0.5, start=None, **plan):
    plan = Plan(horizon, 8, **{"wealth": 100, "spending": WIDE, **plan})
    return simulate(ConstantMix(calm(rate), plan, weight, rule), KEY, 4, start=start)


def spent(outcome):
    return outcome.by_date()["spending 50%"].to_numpy()


def test_the_four_percent_rule():
    outcome = follow(SpendingRule.fixed(), 0.02)
    np.testing.assert_allclose(spent(outcome), [4] * 8 + [0])
    left = 100 * np.exp(0.16) - 4 * np.exp(0.02 * np.arange(1, 9)).sum()
    np.testing.assert_allclose(outcome.wealth, left)
    np.testing.assert_allclose(outcome.income.total, 32)
    assert not outcome.income.largest_cut.any() and np.isnan(outcome.ruin_year)


def test_a_rule_starts_at_retirement_and_rises_once_a_year():
    most = [0, 0, 0] + [50] * 5
    plan = {"spending": (0, most), "contribution": [100] * 3 + [0] * 5}
    outcome = follow(SpendingRule.fixed(0.1, growth=0.1), horizon=4, **plan)
    np.testing.assert_allclose(spent(outcome), [0, 0, 0, 20, 20, 22, 22, 24.2, 0])
    assert not outcome.income.at_least.any()
    np.testing.assert_allclose(outcome.pot_at_retirement, 400)


def test_a_share_of_wealth_and_its_yearly_cut():
    outcome = follow(SpendingRule.share_of_wealth(0.2), horizon=4)
    np.testing.assert_allclose(spent(outcome)[:8], 10 * 0.9 ** np.arange(8))
    np.testing.assert_allclose(outcome.income.largest_cut, 1 - 0.9**2)


@pytest.mark.parametrize("dates", [8, 9])
@pytest.mark.parametrize("precision", [True, False])
def test_the_annuity_rule_is_level_and_spending_all_is_no_ruin(dates, precision):
    with jax.enable_x64(precision):
        outcome = follow(SpendingRule.annuity(0.03), 0.03, spending=(0, [1e3] * dates))
    payment = 100 / np.exp(-0.03 * np.arange(dates)).sum()
    np.testing.assert_allclose(spent(outcome)[:dates], payment, 1e-5)
    assert not outcome.wealth.any() and outcome.chance_of_ruin == 0


def test_spending_all_with_costs_is_no_ruin_and_loses_no_money():
    outcome = follow(SpendingRule.annuity(0), fixed_cost=0.1, proportional_cost=0.01)
    assert outcome.chance_of_ruin == 0
    np.testing.assert_allclose(outcome.wealth + outcome.costs + outcome.income.total, 100)


def test_guardrails_cut_and_raise_within_the_range():
    # 10 / 90 is inside the band, 10 / 80 and 9 / 71 are over 12%, and cuts stop at the least.
    falling = follow(SpendingRule.guardrails(0.1), spending=(8, 20))
    np.testing.assert_allclose(spent(falling)[:8], [10, 10, 9, 8.1, 8, 8, 8, 8])
    np.testing.assert_allclose(falling.income.at_least, 0.5)
    np.testing.assert_allclose(falling.income.largest_cut, 0.1)
    rising = follow(SpendingRule.guardrails(0.1), 0.45, spending=(8, 13))
    np.testing.assert_allclose(spent(rising)[:5], [10, 11, 12.1, 13, 13])


def test_the_least_becomes_a_debt_and_tables_show_what_there_was_money_for():
    outcome = follow(SpendingRule.fixed(amount=30), spending=(5, 40))
    np.testing.assert_allclose(spent(outcome), [30, 30, 30, 10, 0, 0, 0, 0, 0])
    np.testing.assert_allclose(outcome.wealth, -20)
    assert (outcome.income.total[0], outcome.income.received[0]) == (120, 100)
    assert outcome.chance_of_ruin_by_date.tolist() == [0] * 4 + [1] * 5
    np.testing.assert_allclose(outcome.income.largest_cut, 1)
    column = outcome.table(age=65).iloc[:, 0]
    assert (outcome.ruin_year, column["median age of ruin"]) == (4, 69)
    assert column["share of dates at the least"] == 0.5
    assert (column["total spending, mean"], column["least spending left unmet, mean"]) == (100, 20)
    assert "total spending, mean" in str(outcome)


@pytest.mark.parametrize("rule", usual_rules(MARKET, Plan(8, wealth=1, spending=WIDE)), ids=str)
def test_every_rule_spends_the_pension_on_top_of_the_same_draw(rule):
    alone, with_pension = (follow(rule, -0.1, contribution=pension) for pension in (0, 3))
    np.testing.assert_allclose(spent(with_pension)[:8], spent(alone)[:8] + 3)
    np.testing.assert_allclose(with_pension.wealth, alone.wealth, atol=1e-12)


def test_the_pension_goes_on_when_the_pot_is_gone():
    outcome = follow(SpendingRule.fixed(amount=30), contribution=3, spending=(5, 40))
    np.testing.assert_allclose(spent(outcome)[:8], [33, 33, 33, 13, 3, 3, 3, 3])


def test_a_rule_in_a_nominal_plan_rises_with_it_as_a_plain_simulation_does():
    least, most = (growing(amount, 0.025, 30) for amount in (25e3, 60e3))
    market, plan = Market(GBM(0.08, 0.16), 0.03), Plan(30, wealth=1e6, spending=(least, most))
    rule, *_, rails = usual_rules(market, plan)
    assert (rule.growth, rails.growth) == pytest.approx((0.025, 0.025))
    outcome = simulate(ConstantMix(market, plan, 0.6, rule), KEY, 30_000)

    random, wealth, planned, had = np.random.default_rng(0), np.full(100_000, 1e6), 0, 0
    for year in range(30):
        amount = np.clip(wealth, least[year], 40e3 * 1.025**year)
        planned, had = planned + amount.mean(), had + np.clip(wealth, 0, amount).mean()
        wealth = wealth - amount
        stock = random.lognormal(0.08 - 0.16**2 / 2, 0.16, wealth.size)
        wealth = wealth * np.exp(0.03) + 0.6 * np.maximum(wealth, 0) * (stock - np.exp(0.03))
    assert outcome.chance_of_ruin == pytest.approx(np.mean(wealth < 0), abs=0.008)
    found = outcome.income.total.mean(), outcome.income.received.mean()
    assert found == pytest.approx((planned, had), rel=3e-3)

    real = dataclasses.replace(market, provenance=Provenance(real=True))
    stepped = Plan(30, wealth=1e6, spending=([25e3] * 10 + [40e3] * 20, 60e3))
    assert usual_rules(real, plan)[0].growth == usual_rules(market, stepped)[0].growth == 0


@pytest.mark.parametrize("x64", [True, False])
@pytest.mark.parametrize(("dates", "rate"), [(300, 0.0), (77, 0.0), (120, 0.03)])
def test_spending_exactly_all_over_many_dates_is_no_ruin_but_a_little_more_is(dates, rate, x64):
    payment = 1e6 / np.exp(-rate * np.arange(dates) * 25 / dates).sum()
    for more, ruin in ((1, 0), (1.001 if not x64 else 1 + 1e-9, 1)):
        plan = Plan(25, dates, wealth=1e6, spending=(more * payment,) * 2)
        with jax.enable_x64(x64):
            assert simulate(ConstantMix(calm(rate), plan, 0), KEY, 2).chance_of_ruin == ruin


def test_spending_at_the_horizon_can_ruin():
    outcome = follow(None, spending=([12] * 9, 20))
    np.testing.assert_allclose(outcome.wealth, -8)
    assert outcome.chance_of_ruin_by_date.tolist() == [0] * 8 + [1]
    assert "spends the plan's least" in outcome.notes[0]


def test_a_start_part_way_counts_only_what_follows():
    outcome = follow(SpendingRule.fixed(0.1), start=(5, 150, 50), contribution=1)
    np.testing.assert_allclose(outcome.income.total, 3 * (1 + 19.9))
    np.testing.assert_allclose(outcome.wealth, 199 - 3 * 19.9)
    assert outcome.by_date(age=70)["age"].tolist() == [70, 71, 72, 73]


def test_fixed_spending_is_a_withdrawal():
    market = Market(GBM(0.05, 0.2), 0.01, 0.03)
    spends = ConstantMix(market, Plan(8, wealth=100, spending=(14, 14)), 0.6)
    withdraws = ConstantMix(market, Plan(8, wealth=100, contribution=-14), 0.6)
    comparison = compare(spends, KEY, 2000, against=withdraws)
    first, second = comparison.outcomes
    np.testing.assert_allclose(first.wealth, second.wealth, atol=1e-10)
    np.testing.assert_array_equal(first.chance_of_ruin_by_date, second.chance_of_ruin_by_date)
    assert first.chance_of_ruin_by_date[-1] == first.chance_of_ruin > 0.1
    table = comparison.table()
    planned = table.loc["total spending, mean"] + table.loc["least spending left unmet, mean"]
    np.testing.assert_allclose(planned, [112, np.nan])


class Thrifty(NamedTuple):
    """Decisions that spend all above a reserve, and hold half in stock."""

    reserve: float

    def spend(self, period, wealth):
        return wealth - self.reserve

    def rebalance(self, period, stock, cash):
        wanted = jnp.maximum(stock + cash, 0) / 2
        return wanted, stock + cash - wanted


def test_a_policy_spends_and_meets_the_four_rules():
    plan = Plan(8, wealth=100, spending=([2] * 9, 15), stock_bounds=(0, 0.5))
    solved = dataclasses.replace(policy("plain"), market=calm(0), plan=plan, _strategy=Thrifty(60))
    ours, *rivals = compare(solved, KEY, 4).outcomes
    np.testing.assert_allclose(spent(ours), [15, 15, 10] + [2] * 6)
    np.testing.assert_allclose(ours.wealth, 48)
    names = "4% rule", "5% of wealth", "Variable percentage at 3%", "Guardrails at 5%"
    assert [str(rival.strategy) for rival in rivals] == [f"{name}, mix 50%" for name in names]
    np.testing.assert_allclose(rivals[0].income.total, 36)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: SpendingRule.fixed(4), "rate=4 looks like a percentage"),
        (lambda: SpendingRule.fixed(0.04, amount=4), "rate and amount"),
        (lambda: SpendingRule.share_of_wealth(-0.1), "rate=-0.1"),
        (lambda: SpendingRule.guardrails(band=20), "band=20"),
        (lambda: SpendingRule(0.04), "names no rule"),
        (lambda: follow(0.04), "spending=0.04 must be a rule"),
        (lambda: follow(SpendingRule.fixed(), spending=None), "needs a plan that spends"),
        (lambda: follow(None).table(age=1960), "age=1960"),
    ],
)
def test_bad_input_is_refused_by_name(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()
