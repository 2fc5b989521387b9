"""Splits, filled-in prices and averages, and whether the returns are real."""

import numpy as np
import pandas as pd
import pytest

from jaxmv import calibrate, fit, read_history
from jaxmv.history.history import History
from tests.history.reading.samples import (
    DAYS,
    MONTHS,
    PERCENT,
    PLAIN,
    PRICES,
    advice,
    assert_prices,
    iso,
    read,
    refusal,
    table,
)


def test_routine_notes_are_no_cautions():
    history = read(PLAIN)
    assert history.notes and history.cautions == ()


def refused_fit(history, **options):
    with pytest.raises(ValueError) as caught:
        calibrate(history, "gbm", rate=0, **options)
    return str(caught.value)


@pytest.mark.parametrize("ratio", [1.5, 2, 3, 7, 20, 1 / 10])
def test_a_split_bars_a_fit_until_it_is_undone_or_cut_off(ratio):
    text = table("Date,Adj Close", iso(DAYS), np.r_[ratio * PRICES[:30], PRICES[30:]])
    message = refused_fit(read(text))
    assert f"{DAYS[30]:%Y-%m-%d}" in message
    assert_prices(read(text, **advice(message)))
    assert calibrate(read(text), "gbm", rate=0, start=DAYS[31]).provenance.cautions == ()
    kept = read(text, splits="keep")
    assert kept.log_returns.sum() == pytest.approx(np.log(PRICES[-1] / PRICES[0] / ratio))
    assert kept.doubts == ()


def test_a_split_is_seen_in_returns_in_a_bond_and_through_resampling():
    halved = np.r_[2 * PRICES[:30], PRICES[30:]]
    returns = table("Date,Return", iso(DAYS[1:]), halved[1:] / halved[:-1] - 1)
    np.testing.assert_allclose(read(returns, splits="undo").log_returns, np.diff(np.log(PRICES)))
    both = table("Date,Close,Fund", iso(DAYS), PRICES[::-1], halved)
    assert "'Fund'" in refused_fit(read(both, bond="Fund", resample="weekly"))
    undone = read(both, bond="Fund", splits="undo")
    np.testing.assert_allclose(undone.bond_log_returns, np.diff(np.log(PRICES)))


def test_a_crash_is_no_split():
    prices = np.r_[PRICES[:30], 0.79 * PRICES[30:]]
    assert_prices(
        history := read(table("Date,Close", iso(DAYS), prices), splits="undo"), prices=prices
    )
    assert history.doubts == history.cautions == ()


@pytest.mark.parametrize(("kept", "source"), [(slice(35, None), 35), (slice(25), 24)])
def test_prices_that_were_copied_to_either_end_are_dropped(kept, source):
    prices = np.full(60, PRICES[source])
    prices[kept] = PRICES[kept]
    history = read(table("Date,Adj Close", iso(DAYS), prices))
    assert_prices(history, DAYS[kept], PRICES[kept])
    assert history.dropped == {"filled in": 35}


def test_a_long_still_run_inside_bars_a_fit_and_says_where_to_cut():
    text = table("Date,Adj Close", iso(DAYS), np.r_[PRICES[:5], [PRICES[20]] * 15, PRICES[20:]])
    cut = advice(refused_fit(read(text)))
    assert_prices(read(text, **cut), DAYS[20:], PRICES[20:])
    assert calibrate(read(text), "gbm", rate=0, **cut).provenance.first_date == cut["start"]


LONG = pd.date_range("1871", periods=3000, freq="MS")
# Daily prices with a volatility of 16%, averaged over months of 21 days.
WALK = np.random.default_rng(7).normal(2e-4, 0.16 / 252**0.5, (3000, 21))
AVERAGES = 100 * np.exp(WALK.cumsum()).reshape(3000, 21).mean(axis=1)


@pytest.mark.parametrize("resample", [None, "quarterly"])
@pytest.mark.parametrize("model", ["gbm", "empirical", "kou"])
def test_a_fit_to_shillers_averages_has_the_volatility_of_closing_prices(model, resample):
    frame = pd.DataFrame({"P": AVERAGES, "D": AVERAGES / 25, "E": 1.0, "CPI": 9.0}, LONG)
    history = read_history(frame, resample=resample)
    stock = fit(history, model, rate=0, threshold=2.5, resamples=10).market.stock
    closes = WALK.reshape(250 * history.periods_per_year, -1).sum(axis=1)
    assert float(stock.log_variance(1 / history.periods_per_year)) ** 0.5 == pytest.approx(
        closes.std(), rel=0.03
    )
    growth = history.log_returns.mean() * history.periods_per_year
    assert float(stock.log_mean(1.0)) == pytest.approx(growth)


@pytest.mark.parametrize("header", ["DATE,SP500", "observation_date,DJIA"])
def test_freds_monthly_prices_are_asked_about(header):
    text = table(header, iso(MONTHS), PRICES)
    assert read(text, **advice(refusal(text))).averaged == 1
    assert read(text, averaged=False).averaged == 0


@pytest.mark.parametrize("name", ["Adj Close", "SP500_PCH"])
def test_returns_that_are_correlated_as_those_of_averages_bar_a_fit(name):
    values = pd.Series(AVERAGES, LONG.rename("DATE"), name=name)[:600]
    values = 100 * values.pct_change()[:200] if "PCH" in name else values
    history = read_history(values, **advice(refused_fit(read_history(values))))
    assert calibrate(history, "gbm", rate=0).stock.sigma == pytest.approx(0.16, rel=0.1)


@pytest.mark.parametrize(
    ("name", "real"),
    [
        ("Return", False),
        ("Real Estate return", False),
        ("Real return", True),
        ("Inflation-adjusted return", True),
        ("Real estate real return", True),
    ],
)
def test_the_name_says_whether_returns_are_real(name, real):
    assert read(table(f"Date,{name}", iso(MONTHS), PERCENT)).real is real


def test_without_a_name_it_is_unknown():
    assert read_history(pd.Series(PRICES, DAYS)).real is None
    assert History(MONTHS, PERCENT / 100, 12).real is None
