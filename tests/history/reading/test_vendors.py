"""Generated files with the quirks of each vendor's downloads."""

import numpy as np
import pytest

from tests.history.reading.samples import (
    CASH,
    DAYS,
    MONTHS,
    PERCENT,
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

OTHER = PRICES[::-1]
VOLUME = np.arange(60) * 1013 + 20_100_000
YYYYMM = [f"{month:%Y%m}" for month in MONTHS]


def test_yahoo_prefers_the_adjusted_close():
    header = "Date,Open,High,Low,Close,Volume,Adj Close"
    history = read(table(header, iso(DAYS), *[OTHER] * 4, VOLUME, PRICES))
    assert_prices(history)
    assert history.column == "Adj Close"
    assert "dividends" not in history.summary()


def test_an_adjusted_close_that_equals_the_close_has_no_dividends():
    assert "leaves out dividends" in str(
        read(table("Date,Close,Adj Close", iso(DAYS), *[PRICES] * 2))
    )


@pytest.mark.parametrize("event", ['"0.24 Dividend"', '"4:1 Stock Splits",,', "0.2 Dividend," * 3])
def test_yahoo_page_with_dividend_rows(event):
    dates = in_quotes(f"{day:%b %d, %Y}" for day in DAYS)
    header = "Date,Open,Close Close price adjusted for splits.,Adj Close**"
    lines = table(header, dates, OTHER, OTHER, in_quotes(f"{p:,}" for p in PRICES)).splitlines()
    for position in range(55, 0, -6):
        lines.insert(position, f"{dates[position - 1]},{event}")
    assert_prices(read("\n".join([*lines, "*Close price adjusted for splits."])))


def test_yfinance_heads_its_dates_price():
    header = "Price,Close,High,Volume\nTicker,LOW,LOW,LOW\nDate,,,"
    assert_prices(read(table(header, iso(DAYS), PRICES, OTHER, VOLUME)))


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        (
            "Price,Close,Close,Low,Low\nTicker,AAA,LOW,AAA,LOW\nDate,,,,",
            (OTHER, PRICES, OTHER, OTHER),
        ),
        ("Price,Close,,Low,\nTicker,AAA,LOW,AAA,LOW\nDate,,,,", (OTHER, PRICES, OTHER, OTHER)),
        ("Ticker,AAA,AAA,LOW,LOW\nPrice,Low,Close,Low,Close\nDate,,,,", (*[OTHER] * 3, PRICES)),
    ],
)
def test_yfinance_with_several_tickers(header, columns):
    text = table(header, iso(DAYS), *columns)
    assert "'Close AAA', 'Close LOW'" in refusal(text)
    assert_prices(read(text, column="Close LOW"))


def test_a_ticker_alone_picks_its_close():
    header = "Price,Close,Close,Open,Open\nTicker,A,MSFT,A,MSFT\nDate,,,,"
    assert_prices(read(table(header, iso(DAYS), OTHER, PRICES, OTHER, OTHER), column="msft"))


def test_tickers_listed_under_one_another():
    text = table("Date,Ticker,Close", iso(DAYS) * 2, ["X"] * 60 + ["SPY"] * 60, [*OTHER, *PRICES])
    assert "column='X'" in refusal(text, duplicates="last")
    assert_prices(read(text, column="SPY"))
    assert_prices(read(text, column="SPY Close"))


@pytest.mark.parametrize(("header", "gap"), [("DATE,SP500", "."), ("observation_date,DJIA", "")])
def test_fred_levels(header, gap):
    history = read(table(header, iso(DAYS), [*PRICES[:9], gap, *PRICES[10:]]))
    assert_prices(history, DAYS.delete(9), np.delete(PRICES, 9))
    assert history.dropped == {"with no value": 1}


def test_fred_suffixes():
    def fred(code, values):
        return table(f"observation_date,{code}", iso(MONTHS), values)

    assert_returns(read(fred("SP500_PCH", PERCENT)))
    assert_returns(read(fred("SP500_PCH", PERCENT / 50)), PERCENT / 50)
    assert_returns(read(fred("SP500_CCH", 100 * np.log1p(PERCENT / 100))))
    assert_prices(read(fred("SP500_NBD20010101", PRICES), averaged=False), MONTHS, PRICES, 12)
    assert read(fred("CPIAUCSL", np.sort(PRICES))).kind == "cpi"
    for suffix in ("PC1", "CH1", "CHG", "PCA", "CCA"):
        assert "not prices or returns" in refusal(fred(f"SP500_{suffix}", PERCENT))
    assert "logs of prices" in refusal(fred("SP500_LOG", np.log(PRICES)))
    assert "yield" in refusal(fred("DGS10_PCH", PERCENT))


def french(header, *columns):
    return (
        "This file was created, with commas, from the 202412 database.\r\n\r\n"
        + table(header, YYYYMM, *([f"{value:8.2f}" for value in column] for column in columns))
        + "\n Annual Factors: January-December \n"
        + table(header, range(2001, 2006), *(column[:5] for column in columns))
        + "\nCopyright 2024 Somebody\n"
    )


@pytest.mark.parametrize("factors", [["SMB", "HML"], ["SMB", "HML", "RMW", "CMA"]])
def test_french_market_is_excess_plus_cash(factors):
    header = ",".join(["", "Mkt-RF", *factors, "RF"])
    history = read(french(header, PERCENT, *[PERCENT[::-1]] * len(factors), CASH))
    assert_returns(history, PERCENT + CASH)
    np.testing.assert_allclose(history.cash_log_returns, np.log(1 + CASH / 100))
    assert (history.column, history.cash_column) == ("Mkt-RF + RF", "RF")
    assert history.dropped["in other tables"] == 5


