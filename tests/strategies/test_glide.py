"""The best glide path against published figures, an independent optimum and simulation."""

import dataclasses
import itertools

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.optimize import minimize

import jaxmv
from jaxmv import Goal, Market, MeanShortfall, Plan, PowerUtility, best_glide_path

KOU = Market(jaxmv.Kou(0.08889, 0.14771, 0.32222, 0.27586, 4.4273, 5.2613), 0.00827)
SAVER = Plan(horizon=30, wealth=0, contribution=10)
SHORT = Plan(horizon=12, wealth=20, contribution=10, charge=0.004)
MEAN = 824.1283
BOND = Market(jaxmv.GBM(0.08, 0.18), bond=jaxmv.GBM(0.025, 0.07), correlation=0.2)
ASSETS = (
    ["Bills", "_Bonds", "US$ stocks", "Property"],
    [0.005, 0.022, 0.07, 0.048],
    [0, 0.08, 0.19, 0.14],
    [[1, 0, 0, 0], [0, 1, 0.05, 0.2], [0, 0.05, 1, 0.45], [0, 0.2, 0.45, 1]],
)
FUNDS = Market(funds=jaxmv.Funds(*ASSETS, bounds=[(0, 1), (0, 1), (0, 0.8), (0, 0.15)]))
# From the least volatile to the most. The fourth is not efficient.
ROWS = np.array(
    [[1, 0, 0, 0], [0.5, 0.3, 0.2, 0], [0.1, 0.4, 0.3, 0.2], [0, 0.2, 0, 0.8], [0, 0.2, 0.7, 0.1]]
)
LISTED = Market(funds=jaxmv.Funds(*ASSETS, portfolios=ROWS[::-1]))


def growth(market, plan, shares):
    """The first two moments of each period's growth."""
    dt, stock, funds = plan.dt, market.stock, market.funds
    if funds is not None:
        mean = np.exp(shares @ funds.mu * dt)
        return mean, mean**2 * np.exp(np.sum(shares @ funds.covariance * shares, -1) * dt)
    x, xx = np.exp(stock.mu * dt), np.exp(float(stock.cumulant(2.0, dt)))
    y, sigma = np.exp(market.safe_rates[0] * dt), market.bond.sigma if market.bond else 0
    yy, xy = y**2 * np.exp(sigma**2 * dt), x * y
    xy *= np.exp((market.correlation or 0) * stock.sigma * sigma * dt)
    rest = 1 - shares
    return shares * x + rest * y, shares**2 * xx + 2 * shares * rest * xy + rest**2 * yy


def moments(market, plan, shares):
    """The mean and the std of a plan that has no debt, in closed form. Dates come first."""
    mean, variance, kept = plan.wealth, 0, np.exp(-plan.charge * plan.dt)
    for first, second in zip(*growth(market, plan, shares), strict=True):
        mean = mean + plan.contribution
        variance = kept**2 * (variance * second + mean**2 * (second - first**2))
        mean = kept * mean * first
    return mean, np.sqrt(np.maximum(variance, 0))


def judged(query, mean, std):
    """What a query minimises, and what it needs to be at least 0."""
    if "mean" in query:
        return std, mean - query["mean"]
    if "std" in query:
        return -mean, query["std"] - std
    if "gamma" in query:
        return np.hypot(std, mean - query["gamma"] / 2), 0 * mean + 1
    return query["risk_aversion"] * std**2 - mean, 0 * mean + 1


def scipys_best(market, plan, query):
    def both(x):
        shares = x if market.funds is None else market.funds.menu.weights(x)
        return judged(query, *moments(market, plan, shares))

    def slacks(x):
        fall = query.get("max_change", 9) * plan.dt
        rise = 0 if query.get("never_rises") else fall
        return np.r_[both(x)[1], rise - np.diff(x), fall + np.diff(x)]

    start, bounds = plan.share_range.mean(axis=0), plan.share_range.T
    rules = {"constraints": {"type": "ineq", "fun": slacks}, "options": {"ftol": 1e-8}}
    return minimize(lambda x: both(x)[0], start, bounds=bounds, **rules).fun


def check_reference():
    path = best_glide_path(KOU, SAVER, mean=MEAN)
    shares = {0: 1.0, 3: 1.0, 4: 0.906, 6: 0.748, 10: 0.624, 15: 0.57, 22: 0.551, 29: 0.557}
    assert path.mean == pytest.approx(MEAN, rel=1e-5)
    assert path.std == pytest.approx(503.3208, rel=1e-4)
    np.testing.assert_allclose(path.shares[list(shares)], list(shares.values()), atol=0.01)
    assert abs(path.std - 503.3208) <= path.std_error + 2.1 * abs(path.mean - MEAN)
    assert path.value is None is path.value_error and path.expected_shortfall is None
    return path


def test_forsyth_li_and_vetzal():
    mix = best_glide_path(KOU, SAVER, mean=MEAN, max_change=0)
    assert np.ptp(mix.shares) == 0
    assert (round(mix.std), round(check_reference().std)) == (512, 503)


