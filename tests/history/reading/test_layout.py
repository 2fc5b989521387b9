"""How a table is written down does not change what is read from it."""

import numpy as np
import pytest

from tests.history.reading.samples import (
    CASH,
    DAYS,
    MONTHS,
    PERCENT,
    PLAIN,
    PRICES,
    assert_prices,
    assert_returns,
    european,
    in_quotes,
    iso,
    read,
    refusal,
    table,
)

LINES = PLAIN.splitlines()
OTHER = PRICES[::-1]

REWRITTEN = {
    "windows": PLAIN.replace("\n", "\r\n"),
    "old mac": PLAIN.replace("\n", "\r"),
    "blank lines": PLAIN.replace("\n", "\n \n"),
    "tabs": PLAIN.replace(",", "\t"),
    "bars": PLAIN.replace(",", " | "),
    "spaces": PLAIN.replace(",", " "),
    "aligned": table("Date          Adj Close    Low", iso(DAYS), PRICES, OTHER, separator="    "),
    "declared separator": "sep=;\n" + PLAIN.replace(",", ";"),
    "trailing separator": PLAIN.replace("\n", ",\n"),
    "lines in quotes": "\n".join(in_quotes(LINES)),
    "wrapped header": PLAIN.replace("Close", '"Adj\nClose"'),
    "open quote in title": 'The "best fund\n' + PLAIN,
    "titles": "Prices, daily; 2021\nSymbol,SPY\nExported,2024-01-31\n\n" + PLAIN,
    "dated title": "2024-01-31\n" + PLAIN,
    "dated comment": "# Exported: 2024-01-31\n# Rows: 60\n" + PLAIN.replace(",", ";"),
    "dated details": "2024-01-31,60\n" + PLAIN,
    "stray control": "Prices\0\n" + PLAIN,
    "month beside the day": table("Date,Period,Close", iso(DAYS), DAYS.strftime("%Y%b"), PRICES),
    "units": PLAIN.replace("Close\n", "Close\n,USD\n"),
    "averages below": PLAIN + "\nAverages\n" + "1928-2021,9.5\n10 years,7.1\n" * 3,
    "footer": PLAIN + "\nTotal,60123.5\nHighest: 1,100\nSource: somebody, 2021\n",
    "comment": "\n".join([*LINES[:2], "# checked, twice", *LINES[2:]]),
    "newest first": "\n".join([LINES[0], *LINES[:0:-1]]),
    "shuffled": "\n".join([LINES[0], *np.random.default_rng(0).permutation(LINES[1:])]),
    "two downloads joined": "\n".join([*LINES[:40], LINES[0], *LINES[30:]]),
    "saved index": table(",Date,SPX", range(1990, 2050), iso(DAYS), PRICES),
    "named index": table("index,Date,SPX", range(60), iso(DAYS), PRICES),
    "dates last": table("Close,Date", PRICES, iso(DAYS)),
    "no label over dates": table("Open,Close", iso(DAYS), OTHER, PRICES),
    "numeric ticker": table("Date,7203", iso(DAYS), PRICES),
    "download date": table("As of,Date,Close", ["2024-01-31"] * 60, iso(DAYS), PRICES),
}


@pytest.mark.parametrize("name", REWRITTEN)
def test_layouts(name):
    assert_prices(read(REWRITTEN[name]))


@pytest.mark.parametrize(
    "spell",
    [
        european,
        "{:,.2f}".format,
        "${:,.2f}".format,
        "{:.2f} USD".format,
        "{:.5e}".format,
        '="{}"'.format,
        lambda price: f"{european(price)} €",
        lambda price: f"R$ {european(price)}",
        lambda price: f"{price:,.2f}".replace(",", "\u2019"),
        lambda price: european(price).replace(".", "\u00a0") + " zł",
        lambda price: european(price).replace(".", "\u202f"),
    ],
)
def test_spellings_of_a_price(spell):
    assert_prices(read(table("Date;Close", iso(DAYS), map(spell, PRICES), separator=";")))


@pytest.mark.parametrize("negative", ["-{}%", "\u2212{} %", "({}%)", "-%{}", "{}%-"])
def test_spellings_of_a_loss(negative):
    cells = [negative.format(-value) if value < 0 else f"+{value}%" for value in PERCENT]
    assert_returns(read(table("Date,Fund", iso(MONTHS), cells)))


def test_a_dash_for_no_cents_is_not_a_minus():
    cells = [f"{price:.0f},-" for price in PRICES]
    assert_prices(read(table("Datum;Kurs", iso(DAYS), cells, separator=";")), prices=PRICES.round())


