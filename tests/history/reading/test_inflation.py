"""One course of consumer prices, in the forms in which statistics offices publish it."""

import io

import numpy as np
import pandas as pd
import pytest

from jaxmv import History
from tests.history.reading.samples import PERCENT, advice, iso, read, table
from tests.history.reading.workbooks import xls

MONTHS = pd.date_range("2008-01-01", periods=132, freq="MS")
MOVES = np.random.default_rng(8).normal(0.0025, 0.002, 132)
LONGER = 88 * np.exp(np.r_[np.linspace(-0.03, 0, 12), MOVES.cumsum()])
CPI, ON_YEAR = LONGER[12:], 100 * (LONGER[12:] / LONGER[:-12] - 1)
ON_MONTH = 100 * np.expm1(MOVES)
YEARS, NAMES = MONTHS.year, MONTHS.strftime("%b")
GRID = pd.DataFrame(CPI.reshape(11, 12), pd.Index(range(2008, 2019), name="Year"), NAMES[:12])
QUARTERS = [f"{d.year} Q{d.quarter}" for d in MONTHS[::3]]
STACKED = (
    table("", GRID.index, GRID.mean(axis=1)),
    table("", QUARTERS, CPI.reshape(-1, 3).mean(axis=1)),
    table("", MONTHS.strftime("%Y %b").str.upper(), CPI),
)
WITH_AVERAGES = GRID.set_axis([f"M{n:02}" for n in range(1, 13)], axis=1).assign(M13=99.0).stack()
ACROSS = pd.DataFrame([CPI**1.1, CPI], ["Energy", "All items"], MONTHS.strftime("%b-%y"))


def monthly(names, *columns):
    return table(f"Date,{names}", iso(MONTHS), *columns)


FORMS = {
    "stacked": "Title,Prices index\nRelease date,15-01-2020\n" + "".join(STACKED),
    "stacked with gaps": "Period,Value\n" + "\n".join(STACKED[::-1]),
    "months across": ACROSS.to_csv(),
    "months across below a title": "Table 18\n\n" + ACROSS.to_csv(sep=";") + "\nSource: an office",
    "months across, labels last": ACROSS.assign(Group=ACROSS.index).to_csv(index=False),
    "months across in pandas": ACROSS,
    "years down": GRID.assign(Annual=GRID.mean(axis=1), HALF1=1.0).to_csv(),
    "year and month name": table(",,Consumer prices,Change", YEARS, NAMES, CPI, ON_YEAR),
    "no header": table("", MONTHS.month, YEARS, CPI),
    "no header, with rates": table("", YEARS, NAMES, CPI, ON_YEAR, ON_MONTH),
    "year once": table(",,CPI", np.where(MONTHS.month == 1, YEARS.astype(str), ""), NAMES, CPI),
    "a thirteenth month": WITH_AVERAGES.rename_axis(["Year", "Period"]).rename("Value").to_csv(),
    "a code beside rates": monthly("CPI_TRIM,V4169,CPI_MEDIAN", ON_YEAR, CPI, ON_YEAR + 1),
    "titles above codes": table(
        "Title,Year-ended inflation,Consumer price index\nUnits,Per cent,Index\n\n\n"
        "Publication date,28-Jan-2020,28-Jan-2020\nSeries ID,GCYP,GC",
        iso(MONTHS),
        ON_YEAR,
        CPI,
    ),
    "headline beside core": monthly("Core CPI,CPI", CPI**0.9, CPI),
    "previous month = 100": monthly("CPI (previous month=100)", 100 + ON_MONTH),
    "monthly change": monthly("% change on previous month", ON_MONTH),
}


def inflation(cpi, dates=MONTHS[1:], **options):
    cpi = cpi.encode() if isinstance(cpi, str) else cpi
    cpi = io.BytesIO(cpi) if isinstance(cpi, bytes) else cpi
    flat = History(dates, np.zeros(len(dates)), 12 if dates[1].month > 1 else 1)
    return -flat.deflated(cpi, **options).log_returns


def refused(cpi, **options):
    with pytest.raises(ValueError, match=r"^the CPI in ") as caught:
        inflation(cpi, **options)
    return str(caught.value)


@pytest.mark.parametrize("name", FORMS)
def test_published_forms(name):
    np.testing.assert_allclose(inflation(FORMS[name]), MOVES[1:], atol=1e-12)


UNCLEAR = {
    "cpi_column": monthly("North,South", CPI, CPI**2),
    "cpi_kind": monthly("CPI", 100 + ON_MONTH),
    "cpi_sheet": xls({name: [("Date", "CPI"), *zip(MONTHS, CPI, strict=True)] for name in "AB"}),
}


@pytest.mark.parametrize("argument", UNCLEAR)
def test_the_advice_leads_to_the_right_inflation(argument):
    options = advice(refused(UNCLEAR[argument]))
    assert list(options) == [argument]
    np.testing.assert_allclose(inflation(UNCLEAR[argument], **options), MOVES[1:], atol=1e-12)


