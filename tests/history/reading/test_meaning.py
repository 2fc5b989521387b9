"""Prices or returns, simple or log, percent or fractions: the mistakes that give wrong numbers."""

import numpy as np
import pytest

from jaxmv import read_history
from tests.history.reading.samples import (
    DAYS,
    MONTHS,
    PERCENT,
    PRICES,
    assert_prices,
    assert_returns,
    iso,
    read,
    refusal,
    table,
)

YIELDS = (PRICES / 250).round(2)


def monthly(name, *columns):
    return table(f"Date,{name}", iso(MONTHS), *columns)


@pytest.mark.parametrize("name", ["Close", "XYZ", "value"])
@pytest.mark.parametrize("scale", [1e-3, 5e-4, 1e-8])
def test_prices_below_one_are_not_returns(name, scale):
    assert_prices(read(table(f"Date,{name}", iso(DAYS), PRICES * scale)), prices=PRICES * scale)


@pytest.mark.parametrize("name", ["Return", "XYZ"])
@pytest.mark.parametrize("scale", [1, 100])
def test_one_return_above_100_percent_is_not_a_price(name, scale):
    percent = np.where(np.arange(60) == 7, 250.0, PERCENT)
    assert_returns(read(monthly(name, percent / scale)), percent)


@pytest.mark.parametrize("name", ["Return", "XYZ", "pct_change", "Rendite", "收益率"])
def test_percent_is_not_taken_for_fractions(name):
    for scale, unit in ((1, "percent"), (100, "fraction")):
        history = read(monthly(name, PERCENT / scale))
        assert_returns(history)
        assert history.unit == unit


def test_daily_percent_that_stays_below_one():
    percent = PERCENT / 15
    assert np.abs(percent).max() < 1
    history = read(table("Date,Return", iso(DAYS), percent))
    np.testing.assert_allclose(history.log_returns, np.log(1 + percent / 100))


@pytest.mark.parametrize(("name", "scale"), [("Return", 15), ("Return (%)", 100)])
def test_an_unclear_unit(name, scale):
    text = monthly(name, PERCENT / scale)
    assert "pass unit='percent' or unit='fraction'" in refusal(text)
    assert_returns(read(text, unit="percent"), PERCENT / scale)
    assert_returns(read(text, unit="fraction"), 100 * PERCENT / scale)


@pytest.mark.parametrize(
    "name", ["log_return", "LogRet", "ln(P/P0)", "Stetige Rendite", "对数收益率"]
)
def test_log_returns_are_not_taken_for_simple_ones(name):
    logs = np.log(1 + PERCENT / 100)
    assert_returns(read(monthly(name, logs)))
    assert_returns(read(monthly(name, 100 * logs)))


def test_unlabelled_returns_say_that_they_were_taken_as_simple():
    text = monthly("XYZ", np.log(1 + PERCENT / 100))
    assert "kind='log_returns'" in read(text).summary()
    assert_returns(read(text, kind="log_returns"))


def test_percent_on_a_stock_that_seldom_trades():
    percent = np.where(np.isin(np.arange(60), [0, 12, 24, 36, 48, 59]), PERCENT, 0)
    assert_returns(read(monthly("Return", percent)), percent)


def test_arguments_that_give_absurd_returns_are_refused():
    assert "check kind=" in refusal(monthly("Close", PRICES), kind="returns", unit="percent")


@pytest.mark.parametrize(("drift", "scale"), [(0.003, 0.05), (0.08, 1)])
def test_growth_or_calm_that_no_market_has_bars_a_fit_until_it_is_confirmed(drift, scale):
    text = monthly("XYZ", 100 * np.exp(np.cumsum(drift + scale * PERCENT / 100)))
    with pytest.raises(ValueError, match=r"unlike a stock market.*kind='prices'"):
        read(text).check()
    assert read(text, kind="prices").doubts == ()


@pytest.mark.parametrize("name", ["10usy_b_d.csv", "10ydey_b_m (1).csv", "2jpy.b.txt", "^TNX.csv"])
def test_a_file_named_for_a_yield(name, tmp_path):
    (tmp_path / name).write_text(table("Date,Open,Close", iso(DAYS), YIELDS, YIELDS))
    with pytest.raises(ValueError, match="is a yield"):
        read_history(tmp_path / name)


def test_a_ticker_that_names_a_yield():
    assert "is a yield" in refusal(table("Ticker,Date,Close", ["10USY.B"] * 60, iso(DAYS), YIELDS))


def test_gross_returns_are_not_prices():
    text = monthly("XYZ", 1 + PERCENT / 100)
    assert "kind='gross_returns'" in refusal(text)
    assert_returns(read(text, kind="gross_returns"))


@pytest.mark.parametrize("gap", ["", "null", ".", "-", "NaN", "#N/A", "0", "0.00", "closed", "inf"])
def test_a_missing_price_is_not_zero(gap):
    history = read(table("Date,Close", iso(DAYS), [*PRICES[:20], gap, *PRICES[21:]]))
    assert_prices(history, DAYS.delete(20), np.delete(PRICES, 20))
    assert sum(history.dropped.values()) == 1


@pytest.mark.parametrize(
    "header",
    [
        "DATE,DGS10",
        "date,tb3ms",
        "observation_date,SOMETHINGNEW",
        "Date,10Y Yield",
        "Datum,Zinssatz",
        "Datum,Rendite",
        "Price,Close\nTicker,^TNX\nDate,",
    ],
)
def test_a_yield_is_not_prices(header):
    text = table(header, iso(DAYS), YIELDS)
    assert "yield" in refusal(text)
    assert "kind='prices'" in refusal(text)
    assert_prices(read(text, kind="prices"), prices=YIELDS)


@pytest.mark.parametrize("name", ["High Yield Index", "Total Return", "AAA", "S&P 500 (TR)"])
def test_indexes_whose_names_suggest_otherwise(name):
    assert_prices(read(table(f"Date,{name}", iso(DAYS), PRICES)))


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("Close", PERCENT),
        ("XYZ", np.linspace(-1, 2, 60) + PERCENT / 100),
        ("Cumulative return", np.cumsum(PERCENT)),
        ("Change", np.diff(PRICES, prepend=990)),
        ("XYZ", np.abs(PERCENT)),
    ],
)
def test_values_that_do_not_fit_their_name(name, values):
    assert "kind=" in refusal(monthly(name, values))


def test_values_with_no_logarithm():
    text = monthly("Close", [-5, *PRICES[1:]])
    assert "line 2" in refusal(text)
    assert len(read(text, start="2001-02")) == 58
    assert "unit='percent'" in refusal(monthly("Return", PERCENT), unit="fraction")


def test_an_unadjusted_split_is_pointed_out():
    assert "split" in read(monthly("Close", np.r_[PRICES[:30], PRICES[30:] / 2])).summary()


def test_an_excess_return_without_cash():
    assert "column=" in refusal(monthly("Mkt-RF,SMB", PERCENT, PERCENT))
