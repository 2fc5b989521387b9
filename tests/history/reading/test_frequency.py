"""The frequency, and rows that repeat, are missing or are too few."""

import re

import numpy as np
import pandas as pd
import pytest

from tests.history.reading.samples import (
    DAYS,
    MONTHS,
    PERCENT,
    PLAIN,
    PRICES,
    assert_prices,
    iso,
    read,
    refusal,
    table,
)


def closes(dates, prices=PRICES):
    return table("Date,Close", iso(dates), prices)


@pytest.mark.parametrize(
    ("step", "periods"),
    {
        "B": 252,
        "D": 365,
        "W": 52,
        "2W": 26,
        "MS": 12,
        "BME": 12,
        "QE": 4,
        "6MS": 2,
        "YE": 1,
    }.items(),
)
def test_monthly_data_is_not_annualised_as_daily(step, periods):
    dates = pd.date_range("1960-01-01", periods=60, freq=step)
    assert_prices(read(closes(dates)), dates, PRICES, periods)


def test_six_day_weeks_are_counted():
    dates = pd.bdate_range("1930-01-06", periods=61, freq="C", weekmask="1111110")
    assert read(closes(dates, [*PRICES, 1000])).periods_per_year == round(365.25 * 6 / 7)


def test_a_stated_frequency_wins_unless_it_is_far_off():
    assert read(PLAIN, periods_per_year=260).periods_per_year == 260
    assert "monthly, not 252 a year; leave out" in refusal(closes(MONTHS), periods_per_year=252)


def test_each_remedy_for_mixed_frequency_settles_it():
    months = pd.date_range(end="2020-12-01", periods=30, freq="MS")
    prices = np.r_[PRICES[:30], PRICES]
    text = closes(months.append(DAYS), prices)
    remedies = dict(re.findall(r"(\w+)='([^']+)'", refusal(text)))
    assert_prices(read(text, start=remedies["start"]))
    assert read(text, end=remedies["end"]).periods_per_year == 12
    with pytest.raises(ValueError, match="rows a year, not 252; pass start="):
        read(text, periods_per_year=252).check()
    history = read(text, resample=remedies["resample"])
    ends = pd.to_datetime(["2021-01-29", "2021-02-26"])
    assert_prices(history, months.append(ends), prices[[*range(30), 49, 69]], 12)
    assert history.dropped == {"in incomplete periods": 20}


def test_irregular_dates():
    steps = np.random.default_rng(0).permutation(np.arange(1, 61) // 2 + 1)
    text = closes(pd.Timestamp("2000-01-01") + pd.to_timedelta(np.cumsum(steps), "D"))
    assert "resample='monthly'" in refusal(text)
    assert read(text, resample="monthly").periods_per_year == 12


def test_resampled_returns_compound_over_whole_periods():
    text = table("Date,Return,RF", iso(MONTHS[1:-1]), PERCENT[1:-1], [0.1] * 58)
    history = read(text, resample="quarterly")
    growth = (1 + PERCENT / 100).reshape(-1, 3).prod(axis=1)[1:-1]
    np.testing.assert_allclose(history.log_returns, np.log(growth))
    np.testing.assert_allclose(history.values, 100 * (growth - 1))
    np.testing.assert_allclose(history.cash_log_returns, 3 * np.log(1.001))
    assert history.periods_per_year == 4


def test_resampling_to_weeks():
    assert_prices(read(PLAIN, resample="weekly"), DAYS[4::5], PRICES[4::5], 52)


def test_the_latest_day_added_to_a_monthly_file():
    assert_prices(read(closes(MONTHS) + "2005-12-16,1000\n"), MONTHS, PRICES, 12)


def test_a_long_gap_is_not_one_return():
    history = read(closes(DAYS[:30].append(DAYS[30:] + pd.Timedelta(weeks=100))))
    np.testing.assert_allclose(history.log_returns, np.delete(np.diff(np.log(PRICES)), 29))
    assert "long gap" in history.summary()


def test_duplicate_dates():
    history = read(PLAIN + f"{DAYS[-1]:%Y-%m-%d},{PRICES[-1]}\n")
    assert_prices(history)
    assert history.dropped == {"with a duplicate date": 1}
    dates, prices = DAYS.append(DAYS[-1:]), np.r_[PRICES, 1234.5]
    for step in (1, -1):
        text = closes(dates[::step], prices[::step])
        assert "2021-03-26" in refusal(text)
        assert "duplicates='first' or duplicates='last'" in refusal(text)
        assert_prices(read(text, duplicates="first"))
        assert_prices(read(text, duplicates="last"), prices=np.delete(prices, -2))


@pytest.mark.parametrize("count", [0, 1, 2, 9])
def test_too_few_rows(count):
    text = closes(DAYS[:count], PRICES[:count])
    assert "too few rows" in refusal(text)
    if count > 1:
        assert "periods_per_year=" in refusal(text)
        assert_prices(read(text, periods_per_year=252), DAYS[:count], PRICES[:count])
