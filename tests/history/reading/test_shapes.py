"""Series in other shapes: grids of months, panels, hours, running totals and coded gaps."""

import numpy as np
import pandas as pd
import pytest

from jaxmv import read_history
from tests.history.reading.samples import (
    CASH,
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

GRID = pd.DataFrame(
    PERCENT.reshape(5, 12), pd.Index(range(2001, 2006), name="Year"), MONTHS[:12].strftime("%b")
)
GERMAN = ["Jan", "Feb", "Mrz", "Apr", "Mai", "Jun", "Jul", "Aug", "Sep", "Okt", "Nov", "Dez"]
GRIDS = {
    "plain": GRID.to_csv(),
    "with totals, newest first": GRID.assign(YTD=GRID.sum(axis=1))[::-1].to_csv(),
    "totals headed Year": GRID.assign(Year=GRID.sum(axis=1)).rename_axis("").to_csv(),
    "German": GRID.set_axis(GERMAN, axis=1).to_csv(sep=";", decimal=","),
    "numbered": GRID.set_axis(range(1, 13), axis=1).to_csv(),
    "signs and a title": "Monthly returns\n\n" + GRID.map("{}%".format).to_csv(),
    "exponents": GRID.reset_index().astype(float).to_csv(index=False, float_format="%.3E"),
    "years across": GRID.T.rename_axis("Month").to_csv(),
}


@pytest.mark.parametrize("name", GRIDS)
def test_years_by_months(name):
    assert_returns(read(GRIDS[name]))


def test_a_grid_of_levels_of_quarters_or_with_a_short_year():
    levels = pd.DataFrame(PRICES.reshape(5, 12), GRID.index, GRID.columns)
    assert_prices(read_history(levels), MONTHS, periods_per_year=12)
    quarters = table("Year,Q1,Q2,Q3,Q4", range(2001, 2016), *PRICES.reshape(15, 4).T)
    assert_prices(read(quarters), pd.date_range("2001", periods=60, freq="QS"), periods_per_year=4)
    np.testing.assert_allclose(read(GRIDS["plain"] + "2006,1.5,,\n").values, [*PERCENT, 1.5])


def test_one_month_of_a_grid_is_not_a_yearly_return():
    assert "leave out column=" in refusal(GRIDS["plain"], column="Jan")
    totals = read(GRIDS["with totals, newest first"], column="YTD", periods_per_year=1)
    np.testing.assert_allclose(totals.values, GRID.sum(axis=1))


PANEL = table(
    "year,country,iso,pop,eq_tr,bill_rate",
    [*range(1991, 2021)] * 2,
    ["Northland"] * 30 + ["South Isles"] * 30,
    ["NOR"] * 30 + ["SOU"] * 30,
    range(500, 560),
    PERCENT / 25,
    CASH / 10,
)


@pytest.mark.parametrize(
    ("column", "rows"), [(None, slice(30)), ("eq_tr", slice(30)), ("South Isles", slice(30, 60))]
)
def test_a_panel_by_country(column, rows):
    message = refusal(PANEL, column=column)
    history = read(PANEL, column=message.split("column='")[1].split("'")[0])
    np.testing.assert_allclose(history.log_returns, np.log1p(PERCENT[rows] / 25))
    np.testing.assert_allclose(history.cash_log_returns, np.log1p(CASH[rows] / 10))


def test_a_panel_by_its_other_label():
    history = read(PANEL, column="SOU eq_tr", cash_column="SOU bill_rate")
    assert history.column == "SOU eq_tr"
    np.testing.assert_allclose(history.cash_log_returns, np.log1p(CASH[30:] / 10))


@pytest.mark.parametrize(
    "names", ["Real Estate,Stocks,Real Estate2", "Gold return,Stocks,Oil return"]
)
def test_other_assets_do_not_hide_the_stock(names):
    assert_returns(advised(table(f"Date,{names}", iso(MONTHS), CASH, PERCENT, PERCENT[::-1])))


HOURS = DAYS[:12].repeat(5) + pd.to_timedelta(np.tile([9, 10, 12, 13, 15], 12), "h")
HOURLY = PERCENT / 1000
INTRADAY = {
    "one column": table("Date,Return", HOURS, HOURLY),
    "newest first, in percent": table("Date,Return", HOURS[::-1], 100 * HOURLY[::-1]),
    "two columns": table("Date,Time,Return", iso(HOURS), HOURS.strftime("%I:%M %p"), HOURLY),
    "Unix time": table("time,ret", (HOURS - pd.Timestamp(0)) // pd.Timedelta("1s"), HOURLY),
    "a repeated row": table("Date,Return", [*HOURS, HOURS[7]], [*HOURLY, HOURLY[7]]),
}


@pytest.mark.parametrize("name", [*INTRADAY, "pandas"])
def test_intraday_returns_are_compounded(name):
    if name == "pandas":
        history = read_history(pd.Series(HOURLY, HOURS), duplicates="last")
    else:
        history = read(INTRADAY[name])
    np.testing.assert_allclose(history.log_returns, np.log1p(HOURLY).reshape(12, 5).sum(1))
    assert history.periods_per_year == 252 and "intraday" in history.cautions[0]


def test_intraday_prices_and_returns_with_no_times():
    assert_prices(advised(table("Date,Close", HOURS, PRICES)), DAYS[:12], PRICES[4::5])
    message = refusal(table("Date,Return", iso(HOURS), HOURLY))
    assert "intraday" in message and "duplicates=" not in message


GROWTH = np.cumprod(1 + PERCENT / 100)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("Cumulative Return", GROWTH - 1),
        ("cum_ret", 100 * (GROWTH - 1)),
        ("Since inception", [f"{100 * (g - 1)}%" for g in GROWTH]),
        ("Cumulative Return", 1.3 * GROWTH - 1),
        ("Cumulative Return", GROWTH),
        ("Performance", 100 * (GROWTH - 1)),
        ("Fund", 0.9 * GROWTH - 1),
    ],
)
def test_cumulative_returns(name, values):
    history = advised(table(f"Date,{name}", iso(MONTHS), values))
    np.testing.assert_allclose(history.log_returns, np.log1p(PERCENT[1:] / 100))
    assert len(history.between("2002").values) == 49


