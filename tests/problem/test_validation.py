"""Arguments become parameters, and bad ones are refused by name wherever they enter."""

import dataclasses
import math
from decimal import Decimal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

from jaxmv.problem import GBM, PRESETS, Market, Plan, check_problem, is_valid

PLAN = Plan(horizon=3, wealth=10)
MARKETS = {
    "kou": dataclasses.replace(PRESETS["kou"], borrow_rate=0.03),
    "merton": PRESETS["merton"],
}
valid = jax.jit(is_valid)

BAD_VALUES = {
    "mu": [8.74, -5],
    "sigma": [-0.1, 0, 14.52],
    "lam": [-0.1, 1e6],
    "p_up": [-0.01, 1.01, 29],
    "eta_up": [2, 1.5, -3],
    "eta_down": [0, -5],
    "jump_mean": [-7],
    "jump_std": [-0.1, 19.24],
    "rate": [0.623, 2, -1, 0.04],
    "borrow_rate": [4, 0.001],
    "horizon": [0, -1, 360],
    "wealth": [0, -5],
    "max_leverage": [0, -1],
    "initial_stock": [-1],
    "contribution": [],
    "fixed_cost": [-1],
    "proportional_cost": [-0.01, 0.5, 1],
}


def problem_with(name):
    """A market and a plan, and a function that finds the part of them that owns `name`."""
    market = MARKETS["merton" if name.startswith("jump") else "kou"]
    finders = (lambda p: p[0].stock, lambda p: p[0], lambda p: p[1])
    return (market, PLAN), next(f for f in finders if hasattr(f((market, PLAN)), name))


@pytest.mark.parametrize("name", BAD_VALUES)
def test_bad_values_are_caught_at_construction_after_an_edit_and_under_jit(name):
    problem, owner = problem_with(name)
    assert valid(*problem)
    extremes = [math.nan, -math.inf] + [math.inf] * (name != "max_leverage")
    for value in map(float, BAD_VALUES[name] + extremes):
        with pytest.raises(ValueError, match=rf"\b{name}={value:.10g}") as caught:
            dataclasses.replace(owner(problem), **{name: value})
        assert "\n" not in str(caught.value)
        edited = eqx.tree_at(lambda p: getattr(owner(p), name), problem, value)
        with pytest.raises(ValueError, match=rf"\b{name}="):
            check_problem(*edited)
        assert not valid(*edited)


@pytest.mark.parametrize("name", BAD_VALUES)
def test_wrong_types_are_refused_by_name(name):
    problem, owner = problem_with(name)
    for value in ["0.1", True, np.True_, 1j, {}, ["a"], [1, True], [[1], [1, 2]], jnp.array(True)]:
        with pytest.raises(TypeError, match=f"^{name}="):
            dataclasses.replace(owner(problem), **{name: value})
    with pytest.raises(TypeError, match=f"^{name}="):
        check_problem(*eqx.tree_at(lambda p: getattr(owner(p), name), problem, "0.1"))


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"periods": 2.5}, ValueError, "periods=2.5"),
        ({"periods": 0}, ValueError, "periods=0"),
        ({"periods": 10**9}, ValueError, "periods=.*20,000"),
        ({"periods": math.nan}, ValueError, "periods=nan"),
        ({"periods": True}, TypeError, "periods=True"),
        ({"periods": "3"}, TypeError, "periods='3'"),
        ({"horizon": 2.5}, ValueError, "periods must be given.*2.5"),
        ({"horizon": 0.2}, ValueError, "periods must be given"),
        ({"horizon": [2, 3]}, ValueError, "periods must be given"),
        ({"wealth": None}, TypeError, "wealth is missing"),
        ({"wealth": 10**400}, ValueError, "wealth is too large"),
        ({"solvency": "no"}, TypeError, "solvency='no'"),
        ({"withdraw_surplus": 1}, TypeError, "withdraw_surplus=1"),
        ({"contribution": [1, 2]}, ValueError, "contribution has 2 amounts but periods=3"),
        ({"contribution": [1, math.nan, 2]}, ValueError, r"contribution=nan \(at index 1\)"),
        ({"wealth": 0, "contribution": [0, -1, 0]}, ValueError, "no money"),
        ({"wealth": -9, "contribution": 2}, ValueError, "no money"),
        ({"wealth": [1, 2], "contribution": np.ones((4, 3))}, ValueError, "shapes of wealth"),
    ],
)
def test_bad_plans(arguments, error, message):
    with pytest.raises(error, match=message):
        Plan(**{"horizon": 3, "wealth": 10, **arguments})


