"""With trading costs, `sensitivities` compares two grids and says where they disagree."""

from types import SimpleNamespace

import numpy as np
import pytest

import jaxmv
from experiments.cases import changed
from jaxmv import FrontierWarning, Grid, Plan
from jaxmv.frontiers import partials, roughness
from jaxmv.problem import PRESETS

pytestmark = pytest.mark.filterwarnings("error::jaxmv.FrontierWarning")
FEE = Plan(20, wealth=10, max_leverage=1.5, fixed_cost=0.05)


@pytest.mark.parametrize(
    ("plan", "grid", "points", "expected"),
    [
        (FEE, Grid(), 1, (4, 3)),
        (FEE, Grid(), 50, (3, 2)),
        (Plan(30, 360, wealth=10, fixed_cost=0.05), Grid(), 1, (3, 2)),
        (FEE, Grid(level=3), 1, (3, 2)),
        (Plan(20, wealth=10, proportional_cost=0.01), Grid(), 1, (4, 3)),
        (Plan(20, wealth=10), Grid(), 1, (3,)),
    ],
    ids=["one point", "a frontier", "many dates", "a given level", "proportional", "no costs"],
)
def test_a_finer_grid_is_used_if_it_is_affordable_and_no_level_was_given(
    plan, grid, points, expected
):
    assert roughness.levels(plan, grid, 3, points) == expected


def test_each_parameter_is_judged_by_its_larger_derivative_or_a_least_elasticity():
    point = SimpleNamespace(mean=np.array([20.0, 12.0]), std=np.array([5.0, 0.0]))
    values = dict(mu=0.1, sigma=0.2, borrow_rate=0.05, initial_stock=0.0, contribution=0.0)
    fine = {name: np.zeros((3, 2)) for name in values} | {"contribution": np.ones((3, 2, 4))}
    coarse = {name: x.copy() for name, x in fine.items()}
    fine["mu"][:, 0], coarse["mu"][:, 0] = (100, 1, 0), (100, 2, 0)
    fine["sigma"][:, 0], coarse["sigma"][:, 0] = (-50, 20, 0), (-50, 25, 0)
    coarse["borrow_rate"][1] = 1e-3, 1e-15
    coarse["contribution"][0, :, 0] = 2, 1.2
    with pytest.warns(FrontierWarning, match="in sigma, contribution uncertain") as caught:
        notes = roughness.cautions(point, values, fine, coarse, 4)
    assert caught[0].filename == __file__
    assert notes == {
        "sigma": "uncertain, as grid levels 3 and 4 differ by up to 10%, at 1 of 2 points",
        "contribution": "uncertain, as grid levels 3 and 4 differ by up to 25%, at 2 of 2 points",
    }
    assert roughness.cautions(point, values, fine, fine, 4) == {}


def test_the_finer_grid_gives_the_derivatives_and_both_give_the_notes(monkeypatch):
    def row(market, plan, gamma, held, value, level):
        found = dict.fromkeys([*partials.by_name(market, plan), held], np.ones(3))
        found |= {"horizon": np.full(3, level), "contribution": np.ones((3, plan.periods))}
        return partials.Row(found, False, True)

    monkeypatch.setattr(partials, "row", row)
    with pytest.warns(FrontierWarning, match="in horizon uncertain"):
        found = jaxmv.sensitivities(PRESETS["kou"], Plan(6, 2, 100, fixed_cost=0.5), gamma=330)
    assert found.derivative("std", "horizon") == 4
    assert found.notes["horizon"].startswith("uncertain, as grid levels 3 and 4 differ by 25%; the")


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_a_rough_problem_is_flagged_and_a_smooth_one_is_not():
    def problem(**terms):
        return changed(PRESETS["kou"], Plan(16, 8, wealth=10), **terms)

    smooth = jaxmv.sensitivities(*problem(max_leverage=2.0, fixed_cost=0.02), gamma=70)
    assert not any("uncertain" in note for note in smooth.notes.values())

    market = dict(mu=0.0851, sigma=0.1736, lam=0.2582, rate=0.0208, borrow_rate=0.0454)
    plan = dict(
        contribution=1.1076, max_leverage=1.047, fixed_cost=0.2523, proportional_cost=0.0031
    )
    rough = problem(**market, **plan)
    with pytest.warns(FrontierWarning, match="max_leverage"):
        found = jaxmv.sensitivities(*rough, gamma=191.0975)
    assert "uncertain" in found.notes["max_leverage"]
    assert "mu" not in found.notes
