"""Derivatives with costs, formed from the value alone: E[D] = dV/dgamma."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

from jaxmv import Market, Plan
from jaxmv.problem import PRESETS
from jaxmv.problem.padding import padded
from jaxmv.schemes import holdings
from jaxmv.schemes.calendar import money
from jaxmv.schemes.holdings import adjoint

pytestmark = pytest.mark.slow

# Gamma, the borrowing rate, the plan, and the slopes of the mean and the std in mu, sigma and rate.
CASES = {
    "fee": (
        500,
        0.01,
        {"wealth": 100, "fixed_cost": 0.3},
        [(964.4, -64.5), (-181.7, 39.54), (-2.153, -230.1)],
    ),
    "both costs, saving": (
        640,
        0.01,
        {"wealth": 50, "contribution": 10, "fixed_cost": 0.2, "proportional_cost": 0.005},
        [(1083.0, 10.33), (-174.1, 35.01), (-1.969, -289.4)],
    ),
    "dear loans": (
        560,
        0.03,
        {"wealth": 100, "max_leverage": 1.5, "initial_stock": 90, "proportional_cost": 0.008},
        [(1212.0, 25.25), (-225.7, 17.57), (-64.84, -274.4)],
    ),
    "no costs": (
        200,
        0.01,
        {"wealth": 100, "contribution": -8},
        [(516.8, 4.328), (-106.4, 4.533), (31.62, -226.0)],
    ),
}


def problem(gamma, borrow_rate, plan):
    market = Market(PRESETS["kou"].stock, 0.01, borrow_rate)
    return jax.tree.map(lambda x: jnp.asarray(x, float), (market, padded(Plan(10, **plan)), gamma))


@jax.jit
def pulled_back(market, plan, gamma, seed):
    found, transposed = jax.vjp(lambda *x: holdings.value(*x, 3), market, plan, gamma)
    return found, transposed(tuple(seed))


def moments(market, plan, gamma):
    """The mean and the std, and their derivatives in the market and the plan."""
    step = 0.04 * (gamma / 2 - money(market, plan).all_cash)
    sides = [pulled_back(market, plan, gamma + h, jnp.array([1.0, 0])) for h in (step, -step)]
    (value, _), (*slopes, shortfall) = jax.tree.map(lambda *x: np.array(x, float), *sides)
    std = np.sqrt(np.mean(value - shortfall**2))

    def of_both(of_value):
        of_shortfall = (of_value[0] - of_value[1]) / (2 * float(step))
        return np.array(
            [-of_shortfall, (of_value.mean(0) / 2 - shortfall.mean() * of_shortfall) / std]
        )

    return np.array([gamma / 2 - shortfall.mean(), std]), jax.tree.map(of_both, slopes)


@pytest.mark.parametrize("name", CASES)
def test_slopes_in_the_market_meet_differences_on_a_fine_grid(name):
    _, (market, plan) = moments(*problem(*CASES[name][:3]))
    assert all(np.isfinite(x).all() for x in jax.tree.leaves((market, plan)))
    rate = market.rate + (CASES[name][1] == 0.01) * market.borrow_rate
    found, wanted = np.array([market.stock.mu, market.stock.sigma, rate]), np.array(CASES[name][3])
    assert np.all(np.abs(found - wanted) < 0.02 * np.abs(wanted).max(axis=1, keepdims=True))


STEPS = {
    "wealth": 2,
    "contribution": 0.3,
    "max_leverage": 0.05,
    "fixed_cost": 0.05,
    "proportional_cost": 0.002,
}


@pytest.mark.parametrize("name", STEPS)
@pytest.mark.parametrize(
    ("cap", "contribution", "gamma"),
    [(0.7, 3, 440), (1.5, -4, 330)],
)
def test_slopes_in_the_plan_meet_differences(name, cap, contribution, gamma):
    costs = {"fixed_cost": 0.2, "proportional_cost": 0.004}
    terms = {"wealth": 100, "max_leverage": cap, "contribution": contribution, **costs}
    market, plan, gamma = problem(gamma, 0.02, terms)
    above, below = (
        moments(*problem(gamma, 0.02, terms | {name: terms[name] + h}))[0]
        for h in (STEPS[name], -STEPS[name])
    )
    wanted = (above - below) / (2 * STEPS[name])
    found = getattr(moments(market, plan, gamma)[1][1], name)
    found = found[:, :10].sum(axis=1) if name == "contribution" else found
    np.testing.assert_allclose(found, wanted, atol=0.05 * np.abs(wanted).max())


def test_the_first_weight_follows_its_optimum():
    market, plan, gamma = problem(*CASES["dear loans"][:3])
    plan, seed = eqx.tree_at(lambda p: p.initial_stock, plan, 0 * plan.wealth), jnp.array([0, 1.0])
    (_, weight), (of_market, _, _) = pulled_back(market, plan, gamma - 160, seed)
    above, below = (
        pulled_back(
            eqx.tree_at(lambda m: m.stock.mu, market, market.stock.mu + h), plan, gamma - 160, seed
        )[0][1]
        for h in (0.003, -0.003)
    )
    assert 0.1 < weight < 0.95
    assert float(of_market.stock.mu) == pytest.approx(float(above - below) / 0.006, rel=0.03)


def test_a_fee_of_zero_is_not_charged_for_staying_fully_invested():
    def at(fee):
        return moments(
            *problem(1500, 0.01, {"wealth": 100, "proportional_cost": 0.004, "fixed_cost": fee})
        )

    (free, (_, slopes)), (charged, _) = at(0.0), at(0.01)
    np.testing.assert_allclose(slopes.fixed_cost, (charged - free) / 0.01, rtol=0.15)


def test_a_plan_too_long_to_keep_every_date_has_the_same_slopes(monkeypatch):
    arguments = *problem(*CASES["both costs, saving"][:3]), jnp.array([1.0, 0])
    kept = pulled_back(*arguments)
    monkeypatch.setattr(adjoint, "MOST_KEPT", 0)
    redone = jax.jit(lambda *x: pulled_back.__wrapped__(*x))(*arguments)
    np.testing.assert_allclose(*(ravel_pytree(x)[0] for x in (redone, kept)), rtol=1e-7, atol=1e-9)
