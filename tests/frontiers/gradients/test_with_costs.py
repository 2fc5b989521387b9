"""Derivatives when trades cost, against differences of fine solves."""

import functools

import jax
import numpy as np
import pytest

from experiments.baselines import lattice
from experiments.cases import changed
from jaxmv import GBM, Grid, Market, Plan, frontier
from tests.frontiers.gradients.common import (
    COSTS,
    PAPER,
    SHORT,
    SPREAD,
    assert_near,
    assert_within,
    difference,
    everything,
    figures,
    full_jacobian,
    problem,
)


@pytest.mark.parametrize(("gamma", "trades"), [(38.3, False), (39.0, True)])
def test_each_side_of_a_jump_in_the_first_trade_has_its_own_derivative(gamma, trades):
    rates = dict(rate=PAPER.market.rate, borrow_rate=PAPER.market.rate)
    values = everything(fixed_cost=0.05, initial_stock=6, gamma=gamma, **rates)
    weight = frontier(*problem(SPREAD, SHORT, values), gamma=gamma).stock_weight
    assert (weight > 0.7) == trades
    truth = difference(functools.partial(figures, SPREAD, SHORT, "gamma"), values, "gamma", 0.002)
    assert_near(full_jacobian(values)["gamma"], truth, 0.02, "gamma")


@pytest.mark.parametrize("initial_stock", [0, 9], ids=["a purchase", "a sale"])
def test_the_proportional_cost_of_a_first_trade_that_moves_with_the_target(initial_stock):
    terms = dict(fixed_cost=0.02, proportional_cost=0.006, initial_stock=initial_stock)
    values = everything(borrow_rate=0.01, gamma=26.0, **terms)
    solve = functools.partial(figures, SPREAD, SHORT, "gamma")
    truth = difference(solve, values, "proportional_cost", 0.3)
    assert_within(full_jacobian(values)["proportional_cost"], truth, 0.02, "proportional_cost")


def test_a_retiree_who_keeps_just_the_cash_for_some_withdrawals():
    values = dict(mu=0.06, sigma=0.17, wealth=10, contribution=-0.8, fixed_cost=0.16, gamma=30.0)
    jacobian = full_jacobian(everything(lam=0, rate=0, borrow_rate=0, max_leverage=1, **values))

    def solve(step, values):
        return lattice.point(years=SHORT.periods, step=step, **values)

    # The amounts move by one step of the lattice. At a fee of 0.2 the first trade has jumped.
    moves = dict(sigma=0.02, gamma=0.02, contribution=0.05, fixed_cost=0.125)
    for name, share in moves.items():
        tried = functools.partial(solve, 0.02 if name == "fixed_cost" else 0.04)
        assert_within(jacobian[name], difference(tried, values, name, share), 0.03, name)


def test_a_retiree_under_a_cap_just_over_one():
    """Columns that missed the bands of forced sales would be off severalfold, or in sign."""
    values = dict(mu=0.06, sigma=0.17, wealth=10, contribution=-0.6, fixed_cost=0.16, gamma=24.0)
    values["max_leverage"] = 1.06
    jacobian = full_jacobian(everything(lam=0, rate=0, borrow_rate=0, **values))

    def solve(values):
        return lattice.point(years=SHORT.periods, step=0.04, **values)

    assert_within(jacobian["gamma"], difference(solve, values, "gamma", 0.02), 0.03, "gamma")