def test_dated_details_above_rows_without_values():
    assert_prices(
        read(
            "Exported 2024-01-31\nDate;Close\n2021-01-01;\n"
            + "\n".join(LINES[1:]).replace(",", ";")
        )
    )


def test_a_mark_before_three_digits():
    whole = PRICES.round()
    cells = [european(price)[:-3] for price in whole]
    assert_prices(read(table("Datum;Kurs", iso(DAYS), cells, separator=";")), prices=whole)
    cells = [european(price + 1000)[:-3] for price in whole]
    text = table("Datum;Kurs", iso(DAYS), cells, separator=";")
    assert "scales it by 1,000" in read(text).summary()
    np.testing.assert_allclose(read(text).log_returns, np.diff(np.log(whole + 1000)), atol=1e-12)
    assert_prices(read(text, decimal=","), prices=whole + 1000)
    assert_prices(read(text, decimal="."), prices=(whole + 1000) / 1000)
    assert "pass decimal='.' or decimal=','" in refusal(text + "2021-03-29;2,5\n2021-03-30;2.5\n")
    text = table("Datum;Kurs;Hoch", iso(DAYS), cells, map(european, PRICES), separator=";")
    assert_prices(read(text), prices=whole + 1000)


def test_the_wrong_decimal_mark_is_refused():
    assert "decimal=" in refusal(PLAIN, decimal=",")


@pytest.mark.parametrize(
    "spell", ["{:,.2f}".format, lambda price: f"{price:.2f}".replace(".", ",")]
)
def test_a_number_split_by_its_own_comma(spell):
    assert "quotes" in refusal(table("Date,Close", iso(DAYS), map(spell, PRICES)))


def test_a_name_split_by_its_own_space():
    text = table("Date Adj Close Volume", iso(DAYS), PRICES, OTHER, separator=" ")
    assert "in quotes" in refusal(text)
    assert_prices(read(text.replace("Adj Close", '"Adj Close"')))


def test_a_column_is_named_by_its_title_and_not_by_an_attribute():
    top = '"";AB.C.1\n"";Musterindex\nDezimalstellen;2\nDimension;Eins\nEinheit;{}\nQuelle;Amt'
    history = read(table(top.format("Index"), iso(DAYS), PRICES, separator=";"))
    assert_prices(history)
    assert history.column == "Musterindex"
    rates = table(top.format("PROZENT"), iso(DAYS), PRICES / 250, separator=";")
    assert "'Musterindex' is a yield" in refusal(rates)


def test_a_last_line_that_was_cut_short():
    text = table("Date,Close,Volume", iso(DAYS), PRICES, [500] * 60)
    history = read(text[: text.rindex(",") - 5])
    assert_prices(history, DAYS[:-1], PRICES[:-1])
    assert history.dropped == {"cut short": 1}


def test_no_header():
    text = table("", iso(MONTHS), PERCENT, OTHER, OTHER, CASH)
    assert "no header" in refusal(text)
    assert "column='2+5' with cash_column=5" in refusal(text)
    for column in ("2+5", "2 + 5"):
        history = read(text, column=column, cash_column=5)
        assert_returns(history, PERCENT + CASH)
        np.testing.assert_allclose(history.cash_log_returns, np.log(1 + CASH / 100))
    assert_prices(read("\n".join(LINES[1:])))
    assert "may be a yield" in refusal(table("", iso(DAYS), PRICES / 250))


@pytest.mark.parametrize(
    "names",
    [
        "SPY,QQQ",
        "SPY,LOW",
        "SPY,Gold Price",
        "A.Close,B.Adjusted",
        "Close,Close",
        "Bonds,Small Cap",
        "PRC,RET",
    ],
)
def test_several_plausible_columns(names):
    text = table(f"Date,{names}", iso(DAYS), OTHER, PRICES)
    assert "column=" in refusal(text)
    assert_prices(read(text, column=3))


@pytest.mark.parametrize(
    "names",
    [
        "Prev Close,Close",
        "Volume,SPY",
        "Return,Price",
        "X.Close,X.Adjusted",
        "Mine,close",
        "CPI,X",
        "Close,Split Adjusted Close",
        "4. close,5. adjusted close",
        "X Volume,X",
    ],
)
def test_one_plausible_column(names):
    assert_prices(read(table(f"Date,{names}", iso(DAYS), OTHER, PRICES)))


@pytest.mark.parametrize("argument", ["column", "cash_column", "date_column"])
def test_a_column_that_is_not_there(argument):
    message = refusal(PLAIN, **{argument: "Nothing"})
    assert "'Nothing'" in message
    assert f"pass {argument}=" in message


def test_a_file_of_dividends():
    assert "not prices or returns" in refusal(table("Date,Dividends", iso(MONTHS), CASH))
