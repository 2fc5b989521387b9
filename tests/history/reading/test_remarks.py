"""What follows the data into a fit: cautions, and whether the returns are real."""

import numpy as np
import pandas as pd
import pytest

from jaxmv.history.history import History
from jaxmv.history.reading import read_history
from tests.history.reading.samples import (
    DAYS,
    MONTHS,
    PERCENT,
    PLAIN,
    PRICES,
    assert_prices,
    iso,
    read,
    table,
)


def test_routine_notes_are_no_cautions():
    history = read(PLAIN)
    assert history.notes and history.cautions == ()


def test_a_split_is_a_caution_that_outlasts_a_cut():
    history = read(table("Date,Close", iso(DAYS), np.r_[2 * PRICES[:30], PRICES[30:]]))
    (caution,) = history.between("2021-02").cautions
    assert f"{DAYS[30]:%Y-%m-%d}" in caution and "split" in caution and caution in history.notes


@pytest.mark.parametrize("bound", ["start", "end"])
def test_filled_prices_are_a_caution_that_says_where_to_cut(bound):
    kept = slice(35, None) if bound == "start" else slice(25)
    prices = np.full(60, PRICES[35 if bound == "start" else 24])
    prices[kept] = PRICES[kept]
    text = table("Date,Adj Close", iso(DAYS), prices)
    (caution,) = read(text).cautions
    assert "35 returns in a row are zero" in caution
    cut = read(text, **{bound: caution.split(f"{bound}='")[1][:10]})
    assert_prices(cut, DAYS[kept], PRICES[kept])
    assert cut.cautions == ()


def test_shillers_averages_are_a_caution_in_a_short_window_too():
    steady = np.linspace(10, 12, 60).round(2)
    history = read(table("Date,P,D,E,CPI", iso(MONTHS), PRICES, steady, 2 * steady, 9 * steady))
    assert "understated by about a fifth" in history.cautions[0]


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