def test_a_cautious_retiree_who_holds_mostly_cash():
    """Columns that crowded near no cash would be too coarse where the cash is."""
    terms = dict(contribution=-0.8, fixed_cost=0.2, proportional_cost=0.001, max_leverage=1)
    values = everything(rate=0.015, borrow_rate=0.015, gamma=17.0, **terms)
    fine = functools.partial(figures, SPREAD, SHORT, "gamma", grid=Grid(level=4))
    for name in ("sigma", "gamma"):
        assert_within(full_jacobian(values)[name], difference(fine, values, name), 0.01, name)


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_a_first_loan_that_three_contributions_pay_off_exactly():
    """It sits on a kink. Cubics that crossed the kink would let it drift, and be 10% off."""
    market, plan = changed(
        SPREAD,
        Plan(16, 8, 10, 1.51, contribution=1.0, fixed_cost=0.091, proportional_cost=0.0036),
        **dict(mu=0.0655, sigma=0.1833, lam=0.1535, rate=0.0111, borrow_rate=0.0343),
    )
    loan = np.exp(-0.0343 * 2 * np.arange(1, 4)).sum()
    weight = frontier(market, plan, gamma=177.0, grid=Grid(level=3)).stock_weight
    assert (weight - 1) * (11 - 0.091) / (1 + 0.0036 * weight) == pytest.approx(loan, abs=2e-3)

    solve, values = functools.partial(figures, market, plan, "gamma"), dict(sigma=0.1833, gamma=177)
    truth = difference(functools.partial(solve, grid=Grid(level=5)), values, "sigma")
    found = jax.jacfwd(lambda sigma: solve(values | dict(sigma=sigma)))(values["sigma"])
    assert_within(found, truth, 0.03, "sigma")


@pytest.mark.parametrize(
    ("name", "growth", "rtol"), [("proportional_cost", 2, 0.03), ("fixed_cost", 4, 0.1)]
)
@pytest.mark.slow
def test_a_cost_of_zero_has_its_one_sided_derivative(name, growth, rtol):
    """A secant's error doubles when a proportional cost does, and when a fee grows fourfold."""
    values = everything(borrow_rate=0.01)
    solve = functools.partial(figures, SPREAD, SHORT, "gamma", grid=Grid(level=4))
    short, long = (
        (solve(values | {name: x}) - solve(values | {name: 1e-9})) / x
        for x in (2e-3, growth * 2e-3)
    )
    assert_near(full_jacobian(values)[name], 2 * short - long, rtol, name)


@pytest.mark.parametrize(
    ("changes", "names", "cap_step"),
    [
        (
            dict(initial_stock=2, contribution=0.2, proportional_cost=0.005, gamma=40),
            ("mu", "sigma", "rate", "max_leverage", "contribution", *COSTS),
            0.08,  # the cap hardly matters here, and the grid's noise shows over shorter steps
        ),
        (dict(max_leverage=0.75, gamma=44), ("sigma", "max_leverage", "fixed_cost"), 0.04),
    ],
    ids=["borrowing", "a cap under 1"],
)
@pytest.mark.slow
def test_with_costs_the_moving_boundary_counts(changes, names, cap_step):
    values = everything(rate=0.006, borrow_rate=0.006, fixed_cost=0.05, **changes)
    jacobian = full_jacobian(values)
    jacobian["rate"] += jacobian["borrow_rate"]

    def fine(values, level):
        values = values | {"borrow_rate": values["rate"]}
        return figures(SPREAD, SHORT, "gamma", values, Grid(level=level))

    for name in names:
        level, step = 4, 0.2 if name in COSTS else 0.04
        if name == "max_leverage":  # at level 4 these differences are off by several percent
            level, step = 5, cap_step
        truth = difference(functools.partial(fine, level=level), values, name, step)
        # The std is near its peak, so some of its derivatives are close to zero.
        assert_within(jacobian[name], truth, 0.03, name)