def test_wrong_objects_are_refused():
    market = PRESETS["kou"]
    with pytest.raises(TypeError, match="stock='kou'"):
        Market("kou", 0.01)
    with pytest.raises(TypeError, match=r"^market="):
        check_problem(market.stock, PLAN)
    with pytest.raises(TypeError, match=r"^plan="):
        check_problem(market, market)


def test_defaults_and_static_fields():
    plan = Plan(20.0, wealth=10)
    assert (plan.periods, plan.dt, plan.solvency, plan.withdraw_surplus) == (20, 1, True, False)
    assert jax.tree.leaves(plan) == [20, 10, 1, 0, 0, 0, 0, 0]
    assert Plan(1, np.int64(12), 1, None).max_leverage == math.inf
    other = Plan(7, 20.0, -1, None, np.True_, 5, [1] * 20, False, 0.1, 0.01)
    assert jax.tree.structure(other) == jax.tree.structure(plan)
    assert PRESETS["kou"].borrow_rate is None
    assert (PRESETS["kou"].loan_rate, MARKETS["kou"].loan_rate) == (0.00623, 0.03)


@pytest.mark.parametrize("one", [1, np.int8(1), np.float32(1), np.array(1), Decimal(1)])
def test_scalars_become_python_floats(one):
    assert all(type(leaf) is float for leaf in jax.tree.leaves(Plan(one, one, one, one)))


@pytest.mark.parametrize("kind", [list, tuple, np.array, jnp.array, pd.Series])
def test_schedules(kind):
    plan = Plan(3, wealth=0, contribution=kind([5, 0, -2]))
    check_problem(PRESETS["kou"], plan)
    assert plan.contribution.dtype == float and plan.schedule.tolist() == [5, 0, -2]
    assert Plan(3, wealth=0, contribution=2).schedule.tolist() == [2, 2, 2]


def test_tracers_pass_through_and_gradients_are_not_validated():
    def build(n):
        market, plan = Market(GBM(n / 100, n / 10), n / 1000), Plan(n, 2, n, contribution=[n, 1])
        check_problem(market, plan)
        return market, plan

    market, plan = jax.jit(build)(2)
    assert plan.wealth.dtype == float and plan.contribution.tolist() == [2, 1]
    assert jax.grad(lambda m: -9 * m.stock.sigma)(market).stock.sigma == -9
    with pytest.raises(ValueError, match="periods must be given when horizon is traced"):
        jax.jit(lambda years: Plan(years, wealth=1))(3.0)
    with pytest.raises(TypeError, match="periods must not be traced"):
        jax.jit(lambda n: Plan(3, n, 1))(3)


def test_batches_are_checked_elementwise_and_solved_only_under_vmap():
    with pytest.raises(ValueError, match=r"sigma=-0.2 \(at index 1\)"):
        GBM(0.08, [0.1, -0.2])
    batch = Market(GBM([0.05, 0.08], [0.1, 0.2]), [0.0, 0.01])
    with pytest.raises(ValueError, match=r"mu has shape \(2,\).*jax.vmap or jaxmv.sweep"):
        check_problem(batch, PLAN)
    with pytest.raises(ValueError, match="contribution has shape"):
        check_problem(PRESETS["kou"], Plan(3, wealth=1, contribution=np.ones((2, 3))))
    jax.vmap(lambda market: check_problem(market, PLAN))(batch)
    edited = eqx.tree_at(lambda m: m.stock.sigma, batch, np.array([0.1, -0.2]))
    assert jax.vmap(lambda market: is_valid(market, PLAN))(edited).tolist() == [True, False]


def test_too_many_jumps_between_dates():
    market = eqx.tree_at(lambda m: m.stock.lam, MARKETS["kou"], 300.0)
    with pytest.raises(ValueError, match=r"lam=300 .*raise periods"):
        check_problem(market, PLAN)
    assert not valid(market, PLAN)
    check_problem(market, Plan(3, 6, 10))