@pytest.mark.slow
def test_their_adaptive_strategy():
    plan = dataclasses.replace(SAVER, withdraw_surplus=True)
    assert jaxmv.solve(KOU, plan, mean=MEAN).std == pytest.approx(242, rel=0.01)


@pytest.mark.slow
def test_float32(float32):
    check_reference()


BOUNDED = dataclasses.replace(SHORT, stock_bounds=(0.2, np.linspace(0.9, 0.35, 12)))
QUARTERLY = Plan(horizon=5, periods=20, wealth=5, contribution=3)


@pytest.mark.parametrize(
    ("market", "plan", "query"),
    [
        (KOU, SHORT, {"std": 40.0}),
        (KOU, SHORT, {"std": 0.5}),
        (KOU, SHORT, {"gamma": 450.0}),
        (KOU, SHORT, {"risk_aversion": 0.02, "max_change": 0.03}),
        (KOU, BOUNDED, {"mean": 175.0, "never_rises": True, "max_change": 0.04}),
        (KOU, QUARTERLY, {"mean": 75.0, "max_change": 0.05}),
        (KOU, dataclasses.replace(SHORT, wealth=500), {"mean": 1200.0, "never_rises": True}),
        pytest.param(BOND, SHORT, {"mean": 200.0}, marks=pytest.mark.slow),
        pytest.param(FUNDS, SHORT, {"mean": 205.0}, marks=pytest.mark.slow),
        pytest.param(FUNDS, SHORT, {"std": 20.0}, marks=pytest.mark.slow),
    ],
)
def test_it_finds_scipys_optimum_of_the_exact_moments(market, plan, query):
    path = best_glide_path(market, plan, **query)
    exact = moments(market, plan, path.shares)
    assert (path.mean, path.std) == pytest.approx(exact, rel=1e-5)
    loss, slack = judged(query, *exact)
    assert loss == pytest.approx(scipys_best(market, plan, query), rel=5e-5)
    assert slack == 1 or abs(slack) < 1e-5 * path.mean
    if market.funds is None:
        least, most = plan.share_range
        assert (least <= path.shares).all() and (path.shares <= most).all()
        steps, limit = np.diff(path.shares), query.get("max_change", 9) * plan.dt + 1e-12
        assert -limit <= steps.min() and steps.max() <= limit * (not query.get("never_rises"))


def test_the_ends_of_the_frontier():
    assert not best_glide_path(KOU, SHORT, std=0).shares.any()
    low, high = (moments(KOU, SHORT, np.full(12, share))[0] for share in (0.0, 1.0))
    assert best_glide_path(KOU, SHORT, mean=high).shares.min() > 0.999
    for mean in (0.99 * low, 1.01 * high):
        with pytest.raises(ValueError, match=f"out of reach.* from {low:.6g} to {high:.6g}"):
            best_glide_path(KOU, SHORT, mean=mean)


@pytest.mark.slow
def test_power_utility_holds_a_constant_share_unless_money_is_added():
    aim, once = PowerUtility(4.0), Plan(horizon=12, wealth=100)
    path, policy = best_glide_path(KOU, once, objective=aim), jaxmv.solve(KOU, once, objective=aim)
    np.testing.assert_allclose(path.shares, policy.stock_weight, atol=5e-3)
    assert path.value == pytest.approx(float(policy.value), rel=1e-4)
    assert np.ptp(best_glide_path(KOU, SHORT, objective=aim).shares) > 0.3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plan", "aim"),
    [
        (SHORT, Goal(150.0)),
        (Plan(horizon=20, wealth=1000, contribution=-55), Goal(0.0)),
        (SHORT, MeanShortfall(2.0)),
    ],
)
def test_it_lies_between_the_best_mix_and_the_adaptive_strategy(plan, aim):
    path = best_glide_path(KOU, plan, objective=aim)
    mix = best_glide_path(KOU, plan, objective=aim, max_change=0)
    assert mix.value < path.value < jaxmv.solve(KOU, plan, objective=aim).value

    outcome = jaxmv.simulate(path, jax.random.key(0), 400_000)
    assert outcome.mean == pytest.approx(path.mean, abs=4 * path.std / 400_000**0.5)
    assert outcome.std == pytest.approx(path.std, rel=0.02)
    if aim.IS_CHANCE:
        assert np.mean(outcome.wealth >= aim.amount) == pytest.approx(path.value, abs=2e-3)
    else:
        assert outcome.expected_shortfall() == pytest.approx(path.expected_shortfall, rel=3e-3)
        asked = {"objective": MeanShortfall(), "expected_shortfall": path.expected_shortfall}
        stated = best_glide_path(KOU, plan, **asked)
        assert stated.expected_shortfall == pytest.approx(path.expected_shortfall, rel=2e-5)
        assert stated.mean == pytest.approx(path.mean, rel=1e-4) and stated.value is None


