"""Cutting a History by date, and deflating it."""

import datetime

import numpy as np
import pandas as pd
import pytest

from jaxmv import read_history
from jaxmv.history.history import History

MONTHS = pd.date_range("1999-12-01", periods=49, freq="MS")
INFLATION = np.random.default_rng(0).uniform(0, 0.01, 48)
CPI = pd.Series(100 * np.exp(np.r_[0, np.cumsum(INFLATION)]), MONTHS, name="CPI")


def flat(dates, periods_per_year=12):
    return History(dates, np.zeros(len(dates)), periods_per_year, np.full(len(dates), 0.001))


@pytest.mark.parametrize(
    ("start", "end", "count"),
    [
        ("2001", "2001", 365),
        (2001, 2002, 730),
        ("2000-02", "2000-02", 29),
        (None, "2000-1-31", 31),
        (datetime.date(2002, 12, 30), None, 2),
        (pd.Timestamp("2002-12-01 15:00"), np.datetime64("2002-12"), 31),
    ],
)
def test_between_includes_each_named_period_whole(start, end, count):
    history = flat(pd.date_range("2000", "2002-12-31"), 365).between(start, end)
    assert len(history) == len(history.log_returns) == len(history.cash_log_returns) == count


def test_between_keeps_the_price_before_the_first_return():
    history = read_history(CPI.rename("Close")).between("2001", "2001")
    np.testing.assert_allclose(history.log_returns, INFLATION[12:24])
    np.testing.assert_array_equal(history.values, CPI["2000-12":"2001-12"])
    assert history.dropped == {"outside the dates asked for": 36}


@pytest.mark.parametrize("end", ["2014-13", "12/2014", "1980", 2014.5])
def test_between_refuses_by_name(end):
    with pytest.raises((ValueError, TypeError), match="end="):
        flat(MONTHS).between(end=end)


@pytest.mark.parametrize("stock", ["MS", "ME", "BMS", "BME"])
@pytest.mark.parametrize("cpi", ["MS", "ME"])
def test_a_month_loses_its_own_inflation_however_it_is_stamped(stock, cpi):
    index = CPI.set_axis(pd.date_range("1999-12-01", periods=49, freq=cpi))
    real = flat(pd.date_range("2000", periods=48, freq=stock)).deflated(index)
    np.testing.assert_allclose(real.log_returns, -INFLATION)
    np.testing.assert_allclose(real.cash_log_returns, 0.001 - INFLATION)


@pytest.mark.parametrize(("stamp", "months"), [("QS", 3), ("QE", 3), ("YS", 12), ("YE", 12)])
def test_longer_periods(stamp, months):
    real = flat(pd.date_range("2000", "2003-12-31", freq=stamp), 12 / months).deflated(CPI)
    np.testing.assert_allclose(real.log_returns, -INFLATION.reshape(-1, months).sum(axis=1))


def test_days_share_their_months_inflation():
    days = pd.date_range("2000", "2003-12-31")
    real = flat(days, 365).deflated(CPI)
    expected = INFLATION[12 * (days.year - 2000) + days.month - 1] / days.days_in_month
    np.testing.assert_allclose(real.log_returns, -expected)


def test_weekends_and_missing_prices_lose_no_inflation():
    days = pd.bdate_range("1999-12-31", "2003-12-31").delete([5, 6, 100])
    real = read_history(pd.Series(50.0, days, name="Close")).deflated(CPI)
    assert real.log_returns.sum() == pytest.approx(-INFLATION.sum())


def test_days_in_the_first_month_of_the_cpi_take_the_next_rate():
    real = flat(pd.date_range("1999-12-01", "1999-12-31"), 365).deflated(CPI)
    assert real.log_returns.sum() == pytest.approx(-INFLATION[0])


