"""One menu of funds, typed in many ways, and the slips that must not pass."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

from jaxmv.history.funds_file import read_funds
from tests.history.reading.workbooks import ods, xls

NAMES = ("Stocks", "Bonds", "Property", "Cash")
MU, SIGMA = [0.07, 0.035, 0.055, 0.01], [0.16, 0.05, 0.12, 0]
CORRELATION = [[1, 0.2, 0.6, 0], [0.2, 1, -0.1, 0], [0.6, -0.1, 1, 0], [0, 0, 0, 1]]
BOUNDS = ((0, 0.8), (0.1, 1), (0, 0.25), (0, 1))

ROWS = """Fund,Return,Volatility,Min,Max
Stocks,7,16,0,80
Bonds,3.5,5,10,100
Property,5.5,12,0,25
Cash,1,0,0,100
"""
BLOCK = """,Stocks,Bonds,Property
Stocks,1,0.2,0.6
Bonds,0.2,1,-0.1
Property,0.6,-0.1,1
"""
BELOW = f"{ROWS}\nCorrelations\n{BLOCK}"


def beside(*tails):
    return "".join(f"{row},{tail}\n" for row, tail in zip(ROWS.split(), tails, strict=True))


BESIDE = beside("Stocks,Bonds,Property,Cash", "1", "0.2,1", "0.6,-0.1,1", "")
WAYS = {
    "lower triangle": BESIDE,
    "upper triangle": beside("Stocks,Bonds,Property", "1,0.2,0.6", ",1,-0.1", ",,1", ""),
    "no diagonal": beside("Stocks,Bonds", "", "0.2", "0.6,-0.1", "-,-"),
    "another order": beside("Property,Stocks,Bonds", "0.6,1,0.2", "-0.1,0.2,1", "1,0.6,-0.1", ""),
    "abbreviated": beside("Eq,FI,RE,C", "1", "0.2,1", "0.6,-0.1,1", "0,0,0,1"),
    "one heading": beside("Correlations", "100", "20,100", "60,-10,100", ""),
    "two header rows": beside("Correlation\n,,,,,Stocks,Bonds", "", "20%", "60%,(10%)", ""),
    "rows named again": beside(
        ",,Bonds,Stocks,Property",
        ",Bonds,1",
        ",Stocks,0.2,1",
        ",Property,-0.1,0.6,1",
        ",Cash",
    ).replace("Max,,,", "Max,,"),
    "below": BELOW,
    "below, untitled": ROWS + BLOCK,
    "below, no header": ROWS + "Stocks,1\nBonds,0.2,1\nProperty,0.6,-0.1,1\n",
    "below, no corner": ROWS + BLOCK[1:],
    "below, in another order": ROWS + "Correlation,Property,bonds\nBONDS,-0.1\nStocks,0.6,0.2\n",
    "above": BLOCK + ROWS,
    "pairs": ROWS + "Correlations\nStocks,Bonds,0.2\nProperty,Stocks,0.6\nBonds,Property,-0.1\n",
    "titles": f"Assumptions for 2026\nPrepared by,Jo\n\n{BELOW}\nSource: our adviser, 2025\n",
    "groups": BELOW.replace("Stocks,7", "Growth\nStocks,7").replace("\n\n", "\nTotal,,,10,305\n"),
    "semicolons": BELOW.replace(",", ";").replace(".", ","),
    "three decimals": BESIDE.replace(",", ";").replace("3.5", "3,500").replace(".", ","),
    "tabs": BESIDE.replace(",", "\t"),
    "fractions": """Asset class,Exp. return,Std dev,Lower bound,Upper bound
Stocks,0.07,0.16,,0.8
Bonds,0.035,0.05,0.1,
Property,0.055,0.12,,0.25
Cash,0.01,-,,no limit
"""
    + BLOCK,
    "signs and ranges": """#,Ticker,Name,Risk,Geometric return,Arithmetic return,Range
