"""Several columns are read over the same rows, and fitted as funds."""

import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from jaxmv import calibrate, fit, read_history
from jaxmv.history.fund_history import FundHistory

NAMES = ["Stocks", "Bonds", "Bills"]
MU, SIGMA, RHO = np.array([0.08, 0.03]), np.array([0.2, 0.02]), 0.4
MONTHS = pd.date_range("1970-01-31", periods=600, freq="ME", name="Date")


def simulated(rows):
    covariance = np.outer(SIGMA, SIGMA) * [[1, RHO], [RHO, 1]]
    drift = MU - SIGMA**2 / 2
    return np.random.default_rng(4).multivariate_normal(drift / 12, covariance / 12, rows)


LOGS = np.c_[simulated(600), np.log1p(0.002 + 0.001 * np.sin(np.arange(600) / 30))]
PERCENT = pd.DataFrame(100 * np.expm1(LOGS), MONTHS, NAMES)
PRICES = pd.DataFrame(100 * np.exp(LOGS.cumsum(axis=0)), MONTHS, NAMES)
HISTORY = FundHistory(NAMES, MONTHS, LOGS, 12, real=False)
IN_PERCENT = {"cash_kind": "returns", "cash_unit": "percent"}


def read(frame, column=NAMES, **options):
    return read_history(io.StringIO(frame.to_csv()), column=column, **options)


def test_returns_and_prices_give_the_same_rows():
    history = read(PERCENT, **IN_PERCENT)
    assert (history.names, len(history), history.periods_per_year) == (tuple(NAMES), 600, 12)
    np.testing.assert_allclose(history.log_returns, LOGS, atol=1e-14)
    np.testing.assert_allclose(read(PRICES[::-1], [2, 3, 4]).log_returns, LOGS[1:], atol=1e-14)
    assert "Bills: read as cash" in history.summary() and history.real is False
    history.check()


def test_a_calm_fund_takes_the_unit_of_the_others():
    calm = PERCENT.assign(Short=PERCENT["Bonds"] / 4)
    found = read(calm, ["Short", "Stocks"]).log_returns[:, 0]
    np.testing.assert_allclose(found, np.log1p(calm["Short"] / 100))


def test_a_missing_price_moves_every_funds_return_to_the_next_row():
    prices = PRICES.copy()
    prices.iloc[:100, 1] = prices.iloc[300, 0] = np.nan
    history, kept = read(prices), PRICES[100:].drop(MONTHS[300])
    np.testing.assert_allclose(history.log_returns, np.diff(np.log(kept), axis=0), atol=1e-14)
    np.testing.assert_array_equal(history.dates, kept.index[1:])
    assert "'Bonds' starts on 1978-05-31" in history.summary()
    assert "leaves out dividends" in history.summary()


def test_a_panel_a_sum_a_yield_and_resampling():
    panel = PRICES[NAMES[:2]].rename_axis(columns="Ticker").stack().rename("Close").reset_index(1)
    np.testing.assert_allclose(read(panel, NAMES[:2]).log_returns, LOGS[1:, :2], atol=1e-14)
    french = pd.DataFrame({"Mkt-RF": PERCENT["Stocks"] - PERCENT["Bills"], "RF": PERCENT["Bills"]})
    history = read(french, ["Mkt-RF+RF", "RF"], resample="yearly")
    yearly = LOGS[:, ::2].reshape(50, 12, 2).sum(axis=1)
    np.testing.assert_allclose(history.log_returns, yearly, atol=1e-12)
    quoted = read(
        PRICES.assign(Deposit=5.0), ["Stocks", "Deposit"], cash_column="Deposit", cash_kind="yield"
    )
    assert quoted.log_returns[:, 1].mean() * 12 == pytest.approx(np.log(1.05), rel=1e-3)


def test_inflation_comes_out_of_every_fund():
    months = pd.date_range("1969-12", periods=601, freq="MS")
    cpi = pd.Series(50 * np.exp(0.003 * np.arange(601)), months, name="CPI")
    real = read(PRICES).between("1980", "1989").deflated(cpi)
    np.testing.assert_allclose(real.log_returns, LOGS[120:240] - 0.003, atol=1e-12)
    with pytest.raises(ValueError, match="already deflated"):
        real.deflated(cpi)
    assert fit(HISTORY, cpi=cpi, resamples=10).market.real


