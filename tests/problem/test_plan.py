"""A plan's spending, bounds, charge and growing schedules."""

import math

import equinox as eqx
import jax
import numpy as np
import pytest

from jaxmv import Plan, growing
from jaxmv.problem import PRESETS, check_problem, is_valid

MARKET = PRESETS["kou"]


@pytest.mark.parametrize(
    ("spending", "least", "most"),
    [
        (None, [0, 0, 0, 0], [0, 0, 0, 0]),
        ((1, 2), [1, 1, 1, 0], [2, 2, 2, 0]),
        ([[0, 1, 2], 5], [0, 1, 2, 0], [5, 5, 5, 0]),
        ((1, [2, 3, 4, 5]), [1, 1, 1, 1], [2, 3, 4, 5]),
    ],
)
def test_spending_range(spending, least, most):
    plan = Plan(3, wealth=10, spending=spending)
    check_problem(MARKET, plan)
    assert [bound.tolist() for bound in plan.spending_range] == [least, most]


def test_share_range_is_under_the_cap():
    plan = Plan(3, wealth=10, max_leverage=1.5, stock_bounds=(0.25, [math.inf, 1, 0.5]))
    assert [bound.tolist() for bound in plan.share_range] == [[0.25] * 3, [1.5, 1, 0.5]]
    assert [bound.tolist() for bound in Plan(2, wealth=1).share_range] == [[0, 0], [1, 1]]


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"spending": 40}, TypeError, "spending=40 must be a pair"),
        ({"spending": (None, 1)}, TypeError, "must be a pair"),
        ({"spending": (1, "2")}, TypeError, r"spending\[1\]='2'"),
        ({"spending": (3, 2)}, ValueError, "least above the most"),
        ({"spending": (2, [3, 1, 3])}, ValueError, r"\(at index 1\) puts the least above"),
        ({"spending": (-1, 2)}, ValueError, r"spending\[0\]=-1 must not be negative"),
        ({"spending": (math.inf, None)}, ValueError, "finite"),
        ({"spending": ([1, 1], 2)}, ValueError, "has 2 values but periods=3.*4 to spend"),
        ({"spending": ([1] * 3, [2] * 4)}, ValueError, "same dates"),
        ({"stock_bounds": (0.8, 0.2)}, ValueError, "least above the most"),
        ({"stock_bounds": (20, 80)}, ValueError, "percentage"),
        ({"stock_bounds": (0, [80, 60, math.inf]), "max_leverage": None}, ValueError, "percent"),
        ({"stock_bounds": (0, math.nan)}, ValueError, r"stock_bounds\[1\]=nan"),
        ({"stock_bounds": (1.2, 1.5)}, ValueError, "raise max_leverage"),
        ({"stock_bounds": (0, [1] * 4)}, ValueError, "has 4 values but periods=3"),
        ({"charge": 0.4}, ValueError, "charge=0.4 looks like a percentage"),
        ({"charge": -0.001}, ValueError, "charge=-0.001"),
    ],
)
def test_bad_ranges(arguments, error, message):
    with pytest.raises(error, match=message):
        Plan(3, wealth=10, **arguments)


def test_edited_and_traced_ranges_are_checked():
    plan = Plan(3, wealth=10, spending=(1, 2), stock_bounds=(0.2, np.full(3, 0.8)))
    assert jax.jit(is_valid)(MARKET, plan)
    for where in (lambda p: p.spending[0], lambda p: p.stock_bounds[0], lambda p: p.charge):
        edited = eqx.tree_at(where, plan, 3.0)
        assert not jax.jit(is_valid)(MARKET, edited)
        with pytest.raises(ValueError, match="=3 "):
            check_problem(MARKET, edited)
    with pytest.raises(ValueError, match="one problem is solved at a time"):
        Plan(3, wealth=10, spending=(np.ones((2, 3)), 2)).require_shapes()


def test_a_pair_of_caps_points_to_stock_bounds():
    with pytest.raises(ValueError, match=r"jaxmv\.sweep.*stock_bounds"):
        check_problem(MARKET, Plan(3, wealth=10, max_leverage=(0.2, 0.8)))


def test_growing():
    np.testing.assert_allclose(growing(100, 0.1, 3), [100, 110, 121])
    np.testing.assert_allclose(growing(100, 0.1, 2, per_year=2), [100, 100, 110, 110])
    assert jax.grad(lambda g: growing(100, g, 3).sum())(0.1) == pytest.approx(320)
    for arguments, message in [((1, 2, 3), "percentage"), ((1, 0, 2.5), "years=2.5")]:
        with pytest.raises(ValueError, match=message):
            growing(*arguments)