1,EQ,Stocks,16%,,7%,0-80%
2,BD,Bonds,5 %,,3.5%,10% to 100%
3,RE,Property,12%,,5.5%,0 - 25%
4,CA,Cash,0,,1%,
Correlation matrix,EQ,BD,RE
EQ,1
BD,.2,1
RE,.6,-.1,1
""",
    "across": """,Stocks,Bonds,Property,Cash
Expected return (%),7,3.5,5.5,1
Volatility (%),16,5,12,0
Min (%),0,10,0,0
Max (%),80,100,25,100
Correlations
Stocks,1,0.2,0.6
Bonds,,1,-0.1
Property,,,1
""",
}


def read(content, **options):
    data = content.encode() if isinstance(content, str) else content
    return read_funds(io.BytesIO(data), **options)


def assert_the_menu(funds):
    assert (funds.names, funds.bounds) == (NAMES, BOUNDS)
    np.testing.assert_array_equal([funds.mu, funds.sigma], [MU, SIGMA])
    np.testing.assert_array_equal(funds.correlation, CORRELATION)


def cells(text):
    def cell(text):
        return float(text) if text[-1:].isdigit() else text

    return [list(map(cell, line.split(","))) for line in text.splitlines()]


def xlsx(sheets, in_percent=False):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    for row in book.worksheets[0].iter_rows(min_row=2, min_col=2) if in_percent else ():
        for cell in row:
            cell.value, cell.number_format = cell.value / 100, "0.0%"
    book.save(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("way", WAYS)
def test_each_way_of_typing_gives_the_same_funds(way):
    assert_the_menu(read(WAYS[way]))


@pytest.mark.parametrize("write", [xlsx, xls, ods, lambda sheets: xlsx(sheets, in_percent=True)])
def test_correlations_on_another_sheet(write):
    assert_the_menu(read(write({"Funds": cells(ROWS), "Notes": [["Draft"]], "Corr": cells(BLOCK)})))


def test_a_sheet_for_each_scenario():
    poor = cells(ROWS.replace("Stocks,7", "Stocks,4"))
    book = xlsx({"Poor": poor, "Base": cells(ROWS), "Corr": cells(BLOCK)})
    assert_the_menu(read(book, sheet="base"))
    assert read(book, sheet=1).mu[0] == 0.04
    with pytest.raises(ValueError, match=r"several sheets.*sheet='Poor'"):
        read(book)
    with pytest.raises(ValueError, match="sheet='Corr' has no table"):
        read(book, sheet="Corr")


def test_a_frame_and_a_path(tmp_path):
    (path := tmp_path / "funds.csv").write_text(BESIDE)
    assert_the_menu(read_funds(path))
    assert_the_menu(read_funds(pd.read_csv(path)))


def test_names_that_sound_like_headings():
    names = ("Min Vol", "Total Return Bond", "Small Cap", "Cash")
    for text in (BESIDE, BELOW, ROWS + BLOCK):
        for old, new in zip(NAMES, names, strict=True):
            text = text.replace(old, new)
        funds = read(text)
        assert (funds.names, funds.bounds, list(funds.mu)) == (names, BOUNDS, MU)
        np.testing.assert_array_equal(funds.correlation, CORRELATION)


def test_one_fund_and_cash_need_no_correlation_and_an_unread_column_is_named():
    with pytest.warns(UserWarning, match="'Max fee' was not read"):
        funds = read("Fund,Return,Vol,Max fee\nStocks,7,16,0.2\nMoney market,1,0.5,0.1\n")
    assert (list(funds.sigma), funds.correlation[0, 1], funds.bounds) == ([0.16, 0.005], 0, None)


def test_a_title_that_says_geometric_is_a_warning():
    with pytest.warns(UserWarning, match="half the variance"):
        read("All returns are geometric\n" + BELOW)


@pytest.mark.filterwarnings("ignore:the funds' column")
@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (BELOW, "Volatility", "Variance", "no table of funds.*'Fund, Return, Volatility'"),
        (BELOW, "Return", "Geometric return", "'Geometric return' is not.*half the variance"),
        (BELOW, "Volatility", "Monthly vol", "'Monthly vol' is not a year's"),
        (BELOW, "Min", "Real return", "several columns.*'Return', 'Real return'"),
        (BELOW, "3.5", "", "the return of 'Bonds' is blank"),
        (BELOW, "Stocks,7", "Stocks,", "the return of 'Stocks' is blank"),
        (BELOW, "Stocks,7", "Stocks,tbc", "'Stocks', 'tbc', is not a number"),
        (BELOW, "3.5,5", "3.5,", "the volatility of 'Bonds' is blank"),
        (BELOW, "0,80", "0,#REF!", "max of 'Stocks', '#REF!', is not a number"),
        (BELOW, "3.5,5", "0.035,0.05", "'Bonds', '0.035', looks like a fraction"),
        (BELOW, "3.5", "3,5", "has no heading.*decimal comma"),
        (BELOW, "Bonds,3.5", "Stocks,3.5", "'Stocks' is listed twice"),
        (BELOW, "Bonds,3.5", ",3.5", "line 3 has no name"),
        (BELOW, "Property,5.5", "5.5", "line 4 has no name"),
        (BELOW, "7,16", "16", "'Stocks' has correlations, but a volatility of 0"),
        (BELOW, "0,25", "30,25", "bounds of 'Property' are 0.3 and 0.25"),
        (BELOW, "10,100", "0.1,1", "'Bonds', '0.1', looks like a fraction"),
        (BELOW, "Bonds,0.2,1", "Bonds,0.3,1", "not symmetric"),
        (BELOW, "1,0.2,0.6\nBonds", "1\nBond", "'Bond' on line 10.*spell each name"),
        (BELOW, "Stocks,1,", "Stocks,0.0256,", "'Stocks' with itself.*not covariances"),
        (BELOW, "Correlations\n", "Correlations\n" + BLOCK, "two rows of correlations"),
        (BELOW, "Correlations\n", "Fund,Min,Max\nCash,0,5\n", "bounds apart"),
        (BELOW, "Correlations\n", "Stressed\n" + ROWS, "a second table"),
        (BESIDE, "0.6,", ",", "'Stocks' with 'Property' is missing"),
        (BESIDE, "0.6,", "60,", "'Property' with 'Stocks', '60', is not from -1 to 1"),
        (BESIDE, "0.6,-0.1", "0.9,-0.9", "not positive semi-definite"),
        (BESIDE, "Cash,1,0", "Cash plus,4,8", "'Stocks' with 'Cash plus' is missing"),
        (ROWS, "", "", "'Stocks' with 'Bonds' is missing; give a matrix"),
        ("Fund,Return,Vol\nA,0.07,16\nCash,0.01,0", "", "", "'0.07', could be a fraction or"),
        ("Fund,Return,Vol\nA,1.07,0.16\nCash,1.01,0", "", "", "'1.07', could be a fraction or"),
        ("Fund,Return %,Vol %\nA,0.07,0.16\nCash,0,0", "", "", "'0.16', could be a fraction or"),
        ("Fund,Return,Vol\nA,7%,16%\nCash,0.5,0", "", "", "'0.5', could be a fraction or"),
        ("Fund,Return,Vol,Min\nA,7,16,0\nCash,1,0,1", "", "", "min of 'Cash', '1', could be"),
        ("Fund,Return,Vol\nA,7,16\n", "", "", "only fund is 'A'"),
        ("", "", "", "no table of funds"),
    ],
    ids=lambda value: value[:20],
)
def test_slips_are_named(text, old, new, message):
    with pytest.raises(ValueError, match=f"^open file: .*{message}"):
        read(text.replace(old, new, 1))
