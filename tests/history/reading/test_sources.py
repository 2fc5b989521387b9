"""Files, workbooks, archives and pandas objects; size limits; bad arguments and damaged input."""

import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from jaxmv import read_history
from jaxmv.history.tables import grid
from tests.history.reading.samples import (
    DAYS,
    MONTHS,
    PERCENT,
    PLAIN,
    PRICES,
    assert_prices,
    assert_returns,
    iso,
    read,
    refusal,
    table,
)

ROWS = [("Date", "Close"), *zip(DAYS, PRICES, strict=True)]


def workbook(number_format=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cell in sheet["B"] if number_format else ():
            cell.number_format = number_format
    book.save(file := io.BytesIO())
    return file.getvalue()


def archive(members):
    with zipfile.ZipFile(
        file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as packed:
        for name, content in members.items():
            packed.writestr(name, content)
    return file.getvalue()


def test_a_path_says_what_was_read(tmp_path):
    path = tmp_path / "spx.CSV"
    path.write_text(PLAIN + "2021-03-29,null\n")
    for source in (path, str(path)):
        summary = str(read_history(source))
        for fact in (
            "spx.CSV",
            "Close",
            "prices",
            "daily",
            "2021-01-04 to 2021-03-26",
            "1 with no",
        ):
            assert fact in summary
        assert str(tmp_path) not in summary


def test_only_the_name_of_the_file_says_log(tmp_path):
    path = tmp_path / "log_returns.csv"
    path.write_text(table("Date,SPX", iso(MONTHS), np.log(1 + PERCENT / 100)))
    with pytest.raises(ValueError, match="kind='log_returns'"):
        read_history(path)
    assert_returns(read_history(path, kind="log_returns"))


def test_the_content_tells_the_format():
    assert_prices(read(archive({"prices.csv": PLAIN})))
    assert_prices(read_history(io.StringIO(PLAIN)))
    assert_prices(read(workbook(Pasted=[(line,) for line in PLAIN.splitlines()])))


def test_the_sheet_with_the_data_is_found():
    notes = [("Series", "SP500"), ("Updated", DAYS[0]), ("Rows", 60)]
    assert_prices(read(workbook(README=notes, Daily=ROWS)))


def test_several_sheets_of_data():
    data = workbook(One=ROWS[:30], Two=ROWS)
    assert "sheet='One'" in refusal(data)
    for sheet in ("two", 2, "2"):
        assert_prices(read(data, sheet=sheet))
    assert "'One', 'Two'" in refusal(data, sheet="Three")


@pytest.mark.parametrize(("number_format", "scale"), [("0.00%", 100), ('0.00"%"', 1)])
def test_cells_shown_in_percent(number_format, scale):
    rows = [("Date", "Return %"), *zip(MONTHS, PERCENT / scale, strict=True)]
    assert_returns(read(workbook(number_format, Data=rows)))


FRAME = pd.DataFrame({"Open": PRICES[::-1], "Close": PRICES}, DAYS)
PANDAS = {
    "frame": FRAME,
    "series": FRAME["Close"],
    "unnamed series": pd.Series(PRICES, DAYS),
    "series named 0": pd.Series(PRICES, DAYS, name=0),
    "dates in a column": FRAME.reset_index(),
    "filtered": FRAME.rename_axis("Date").reset_index().set_axis(np.arange(1900, 2020, 2)),
    "time zone": FRAME.tz_localize("Asia/Tokyo"),
    "text dates": pd.Series(PRICES, iso(DAYS)),
    "nullable": FRAME.astype("Float64"),
    "two levels": pd.concat({"SPY": FRAME}, axis=1).swaplevel(axis=1),
    "header in the rows": pd.read_csv(io.StringIO(PLAIN), header=None),
}


@pytest.mark.parametrize("name", PANDAS)
def test_pandas(name):
    before = PANDAS[name].copy()
    assert_prices(read_history(PANDAS[name]))
    assert PANDAS[name].equals(before)


def test_pandas_periods_missing_values_and_numbers():
    assert_returns(read_history(pd.Series(PERCENT / 100, MONTHS.to_period("M"))))
    assert_returns(
        read_history(pd.Series(PERCENT, pd.to_datetime(100 * MONTHS.year + MONTHS.month)))
    )
    changes = read_history(FRAME["Close"].pct_change(), kind="returns")
    np.testing.assert_allclose(changes.log_returns, np.diff(np.log(PRICES)))
    assert_prices(read_history(FRAME, column=2))
    with pytest.raises(ValueError, match="no column holds dates"):
        read_history(pd.Series(PRICES))


def test_size_limits(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(2 * grid.MAX_BYTES)
    with pytest.raises(ValueError, match="50 MB"):
        read_history(tmp_path / "huge.csv")
    assert "500,000 rows" in refusal("2020-01-01,1\n" * (grid.MAX_ROWS + 1))
    assert "5,000 columns" in refusal(PLAIN + "," * 6000)
    with pytest.raises(ValueError, match="500,000 rows"):
        read_history(pd.Series(np.ones(grid.MAX_ROWS + 1)))
    monkeypatch.setattr(grid, "MAX_BYTES", 1_000_000)
    assert "unpacked" in refusal(archive({"[Content_Types].xml": "", "xl/a.xml": " " * 2_000_000}))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"<!DOCTYPE html><html>Too many requests</html>", "web page"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "xls"),
        (
            b'<?xml version="1.0"?><Workbook xmlns="urn:schemas-microsoft-com:office:spreadsheet">',
            "XML workbook; open it in a spreadsheet and save it as xlsx",
        ),
        (b"PK\x03\x04 cut short", "damaged"),
        (archive({"[Content_Types].xml": "<"}), "damaged"),
        (archive({"a.csv": PLAIN, "b.csv": PLAIN}), "archive"),
        (bytes(range(256)), "not text"),
        (table("Date,Close", iso(DAYS), ["null"] * 60), "numbers"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 20 else "",
)
def test_what_is_not_a_table(content, cause):
    assert cause in refusal(content)


def test_what_is_not_a_local_file(tmp_path):
    for source, cause in (
        (tmp_path / "absent.csv", "cannot open"),
        (tmp_path, "cannot open"),
        ("https://example.invalid/spx.csv", "local"),
    ):
        with pytest.raises(ValueError, match=cause):
            read_history(source)
    with pytest.raises(TypeError, match="source"):
        read_history(PRICES)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("kind", "yield"),
        ("unit", "bp"),
        ("unit", "percent"),
        ("periods_per_year", 0),
        ("periods_per_year", float("nan")),
        ("periods_per_year", "daily"),
        ("day_first", "no"),
        ("column", 1.5),
        ("start", "soon"),
        ("end", "1999"),
        ("resample", "hourly"),
        ("duplicates", True),
        ("decimal", ";"),
        ("separator", ",,"),
        ("separator", ";"),
        ("encoding", "klingon"),
        ("encoding", "utf-32"),
        ("sheet", 1),
        ("dividend_yield", 2),
        ("dividend_kind", "yearly"),
        ("averaged", "yes"),
        ("splits", True),
    ],
)
def test_bad_arguments_are_named(name, value):
    with pytest.raises((ValueError, TypeError), match=f"{name}="):
        read(PLAIN, **{name: value})


@settings(max_examples=100)
@given(
    st.lists(st.tuples(st.integers(0, 400), st.text('",;\n\t .-%e019²é', max_size=6)), max_size=6)
)
@example(edits=[(17, ""), (55, "1")])
def test_damage_gives_a_history_or_a_refusal(edits):
    text = PLAIN[:400]
    for position, insert in edits:
        text = text[:position] + insert + text[position + 1 :]
    try:
        history = read(text)
    except ValueError as error:
        assert str(error).startswith("open file: ")
    else:
        assert np.isfinite(history.log_returns).all()