@pytest.mark.slow
def test_a_fee_that_is_large_beside_the_first_purchase():
    market = Market(GBM(0.0644, 0.2145), 0.0279)
    plan = Plan(10, wealth=10, max_leverage=1.092, fixed_cost=0.1134)
    solve, values = functools.partial(figures, market, plan, "gamma"), dict(gamma=32.59)
    truth = difference(functools.partial(solve, grid=Grid(level=5)), values, "gamma", 0.02)
    assert_near(jax.jacfwd(solve)(values)["gamma"], truth, 0.02, "gamma")


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_the_derivative_in_a_cap_near_one_is_free_of_the_columns():
    """Columns that stood still as the cap moved would be off by up to 27% at these gammas."""
    market, plan = changed(
        PAPER.market,
        Plan(8, wealth=10, fixed_cost=0.2793, proportional_cost=0.006),
        **dict(mu=0.0647, sigma=0.1435, lam=0.4968, rate=0.0082),
    )
    solve = functools.partial(figures, market, plan, "gamma")
    jacobian, fine = jax.jit(jax.jacfwd(solve)), functools.partial(solve, grid=Grid(level=5))
    for gamma in (48.3, 50.86, 52.1):
        values = dict(max_leverage=0.8748, gamma=gamma)
        truth = difference(fine, values, "max_leverage", 0.04)
        assert_within(jacobian(values)["max_leverage"], truth, 0.03, f"gamma={gamma}")


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_a_finer_level_also_resolves_a_derivative_that_bends_sharply_in_the_target():
    """With the default level's step in the target, finer levels would stay 20% off."""
    market, plan = changed(
        PAPER.market,
        Plan(4, 8, wealth=10, fixed_cost=0.23758, proportional_cost=0.00191),
        **dict(mu=0.07967, sigma=0.18185, lam=0.46468, rate=0.00658),
    )
    solve = functools.partial(figures, market, plan, "gamma", grid=Grid(level=6))
    values = dict(max_leverage=1.139, gamma=38.545)
    truth = difference(solve, values, "max_leverage")
    assert_within(jax.jacfwd(solve)(values)["max_leverage"], truth, 0.03, "max_leverage")


@pytest.mark.slow
@pytest.mark.timeout(1800)
@pytest.mark.parametrize(("cap", "contribution"), [(1.04, 0.05), (0.97, 0.05), (1.01, 0.0)])
def test_monthly_dates_under_a_cap_near_one(cap, contribution):
    """The fee's features in cash narrow with the period, and with the cap's distance from 1."""
    market, plan = changed(PAPER.market, Plan(10, 120, wealth=10, fixed_cost=0.03), sigma=0.15)
    values = dict(max_leverage=cap, contribution=contribution, gamma=80.0)

    def solve(cap, level=None):
        return figures(market, plan, "gamma", values | dict(max_leverage=cap), Grid(level=level))

    # Differences in the cap are too noisy here on any grid that a test can afford.
    finer = jax.jacfwd(solve)(cap, 4)
    assert_within(jax.jacfwd(solve)(cap), finer, 0.03, "max_leverage")


@pytest.mark.slow
@pytest.mark.timeout(600)
@pytest.mark.filterwarnings("ignore::jaxmv.FrontierWarning")
def test_many_dates_with_fees_that_could_spend_any_surplus():
    plan = Plan(30, 360, wealth=10, max_leverage=1.5, fixed_cost=0.05)
    solve = functools.partial(figures, PAPER.market, plan, "gamma", grid=Grid(level=2))
    values = dict(sigma=0.1452, gamma=100.0)
    found = jax.jacfwd(lambda sigma: solve(values | dict(sigma=sigma)))(values["sigma"])
    assert_near(found, difference(solve, values, "sigma", 0.04), 0.03, "sigma")


@pytest.mark.slow
@pytest.mark.timeout(600)
@pytest.mark.parametrize(
    ("name", "cases"),
    [
        ("rate", [dict(gamma=gamma) for gamma in np.linspace(90, 110, 9).tolist()]),
        (
            "max_leverage",
            [dict(horizon=4.0, contribution=0.3, gamma=gamma) for gamma in (56.0, 58.0, 60.0)],
        ),
    ],
    ids=["a small loan, where the columns are closest", "just under the cap"],
)
def test_float32_keeps_the_response_of_a_first_trade_with_a_fee(name, cases):
    plan = Plan(16, 8, wealth=10, fixed_cost=0.02)
    jacobian = jax.jacfwd(functools.partial(figures, PAPER.market, plan, "gamma"))
    usual = dict(rate=0.02, max_leverage=1.28, horizon=16.0, contribution=1.0)
    cases = [usual | changes for changes in cases]
    exact = [jacobian(values)[name] for values in cases]
    with jax.enable_x64(False):
        rounded = [np.asarray(jacobian(values)[name]) for values in cases]
    for found, truth in zip(rounded, exact, strict=True):
        assert_within(found, truth, 0.03, name)