def test_every_form_of_cpi(tmp_path):
    frame = pd.DataFrame({"Price": CPI**3, "CPI": CPI, "Inflation": CPI.pct_change()})
    frame.to_csv(tmp_path / "cpi.csv")
    changes = (100 * CPI.pct_change()).rename("CPIAUCSL_PCH")
    for cpi in (
        tmp_path / "cpi.csv",
        frame,
        read_history(CPI),
        changes,
        CPI.pct_change(),
        read_history(changes),
        History(MONTHS[1:], INFLATION, 12),
    ):
        real = flat(MONTHS[1:]).deflated(cpi)
        np.testing.assert_allclose(real.log_returns, -INFLATION)
        assert "deflated by" in real.summary()


def test_a_cpi_that_is_too_short_names_the_dates_it_covers():
    history = flat(pd.date_range("1999", "2005", freq="MS"))
    with pytest.raises(ValueError, match=r"not cover.*start='2000-01-01' and end='2003-12-01'"):
        history.deflated(CPI)
    assert len(history.between("2000-01-01", "2003-12-01").deflated(CPI)) == 48


def test_a_missing_month_of_cpi_is_bridged_but_a_year_is_not():
    real = flat(MONTHS[1:]).deflated(CPI.drop(MONTHS[10]))
    assert real.log_returns.sum() == pytest.approx(-INFLATION.sum())
    with pytest.raises(ValueError, match="does not cover 2000-09-30"):
        flat(MONTHS[1:]).deflated(CPI.drop(MONTHS[10:22]))


def test_what_is_not_a_cpi():
    market = 100 * np.exp(np.cumsum(np.random.default_rng(1).normal(0, 0.045, 49)))
    for wrong in (100 * CPI.pct_change(12), pd.Series(market, MONTHS)):
        with pytest.raises(ValueError, match="the index's level"):
            flat(MONTHS[13:]).deflated(wrong)


@pytest.mark.parametrize(("day", "options"), [(2, {}), (1, {"priced_at": "date"})])
def test_a_price_of_early_january_loses_the_inflation_of_the_year_before_it(day, options):
    dates = pd.to_datetime([f"{year}-01-{day:02}" for year in range(2000, 2004)])
    prices = pd.Series([50.0, 60, 55, 70], dates, name="Close")
    real = read_history(prices, periods_per_year=1, **options).deflated(CPI)
    inflation = np.diff(np.log(CPI.to_numpy()[1::12]))
    np.testing.assert_allclose(real.log_returns, np.diff(np.log(prices)) - inflation)


def test_a_price_dated_1_january_may_close_its_year():
    prices = pd.Series(
        [50.0, 60, 55, 70], pd.date_range("2000", periods=4, freq="YS"), name="Close"
    )
    with pytest.raises(ValueError, match=r"priced_at='date'.*priced_at='period_end'"):
        read_history(prices, periods_per_year=1).deflated(CPI)
    truth = np.diff(np.log(prices)) - INFLATION.reshape(4, 12).sum(axis=1)[1:]
    for history in (
        read_history(prices, periods_per_year=1, priced_at="period_end"),
        read_history(prices.set_axis(pd.Index(range(2000, 2004), name="Year")), periods_per_year=1),
    ):
        np.testing.assert_allclose(history.deflated(CPI).log_returns, truth)


def test_deflating_twice_is_refused():
    with pytest.raises(ValueError, match="after inflation already; leave out cpi="):
        read_history(CPI.rename("Real price")).deflated(CPI)
    with pytest.raises(ValueError, match="already deflated"):
        flat(MONTHS[1:]).deflated(CPI).deflated(CPI)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("dates", (MONTHS[::-1], np.zeros(49), 12)),
        ("log_returns", (MONTHS, np.full(49, np.nan), 12)),
        ("cash_log_returns", (MONTHS, np.zeros(49), 12, np.zeros(3))),
        ("periods_per_year", (MONTHS, np.zeros(49), 0)),
    ],
)
def test_arrays_are_checked(name, arguments):
    with pytest.raises(ValueError, match=name):
        History(*arguments)
