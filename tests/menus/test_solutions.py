"""Strategies on a menu against other programmes, closed forms, simulation and differences."""

import dataclasses
import functools
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import jaxmv
from experiments.life_cases import FIVE_FUNDS, FUND_CASES
from jaxmv import Funds, Market, Plan, PowerUtility
from tests.helpers import compilations, near

slow, KEY = pytest.mark.slow, jax.random.key(0)
FUNDS, SAVER = FIVE_FUNDS.funds, FUND_CASES["five_power"].plan


@functools.cache
def policy(name, float64=True):
    case = FUND_CASES[name]
    return jaxmv.solve(case.market, case.plan, **case.query)


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[slow] * (x != "five_power")) for x in FUND_CASES]
)
def test_known_answers_and_their_simulation(name):
    solved, truth = policy(name), FUND_CASES[name].answer["value"]
    assert solved.status == 0
    assert solved.value == near(truth, **{"abs": 2e-3} if "goal" in name else {"rel": 1e-3})
    wealth = solved.plan.wealth + np.ravel(solved.plan.contribution)[0]
    review = solved.review(0, wealth, stress=0, paths=60_000)
    assert review.value == near(solved.value, abs=review.value_error)
    assert review.mean == near(solved.mean, abs=review.mean_error + solved.mean_error)


@slow
@pytest.mark.parametrize("name", ["five_goal", "five_shortfall", "das_goal"])
def test_known_answers_in_float32(name, float32):
    assert policy(name, False).value == near(FUND_CASES[name].answer["value"], rel=1e-3)


def test_power_utility_with_no_payments_holds_mertons_portfolio():
    funds = Funds(
        ["Cash", "A", "B"],
        [0.01, 0.05, 0.06],
        [0, 0.2, 0.25],
        [[1, 0, 0], [0, 1, 0.3], [0, 0.3, 1]],
    )
    policy("five_power")
    with compilations() as compiled:
        solved = jaxmv.solve(Market(funds=funds), Plan(20, wealth=1), objective=PowerUtility(4))
    assert not [name for name in compiled if "optimised" in name]
    risky = np.linalg.solve(4 * funds.covariance[1:, 1:], [0.04, 0.05])
    assert solved.weights(7, [0.5, 3]) == near([[1 - risky.sum(), *risky]] * 2, abs=2e-3)
    assert solved.value == near(np.exp(20 * (0.01 + risky @ [0.04, 0.05] / 2)), rel=2e-4)


def test_a_best_portfolio_at_a_sharp_corner_of_the_menu_is_found():
    market, aversions = moved("mu", np.array([0, 0, 0.04, 0, 0])), np.array([1.0, 2, 4, 10])
    funds, grid = market.funds, jaxmv.Grid(level=3)
    found = jaxmv.frontier(market, Plan(25, wealth=1), objective=PowerUtility(aversions), grid=grid)
    for aversion, value in zip(aversions, found.value, strict=True):
        best = minimize(
            lambda w, a=aversion: a / 2 * w @ funds.covariance @ w - w @ funds.mu,
            funds.menu.portfolios[0],
            bounds=funds.bounds,
            tol=1e-12,
            constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        )
        assert value == near(np.exp(-25 * best.fun), rel=1e-3)


@slow
def test_given_portfolios_are_the_only_ones_held():
    solved = policy("das_goal")
    held = np.asarray(solved.weights(4, np.linspace(-20, 300, 500)))
    distances = np.abs(held[:, None] - np.array(solved.market.funds.portfolios)).max(axis=2)
    assert distances.min(axis=1).max() < 1e-12 and len(set(distances.argmin(axis=1))) == 15


def test_a_fixed_mix_has_its_lognormal_moments_under_stress_too():
    mix, plan = np.array([0.3, 0.2, 0.2, 0.2, 0.1]), Plan(10, wealth=1)
    table = pd.DataFrame([mix] * 10, columns=FUNDS.names).iloc[:, ::-1]
    rivals = [table, lambda period, wealth: mix]
    found = jaxmv.compare(
        jaxmv.ConstantMix(FIVE_FUNDS, plan, mix), KEY, 16_000, against=rivals, stress=0.02
    )
    logs, variance = np.log(found.outcomes[0].wealth), 10 * mix @ FUNDS.covariance @ mix
    assert logs.var() == near(variance, rel=0.03)
    assert logs.mean() == near(10 * mix @ FUNDS.mu - variance / 2, abs=0.008)
    assert all(each.wealth == near(found.outcomes[0].wealth) for each in found.outcomes)
    assert np.allclose(logs - np.log(found.stressed.wealth), 0.2 * mix @ FUNDS.sigma / 0.19)