def test_french_portfolios_read_the_first_table_and_its_missing_code():
    text = "".join(
        f"\n  Average {weights} Weighted Returns -- Monthly\n"
        + table(",NoDur,Hlth ", YYYYMM, values, [-99.99] * 12 + list(values[12:]))
        for weights, values in (("Value", PERCENT), ("Equal", PERCENT[::-1]))
    )
    assert "column='NoDur'" in refusal(text)
    assert_returns(read(text, column="NoDur"))
    np.testing.assert_array_equal(read(text, column="Hlth").values, PERCENT[12:])


def test_french_aligned_text():
    text = table("        Mkt-RF     SMB      RF", YYYYMM, PERCENT, PERCENT, CASH, separator="    ")
    assert_returns(read(text), PERCENT + CASH)


def test_nasdaq_dollars_newest_first():
    dates, prices = [f" {day:%m/%d/%Y}" for day in DAYS], [f" ${price}" for price in PRICES]
    header = "Date, Close/Last, Volume, Open"
    assert_prices(read(table(header, dates[::-1], prices[::-1], VOLUME, prices)))


@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        ("Date,Price,Open,High,Low,Vol.,Change %", "utf-8-sig"),
        ("Datum,Zuletzt,Eröffn.,Hoch,Tief,Vol.,+/- %", "cp1252"),
        ("Date,Dernier,Ouv., Plus Haut,Plus Bas,Vol.,Variation %", "utf-8"),
        ("Fecha,Último,Apertura,Máximo,Mínimo,Vol.,% var.", "mac_roman"),
        ("Data,Ultimo,Apertura,Massimo,Minimo,Vol.,Var. %", "utf-16"),
        ("Data,Último,Abertura,Máxima,Mínima,Vol.,Var%", "cp1252"),
        ("Datum,Laatste,Open,Hoog,Laag,Vol.,+/- %", "utf-16-be"),
        ("Data,Ostatnio,Otwarcie,Max.,Min.,Wol.,Zmiana%", "utf-8"),
        ("Data,Zamknięcie,Otwarcie,Najwyższy,Najniższy,Wolumen,Zmiana", "cp1250"),
        ("Data,Zamkniecie,Otwarcie,Najwyzszy,Najnizszy,Wolumen,Zmiana", "ascii"),
        ("Datum,Senaste,Öppen,Högst,Lägst,Vol.,+/- %", "cp1252"),
        ("Tarih,Şimdi,Açılış,Yüksek,Düşük,Hac.,Fark %", "cp1254"),  # noqa: RUF001
        ("Дата,Цена,Откр.,Макс.,Мин.,Объём,Изм. %", "cp1251"),
        ("日期,收盘,开盘,高,低,交易量,涨跌幅", "gb18030"),
        ("日期,收盘价,开盘价,最高价,最低价,成交量,涨跌额", "gbk"),
        ("Data,Kurs zamknięcia,Kurs otwarcia,Max,Min,Obroty,Zmiana", "cp1250"),
        ("日期,收市,開市,高,低,成交量,升跌率 %", "cp950"),
        ("日付け,終値,始値,高値,安値,出来高,変化率 %", "cp932"),
        ("날짜,종가,시가,고가,저가,거래량,변동 %", "cp949"),
    ],
)
@pytest.mark.parametrize("case", [str, str.upper])
def test_investing_in_each_language(header, encoding, case):
    columns = (
        [f"{day:%d.%m.%Y}" for day in DAYS],
        map(european, PRICES),
        *[list(map(european, OTHER))] * 3,
        ["1,43B"] * 60,
        [f"{european(change)}%" for change in PERCENT],
    )
    text = table(",".join(in_quotes(case(header).split(","))), *map(in_quotes, columns))
    is_found = encoding.startswith(("utf", "ascii", "cp1252", "cp932"))
    history = read(text.encode(encoding), encoding=None if is_found else encoding)
    assert_prices(history)
    assert history.column == case(header).split(",")[1]


def test_garbled_names_lead_to_the_encoding():
    text = table("Дата;Откр.;Цена", iso(DAYS), OTHER, PRICES, separator=";")
    assert "garbled pass encoding=" in refusal(text.encode("cp1251"))


def test_pound_signs_in_cp1252():
    assert_prices(read(table("Date,Close", iso(DAYS), [f"£{p}" for p in PRICES]).encode("cp1252")))


@pytest.mark.parametrize("separator", [",", ";"])
def test_shiller_october_is_not_january(separator):
    months = MONTHS.shift(-130 * 12)
    header = (
        ",,,,,,\nA title,,,,,,Cyclically\n,S&P,,,,,Real\n,Comp.,Dividend,Earnings,Date,Real,Total\n"
        "Date,P,D,E,Fraction,Price,Price"
    )
    dates = [f"{month:%Y.%m}".rstrip("0") for month in months]
    fractions = [f"{month.year + (month.month - 0.5) / 12:.2f}" for month in months]
    text = table(header, dates, PRICES, CASH, CASH, fractions, OTHER, OTHER) + ",A footnote,,,,,\n"
    assert "1871.1," in text
    text = text.replace(",", separator)
    assert_prices(read(text, column="P"), months, PRICES, 12)
    assert_prices(read(text, column="P", date_column=5), months, PRICES, 12)
    assert read(text, column="Real Price").values[0] == OTHER[0]
    if separator == ";":
        assert_prices(read(text.replace(".", ","), column="P"), months, PRICES, 12)


def test_stooq_bulk_file():
    header = "<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<CLOSE>,<VOL>,<OPENINT>"
    dates = [f"{day:%Y%m%d}" for day in DAYS]
    columns = ["X.US"] * 60, ["D"] * 60, dates, ["000000"] * 60, OTHER, PRICES, VOLUME, [0] * 60
    assert_prices(read(table(header, *columns)))
