"""Derivatives when trades cost, against differences of fine solves."""

import functools

import jax
import numpy as np
import pytest

from experiments.cases import RELEASED
from jaxmv import FrontierWarning, Grid, frontier
from tests.frontiers.gradients.common import (
    COSTS,
    SHORT,
    SPREAD,
    assert_as_released,
    assert_near,
    assert_within,
    difference,
    everything,
    figures,
    full_jacobian,
)

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:with a fixed cost")]
SAVER = dict(max_leverage=0.75, contribution=0.2)


@pytest.mark.parametrize("name", ["fee", "both_costs_saver", "proportional_initial_stock"])
def test_awkward_plans(name):
    assert_as_released(RELEASED[name])


def test_a_known_fee_warns_once_at_the_callers_line():
    case = RELEASED["fee"]
    with pytest.warns(FrontierWarning, match="can be rough: jaxmv.sensitivities") as caught:
        jax.grad(lambda m: frontier(m, case.plan, gamma=case.gamma).std)(case.market)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("name", "growth", "rtol"), [("proportional_cost", 2, 0.03), ("fixed_cost", 4, 0.1)]
)
def test_a_cost_of_zero_has_its_one_sided_derivative(name, growth, rtol):
    """A secant's error doubles when a proportional cost does, and when a fee grows fourfold."""
    values = everything(borrow_rate=0.01)
    solve = functools.partial(figures, SPREAD, SHORT, "gamma", grid=Grid(level=4))
    short, long = (
        (solve(values | {name: x}) - solve(values | {name: 1e-9})) / x
        for x in (2e-3, growth * 2e-3)
    )
    assert_near(full_jacobian(values)[name], 2 * short - long, rtol, name)


def test_the_plans_own_parameters():
    """With no fee, whose kinks leave no derivative to compare."""
    values = everything(**SAVER, proportional_cost=0.005, gamma=44)
    jacobian = full_jacobian(values)
    solve = functools.partial(figures, SPREAD, SHORT, "gamma")
    for name in ("wealth", "contribution", "max_leverage", "gamma", "proportional_cost"):
        truth = difference(solve, values, name, 0.2 if name in COSTS else 0.04)
        assert_within(jacobian[name], truth, 0.05, name)


def test_all_cash_with_a_fee_has_the_derivatives_of_cash():
    jacobian = full_jacobian(everything(gamma=1.0, fixed_cost=0.05))
    assert np.isfinite(list(jacobian.values())).all()
    np.testing.assert_allclose(jacobian["fixed_cost"], [-1, 0, 0])
