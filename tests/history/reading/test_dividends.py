"""The total return is read wherever a file has it or its dividends."""

import numpy as np
import pandas as pd
import pytest

from tests.history.reading.samples import (
    DAYS,
    MONTHS,
    PERCENT,
    PRICES,
    advised,
    assert_prices,
    assert_returns,
    iso,
    read,
    refusal,
    table,
)

YEARLY = np.linspace(38, 42, 60).round(2)
QUARTERLY = np.where(np.arange(60) % 3 == 2, 10.0, 0)


def assert_total(history, paid, rows=1):
    logs = np.log((PRICES + paid)[1:] / PRICES[:-1])
    logs = logs[rows - 1 :].reshape(-1, rows).sum(axis=1)
    np.testing.assert_allclose(history.log_returns, logs, atol=1e-12)
    assert "leaves out dividends" not in history.summary()


@pytest.mark.parametrize(
    ("names", "cells", "paid"),
    [
        ("Price,Dividend", YEARLY, YEARLY / 12),
        ("SP500,Dividend", [*YEARLY[:57], 0, 0, 0], np.minimum(YEARLY, YEARLY[56]) / 12),
        ("Index,D12", YEARLY / 8, YEARLY / 96),
        ("Kurs,Dividende", YEARLY / 12, YEARLY / 12),
        ("Close,Dividends", QUARTERLY, QUARTERLY),
        ("NAV,Distribution", [x or "" for x in QUARTERLY], QUARTERLY),
        ("Price,Dividend yield", 100 * YEARLY / PRICES, YEARLY / 12),
        ("Price,Div. yield", YEARLY / PRICES, YEARLY / 12),
    ],
)
def test_dividends_are_added(names, cells, paid):
    text = table(f"Date,{names}", iso(MONTHS), PRICES, cells)
    assert_total(read(text), paid)
    assert_total(read(text, resample="quarterly"), paid, 3)


def test_dividends_that_fit_both_readings_are_asked_about():
    quarters = pd.date_range("2001", periods=60, freq="QS")
    text = table("Date,Price,Dividend", iso(quarters), PRICES, YEARLY / 3)
    assert_total(advised(text), YEARLY / 3)
    assert_total(read(text, dividend_kind="yearly"), YEARLY / 12)


def test_a_payment_on_a_row_of_its_own():
    text = table("Date,Close,Dividend", iso(DAYS), PRICES, [""] * 60) + "2021-01-09,,4.5\n"
    assert_total(read(text), 4.5 * (DAYS == "2021-01-11"))


def test_a_price_that_is_named_is_read_alone():
    text = table("Date,Price,Dividend", iso(MONTHS), PRICES, YEARLY)
    assert_prices(alone := read(text, column="Price"), MONTHS, periods_per_year=12)
    assert "dividend_kind= adds 'Dividend'" in alone.summary()
    assert_total(read(text, column="Price", dividend_kind="yearly"), YEARLY / 12)


@pytest.mark.parametrize("header", ["Close,Dividends,Stock Splits", "Adj Close,Dividends,Volume"])
def test_adjusted_prices_do_not_get_them_twice(header):
    text = table(f"Date,{header}", iso(DAYS), PRICES, QUARTERLY / 20, [0] * 60)
    assert_prices(read(text))
    assert "leave out dividend_yield=" in refusal(text, dividend_yield=0.02)


@pytest.mark.parametrize(
    "names",
    ["vwretx,vwretd", "RETX,RET", "vwx,vw", "Price return,Total return", "CRSP_SPvwx,CRSP_SPvw"],
)
def test_of_two_returns_the_one_with_dividends_is_read(names):
    text = table(f"Date,{names}", iso(MONTHS), PERCENT - 0.25, PERCENT)
    assert_returns(read(text))
    assert "leaves out dividends" in read(text, column=2).summary()


def test_a_total_return_comes_before_a_price():
    assert_returns(read(table("Date,Price,Total Return", iso(MONTHS), PRICES, PERCENT)))
    assert_prices(read(table("Date,S&P 500,S&P 500 TR", iso(DAYS), PRICES[::-1], PRICES)))


@pytest.mark.parametrize(("name", "values"), [("Close", PRICES), ("vwx", PERCENT)])
def test_a_stated_yield_compounds_to_itself_in_a_year(name, values):
    text = table(f"Date,{name}", iso(MONTHS), values)
    plain, total = read(text), read(text, dividend_yield=0.03)
    assert np.expm1((total.log_returns - plain.log_returns)[:12].sum()) == pytest.approx(0.03)
    assert "dividend_yield=" in plain.summary() and "leaves out" not in total.summary()