def test_returns_over_longer_spans_than_a_row_are_not_read():
    so_far = np.cumprod(1 + PERCENT.reshape(5, 12) / 100, axis=1).ravel() - 1
    assert "more than one row's" in refusal(table("Date,YTD Return", iso(MONTHS), so_far))
    assert_returns(read(table("Date,YTD Return,Return", iso(MONTHS), so_far, PERCENT)))


def test_a_gain_is_not_taken_for_prices_even_if_asked():
    text = table("Date,Cumulative Return", iso(MONTHS), 1.3 * GROWTH - 1)
    assert "add 1" in refusal(text, kind="prices")


@pytest.mark.parametrize("quantile", [0.02, 0.5])
def test_a_negative_adjusted_close(quantile):
    text = table("Date,Close,Adj Close", iso(DAYS), PRICES, PRICES - np.quantile(PRICES, quantile))
    assert_prices(advised(text))


@pytest.mark.parametrize("code", [-44, -55, -66, -77, -88, -99, "-99.00", -99.9, -99.99, -999])
@pytest.mark.parametrize("scale", [1, 100])
def test_codes_for_missing_values_are_not_losses(code, scale):
    cells = [*PERCENT[:20] / scale, code, *PERCENT[21:] / scale]
    history = read(table("Date,Return", iso(MONTHS), cells))
    np.testing.assert_allclose(history.log_returns, np.log1p(np.delete(PERCENT, 20) / 100))
    assert history.dropped == {"with no value": 1}


def test_a_bad_year_is_not_a_code():
    percent = np.r_[-44, 4 * PERCENT[1:]]
    np.testing.assert_allclose(
        read(table("Year,Return", range(1931, 1991), percent)).values, percent
    )


@pytest.mark.parametrize(("freq", "periods", "days"), [("ME", 12, 3), ("QE", 4, 40), ("YE", 1, 70)])
def test_a_last_period_that_is_too_short_is_left_out_with_a_note(freq, periods, days):
    dates = pd.date_range("1961", periods=59, freq=freq)
    text = table("Date,Close", iso([*dates, dates[-1] + pd.Timedelta(days, "D")]), PRICES)
    assert "too short" in read(text, periods_per_year=periods).cautions[0]
    history = read(text)
    assert_prices(history, dates, PRICES[:59], periods)
    assert f"too short, at {days} days" in history.summary()
