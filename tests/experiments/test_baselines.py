"""The rivals solve the same problems as jaxmv: each against the reference values, coarsely."""

import math
from dataclasses import replace

import numpy as np
import pytest

from experiments.baselines import (
    finite_differences,
    paper_scheme,
    returns,
    shortfall_programme,
    two_state_check,
    wealth_programme,
)
from experiments.cases import CASES
from experiments.objective_cases import OBJECTIVE_CASES
from experiments.published import PUBLISHED
from jaxmv.problem import GBM, Market, Plan

KOU = CASES["paper_kou_20"].market
DEAR = CASES["dear_borrowing"].market
# A large withdrawal leaves most savers in debt, and later contributions repay it.
MIXED = Plan(
    8, wealth=5, max_leverage=1.5, contribution=np.array([10, 10, 10, -45, 10, 10, 10, 10])
)
CAPPED_WITHOUT_COSTS = [
    name
    for name, case in CASES.items()
    if math.isfinite(case.plan.max_leverage) and case.plan.fixed_cost == 0
]


def error(baseline, name, **resolution):
    case = CASES[name]
    found = baseline.point(case.market, case.plan, case.gamma, **resolution)
    return np.abs(np.array(found) / [case.mean, case.std] - 1).max()


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_rows_agree_with_the_reference(name):
    case, row = CASES[name], PUBLISHED[name]
    assert row.periods[-1] == case.plan.periods
    assert row.levels[-1] == pytest.approx((case.mean, case.std), rel=3e-3)
    assert row.finite_differences == pytest.approx((case.mean, case.std), rel=2e-2)
    if row.monte_carlo:
        assert np.mean(row.monte_carlo_interval) == pytest.approx(row.monte_carlo[0], abs=1e-4)


@pytest.mark.parametrize("name", ["paper_kou_20", "paper_merton_160_dates", "many_small_jumps"])
def test_quadrature_has_the_mass_and_the_mean_return(name):
    model, dt = CASES[name].market.stock, CASES[name].plan.dt
    gross, weights = returns.quadrature(model, dt, 3, 1e-12)
    assert weights.sum() == pytest.approx(1, abs=1e-10)
    assert weights @ gross == pytest.approx(math.exp(model.mu * dt), rel=1e-8)


@pytest.mark.parametrize("name", CAPPED_WITHOUT_COSTS)
def test_wealth_programme_meets_the_reference(name):
    assert error(wealth_programme, name) < max(CASES[name].rtol, 2e-4)


@pytest.mark.parametrize("name", ["paper_kou_20", "no_borrowing", "pension_surplus_withdrawn"])
def test_wealth_programme_converges(name):
    assert error(wealth_programme, name, nodes=240, points_per_sigma=12) < 2e-6


def test_wealth_programme_is_all_cash_when_cash_reaches_the_target():
    plan = Plan(3, wealth=10, contribution=np.array([0.0, -30.0, 50.0]))
    lend, borrow = math.exp(DEAR.rate), math.exp(DEAR.borrow_rate)
    mean, std = wealth_programme.point(DEAR, plan, 20.0)
    assert mean == pytest.approx(((10 * lend - 30) * borrow + 50) * lend, rel=1e-9)
    assert std < 1e-4


@pytest.mark.parametrize("name", ["paper_kou_20", "pension"])
def test_wealth_frontier_is_its_points(name):
    case = CASES[name]
    gammas = case.gamma * np.array([0.7, 1.0, 2.0])
    points = [wealth_programme.point(case.market, case.plan, gamma) for gamma in gammas]
    front = wealth_programme.frontier(case.market, case.plan, gammas)
    np.testing.assert_allclose(np.transpose(front), points, rtol=1e-9)


@pytest.mark.parametrize("name", [n for n, c in OBJECTIVE_CASES.items() if "threshold" in c.answer])
def test_shortfall_programme_meets_the_reference(name):
    case = OBJECTIVE_CASES[name]
    found = shortfall_programme.frontier(case.market, case.plan, case.objective, 0.005, 17)
    assert found.value == pytest.approx(case.answer["value"], rel=3e-4)
    assert found.reward == pytest.approx(case.answer[case.objective.REWARD], rel=3e-3)