@pytest.mark.slow
def test_cash_is_held_if_it_is_sure_of_the_goal():
    path = best_glide_path(KOU, SHORT, objective=Goal(130.0))
    assert path.value == pytest.approx(1) and not path.shares.any()


@pytest.mark.slow
def test_funds_keep_to_the_options():
    free = best_glide_path(FUNDS, SHORT, mean=190.0)
    path = best_glide_path(FUNDS, SHORT, mean=190.0, never_rises=True, max_change=0.02)
    moved = [np.abs(np.diff(x.shares, axis=0)).sum(axis=1).max() / 2 for x in (path, free)]
    assert moved[0] == pytest.approx(0.02) and moved[1] > 0.05 and path.std > free.std
    assert np.diff(path.shares @ FUNDS.funds.mu).max() < 1e-12
    assert list(path.table())[2:] == ASSETS[0]
    assert len(path.plot().get_legend().get_texts()) == 4
    plt.close("all")


@pytest.mark.slow
@pytest.mark.parametrize("never_rises", [False, True])
@pytest.mark.parametrize("query", [{"mean": 280.0}, {"std": 50.0}, {"risk_aversion": 0.01}])
def test_listed_portfolios_against_every_path(query, never_rises):
    plan = Plan(horizon=20, periods=5, wealth=10, contribution=35)
    path = best_glide_path(LISTED, plan, **query, never_rises=never_rises)
    assert np.abs(path.shares[:, None] - ROWS).max(axis=2).min(axis=1).max() < 1e-12
    every = np.array(list(itertools.product(range(len(ROWS)), repeat=5)))
    every = every[(np.diff(every) <= 0).all(axis=1) | (not never_rises)]
    losses, slacks = judged(query, *moments(LISTED, plan, ROWS[every.T]))
    loss, slack = judged(query, path.mean, path.std)
    near = 1e-5 if "risk_aversion" in query else 0.02  # a stated figure makes it a knapsack
    assert slack >= 0 and loss == pytest.approx(losses[slacks >= 0].min(), rel=near)


def test_views():
    path = best_glide_path(KOU, dataclasses.replace(SHORT, age=53), std=40.0)
    assert isinstance(path, jaxmv.CustomStrategy) and str(path) == "Best glide path"
    assert list(path.table()) == ["period", "year", "age", "stock_share"]
    assert (path.table()["age"][1], path.table(age=30)["age"][1]) == (54, 31)
    assert "Standard deviation    40\n" in path.summary() and "std 40>" in repr(path)
    assert path.plot().get_xlim() == (53, 65)
    plt.close("all")
    with pytest.raises(dataclasses.FrozenInstanceError):
        path.mean = 0


RISING = {"stock_bounds": (np.linspace(0, 0.6, 12), np.linspace(0.3, 1, 12))}
ASKED = {"mean": 200.0}


@pytest.mark.parametrize(
    ("change", "query", "words"),
    [
        ({"fixed_cost": 1.0}, ASKED, "fixed_cost=1 cannot go with a glide path.*charge"),
        ({"proportional_cost": 0.01}, ASKED, "proportional_cost=0.01 cannot"),
        ({"withdraw_surplus": True}, ASKED, "withdraw_surplus=True.*leave it out"),
        ({"max_leverage": None}, ASKED, "max_leverage.*give a cap"),
        ({"periods": 3000}, ASKED, "periods=3000.*once a month"),
        ({"spending": (1, 2)}, {"objective": jaxmv.SpendingShortfall(1.0)}, "what to spend"),
        ({"wealth": 200, "contribution": -5}, {"objective": PowerUtility(3.0)}, "withdrawals"),
        ({}, {}, "needs one of gamma"),
        ({}, {"objective": MeanShortfall()}, "weight=None"),
        ({}, {"mean": [180.0, 200.0]}, "mean has shape .2,.*one point"),
        ({}, ASKED | {"max_change": 3}, "max_change=3.*0.03 for 3 points"),
        ({}, ASKED | {"max_change": np.nan}, "max_change=nan"),
        ({}, ASKED | {"never_rises": "no"}, "never_rises='no' must be True or False"),
        ({}, ASKED | {"grid": jaxmv.Grid(scheme="holdings")}, "leave scheme out"),
        (RISING, ASKED | {"never_rises": True}, "never_rises=True contradicts.*0.6 on date 11"),
        (RISING, ASKED | {"max_change": 0.01}, "max_change=0.01 contradicts.*raise max_change"),
    ],
)
def test_refusals(change, query, words):
    with pytest.raises((TypeError, ValueError), match=words):
        best_glide_path(KOU, dataclasses.replace(SHORT, **change), **query)


def test_traced_arguments_are_refused():
    with pytest.raises(TypeError, match=r"mean is traced.*outside jit"):
        jax.jit(lambda mean: best_glide_path(KOU, SHORT, mean=mean))(200.0)