def test_a_smooth_level_that_the_rates_contradict_is_not_taken_for_the_index():
    assert "cpi_column=" in refused(monthly("Deposit,Inflation", CPI**2, ON_YEAR))


def test_a_month_with_an_unknown_name_is_not_dropped():
    assert "'Sau' on line 2" in refused(FORMS["year and month name"].replace("Jan", "Sau"))


def test_advice_never_names_an_argument_of_the_stocks_file():
    assert "=" not in refused(monthly("CPI", CPI) + "2010-01-01,50\n")


@pytest.mark.parametrize(
    ("starts", "base"), [([84], 100), ([24, 96], 100), ([66], 100), ([84], 70)]
)
def test_a_change_of_base_is_joined(starts, base):
    index = CPI * 1.2
    for start in starts:
        index[start:] *= base / index[start : start + 12].mean()
    found = inflation(monthly("CPI", index))
    joins = np.subtract(starts, 1)
    np.testing.assert_allclose(np.delete(found, joins), np.delete(MOVES[1:], joins), atol=1e-12)
    np.testing.assert_allclose(found[joins], 0.0025, atol=0.002)


def test_a_break_elsewhere_is_refused_by_its_month():
    text = monthly("CPI", np.r_[2 * CPI[:100], 1.86 * CPI[100:]])
    assert "May 2016" in refused(text)
    assert inflation(text, **advice(refused(text)))[99] == pytest.approx(MOVES[100] + np.log(0.93))


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("CPI_CORE", ON_YEAR.round(1)),
        ("Inflation", ON_YEAR / 3),
        ("Previous year = 100", 100 + ON_YEAR),
    ],
)
def test_changes_over_twelve_months_are_refused_in_a_file_or_a_history(name, values):
    assert "give the index's level" in refused(monthly(name, values))
    for options in ({"kind": "prices"}, {"kind": "cpi"}, {"kind": "returns", "unit": "percent"}):
        with pytest.raises(ValueError, match=r"give the index's level|check kind="):
            inflation(read(monthly(name, values), **options))


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (100 * np.exp(MOVES.reshape(11, 12).cumsum(axis=1)).ravel(), "each January"),
        (np.r_[90 * CPI[:84] / CPI[83], 100 * CPI[84:] / CPI[84]], "January 2015"),
        (np.where(np.arange(132) == 50, 10 * CPI, CPI), "March 2012"),
    ],
)
def test_other_broken_indexes_are_refused(values, cause):
    assert cause in refused(monthly("CPI", values))


def test_the_returns_of_a_stock_are_no_inflation():
    stock = read(table("Date,Return", iso(MONTHS[:60]), PERCENT))
    assert "give the index's level" in refused(stock, dates=MONTHS[1:60])


RATES = np.random.default_rng(9).uniform(0.5, 6, 30).round(2)
YEARLY = pd.date_range("1990", periods=30, freq="YS")
STOCKS = 4 * PERCENT[:30]
ACROSS_YEARS = pd.DataFrame([RATES], ["Inflation, consumer prices (annual %)"], YEARLY.year)


@pytest.mark.parametrize(
    "text",
    [
        table("Year,Inflation", YEARLY.year, RATES),
        table("Year,Inflation rate", YEARLY.year, RATES / 100),
        table("DATE,FPCPITOTLZGUSA", iso(YEARLY), RATES),
        table("Year,CPI (previous year=100)", YEARLY.year, 100 + RATES),
        table("Year,Stocks,Bonds,Inflation", YEARLY.year, STOCKS, RATES[::-1], RATES),
        table("Year,Stocks,CPI", YEARLY.year, STOCKS, RATES),
        table("Year,Deposit,Inflation", YEARLY.year, 100 * 1.05 ** np.arange(30), RATES),
        ACROSS_YEARS.to_csv(),
    ],
    ids=lambda text: text[:26],
)
def test_yearly_rates(text):
    np.testing.assert_allclose(inflation(text, YEARLY), np.log1p(RATES / 100))


def test_yearly_rates_that_only_rise_are_asked_about():
    text = table("Year,CPI", YEARLY.year, np.sort(RATES))
    found = inflation(text, YEARLY, **advice(refused(text, dates=YEARLY)))
    np.testing.assert_allclose(found, np.log1p(np.sort(RATES) / 100))


def test_yearly_rates_with_no_name_are_asked_about():
    text = table("Year,Northland", YEARLY.year, RATES)
    options = advice(refused(text, dates=YEARLY))
    np.testing.assert_allclose(inflation(text, YEARLY, **options), np.log1p(RATES / 100))
    assert "misses some" in refused(
        text.replace(f"2000,{RATES[10]}\n", ""), dates=YEARLY, **options
    )
