"""xls and ods, the layouts that come in them, and dates counted from 1904."""

import io
import struct

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from tests.history.reading.samples import (
    DAYS,
    MONTHS,
    PERCENT,
    PRICES,
    advised,
    assert_prices,
    read,
    refusal,
)
from tests.history.reading.workbooks import ods, xls

ROWS = [("Date", "Close"), *zip(DAYS, PRICES, strict=True)]


def xlsx(sheets, from_1904):
    book = openpyxl.Workbook()
    if from_1904:
        book.epoch = CALENDAR_MAC_1904
    for row in sheets["Data"]:
        book.active.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize("write", [xls, ods])
def test_the_sheet_with_the_data_is_read(write):
    notes = [("Disclaimer",), ("Updated", DAYS[0])]
    assert_prices(read(write({"Notes": notes, "Empty": [], "Data": ROWS}, from_1904=True)))


@pytest.mark.parametrize("write", [xls, ods, xlsx])
@pytest.mark.parametrize("zero", ["1899-12-30", "1904-01-01"])
def test_day_counts_follow_the_workbooks_epoch(write, zero):
    rows = [("Date", "Close"), *zip((DAYS - pd.Timestamp(zero)).days, PRICES, strict=True)]
    assert_prices(read(write({"Data": rows}, from_1904=zero > "1900")))


def test_shillers_layout():
    dates = (MONTHS.year + MONTHS.month / 100).round(2)
    cpi, bond = 170 * 1.002 ** np.arange(60), 1 + PERCENT / 400
    total = np.r_[1, np.cumprod((PRICES[1:] + 20 / 12) / PRICES[:-1])]
    real = 1000 * total / cpi, 170 * np.r_[1, np.cumprod(bond[:-1])] / cpi
    rows = [
        ("Stock market data",),
        ("", "", "", "", "Consumer", "Real", "Monthly", "Real"),
        ("", "S&P", "", "", "Price", "Total", "Total", "Total"),
        ("", "Comp.", "Dividend", "Earnings", "Index", "Return", "Bond", "Bond"),
        ("Date", "P", "D", "E", "CPI", "Price", "Returns", "Returns"),
        *zip(
            dates, PRICES, [20] * 58 + ["", ""], [50] * 60, cpi, real[0], bond, real[1], strict=True
        ),
        ("", "The last price is of one day"),
    ]
    data = xls({"Disclaimer": [("No warranty",)], "Data": rows})
    assert_prices(read(data, column="P"), MONTHS, periods_per_year=12)
    # The real bond takes the real stock, and the nominal pair less inflation is the same.
    for history in (
        advised(data, bond="Real Total Bond Returns"),
        read(data, bond="Monthly Total Bond Returns").deflated(io.BytesIO(data)),
    ):
        assert history.real and history.averaged == 1
        found = [history.log_returns, history.bond_log_returns]
        np.testing.assert_allclose(found, np.diff(np.log(real)), atol=1e-12)


def test_an_xls_whose_directory_is_not_a_sorted_tree():
    data = bytearray(xls({"Data": ROWS}))
    # A summary stream with a longer name hangs to the left of the workbook, where shorter ones go.
    data[1280:1408] = data[1152:1280]
    data[1280:1346] = struct.pack("<64sH", "SummaryInformation".encode("utf-16-le"), 38)
    data[1396:1408] = struct.pack("<iq", -2, 0)
    data[1220:1224] = struct.pack("<i", 2)
    assert_prices(read(bytes(data)))


def test_mscis_layout():
    ends = MONTHS + pd.offsets.BMonthEnd()
    rows = [("Index Level :", "Net"), ("Currency :", "USD"), (), ()]
    rows.append(("Date", "WORLD Standard (Large+Mid Cap)"))
    rows += [(f"{d:%b %d, %Y}", f"{p:,.3f}") for d, p in zip(ends, PRICES, strict=True)]
    rows += [(), ("This information is the property of its provider.",)]
    assert_prices(read(xls({"History Index": rows})), ends, periods_per_year=12)


def test_damodarans_layout():
    stock, bill = 4 * PERCENT / 100, np.linspace(0.01, 0.05, 60)
    bond, homes = PERCENT[::-1] / 50, np.roll(PERCENT, 7) / 100
    nominal = np.array([stock, bill, bond, homes])
    values = [*nominal, *(100 * np.cumprod(1 + nominal, 1)), stock - bill, *(nominal - 0.02)]
    names = [
        "S&P 500 (includes dividends)",
        "3-month T.Bill",
        "US T. Bond (10-year)",
        "Real Estate",
    ]
    groups = ["Annual Returns on Investments in", "Value of $100 invested at start of 1928 in"]
    rows = [
        ("Date updated:", DAYS[0]),
        (),
        ("", groups[0], "", "", "", groups[1], "", "", "", "Risk Premium", "Annual Real Returns"),
        ("Year", *names, *(f"{n}3" for n in names), "Stocks - Bills", *(f"{n}2" for n in names)),
        *zip(range(1928, 1988), *values, strict=True),
        (),
        ("Arithmetic Average Historical Return",),
        *((f"{year}-1987", 0.03, 0.03, 0.02) for year in (1928, 1938, 1978) * 2),
    ]
    data = xls({"Returns by year": rows, "Gold": ROWS})
    history = advised(data, bond=names[2])
    assert (history.column, history.cash_column, history.real) == (*names[:2], False)
    found = [history.log_returns, history.cash_log_returns, history.bond_log_returns]
    np.testing.assert_allclose(found, np.log1p(nominal[:3]))
    real = read(data, sheet=1, column=f"{names[0]}2")
    assert real.real
    np.testing.assert_allclose(real.cash_log_returns, np.log1p(bill - 0.02))


def test_a_stray_cell_in_a_far_corner_is_harmless():
    assert_prices(read(xls({"Data": [*ROWS, *[()] * 65_000, [""] * 255 + [1]]})))


def test_a_small_file_that_unfolds_past_the_limits_is_refused():
    repeated = (
        '<table:table-row table:number-rows-repeated="1000000"><table:table-cell '
        'table:number-columns-repeated="90" office:value-type="float" office:value="1"/>'
        "</table:table-row>"
    )
    assert "too large" in refusal(ods({"Data": ROWS}, last=repeated))


def test_a_workbook_that_is_cut_short_is_refused():
    assert "damaged" in refusal(xls({"Data": ROWS})[:1800])
