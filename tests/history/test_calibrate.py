"""Calibration recovers known parameters, with honest errors, and explains when it cannot."""

import dataclasses
import math

import jax
import numpy as np
import pandas as pd
import pytest

from jaxmv import read_history
from jaxmv.history.calibrate import calibrate, fit
from jaxmv.problem import GBM, Kou, Merton
from tests.history.simulated import history_of, simulated

GBM_TRUTH = GBM(0.08, 0.2)
MERTON = Merton(0.08, 0.12, 1.0, -0.1, 0.2)
KOU = Kou(0.08, 0.12, 1.0, 0.3, 6, 5)
MONTHLY = simulated(KOU, 80, 12)
CALM = np.resize([0.03, -0.01], 240)  # mean 0.01, standard deviation 0.02


def with_jumps(*sizes):
    return history_of(np.r_[CALM, 0.01 + np.array(sizes)])


def assert_recovered(found, truth, within):
    for name, value in dataclasses.asdict(truth).items():
        error = found.standard_errors[name]
        assert abs(getattr(found.market.stock, name) - value) < within * error, name
        assert error < 0.35 * abs(value), name


@pytest.mark.parametrize("periods_per_year", [12, 252])
def test_gbm_is_recovered_with_its_textbook_errors(periods_per_year):
    found = fit(simulated(GBM_TRUTH, 100, periods_per_year), "gbm", rate=0.01)
    assert_recovered(found, GBM_TRUTH, within=3)
    textbook = {"mu": 0.2 / 100**0.5, "sigma": 0.2 / (200 * periods_per_year) ** 0.5}
    assert found.standard_errors == pytest.approx(textbook, rel=0.25)
    assert found.jumps.empty and found.notes == ()


