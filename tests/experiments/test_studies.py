"""The quick form of each study, with the checks that it reports."""

import sys

import numpy as np
import pandas as pd
import pytest

from experiments import shortfall
from experiments.objective_cases import OBJECTIVE_CASES
from experiments.studies import (
    couple,
    default_fund,
    drivers,
    estimation_risk,
    inverse,
    objectives,
    spending,
    worst_market,
    worth,
)
from experiments.studies.common import main
from experiments.studies.coordinates import NAMES, parameters, stretch
from experiments.studies.estimate import estimate
from jaxmv.problem import PRESETS

pytestmark = pytest.mark.slow


@pytest.fixture
def quick(tmp_path):
    def run(study):
        main("study", study.__doc__, study.run, ["--quick", "--output", str(tmp_path / "new")])
        assert (tmp_path / "new/study_quick.png").read_bytes().startswith(b"\x89PNG")
        return pd.read_csv(tmp_path / "new/study_quick.csv")

    return run


def test_autodiff_matches_differences(quick):
    table = quick(drivers)
    assert table["parameter"].nunique() == 10
    np.testing.assert_allclose(table["autodiff"], table["differences"], rtol=0.01)


def test_the_band_holds_most_sampled_markets(quick):
    table = quick(estimation_risk)
    assert (table["near_miss"] < 0.01).all()
    # Of 40 draws, 4 are expected outside, and 10 would be three standard errors more.
    assert (table["below"] + table["above"] < 0.25).all()
    np.testing.assert_allclose(table["sampled_high"], table["delta_high"], rtol=0.2)
    np.testing.assert_allclose(table["sampled_low"], table["delta_low"], rtol=0.2)


def test_no_other_market_is_worse_than_the_worst(quick):
    centre, worst = quick(worst_market).itertuples()
    assert worst.std > worst.first_step > max(worst.worst_probe, centre.std)
    assert worst.angle < 2
    assert worst.mu < centre.mu


def test_three_parameters_are_recovered_and_seven_are_not(quick):
    table = quick(inverse).set_index(["unknowns", "row"])
    truth, three = table.loc["none", "truth"], ["mu", "sigma", "rate"]
    np.testing.assert_allclose(table.loc[("three", "fit"), three], truth[three], rtol=0.01)
    assert table.loc[("all", "fit"), "misfit"] < 2 * inverse.NOISE
    assert table.loc[("all", "standard error"), "lam"] > truth["lam"]


def test_worth_rises_with_freedom_along_its_slopes(quick):
    for (setting, _), rows in quick(worth).groupby(["setting", "std"]):
        (secant,) = np.diff(rows["worth"]) / np.diff(rows["value"])
        assert (secant < 0) == (setting == "spread")
        if setting != "periods":
            assert rows["slope"].min() < secant < rows["slope"].max()


def test_mean_variance_has_the_smaller_std_and_the_worse_tail(quick):
    glide, ours = (row for _, row in quick(objectives).iterrows())
    assert ours["mean"] == pytest.approx(glide["mean"], rel=0.02)
    assert ours["std"] < 0.7 * glide["std"] and ours["worst_5%"] < glide["worst_5%"]


def test_the_optimal_strategy_spends_more_than_the_rule_and_cuts_more(quick):
    ours, rule = (row for _, row in quick(spending).iterrows())
    assert rule["yearly"] == pytest.approx(40, rel=0.01)  # a retiree in debt gets only the least
    assert ours["yearly"] > 48
    assert ours["median_cut"] > rule["median_cut"] == 0


def test_an_annuity_beats_the_plan_and_the_plan_beats_the_rule_in_both_markets(quick):
    table = quick(couple)
    values, fees = (table[name].to_numpy().reshape(2, 3) for name in ("value", "fee"))
    assert (np.diff(values[:, [2, 0, 1]]) > 0).all() and (values[1] < values[0]).all()
    assert fees[0, 1] < 0 and fees[0, 0] == pytest.approx(0, abs=1e-6) and fees[1, 0] > 0
    np.testing.assert_allclose(table["best_simulated"], table["best_value"], rtol=0.02)


def test_the_best_path_lies_between_the_adaptive_strategy_and_the_other_defaults(quick):
    adaptive, path, *others = quick(default_fund).itertuples()
    assert adaptive.value > path.value and path.fee > 0
    assert all(other.value < path.value * 1.005 for other in others)


def test_a_published_point_stands_beside_ours_and_its_simulation():
    value, *_ = shortfall.rows("cash", OBJECTIVE_CASES["spending_cash"], 20_000)
    ours, printed, difference, limit = map(float, value[2:6])
    sampled, reach = map(float, value[6].split(" ± "))
    assert ours == pytest.approx(limit, rel=1e-3) and abs(sampled - ours) < 2 * reach
    assert difference == pytest.approx(ours - printed, abs=0.02)


def test_without_arch_the_estimate_covers_the_simulated_market(monkeypatch):
    monkeypatch.setitem(sys.modules, "arch.data", None)
    found = estimate()
    assert "simulated" in found.remarks[0]
    values = dict(zip(NAMES, parameters(found.centre), strict=True))
    assert values["sigma"] == pytest.approx(PRESETS["kou"].stock.sigma, rel=0.1)
    # The drift's standard error is the volatility over the root of the years.
    error = np.linalg.norm(found.spread[0]) * stretch(found.centre)[0]
    assert error == pytest.approx(np.sqrt(found.market.stock.log_variance(1 / 92.4)), rel=0.3)
