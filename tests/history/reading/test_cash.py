"""Cash as each period's return, as a yearly rate under each convention, or as a level."""

import numpy as np
import pandas as pd
import pytest

from tests.history.reading.samples import (
    CASH,
    DAYS,
    MONTHS,
    PERCENT,
    PRICES,
    advised,
    iso,
    read,
    refusal,
    table,
)

pytestmark = pytest.mark.filterwarnings("error")

RATES = np.linspace(1.2, 1.8, 60).round(2)
YEARS = range(1961, 2021)


def monthly(name, *columns):
    return table(f"Date,{name}", iso(MONTHS), *columns)


def assert_cash(history, logs):
    np.testing.assert_allclose(history.cash_log_returns, logs, atol=1e-12)


def test_returns_and_levels():
    logs = np.log(1 + CASH / 100)
    assert_cash(read(monthly("Fund,RF", PERCENT, CASH)), logs)
    assert_cash(
        read(monthly("Close,Account", PRICES, np.exp(logs.cumsum())), cash_column=3), logs[1:]
    )
    assert_cash(read(monthly("Index,Rfree", PRICES, CASH / 100), cash_kind="returns"), logs[1:])


@pytest.mark.parametrize("name", ["Risk-free rate", "Risk-free", "T-bill", "Cash return", "RF"])
@pytest.mark.parametrize("scale", [1, 100])
def test_a_rate_that_is_high_for_a_month_is_asked_about(name, scale):
    text = monthly(f"Return,{name}", PERCENT / scale, RATES / scale)
    assert_cash(advised(text), np.log1p(RATES / 100) / 12)
    assert_cash(read(text, cash_kind="returns"), np.log1p(RATES / 100))


@pytest.mark.parametrize("name", ["RF (annualized)", "T-bill yield", "Risk-free % p.a."])
def test_a_name_that_says_yearly_settles_it(name):
    assert_cash(read(monthly(f"Return,{name}", PERCENT, RATES / 4)), np.log1p(RATES / 400) / 12)


@pytest.mark.parametrize("name", ["Risk-free rate", "Risk-free", "T-bill"])
def test_a_rate_that_could_be_either_is_asked_about(name):
    text = monthly(f"Return,{name}", PERCENT, RATES / 4)
    assert "cash_kind='yield'" in refusal(text)
    assert_cash(read(text, cash_kind="yield"), np.log1p(RATES / 400) / 12)
    assert_cash(advised(text), np.log1p(RATES / 400))


def test_a_rate_too_high_for_a_month_is_yearly():
    assert_cash(read(monthly("Fund,RF", PERCENT, 3 * RATES)), np.log1p(3 * RATES / 100) / 12)


def test_cash_out_of_range_needs_both_its_kind_and_its_unit():
    text = monthly("Fund,RF", PERCENT, 3 * RATES)
    assert "cash_unit=" in refusal(text, cash_kind="returns")
    assert_cash(read(text, cash_kind="returns", cash_unit="percent"), np.log1p(3 * RATES / 100))


def test_frenchs_weekly_bills_compound_to_a_month_in_four_weeks():
    weeks = pd.date_range("2001-01-05", periods=60, freq="W-FRI").strftime("%Y%m%d")
    weekly = 100 * (1.004**0.25 - 1)
    history = read(table(",Mkt-RF,SMB,RF", weeks, PERCENT / 2, PERCENT[::-1], [weekly] * 60))
    assert history.cash_log_returns[:52].sum() == pytest.approx(12 * np.log(1.004))
    np.testing.assert_allclose(history.log_returns, np.log1p((PERCENT / 2 + weekly) / 100))


def test_a_yearly_rate_beside_daily_returns_runs_over_weekends():
    history = read(table("Date,Return,Risk-free rate", iso(DAYS), PERCENT / 4, [3.0] * 60))
    days = (DAYS[-1] - DAYS[0]).days
    assert history.cash_log_returns[1:].sum() == pytest.approx(np.log(1.03) * days / 365.25)


