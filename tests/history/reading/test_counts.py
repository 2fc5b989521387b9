"""Dates that are one number: quarters, day counts and Unix time in any zone."""

import numpy as np
import pandas as pd
import pytest

from jaxmv import read_history
from tests.history.reading.samples import DAYS, PRICES, assert_prices, read, refusal, table

ZERO = pd.Timestamp("1970-01-01", tz="UTC")


def seconds(dates, zone, hours=0):
    return ((dates + pd.Timedelta(hours=hours)).tz_localize(zone) - ZERO) // pd.Timedelta("1s")


@pytest.mark.parametrize("header", ["yyyyq,Index", "Date,Index", "Quarter,Index", ",Index"])
@pytest.mark.parametrize("start", ["1871", "1995"])
def test_year_and_quarter(header, start):
    dates = pd.date_range(start, periods=60, freq="QS")
    text = table(header, 10 * dates.year + dates.quarter, PRICES)
    assert_prices(read(text), dates, periods_per_year=4)


def test_quarters_in_a_column_of_their_own_or_first():
    dates = pd.date_range("1995", periods=60, freq="QS")
    for text in (
        table("Year,Quarter,Index", dates.year, dates.quarter, PRICES),
        table("Year,Qtr,Index", dates.year, [f"Q{q}" for q in dates.quarter], PRICES),
        table("Date,Index", [f"{d.quarter}Q{d.year}" for d in dates], PRICES),
    ):
        assert_prices(read(text), dates, periods_per_year=4)


@pytest.mark.parametrize(
    "zone",
    ["Europe/London", "Europe/Moscow", "Asia/Kolkata", "Pacific/Auckland", "America/Chicago"],
)
@pytest.mark.parametrize(("freq", "periods"), [("MS", 12), ("ME", 12), ("BME", 12), ("B", 252)])
def test_local_midnights_keep_their_day(zone, freq, periods):
    dates = pd.date_range("2015-02-01", periods=60, freq=freq)
    history = read(table("Date,Close", seconds(dates, zone), PRICES))
    assert_prices(history, dates, periods_per_year=periods)


@pytest.mark.parametrize("hours", [9.5, 16])
@pytest.mark.parametrize(("freq", "periods"), [("BME", 12), ("W-FRI", 52), ("B", 252)])
def test_new_yorks_open_and_close_are_not_midnights(hours, freq, periods):
    dates = pd.date_range("2015-02-01", periods=60, freq=freq)
    history = read(table("Date,Close", seconds(dates, "America/New_York", hours), PRICES))
    assert_prices(history, dates, periods_per_year=periods)


def test_local_midnights_written_in_utc():
    dates = pd.date_range("2015-02-01", periods=60, freq="MS")
    utc = dates.tz_localize("Europe/Berlin").tz_convert("UTC")
    text = table("Date,Close", utc.strftime("%Y-%m-%dT%H:%M:%S.000Z"), PRICES)
    for history in (read(text), read_history(pd.Series(PRICES, utc))):
        assert_prices(history, dates, periods_per_year=12)


@pytest.mark.parametrize("start", ["1928", "1962", "1968", "1970"])
@pytest.mark.parametrize("scale", [1, 1000, 10**9])
def test_unix_time_before_and_around_1970(start, scale):
    dates = pd.date_range(start, periods=60, freq="MS")
    history = read(table("timestamp,close", scale * seconds(dates, "Asia/Tokyo"), PRICES))
    assert_prices(history, dates, periods_per_year=12)


@pytest.mark.parametrize("start", ["1871", "1897", "1903", "1925"])
def test_day_counts_before_1927(start):
    dates = pd.date_range(start, periods=60, freq="MS")
    counts = (dates - pd.Timestamp("1899-12-30")).days
    assert_prices(read(table("Date,Close", counts, PRICES)), dates, periods_per_year=12)
    assert_prices(read(table("x,Close", counts, PRICES), date_column=1), dates, periods_per_year=12)


def test_dates_with_the_time_run_on():
    assert_prices(read(table("Date,Close", DAYS.strftime("%Y%m%d1600"), PRICES)))


@pytest.mark.parametrize(
    "numbers",
    [np.arange(1, 61), np.arange(3000, 3060), np.arange(1300, 1360), DAYS.strftime("%d%m%Y")],
)
def test_other_numbers_are_not_made_into_dates(numbers):
    assert "date" in refusal(table("Period,Close", numbers, PRICES))