def test_a_split_in_any_fund_bars_a_fit():
    prices = PRICES.copy()
    prices.iloc[400:, 1] /= 2
    with pytest.raises(ValueError, match=r"'Bonds' on 2003-05-31.*splits='undo'"):
        fit(read(prices))
    read(prices).between(end="2002").check()
    np.testing.assert_allclose(read(prices, splits="undo").log_returns, LOGS[1:], atol=1e-12)


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (PRICES, {"column": ["Stocks"]}, "column lists 1"),
        (PRICES, {"column": ["Stocks", 2]}, "listed twice"),
        (PRICES, {"column": ["Stocks", "Gold"]}, "'Gold' names no column"),
        (PRICES, {"bond": "Bonds"}, "bond='Bonds' cannot go with several funds"),
        (PRICES, {"dividend_yield": 0.02}, "dividend_yield=0.02 cannot go"),
        (PRICES, {"column": NAMES[:2], "cash_column": "Bills"}, "not one of the funds"),
        (PRICES.assign(Bonds=PERCENT["Bonds"]), {}, "'Stocks' holds prices, but 'Bonds'"),
        (PRICES.assign(Bonds=PERCENT["Bills"] * 20), {}, "'Bonds' could hold prices, a yield"),
        (PRICES.rename(columns={"Bonds": "Real bonds"}), {"column": [2, 3]}, "after inflation"),
        (PERCENT.assign(Bonds=PERCENT["Bonds"] / 100), {}, "'Bonds' looks like.*fractions"),
        (PERCENT.assign(Bonds=PERCENT["Bonds"][2::3]), {}, "'Stocks' has returns more often"),
        (PRICES.assign(Bonds=PRICES["Bonds"][:200], Stocks=PRICES["Stocks"][300:]), {}, "0 dates"),
    ],
)
def test_refusals(frame, options, message):
    with pytest.raises(ValueError, match=message):
        read(frame, **options)


def test_the_fit_finds_the_truth_with_the_errors_of_theory():
    rows, years = 6000, 500
    dates = np.datetime64("1500-01") + np.arange(rows)
    found = fit(FundHistory(NAMES[:2], dates, simulated(rows), 12), resamples=400)
    assert list(found.standard_errors) == list(found.market.parameters)
    estimates, errors = found.table().to_numpy().T
    theory = [*SIGMA / years**0.5, *SIGMA / (2 * rows) ** 0.5, (1 - RHO**2) / rows**0.5]
    np.testing.assert_allclose(errors, theory, rtol=0.2)
    assert (abs(estimates - [*MU, *SIGMA, RHO]) < 3 * errors).all()
    # Mu is the log of the expected growth, and not the expected log.
    growth = 12 * np.log(np.exp(simulated(rows)).mean(axis=0))
    np.testing.assert_allclose(estimates[:2], growth, atol=1e-4)


def test_given_means_keep_the_covariance_and_end_the_caution():
    with pytest.warns(UserWarning, match="extreme portfolios: after 50 years.*'Stocks'"):
        own = calibrate(HISTORY).funds
    market = calibrate(HISTORY, mu=[0.07, 0.03, 0.01], bounds=(0, 0.6))
    assert list(market.funds.mu) == [0.07, 0.03, 0.01] and not market.provenance.cautions
    assert market.funds.bounds == ((0, 0.6),) * 3
    np.testing.assert_array_equal(market.funds.covariance, own.covariance)

    some = fit(HISTORY, mu={"stocks": 0.07}, resamples=10)
    assert list(some.market.funds.mu) == [0.07, *own.mu[1:]]
    assert "mu[Stocks]" not in some.standard_errors and "'Bonds'" in some.notes[0]
    assert "'Bills' persist" in repr(some)
    assert [text.get_text() for text in some.plot().get_legend().get_texts()] == NAMES
    plt.close("all")


def test_a_path_and_cash_that_never_moves(tmp_path):
    PRICES.assign(Bills=100 * np.exp(0.002 * np.arange(600))).to_csv(path := tmp_path / "f.csv")
    found = fit(path, column=NAMES, resamples=10)
    funds = found.market.funds
    assert (funds.sigma[2], *funds.correlation[2]) == (0, 0, 0, 1)
    assert funds.mu[2] == pytest.approx(0.024) and found.market.provenance.source == "f.csv"
    assert np.isfinite(list(found.standard_errors.values())).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mu": [0.07, 0.03]}, "one mean for each of 'Stocks'"),
        ({"mu": {"Gold": 0.03}}, "mu names 'Gold'"),
        ({"mu": [7, 3, 1]}, "looks like a percentage"),
        ({"bounds": (0, 0.2)}, "never to 1"),
        ({"model": "kou"}, "model='kou' cannot go with funds"),
        ({"rate": 0.02}, "rate=0.02 cannot go with funds"),
    ],
)
def test_arguments_that_do_not_fit_funds(options, message):
    with pytest.raises(ValueError, match=message):
        calibrate(HISTORY, **options)


def test_means_need_several_funds():
    with pytest.raises(ValueError, match=r"mu=0\.07 is for a history of several funds"):
        calibrate(read(PRICES, "Stocks"), rate=0.02, mu=0.07)
