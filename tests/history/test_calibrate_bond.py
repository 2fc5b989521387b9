"""Fits with a bond column or with no parametric law, and what a fitted market records."""

import dataclasses

import matplotlib.pyplot as plt
import numpy as np
import pytest

from jaxmv import GBM, Empirical, Merton, Provenance, calibrate, fit, load_market, save_market
from tests.history.simulated import history_of

MONTHS = 3600
RANDOM = np.random.default_rng(5)
NOISE = RANDOM.multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]], MONTHS).T / 12**0.5
JUMPS = (RANDOM.random((2, MONTHS)) < 0.04) * RANDOM.choice([-1, 1], (2, MONTHS))
STOCK = 0.006 + 0.15 * NOISE[0] + JUMPS[0] * RANDOM.normal(0.25, 0.03, MONTHS)
BOND = 0.002 + 0.05 * NOISE[1] + JUMPS[1] * RANDOM.normal(0.08, 0.01, MONTHS)
HISTORY = history_of(STOCK, bond_log_returns=BOND)


def test_both_models_and_their_correlation_are_recovered():
    found = fit(HISTORY, "merton", resamples=60)
    market, errors = found.market, found.standard_errors
    assert market.rate is None and market == calibrate(HISTORY, "merton")
    assert market.bond == calibrate(history_of(BOND), "merton", rate=0).stock
    for name, truth in {"correlation": 0.4, "bond_sigma": 0.05, "bond_lam": 0.5}.items():
        assert abs(market.parameters[name] - truth) < 3 * errors[name]
    assert errors["correlation"] == pytest.approx((1 - 0.4**2) / MONTHS**0.5, rel=0.3)
    assert list(found.table().index) == list(errors) == list(market.parameters)
    assert len(found.bond_jumps) == pytest.approx(np.abs(JUMPS[1]).sum(), rel=0.1)
    assert "Merton stock and Merton bond" in repr(found)
    assert len(found.plot().figure.axes) == 4
    plt.close("all")


@pytest.mark.parametrize("model", ["gbm", "empirical"])
def test_without_jumps_the_correlation_is_the_samples(model):
    market = fit(HISTORY, model, resamples=10).market
    assert market.correlation == pytest.approx(np.corrcoef(STOCK, BOND)[0, 1])
    assert market.bond.sigma == pytest.approx(BOND.std() * 12**0.5)


def test_a_bond_without_jumps_falls_back_to_gbm_unless_a_model_is_asked_for():
    calm = history_of(STOCK, bond_log_returns=RANDOM.uniform(-0.02, 0.024, MONTHS))
    found = fit(calm, "merton", resamples=10)
    assert (type(found.market.stock), type(found.market.bond)) == (Merton, GBM)
    assert any("without jumps" in note for note in found.notes)
    with pytest.raises(ValueError, match="too few jumps for bond_model='kou'"):
        calibrate(calm, bond_model="kou")


def test_jumps_that_come_together_get_a_note():
    crashes = history_of(STOCK, bond_log_returns=0.05 * NOISE[1] + 0.08 * JUMPS[0])
    assert any("'empirical'" in note for note in fit(crashes, "merton", resamples=10).notes)


@pytest.mark.parametrize(
    ("history", "arguments", "message"),
    [
        (HISTORY, {"rate": 0.01}, "rate=0.01 cannot go with the bond"),
        (HISTORY, {"bond_model": "empirical"}, "bond_model='empirical' must be one of"),
        (history_of(STOCK), {"rate": 0, "bond_model": "gbm"}, "no bond was read"),
        (history_of(STOCK, bond_log_returns=0 * BOND), {}, "the bond column of arrays hardly"),
        (history_of(STOCK, bond_log_returns=STOCK), {"model": "empirical"}, "stock's own rows"),
    ],
)
def test_refusals(history, arguments, message):
    with pytest.raises(ValueError, match=message):
        calibrate(history, **arguments)


def test_an_empirical_market_holds_the_rows_that_were_asked_for(tmp_path):
    market = calibrate(history_of(STOCK), "empirical", rate=0.01, end=1909)
    assert market.stock == Empirical.of(STOCK[:120], 12) and market.rate == 0.01
    save_market(market, tmp_path / "m.json")
    assert load_market(tmp_path / "m.json") == market


def test_a_historys_cautions_reach_the_fit_the_warnings_and_the_file(tmp_path):
    clause = "the fall on 1950-03-01 looks like a split"
    history = history_of(STOCK, source="a.csv", real=False, notes=(clause,), cautions=(clause,))
    with pytest.warns(UserWarning, match="looks like a split"):
        market = calibrate(history, "gbm", rate=0, start=1910, end=1999)
    sentence = "The fall on 1950-03-01 looks like a split."
    assert fit(history, "gbm", rate=0, resamples=10).notes == (sentence,)
    save_market(market, tmp_path / "m.json")
    record = Provenance(False, "a.csv", "1910-01-01", "1999-12-01", (sentence,))
    assert load_market(tmp_path / "m.json").provenance == record
    assert calibrate(dataclasses.replace(HISTORY, real=True), "gbm").real is True
