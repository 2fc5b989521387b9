"""Derivatives against published values and finite differences of other programmes."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from experiments.cases import CASES, RELEASED, changed
from jaxmv import GBM, Grid, Market, Plan, frontier
from jaxmv.problem import PRESETS
from tests.frontiers.gradients.common import (
    EVERYTHING,
    PAPER,
    SHORT,
    SPREAD,
    assert_as_released,
    assert_near,
    assert_within,
    difference,
    everything,
    figures,
    full_jacobian,
    problem,
    programme,
)
from tests.helpers import near

pytestmark = pytest.mark.slow


def market_jacobian(name):
    plan = CASES[name].plan
    return jax.jacrev(
        lambda market, gamma: figures(market, plan, "gamma", {"gamma": gamma}), (0, 1)
    )


def assert_published(name, rtol):
    market, _ = market_jacobian(name)(CASES[name].market, float(CASES[name].gamma))
    for parameter, truth in CASES[name].gradients.items():
        derivative = market.rate if parameter == "rate" else getattr(market.stock, parameter)
        np.testing.assert_allclose(derivative[:2], truth, rtol=rtol, err_msg=parameter)


@pytest.mark.parametrize("name", ["paper_kou_20", "no_borrowing"])
@pytest.mark.core
def test_reference_gradients(name):
    assert_published(name, 0.01)


@pytest.mark.parametrize("name", ["retiree", "target_is_a_debt", "save_then_draw"])
def test_awkward_plans(name):
    assert_as_released(RELEASED[name])


def test_reference_gradients_in_float32(float32):
    assert_published("paper_kou_20", 0.03)


def test_the_derivative_of_the_cost_in_gamma_is_the_shortfall():
    point = frontier(PAPER.market, PAPER.plan, gamma=100.0)
    _, (d_mean, d_std, _) = market_jacobian("paper_kou_20")(PAPER.market, 100.0)
    shortfall = 50 - point.mean
    assert 2 * point.std * d_std + 2 * shortfall * (0.5 - d_mean) == near(shortfall, rel=2e-3)


@pytest.mark.parametrize(
    "changes",
    [dict(max_leverage=1.3, gamma=80.0), dict(max_leverage=0.7, horizon=1.5, gamma=24.0)],
    ids=["binding cap and spread", "quarterly"],
)
def test_every_parameter_against_differences_of_another_programme(changes):
    values = everything(**changes)
    jacobian, std = full_jacobian(values), programme(SPREAD, SHORT, values)[1]
    for name in (*EVERYTHING[:-1], "gamma"):
        truth = difference(functools.partial(programme, SPREAD, SHORT), values, name)
        # Such as a cap that seldom binds. Its error is 2% at this level, and 0.7% at the next.
        faint = 0 < np.abs(truth[:2] * values[name]).max() < 0.005 * std
        assert_within(jacobian[name], truth, 0.03 if faint else 0.01, name)
    np.testing.assert_allclose(jacobian["initial_stock"], 0, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("max_leverage", dict(max_leverage=3.0, horizon=18, contribution=0.6, gamma=70.0)),
        ("borrow_rate", dict(max_leverage=1.06, horizon=12, gamma=55.0)),
    ],
    ids=["a high cap, with debts that are paid off", "two kinks close together"],
)
def test_narrow_features_are_followed(name, changes):
    values = everything(**changes)
    truth = difference(functools.partial(programme, SPREAD, SHORT), values, name)
    assert_near(full_jacobian(values)[name], truth, 0.01, name)


@pytest.mark.parametrize(
    ("changes", "solve", "noise"),
    [
        (
            dict(max_leverage=np.inf, gamma=45.0),
            functools.partial(figures, SPREAD, SHORT, "gamma", grid=Grid(level=4)),
            0.1,  # that slope is 0.7, and its differences vary by 0.05
        ),
        (dict(gamma=21.6), functools.partial(programme, SPREAD, SHORT), 1e-4),
    ],
    ids=["no cap", "next to all cash"],
)
def test_the_columns_suit_the_target_and_the_cap(changes, solve, noise):
    """`noise` is that of the truth for the std's slope in `borrow_rate`."""
    values = everything(mu=0.11, sigma=0.13, lam=0.1, **changes)
    jacobian = full_jacobian(values)
    for name in ("mu", "sigma", "lam", "borrow_rate"):
        truth = difference(solve, values, name)
        assert jacobian[name][0] == near(truth[0], rel=0.01, abs=1e-4), name
        least = noise if name == "borrow_rate" else 1e-4
        assert jacobian[name][1] == near(truth[1], rel=0.01, abs=least), name