def test_a_rivals_fee_takes_the_optimal_value_down_to_its_own():
    solved = policy("five_power")
    found = jaxmv.compare(solved, KEY, 30_000, against=[{"Bills": 1}, [0.2] * 5])
    for fee, rival in zip(found.fees, found.outcomes[1:], strict=True):
        charged = dataclasses.replace(SAVER, charge=0.004 + fee)
        lost = solved.value - jaxmv.frontier(FIVE_FUNDS, charged, objective=solved.objective).value
        assert lost == near(found.outcomes[0].value - rival.value, rel=0.01)
    assert found.table().loc["cost as a yearly fee"].iloc[1:].tolist() == list(found.fees)


def test_a_mean_variance_fee_puts_the_rival_on_the_frontier():
    market, plan = jaxmv.problem.PRESETS["kou"], Plan(30, wealth=0, contribution=10)
    found = jaxmv.compare(jaxmv.solve(market, plan, mean=700), KEY, 30_000)
    point = jaxmv.frontier(market, dataclasses.replace(plan, charge=found.fees[0]), mean=700)
    assert point.std == near(found.outcomes[1].std, rel=0.05)


def test_a_back_test_takes_all_funds_from_the_same_rows():
    moves = np.random.default_rng(0).normal(0, 0.04, 360)
    dates = pd.date_range("1990-01-31", periods=360, freq="ME")
    frame = pd.DataFrame({"Down": np.expm1(0.004 - moves), "Up": np.expm1(0.004 + moves)}, dates)
    history = jaxmv.read_history(frame, column=["Down", "Up"], kind="returns", unit="fraction")
    market = Market(funds=Funds(["Up", "Down"], [0.05] * 2, [0.1] * 2, np.eye(2)))
    hedged = jaxmv.ConstantMix(market, Plan(5, wealth=1), [0.5, 0.5])
    outcome = jaxmv.simulate(hedged, KEY, 2000, history=history)
    assert np.allclose(outcome.wealth, np.exp(60 * (0.004 + moves.var(ddof=1) / 2)), rtol=1e-6)


def test_a_saved_policy_keeps_its_menu_and_shows_it(tmp_path):
    solved = policy("five_power")
    solved.save(tmp_path / "funds.json")
    loaded = jaxmv.load_policy(tmp_path / "funds.json")
    table = loaded.table([50, 900])
    assert table.equals(solved.table([50, 900])) and tuple(table.columns[3:]) == FUNDS.names
    assert table.iloc[:, 3:].sum(axis=1).to_numpy() == near(np.ones(50))
    assert "Property" in [text.get_text() for text in loaded.plot().get_legend().get_texts()]


def test_a_stored_policy_of_version_3_opens():
    stored = jaxmv.load_policy(Path(__file__).parent / "funds_v3.json")
    assert stored.market.funds.names == ("Cash", "Stock")
    assert stored.weights(1, 100) == near([0.6875, 0.3125], abs=1e-6)


def value(market):
    return jaxmv.frontier(market, SAVER, objective=PowerUtility(4)).value


def moved(name, step):
    return eqx.tree_at(lambda m: getattr(m.funds, name), FIVE_FUNDS, replace_fn=lambda x: x + step)


@slow
def test_derivatives_are_those_of_differences():
    found, one = jaxmv.sensitivities(FIVE_FUNDS, SAVER, objective=PowerUtility(4)), np.eye(5)
    pair = np.outer(one[0], one[1]) + np.outer(one[1], one[0])
    for name, fund, step in (
        ("mu", "Long bonds", one[2]),
        ("sigma", "World equity", one[1]),
        ("correlation", "Home equity, World equity", pair),
    ):
        slope = (value(moved(name, step / 1e3)) - value(moved(name, -step / 1e3))) * 500
        assert found.derivative("value", f"{name}[{fund}]") == near(slope, rel=0.01)


@slow
def test_traced_parameters_get_their_own_menu():
    markets = FIVE_FUNDS, moved("mu", np.array([0, 0, 0.04, 0, 0]))
    traced = jax.jit(value)
    assert [traced(market) for market in markets] == near([value(market) for market in markets])
    assert np.isnan(traced(moved("correlation", np.eye(5) - 1)))
