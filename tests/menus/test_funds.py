"""The menu of efficient portfolios against SciPy, and what funds refuse."""

import numpy as np
import pytest
from scipy.optimize import minimize

import jaxmv
from experiments.life_cases import FIVE_FUNDS
from jaxmv import Funds, Market, Plan
from tests.helpers import near

THREE = dict(
    names=["A", "B", "C"], mu=[0.02, 0.05, 0.07], sigma=[0, 0.1, 0.2], correlation=np.eye(3)
)


def random_funds(seed):
    random = np.random.default_rng(seed)
    count = (3, 8, 50)[seed % 3]
    rows = random.normal(size=(count, random.choice([6, 80])))
    sigma = random.uniform(0.03, 0.25, count) * (np.arange(count) >= seed % 4 % 3)
    mu = np.round(
        0.01 + sigma * random.uniform(0.1, 0.4, count) + random.uniform(0, 0.01, count), 3
    )
    most = random.choice([0.5, 1])
    return Funds([f"F{k}" for k in range(count)], mu, sigma, np.corrcoef(rows + rows[0]), (0, most))


@pytest.mark.parametrize("seed", range(24))
def test_every_portfolio_is_allowed_and_efficient(seed):
    funds = random_funds(seed)
    rows, places, covariance = funds.menu.portfolios, funds.menu.places, funds.covariance
    assert (
        rows.sum(axis=1) == near(np.ones(65))
        and rows.min() >= -1e-6
        and rows.max() <= funds.bounds[0][1] + 1e-6
    )
    assert (np.diff(places) > 0).all() and (np.diff(rows @ funds.mu) >= -1e-8).all()
    for row in rows[[0, 40, -2]]:
        terms = [
            ("eq", lambda w: w.sum() - 1),
            ("ineq", lambda w, m=row @ funds.mu: w @ funds.mu - m),
        ]
        best = minimize(
            lambda w: (w @ covariance @ w, 2 * covariance @ w),
            row,
            jac=True,
            bounds=funds.bounds,
            tol=1e-12,
            constraints=[{"type": kind, "fun": function} for kind, function in terms],
        )
        assert row @ covariance @ row <= best.fun * 1.001 + 1e-8


def test_the_safest_portfolio_is_the_better_cash():
    funds = Funds(**THREE | dict(mu=[0.01, 0.02, 0.07], sigma=[0, 0, 0.2]))
    assert funds.menu.portfolios[[0, -1]] == near([[0, 1, 0], [0, 0, 1]], abs=1e-6)


def solved(**terms):
    return jaxmv.solve(FIVE_FUNDS, Plan(10, wealth=100, **terms), objective=jaxmv.Goal(150))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (
            dict(correlation=[[1, 0.2, 0], [0.3, 1, 0], [0, 0, 1]]),
            "'A' with 'B' is 0.2, but .* 0.3",
        ),
        (dict(correlation=1.9 * np.eye(3) - 0.9), "least eigenvalue is -0.8"),
        (dict(correlation=0.04 * np.eye(3)), "not covariances"),
        (dict(names=["A", "B", "a "]), "'A' 2 times"),
        (dict(mu=[0.02, 0.05]), r"mu has shape \(2,\), but there are 3 names"),
        (dict(mu=[2, 5, 7]), "mu=2 .*percentage"),
        (dict(bounds=(0, 0.3)), "sum to 0 to 0.9, and never to 1"),
        (dict(bounds=(0, 50)), "bounds=50 must be a share"),
        (dict(portfolios=[[1, 0, 0], [0.5, 0.4, 0]]), r"portfolios\[1\] sums to 0.9"),
        (dict(names=list(map(str, range(51)))), "from 2 to 50"),
        (lambda: solved(fixed_cost=1), "fixed_cost=1 cannot go with funds"),
        (lambda: solved(max_leverage=1.5), "max_leverage=1.5 cannot go with funds"),
        (lambda: solved(stock_bounds=(0, 0.5)), "stock_bounds cannot go with funds"),
        (lambda: Market(rate=0.01, funds=Funds(**THREE)), "rate=0.01 cannot go with funds"),
        (
            lambda: jaxmv.ConstantMix(FIVE_FUNDS, Plan(3, wealth=1), 0.6),
            "a share for each of 5 funds",
        ),
        (lambda: jaxmv.ConstantMix(FIVE_FUNDS, Plan(3, wealth=1), {"Bills": 0.9}), "sums to 0.9"),
    ],
)
def test_bad_input_is_refused_by_name(call, words):
    with pytest.raises(ValueError, match=words):
        call() if callable(call) else Funds(**THREE | call)