@pytest.mark.parametrize(
    ("numbers", "step"),
    [
        ((0.0865, 0.1475, 0.1552, 0.0208, 6.0, 0.5861, 1.02, 0.0454, 50.6944), 1e-3),
        ((0.0841, 0.144, 0.349, 0.0121, 12.0, 0.6344, 1.08, 0.0282, 93.982), 2e-4),
    ],
    ids=["loans end within one wealth cell", "the first trade is near two kinks"],
)
def test_the_derivative_in_the_loan_rate_under_a_low_cap(numbers, step):
    names = "mu sigma lam rate horizon contribution max_leverage borrow_rate gamma"
    values = dict(zip(names.split(), numbers, strict=True))
    solve = functools.partial(figures, SPREAD, Plan(12, wealth=10), "gamma")
    found = jax.jacfwd(lambda rate: solve(values | dict(borrow_rate=rate)))(values["borrow_rate"])
    high, low = (
        programme(
            SPREAD, Plan(12, wealth=10), values | dict(borrow_rate=values["borrow_rate"] + move)
        )
        for move in (step, -step)
    )
    assert_near(found, (high - low) / (2 * step), 0.01, "borrow_rate")


@pytest.mark.parametrize(
    "changes",
    [
        dict(gamma=1.0),
        dict(gamma=20 * np.exp(0.06)),
        dict(lam=0.0),
        dict(max_leverage=np.inf),
        dict(mu=0.0),
        dict(p_up=1.0),
        dict(gamma=0.0, wealth=1.0, contribution=-1.0),
    ],
)
def test_derivatives_are_finite_at_the_edges(changes):
    assert np.isfinite(list(full_jacobian(everything(**changes)).values())).all()


def test_the_all_cash_point_has_the_derivatives_of_cash():
    jacobian = full_jacobian(everything(gamma=1.0))
    np.testing.assert_allclose(jacobian["rate"], [60 * np.exp(0.06), 0, 0])
    np.testing.assert_allclose(jacobian["sigma"], 0)


@pytest.mark.parametrize(
    ("kind", "query", "held"),
    [("std", 15.0, [0, 1, 0]), ("risk_aversion", 0.03, np.array([2, 0, -1]) * 0.03**2)],
)
def test_a_searched_query_follows_the_implicit_function_theorem(kind, query, held):
    """`held` is the query's slope in the mean, the std and gamma."""
    solve = functools.partial(figures, PAPER.market, PAPER.plan)
    values = {"sigma": 0.1452, kind: query}
    jacobian = jax.jacfwd(functools.partial(solve, kind))(values)

    given = {"sigma": 0.1452, "gamma": float(solve(kind, values)[2])}
    partials = jax.jacfwd(functools.partial(solve, "gamma"))(given)
    by_query = partials["gamma"] / np.dot(held, partials["gamma"])
    expected = partials["sigma"] - by_query * np.dot(held, partials["sigma"])
    np.testing.assert_allclose(jacobian["sigma"], expected, rtol=1e-5, atol=1e-8)
    np.testing.assert_allclose(jacobian[kind], by_query, rtol=1e-5)


