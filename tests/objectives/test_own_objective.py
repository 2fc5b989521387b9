"""A new objective is one class, which then solves, simulates, prints, saves and has gradients."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import jaxmv
from jaxmv.problem.objectives import Objective
from tests.helpers import near


class SmoothSpending(Objective):
    """Maximise E[sum of sqrt(spending) + bequest x sqrt(W)]."""

    bequest: float

    NAME = "smooth_spending"

    def reward(self, spent, period):
        return jnp.sqrt(spent)

    def payoffs(self, wealth, target, scale):
        return {"estate": jnp.sqrt(jnp.maximum(wealth, 1e-9))}

    def score(self, expected, scale):
        return expected["reward"] + self.bequest * expected["estate"]


MARKET = jaxmv.Market(jaxmv.GBM(0.03, 0.25), 0.01)
PLAN = jaxmv.Plan(8, wealth=100, spending=(0, 500))
AIM = SmoothSpending(1.5)


def closed_form(market):
    """The value is K sqrt(wealth), and a share 1 / K^2 is spent, with K_n^2 = 1 + (g K_(n+1))^2."""
    z, weights = np.polynomial.hermite_e.hermegauss(60)
    stock = np.exp(market.stock.mu - 0.25**2 / 2 + 0.25 * z)

    def growth(share):
        return share * stock + (1 - share) * np.exp(market.rate)

    best = optimize.minimize_scalar(lambda x: -weights @ growth(x) ** 0.5, bounds=(0, 1))
    root, mean = -best.fun / weights.sum(), weights @ growth(best.x) / weights.sum()
    squares = [AIM.bequest**2]
    for _ in range(PLAN.periods):
        squares.insert(0, 1 + root**2 * squares[0])
    wealth, spending = 100.0, []
    for square in squares[:-1]:
        spending.append(wealth / square)
        wealth = (wealth - spending[-1]) * mean
    return np.sqrt(100 * squares[0]), spending, best.x


@pytest.fixture(scope="module")
def policy():
    return jaxmv.solve(MARKET, PLAN, objective=AIM)


def test_it_meets_its_closed_form(policy):
    value, spending, share = closed_form(MARKET)
    assert policy.value == near(value, rel=2e-4)
    assert policy.spending == near(sum(spending), rel=3e-3)
    assert policy.spend(0, 100.0) == near(spending[0], rel=0.01)
    assert policy.stock_weight == near(share, abs=0.01)


def test_it_simulates_prints_and_saves(policy, tmp_path):
    outcome = jaxmv.simulate(policy, jax.random.key(0), 16_000)
    assert outcome.value == near(policy.value, rel=4e-3)
    assert outcome.income.total.mean() == near(policy.spending, rel=8e-3)
    assert "value of the objective" in str(outcome)
    assert "SmoothSpending(bequest=1.5)" in str(policy)
    assert f"Expected total spending      {float(policy.spending):.5g}" in str(policy)
    policy.save(tmp_path / "policy.json")
    assert str(jaxmv.load_policy(tmp_path / "policy.json")) == str(policy)


@pytest.mark.slow
def test_its_gradients_include_the_response_of_spending():
    def figures(rate):
        found = jaxmv.frontier(dataclasses.replace(MARKET, rate=rate), PLAN, objective=AIM)
        return jnp.stack([found.value, found.spending])

    high, low = (closed_form(dataclasses.replace(MARKET, rate=0.01 + h)) for h in (1e-4, -1e-4))
    truth = np.array([high[0] - low[0], sum(high[1]) - sum(low[1])]) / 2e-4
    assert jax.jacfwd(figures)(0.01) == near(truth, rel=0.03)


@pytest.mark.parametrize("name", ["ruin", "first"])
def test_a_payoff_may_not_take_a_name_of_the_solvers(name):
    class Clashing(SmoothSpending):
        def payoffs(self, wealth, target, scale):
            return {name: wealth} | super().payoffs(wealth, target, scale)

    with pytest.raises(ValueError, match=f"Clashing has a payoff named '{name}'.*another name"):
        jaxmv.frontier(MARKET, PLAN, objective=Clashing(1.5))