@pytest.mark.parametrize(
    ("years", "periods_per_year"), [(400, 12), pytest.param(120, 252, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("truth", [MERTON, KOU])
def test_maximum_likelihood_recovers_jump_models(truth, years, periods_per_year):
    history = simulated(truth, years, periods_per_year)
    assert_recovered(fit(history, type(truth).__name__, rate=0, method="mle"), truth, within=3)


@pytest.mark.parametrize(
    ("years", "periods_per_year", "sigma"), [(300, 12, 0.01), (200, 252, 0.05)]
)
@pytest.mark.parametrize("truth", [MERTON, KOU])
@pytest.mark.parametrize("method", ["moments", "threshold"])
def test_thresholding_recovers_jumps_that_stand_out(truth, years, periods_per_year, sigma, method):
    truth = dataclasses.replace(truth, sigma=sigma)
    history = simulated(truth, years, periods_per_year)
    found = fit(history, type(truth).__name__, rate=0, method=method, threshold=4, resamples=40)
    assert_recovered(found, truth, within=3.5)


@pytest.mark.parametrize("model", ["kou", "merton"])
@pytest.mark.parametrize(("rows", "periods_per_year"), [(1200, 12), (2500, 252)])
def test_the_default_keeps_the_samples_growth_and_variance(model, rows, periods_per_year):
    shocks = np.random.default_rng(3).standard_t(5, rows)
    returns = 0.07 / periods_per_year + 0.14 * shocks / periods_per_year**0.5
    history = history_of(returns, periods_per_year)
    stock = calibrate(history, model, rate=0).stock
    dt = 1 / periods_per_year
    assert float(stock.log_mean(dt)) == pytest.approx(returns.mean())
    assert float(stock.log_variance(dt)) == pytest.approx(returns.var())
    assert stock.mu == pytest.approx(np.log(np.exp(returns).mean()) / dt, abs=5e-4)


def test_thresholding_by_hand():
    # The small jump is hidden until the large ones have left the standard deviation.
    history = with_jumps(0.3, 0.1, -0.4, -0.2, -0.3)
    lam, drift, variance = 5 / (245 / 12), 0.12, 0.02**2 * 12
    kou = fit(history, "kou", rate=0, method="threshold", resamples=10)
    assert kou.jumps.index.tolist() == history.dates[-5:].astype("M8[s]").tolist()
    kappa = 0.4 / (5 - 1) - 0.6 / (1 / 0.3 + 1)
    truth = [drift + variance / 2 + lam * kappa, variance**0.5, lam, 0.4, 5, 1 / 0.3]
    assert jax.tree.leaves(kou.market.stock) == pytest.approx(truth)
    merton = calibrate(history, "merton", rate=0, method="threshold").stock
    assert (merton.jump_mean, merton.jump_std) == pytest.approx((-0.1, 0.085**0.5))
    for stock in (kou.market.stock, merton):
        assert float(stock.log_mean(1 / 12)) == pytest.approx(history.log_returns.mean())


@pytest.mark.parametrize("method", ["moments", "threshold", "mle"])
def test_standard_errors_match_the_spread_over_independent_histories(method):
    fits = [
        fit(simulated(MERTON, 150, 12, seed), "merton", rate=0, method=method, resamples=50)
        for seed in range(24)
    ]
    tables = np.array([found.table().drop("rate") for found in fits])
    spread, claimed = tables[..., 0].std(axis=0, ddof=1), tables[..., 1].mean(axis=0)
    np.testing.assert_allclose(claimed, spread, rtol=0.45)


def test_maximum_likelihood_does_not_depend_on_the_callers_precision():
    truth = calibrate(MONTHLY, rate=0, method="mle")
    with jax.enable_x64(False):
        assert calibrate(MONTHLY, rate=0, method="mle") == truth
        assert not jax.config.jax_enable_x64


def test_cash_comes_from_the_history_unless_a_rate_is_given():
    cash = np.linspace(0, 0.004, len(MONTHLY))
    history = history_of(MONTHLY.log_returns, cash=cash)
    found = fit(history, borrow_rate=0.05)
    assert (found.market.rate, found.market.borrow_rate) == pytest.approx((0.024, 0.05))
    assert found.market == calibrate(history, borrow_rate=0.05)
    names = ["mu", "sigma", "lam", "p_up", "eta_up", "eta_down", "rate"]
    assert list(found.covariance) == list(found.covariance.index) == names
    assert list(found.table().index) == [*names, "borrow_rate"]
    assert np.linalg.eigvalsh(found.covariance)[0] > 0
    given = fit(history, rate=0)
    assert given.market.rate == 0 and list(given.standard_errors) == names[:-1]
    assert given.standard_errors["mu"] == pytest.approx(found.standard_errors["mu"])
    assert fit(history, rate=0, seed=1).standard_errors != given.standard_errors


def test_dates_are_cut_and_then_deflated():
    history = history_of(MONTHLY.log_returns, cash=np.full(len(MONTHLY), 0.05 / 12))
    months = pd.date_range("1909-12", "1960-01", freq="MS")
    cpi = pd.Series(100 * np.exp(0.03 * np.arange(len(months)) / 12), months, name="CPI")
    real = fit(history, start=1910, end="1959-12", cpi=cpi)
    nominal = calibrate(history_of(MONTHLY.log_returns[120:720]), rate=0.05)
    shifts = np.subtract(jax.tree.leaves(nominal), jax.tree.leaves(real.market))
    np.testing.assert_allclose(shifts, [0.03, 0, 0, 0, 0, 0, 0.03], atol=1e-9)
    assert "today's money" in str(real) and "600 returns" in str(real)


def test_prices_bring_the_dividend_reminder():
    prices = pd.Series(100 * np.exp(MONTHLY.log_returns.cumsum()), MONTHLY.dates, name="Close")
    history = read_history(prices, splits="keep")
    assert "leaves out dividends" in fit(history, rate=0).notes[0]
    with pytest.warns(UserWarning, match="leaves out dividends"):
        calibrate(history, rate=0)


@pytest.mark.parametrize(("sign", "unused"), [(-1, "eta_up"), (1, "eta_down")])
def test_jumps_in_one_direction_only(sign, unused):
    found = fit(with_jumps(*sign * np.array([0.1, 0.2, 0.3, 0.2, 0.2])), rate=0.4)
    assert found.market.stock.p_up == (sign > 0)
    for words in (f"{unused} is a placeholder", "Only 5 jumps", "only cash", "were left out"):
        assert words in str(found)


def test_returns_without_jumps_are_recognised():
    history = simulated(GBM_TRUTH, 10, 252)
    assert "by chance" in str(fit(history, "merton", rate=0, resamples=10))
    with pytest.raises(ValueError, match=r"too few jumps.*no better.*'gbm'"):
        calibrate(history, "merton", rate=0, method="mle")


def test_stale_prices_have_no_maximum_likelihood():
    stale = np.where(np.arange(len(MONTHLY)) % 2 == 0, 0, MONTHLY.log_returns)
    with pytest.raises(ValueError, match="method='mle' found no maximum"):
        calibrate(history_of(stale), "merton", rate=0, method="mle")


@pytest.mark.parametrize(
    ("history", "options", "error", "message"),
    [
        (with_jumps(0.3, -0.3), {}, ValueError, "too few jumps.* 2 of 242 .*model='gbm'"),
        (
            with_jumps(0.7, 0.6, -0.5, -0.6, -0.7),
            {"method": "threshold"},
            ValueError,
            "eta_up=1.54",
        ),
        (with_jumps(0.9, 0.8, -0.5, -0.6, -0.7), {}, ValueError, "eta_up=1.*infinite"),
        (MONTHLY, {"cpi_column": 2}, ValueError, "cpi_column=2 has no use"),
        (MONTHLY, {"modle": "gbm"}, TypeError, "modle="),
        (with_jumps(2, 2, -2, -2, -2), {"method": "mle"}, ValueError, "eta_up=0.5"),
        (history_of(np.full(99, 0.01)), {"model": "gbm"}, ValueError, "hardly differ"),
        (history_of(np.r_[np.zeros(990), CALM[:9]]), {}, ValueError, "repeated prices"),
        (history_of(100 * CALM), {"model": "gbm"}, ValueError, "gives mu=.*unit"),
        (history_of(CALM, kind="cpi"), {}, ValueError, "pass it as cpi="),
        (MONTHLY, {"end": "1900-05"}, ValueError, "only 5 returns"),
        (MONTHLY, {"rate": None}, ValueError, "rate is needed"),
        (MONTHLY, {"rate": 2}, ValueError, "rate=2 looks like a percentage"),
        (MONTHLY, {"rate": [0, 0.1]}, TypeError, "rate=.*single number"),
        (MONTHLY, {"borrow_rate": -0.1}, ValueError, "borrow_rate=-0.1"),
        (MONTHLY, {"model": "heston"}, ValueError, "model='heston'.*'kou'"),
        (MONTHLY, {"model": Kou}, TypeError, "model="),
        (MONTHLY, {"method": "em"}, ValueError, "method='em'"),
        (MONTHLY, {"threshold": 0.05}, ValueError, "threshold=0.05"),
        (MONTHLY, {"threshold": math.nan}, ValueError, "threshold=nan"),
        (MONTHLY, {"resamples": 10**9}, ValueError, "resamples=.*10,000"),
        (MONTHLY, {"resamples": 2.5}, TypeError, "resamples=2.5"),
        (MONTHLY, {"seed": -1}, ValueError, "seed=-1"),
        ("prices.csv", {}, TypeError, "history=.*read_history"),
    ],
)
def test_refusals_give_the_cause(history, options, error, message):
    with pytest.raises(error, match=message) as caught:
        fit(history, **{"rate": 0.01, **options})
    assert "\n" not in str(caught.value)