@pytest.mark.parametrize(
    ("name", "days", "growth"),
    [
        ("TB3MS", 91, 1 / (1 - 0.05 * 91 / 360)),
        ("^IRX", 91, 1 / (1 - 0.05 * 91 / 360)),
        ("DTB4WK", 28, 1 / (1 - 0.05 * 28 / 360)),
        ("DTB6", 182, 1 / (1 - 0.05 * 182 / 360)),
        ("TB1YR", 364, 1 / (1 - 0.05 * 364 / 360)),
        ("FEDFUNDS", 1, 1 + 0.05 / 360),
        ("DGS3MO", 365.25 / 2, 1.025),
        ("Yield", 365.25, 1.05),
    ],
)
def test_a_quote_of_five_percent(name, days, growth):
    history = read(monthly(f"Close,{name}", PRICES, [5.0] * 60), cash_column=name)
    assert history.cash_log_returns[:48].sum() / 4 == pytest.approx(np.log(growth) * 365.25 / days)


def test_a_period_between_prices_earns_the_rate_at_its_start():
    history = read(monthly("Close,Cash rate", PRICES, RATES))
    assert_cash(history, np.log1p(RATES[:-1] / 100) * np.diff(MONTHS.to_julian_date()) / 365.25)


def test_rates_as_fractions():
    yearly = table("year,eq_tr,bill_rate", YEARS, PERCENT / 25, RATES / 100)
    assert_cash(read(yearly), np.log1p(RATES / 100))
    text = monthly("Index,Yield", PRICES, RATES / 100)
    guessed = read(text, cash_column=3)
    assert_cash(read(text, cash_column=3, cash_unit="fraction"), guessed.cash_log_returns)
    assert_cash(
        guessed, read(monthly("Index,Yield", PRICES, RATES), cash_column=3).cash_log_returns
    )


def test_bills_near_zero_are_still_in_percent():
    history = read(monthly("Return,TB3MS", PERCENT / 100, [0.05] * 60), cash_column="TB3MS")
    assert 12 * history.cash_log_returns.mean() == pytest.approx(0.0005, rel=0.02)


@pytest.mark.parametrize("order", [1, -1])
def test_of_several_bill_columns_the_one_that_fits_is_read(order):
    bills = {
        "T.Bill": RATES,
        "T.Bill4": 100 * np.cumprod(1 + RATES / 100),
        "T.Bill real": RATES - 2,
    }
    names = list(bills)[::order]
    history = read(
        table(f"Year,Stocks,{','.join(names)}", YEARS, 4 * PERCENT, *map(bills.get, names))
    )
    assert_cash(history, np.log1p(RATES / 100))
    assert "cash is 'T.Bill', not" in history.summary()


def test_real_and_nominal_are_not_paired():
    text = table("Year,S&P Real,T-bill,S&P", YEARS, 4 * PERCENT - 2, RATES, 4 * PERCENT)
    nominal, real = read(text), read(text, column="S&P Real")
    assert (nominal.column, nominal.cash_column, nominal.real) == ("S&P", "T-bill", False)
    assert real.real and real.cash_log_returns is None and "after inflation" in real.summary()
    assert "pass column='S&P'" in refusal(text, column="S&P Real", cash_column="T-bill")
    assert read(text, column="S&P Real", cash_column="T-bill", real=True).cash_column == "T-bill"


def test_cash_with_gaps_is_read_only_when_asked_for():
    text = monthly("Fund,RF", PERCENT, ["", *CASH[1:]])
    assert read(text).cash_log_returns is None and "has gaps" in read(text).summary()
    assert_cash(read(text, cash_column="RF"), np.log1p(CASH[1:] / 100))
    assert "cash_column=" in refusal(monthly("Fund", PERCENT), cash_kind="yield")


def test_cash_in_the_other_unit_than_the_stock():
    assert_cash(read(monthly("Return,RF", PERCENT / 100, CASH)), np.log1p(CASH / 100))
    daily = table("Date,Return,RF", iso(DAYS), PERCENT / 400, [0.015] * 60)
    assert_cash(advised(daily), np.log1p(0.015 / 100))
    assert_cash(advised(monthly("Return,RF", PERCENT, CASH / 100)), np.log1p(CASH / 100))
    yearly = table("year,eq_tr,bill_rate", YEARS, PERCENT / 25, RATES)
    assert_cash(read(yearly), np.log1p(RATES / 100))


def test_a_rate_that_only_rises_is_not_silently_a_level():
    rates = read(monthly("Close,Cash rate", PRICES, RATES))
    assert_cash(advised(monthly("Close,RF", PRICES, RATES)), rates.cash_log_returns)
