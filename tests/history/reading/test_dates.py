"""Dates in every spelling, and the cases that only the whole column can settle."""

import numpy as np
import pandas as pd
import pytest

from tests.history.reading.samples import (
    DAYS,
    MONTHS,
    PLAIN,
    PRICES,
    assert_prices,
    in_quotes,
    iso,
    read,
    refusal,
    table,
)


def dated(dates, pattern, prices=PRICES):
    return table("Date,Close", in_quotes(date.strftime(pattern) for date in dates), prices)


@pytest.mark.parametrize(
    "pattern",
    [
        "%Y/%m/%d",
        "%Y.%m.%d",
        "%Y%m%d",
        "%Y%m%d.0",
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%Y",
        "%d-%m-%y",
        "%m/%d/%y",
        "%y-%m-%d",
        "%d %b %Y",
        "%d-%b-%y",
        "%d%b%Y",
        "%B %d, %Y",
        "%a, %d %b %Y",
        "%A, %B %d, %Y",
        "%Y-%b-%d",
        "%Y年%m月%d日",
        "%Y. %m. %d.",
        "%Y-%m-%d 00:00:00-05:00",
        "%Y-%m-%dT23:30:00Z",
        "%m/%d/%Y 4:00 PM",
        "%d/%m/%Y 17.30.00",
    ],
)
def test_spellings_of_a_day(pattern):
    assert_prices(read(dated(DAYS, pattern)))


@pytest.mark.parametrize(
    "pattern",
    [
        "%Y%m",
        "%Y-%m",
        "%m/%Y",
        "%m.%Y",
        "%Y.%m",
        "%YM%m",
        "%b %Y",
        "%b-%y",
        "%y-%b",
        "%Y年%m月",
        "%m/01/%Y",
        "01/%m/%Y",
        "%m/01/%y",
        "01.%m.%y",
    ],
)
@pytest.mark.parametrize("step", [1, -1])
def test_spellings_of_a_month(pattern, step):
    assert_prices(read(dated(MONTHS[::step], pattern, PRICES[::step])), MONTHS, PRICES, 12)


@pytest.mark.parametrize(
    "names",
    [
        "Jan. Feb. Mrz. Apr. Mai Juni Juli Aug. Sept. Okt. Nov. Dez.",
        "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
        "ene feb mar abr may jun jul ago sept oct nov dic",
        "gen feb mar apr mag giu lug ago set ott nov dic",
        "jan fev mar abr mai jun jul ago set out nov dez",
        "jan feb mrt apr mei jun jul aug sep okt nov dec",
        "sty lut mar kwi maj cze lip sie wrz paź lis gru",
        "OCA ŞUB MAR NİS MAY HAZ TEM AĞU EYL EKİ KAS ARA",
        "янв. февр. марта апр. мая июня июля авг. сент. окт. нояб. дек.",
    ],
)
def test_month_names(names):
    dates = [f"1 {names.split()[month.month - 1]} {month.year}" for month in MONTHS]
    assert_prices(read(table("Date,Close", dates, PRICES)), MONTHS, PRICES, 12)


@pytest.mark.parametrize(
    ("zero", "unit"), [("1899-12-30", "1D"), ("1970-01-01", "1s"), ("1970-01-01", "1ms")]
)
def test_counted_dates(zero, unit):
    counts = (DAYS - pd.Timestamp(zero)) // pd.Timedelta(unit)
    assert_prices(read(table("Date,Close", counts, PRICES)))


def test_quarters_years_and_dates_in_parts():
    quarters = pd.date_range("2001", periods=60, freq="QS")
    for spelling in ("{0}Q{1}", "Q{1} {0}", "{0}.{1}"):
        dates = [spelling.format(quarter.year, quarter.quarter) for quarter in quarters]
        assert_prices(read(table("Date,Close", dates, PRICES)), quarters, PRICES, 4)
    years = pd.date_range("1950", periods=60, freq="YS")
    assert_prices(read(table("Year,Close", years.year, PRICES)), years, PRICES, 1)
    assert_prices(read(table("Day,Month,Year,Close", DAYS.day, DAYS.month, DAYS.year, PRICES)))
    text = table("Year,Month,SPX", MONTHS.year, MONTHS.month_name(), PRICES)
    assert_prices(read(text), MONTHS, PRICES, 12)


def test_months_without_their_leading_zero():
    dates = [f"{month.year}.{month.month}" for month in MONTHS]
    assert_prices(read(table("Date,Close", dates, PRICES)), MONTHS, PRICES, 12)


def test_two_digit_years_over_more_than_a_century():
    years = pd.date_range("1900-12-31", periods=120, freq="YE")
    assert_prices(read(dated(years, "%d/%m/%y", np.tile(PRICES, 2))), years, np.tile(PRICES, 2), 1)


@pytest.mark.parametrize(
    "dates",
    [
        MONTHS[:12],
        pd.date_range("2024-03-01", periods=12),
        DAYS[DAYS.day <= 12],
        pd.date_range("2001-02-01", periods=12, freq="12MS"),
    ],
)
@pytest.mark.parametrize(("pattern", "day_first"), [("%d/%m/%Y", True), ("%m/%d/%Y", False)])
def test_day_and_month_that_cannot_be_told_apart(dates, pattern, day_first):
    text = dated(dates, pattern, PRICES[: len(dates)])
    assert "pass day_first=True or day_first=False" in refusal(text)
    np.testing.assert_array_equal(read(text, day_first=day_first).value_dates, dates.to_numpy())


def test_day_first_that_the_dates_contradict():
    assert "day_first=False" in refusal(dated(DAYS, "%m/%d/%Y"), day_first=True)


def test_dates_that_a_spreadsheet_half_swapped():
    dates = [f"{day:%m/%d/%Y}" if day.day <= 12 else f"{day:%d/%m/%Y}" for day in DAYS]
    history = read(table("Date,Close", dates, PRICES))
    assert_prices(history)
    assert "swapped" in history.summary()


@pytest.mark.parametrize("slip", ["2021-02-30", "2021-0x-1"])
def test_one_bad_date_is_dropped_and_named(slip):
    history = read(PLAIN.replace("2021-02-01", slip))
    assert history.dropped == {"with no readable date": 1}
    assert "line 22" in history.summary()


def test_many_bad_dates_are_refused():
    dates = [*iso(DAYS[:40]), *(f"{day:%d} Foo 2021" for day in DAYS[40:])]
    assert "line 42" in refusal(table("Date,Close", dates, PRICES))


def test_two_digits_beside_a_month_name():
    assert_prices(read(dated(DAYS, "%y-%b-%d")))
    assert "no year" in refusal(dated(DAYS, "%d-%b"))


def test_two_different_date_columns():
    text = table("Date,Date,Close", iso(MONTHS), iso(DAYS), PRICES)
    assert "date_column=" in refusal(text)
    assert_prices(read(text, date_column=2))