def test_shortfall_frontier_is_its_points():
    case, weights = OBJECTIVE_CASES["mean_shortfall_saver"], np.array([2.0, 50.0])

    def values(weight):
        return shortfall_programme.frontier(case.market, case.plan, case.objective.at(weight)).value

    np.testing.assert_allclose(values(weights), np.hstack([values(w) for w in weights]), rtol=1e-5)
    with pytest.raises(NotImplementedError, match="costs"):
        shortfall_programme.frontier(case.market, replace(case.plan, charge=0.01), case.objective)


def test_paper_scheme_converges_like_the_paper():
    case, printed = CASES["paper_kou_20"], np.array(PUBLISHED["paper_kou_20"].levels)
    theirs = np.abs(printed / [case.mean, case.std] - 1).max(axis=1)
    ours = [error(paper_scheme, "paper_kou_20", level=level) for level in (0, 1)]
    assert ours[1] < 0.6 * ours[0]
    assert (ours < 1.5 * theirs[:2]).all()


@pytest.mark.slow
def test_paper_scheme_pays_fixed_costs_and_contributions():
    plan = Plan(4, wealth=100, max_leverage=1.5, initial_stock=40, contribution=10, fixed_cost=3)
    truth = two_state_check.point(DEAR, plan, 500.0, nodes=60, shares=12, points_per_sigma=6)
    assert paper_scheme.point(DEAR, plan, 500.0, level=2) == pytest.approx(truth, rel=2e-2)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*PUBLISHED, "dear_borrowing", "pension_surplus_withdrawn"])
def test_finite_differences_converge(name):
    levels, tolerance = ((0, 1), 5e-2) if CASES[name].plan.periods == 160 else ((1, 2), 2e-3)
    coarse, fine = (error(finite_differences, name, level=level) for level in levels)
    assert fine < 0.6 * coarse
    assert fine < tolerance


def test_finite_differences_are_monotone():
    stock = np.sinh(np.linspace(0, 8, 60))
    matrix = finite_differences.transition(KOU.stock, stock, 1.0, 5)
    assert matrix.min() >= 0
    np.testing.assert_allclose(matrix.sum(axis=1), 1, rtol=1e-12)


def test_two_state_check_meets_the_reference():
    assert error(two_state_check, "two_dates_with_costs") < 1e-4


@pytest.mark.slow
def test_three_methods_agree_on_withdrawals_and_debt():
    truth = wealth_programme.point(DEAR, MIXED, 100.0, nodes=240, points_per_sigma=12)
    assert finite_differences.point(DEAR, MIXED, 100.0, level=3) == pytest.approx(truth, rel=3e-3)
    check = two_state_check.point(DEAR, MIXED, 100.0, nodes=60, shares=12, points_per_sigma=6)
    assert check == pytest.approx(truth, rel=1e-3)


@pytest.mark.parametrize(
    ("baseline", "market", "plan", "reason"),
    [
        (wealth_programme, KOU, Plan(5, wealth=10, fixed_cost=0.1), "costs"),
        (wealth_programme, KOU, Plan(5, wealth=10, max_leverage=None), "max_leverage"),
        (wealth_programme, Market(GBM(0.01, 0.2), 0.02), Plan(5, wealth=10), "drift"),
        (paper_scheme, KOU, Plan(5, wealth=10, proportional_cost=0.01), "proportional"),
        (paper_scheme, KOU, Plan(5, wealth=10, withdraw_surplus=True), "surplus"),
        (paper_scheme, KOU, Plan(5, 1000, wealth=10), "finer level"),
        (finite_differences, KOU, Plan(5, wealth=10, fixed_cost=0.1), "costs"),
        (finite_differences, KOU, Plan(5, wealth=10, solvency=False), "solvency"),
        (two_state_check, KOU, Plan(5, wealth=10, withdraw_surplus=True), "surplus"),
    ],
)
def test_plans_out_of_scope_are_refused(baseline, market, plan, reason):
    with pytest.raises(NotImplementedError, match=reason):
        baseline.point(market, plan, 100.0)
