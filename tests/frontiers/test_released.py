"""What earlier releases gave on a spread of plans, this one gives too."""

import json
from pathlib import Path

import numpy as np
import pytest

from experiments.cases import RELEASED
from jaxmv import Grid, Kou, Market, Plan, frontier

pytestmark = pytest.mark.slow

# From commit 30d4f9c: at level 5 with free trading, and at the default level with costs. That
# release would pay a fee in order to lose money, so six plans with a fee are this scheme's own.
RECORDED = json.loads((Path(__file__).parent / "data" / "released_values.json").read_text())


def problem(case):
    return Market(Kou(**case["stock"]), **case["market"]), Plan(**case["plan"])


def assert_as_recorded(found, case):
    size = np.maximum(np.abs(case["mean"]), case["std"])
    np.testing.assert_array_less(np.abs(found.mean - np.array(case["mean"])), 5e-4 * size)
    np.testing.assert_allclose(found.std, case["std"], rtol=5e-4)
    np.testing.assert_allclose(found.stock_weight, case["stock_weight"], rtol=3e-3)


@pytest.mark.parametrize("case", RECORDED, ids=lambda case: case["kind"])
@pytest.mark.filterwarnings("ignore::jaxmv.FrontierWarning")
def test_recorded_plans(case):
    market, plan = problem(case)
    grid = Grid(level=3) if plan.fixed_cost or plan.proportional_cost else None
    assert_as_recorded(frontier(market, plan, gamma=case["gamma"], grid=grid), case)


@pytest.mark.parametrize("case", RECORDED[:18:2], ids=lambda case: case["kind"])
def test_the_scheme_that_is_not_the_default_agrees(case):
    other = Grid(scheme="wealth" if case["kind"] == "lump" else "holdings")
    assert_as_recorded(frontier(*problem(case), gamma=case["gamma"], grid=other), case)


@pytest.mark.parametrize("name", RELEASED)
def test_awkward_plans(name):
    case = RELEASED[name]
    found = frontier(case.market, case.plan, gamma=case.gamma)
    np.testing.assert_allclose([found.mean, found.std], [case.mean, case.std], rtol=case.rtol)
