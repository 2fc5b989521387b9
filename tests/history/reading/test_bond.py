"""A bond beside the stock, in either form."""

import numpy as np
import pandas as pd
import pytest

from tests.history.reading.samples import (
    CASH,
    MONTHS,
    PERCENT,
    assert_returns,
    iso,
    read,
    refusal,
    table,
)

BOND = np.random.default_rng(4).normal(0.3, 0.6, 60).round(2)
YIELDS = (4 + np.cumsum(np.random.default_rng(5).normal(0, 0.1, 60))).round(2)
STOCK_LOGS, BOND_LOGS = np.log1p(PERCENT / 100), np.log1p(BOND / 100)
STOCKS = {"returns": PERCENT, "prices": 100 * np.exp(np.cumsum(STOCK_LOGS))}
BONDS = {
    "percent": BOND,
    "signs": [f"{value}%" for value in BOND],
    "fractions": BOND / 100,
    "prices": 80 * np.exp(np.cumsum(BOND_LOGS)),
}


def both(stock, bond, header="Date,Stocks,Bonds"):
    return table(header, iso(MONTHS), stock, bond)


@pytest.mark.parametrize("stock", STOCKS)
@pytest.mark.parametrize("bond", BONDS)
def test_each_is_read_in_its_own_form(stock, bond):
    history = read(both(STOCKS[stock], BONDS[bond]), bond="Bonds")
    first = int("prices" in (stock, bond))
    assert (history.column, history.bond_column) == ("Stocks", "Bonds")
    np.testing.assert_allclose(history.log_returns, STOCK_LOGS[first:], atol=1e-12)
    np.testing.assert_allclose(history.bond_log_returns, BOND_LOGS[first:], atol=1e-12)


@pytest.mark.parametrize("stock", STOCKS)
@pytest.mark.parametrize("bond", ["percent", "prices"])
def test_across_gaps_both_returns_cover_the_same_months(stock, bond):
    stocks, bonds = list(STOCKS[stock]), list(BONDS[bond])
    stocks[20], bonds[40], bonds[:5] = "", "", [""] * 5
    history = read(both(stocks, bonds), bond=3)
    spans = {(i, j): STOCK_LOGS[i:j].sum() for i in range(60) for j in (i + 1, i + 2)}
    assert len(history) >= 50
    for of_stock, of_bond in zip(history.log_returns, history.bond_log_returns, strict=True):
        matches = [span for span, total in spans.items() if abs(total - of_stock) < 1e-12]
        assert any(abs(BOND_LOGS[i:j].sum() - of_bond) < 1e-12 for i, j in matches)


def test_the_bond_follows_resampling_cutting_and_deflating():
    text = table("Date,Return,Bonds,RF", iso(MONTHS), PERCENT, BOND, CASH)
    quarterly = read(text, bond="Bonds", resample="quarterly")
    np.testing.assert_allclose(quarterly.bond_log_returns, BOND_LOGS.reshape(20, 3).sum(1))
    months = pd.date_range("2000-12-01", periods=61, freq="MS")
    cpi = pd.Series(100 * np.exp(0.002 * np.arange(61)), months, name="CPI")
    nominal = read(text, bond="Bonds")
    real = nominal.between("2002", "2003").deflated(cpi)
    np.testing.assert_allclose(real.bond_log_returns, BOND_LOGS[12:36] - 0.002, atol=1e-12)
    assert (nominal.real, real.real, real.between("2003").real) == (False, True, True)
    assert "Bond       Bonds" in real.summary()


@pytest.mark.parametrize("name", ["GS10", "10-year yield", "Bonds"])
@pytest.mark.parametrize("shift", [0, -4])
def test_yields_are_refused(name, shift):
    text = table(f"Date,Stocks,{name},Fund", iso(MONTHS), PERCENT, YIELDS + shift, BOND)
    assert "looks like a yield" in refusal(text, column="Stocks", bond=name)
    history = read(text, column="Stocks", bond="Fund")
    np.testing.assert_allclose(history.bond_log_returns, BOND_LOGS)


def test_no_bond_is_read_unless_it_is_named():
    history = read(both(PERCENT, BOND), column="Stocks")
    assert_returns(history)
    assert history.bond_log_returns is None
    assert "bond= one of 'Stocks', 'Bonds'" in refusal(both(PERCENT, BOND), bond="Gilts")
    assert "both stock and bond" in refusal(both(PERCENT, BOND), column=2, bond=2)


def test_an_index_of_total_returns_may_be_small():
    index = 3 * np.exp(np.cumsum(BOND_LOGS + 0.01))
    history = read(both(PERCENT, index, "Date,Stocks,Total Bond Returns"), bond=3)
    np.testing.assert_allclose(history.bond_log_returns, BOND_LOGS[1:] + 0.01)