def test_a_risk_aversion_query_where_the_shortfall_is_a_small_share_of_the_gain():
    solve = functools.partial(figures, PAPER.market, PAPER.plan, "risk_aversion")
    fine = functools.partial(solve, grid=Grid(level=5))
    for risk_aversion in (0.03, 20.0):
        values = dict(mu=0.11, sigma=0.12, lam=0.1, risk_aversion=risk_aversion)
        jacobian = jax.jacfwd(solve)(values)
        for name in ("mu", "sigma", "risk_aversion"):
            step = 0.01 * values[name] / (3 if name == "mu" else 1)
            high, low = (fine(values | {name: values[name] + x}) for x in (step, -step))
            np.testing.assert_allclose(jacobian[name], (high - low) / (2 * step), rtol=0.01)


def test_a_mean_query_with_contributions_under_vmap():
    market = Market(GBM(0.08, 0.18), 0.01)

    def std(contribution, mean):
        return frontier(market, Plan(20, wealth=0, contribution=contribution), mean=mean).std

    means = np.array([30.0, 40.0])
    slopes = jax.vmap(jax.grad(std, (0, 1)), (None, 0))(1.0, means)
    np.testing.assert_allclose(slopes[0], (std(1.01, means) - std(0.99, means)) / 0.02, rtol=0.01)
    np.testing.assert_allclose(
        slopes[1], (std(1.0, means + 0.2) - std(1.0, means - 0.2)) / 0.4, rtol=0.01
    )


@pytest.mark.parametrize("in_a_loop", [False, True])
def test_second_derivatives_are_refused(in_a_loop):
    def std(sigma):
        return frontier(Market(GBM(0.08, sigma), 0.01), Plan(3, wealth=10), gamma=40.0).std

    function = (lambda sigma: jax.lax.map(std, sigma[None])[0]) if in_a_loop else std
    with pytest.raises(NotImplementedError, match=None if in_a_loop else "central differences"):
        jax.eval_shape(jax.grad(jax.grad(function)), 0.2)


@pytest.mark.parametrize("gamma", [30.0, 60.0])
def test_the_first_trade_and_the_chance_of_ruin_follow_the_control(gamma):
    def solve(sigma, grid=None):
        market, plan = changed(SPREAD, SHORT, sigma=sigma, contribution=-1.5, max_leverage=3)
        found = frontier(market, plan, gamma=gamma, grid=grid)
        return jnp.stack([found.stock_weight, found.chance_of_ruin])

    truth = (solve(0.155, Grid(level=4)) - solve(0.135, Grid(level=4))) / 0.02
    assert jax.jacfwd(solve)(0.145) == near(truth, rel=0.05, abs=3e-3)


def test_with_the_whole_plan_traced_the_derivatives_are_the_same():
    @jax.jit
    @jax.grad
    def traced(values):
        return frontier(*problem(SPREAD, SHORT, values), gamma=values["gamma"]).std

    for changes in ({}, dict(contribution=0.5), dict(proportional_cost=0.005)):
        values = everything(**changes)
        jacobian = full_jacobian(values)
        for name, found in traced(values).items():
            assert found == near(jacobian[name][1], rel=1e-5, abs=1e-7), name
    assert traced._cache_size() == 1
    assert np.isnan(traced(everything(sigma=-0.1))["mu"])


@pytest.mark.parametrize(("contribution", "near_it"), [(-0.1, -0.1), (0.0, 0.015), (1e-5, 0.015)])
def test_a_fee_adds_to_ruin_as_a_withdrawal_on_every_date_does(contribution, near_it):
    """Only roughly, as the final sale pays a fee too. Differences keep clear of the kink at 0."""

    def ruin(plan):
        return frontier(PRESETS["kou"], plan, gamma=100.0).chance_of_ruin

    def paying(amount):
        return Plan(20, wealth=10, contribution=amount, max_leverage=1.5)

    slopes = jax.grad(ruin)(paying(contribution))
    rise = (ruin(paying(near_it + 0.01)) - ruin(paying(near_it - 0.01))) / 0.02
    assert slopes.contribution == pytest.approx(float(rise), rel=0.2)
    assert slopes.fixed_cost == pytest.approx(-float(rise), rel=0.2)
