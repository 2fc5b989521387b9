"""The words of headers and dates, in the languages in which market data are exported."""

# ruff: noqa: RUF001

import re
import unicodedata
from dataclasses import dataclass
from functools import cache, lru_cache

# Each tag's words and phrases, separated by commas. Case and accents do not matter.
_WORDS = {
    "date": """date, dates, datetime, timestamp, time, period, observation date, tradedate,
        caldt, yyyyq, yyyyqq, unix, epoch,
        yyyymm, yyyymmdd, datum, zeit, fecha, periodo, data, datums, tarih, dato,
        päivämäärä, pvm, tanggal, ngày, ημερομηνία, дата, 日期, 时间, 時間, 日付, 日付け,
        年月日, 年月, 날짜, 일자""",
    "year": "year, yr, yyyy, jahr, année, año, anno, ano, jaar, rok, år, yıl, год, 年, 年份",
    "month": "month, monat, mois, mes, mese, maand, miesiąc, månad, ay, месяц, 月, 月份",
    "quarter": "quarter, qtr, quartal, trimestre, kwartaal, kwartał, kvartal, квартал, 季度",
    "day": "day, tag, jour, día, giorno, dag, dzień, gün, день, 日",
    "adjusted": """adj, adjusted, ber, bereinigt, bereinigter, angepasster, ajusté, ajustée,
        ajustado, ajustada, ajus, aggiustata, aggiustato, rettificata, aangepast, aangepaste,
        skorygowane, justerad, düzeltilmiş, скорр, 调整后, 調整後, 复权, 后复权, 前复权, 수정""",
    "close": """close, closing, schluss, schlusskurs, schlußkurs, schlusspreis, clôture, clot,
        fermeture, cierre, chiusura, fechamento, fecho, slot, slotkoers, zamknięcie, zamknięcia,
        stängning, stängningskurs, slutkurs, sluttkurs, lukkekurs, päätöskurssi, kapanış,
        закрытие, закрытия, закр, κλείσιμο, 收盘, 收盘价, 收盤, 收盤價, 收市, 收市價, 終値,
        종가""",
    "price": """price, prices, px, last, nav, settle, settlement, kurs, preis, zuletzt,
        letzter, rücknahmepreis, cours, prix, dernier, valeur liquidative, precio, último,
        última, cotización, valor liquidativo, prezzo, quotazione, preço, cotação, koers, prijs,
        laatste, cena, ostatnio, pris, senaste, senast, sidste, siste, viimeisin, fiyat, fiyatı,
        şimdi, son, terakhir, lần cuối, τελευταία, цена, курс, последняя, послед, 价格, 價格,
        最新价, 净值, 单位净值, 価格, 株価, 基準価額, 현재가""",
    "level": """index, level, value, values, indexvalue, wert, stand, indexstand, indice,
        valeur, valor, valore, waarde, indeks, wartość, värde, endeks, değer, индекс, значение,
        指数""",
    "intraday": """open, opening, high, low, max, min, bid, ask, erster, eröffnung, eröffn,
        eröffnungskurs, hoch, tief, tageshoch, tagestief, höchstkurs, tiefstkurs, ouverture,
        ouv, haut, bas, apertura, abrir, máximo, mínimo, máx, massimo, abertura, máxima, mínima,
        hoog, laag, hoogste, laagste, openingskoers, otwarcie, otwarcia, najwyższy, najniższy,
        öppen, öppning, öppningskurs, högst, högsta, lägst, lägsta, açılış, yüksek, düşük, откр,
        открытие, открытия, макс, мин, максимум, минимум, 开盘, 开盘价, 開盤, 開市, 最高, 最低,
        高, 低, 始値, 高値, 安値, 시가, 고가, 저가""",
    "other": """volume, vol, turnover, trades, traded, shares, openint, open interest, previous,
        prev, preclose, average, avg, vwap, earnings, cape, fraction, factor, cap, volumen,
        umsatz, stück, stücke, vortag, veille, anterior, volumi, wolumen, wol, volym,
        omsättning, hacim, hac, объём, 成交量, 交易量, 成交额, 成交金额, 前收盘, 昨收, 出来高,
        売買高, 거래량""",
    "event": "split, splits, capital gain, capital gains, aktiensplit, fractionnement, 分割",
    "return": """return, returns, ret, rets, pct change,
        pctchange, performance, rendite, renditen, rendement, rendements, rentabilité,
        rendimiento, rentabilidad, retorno, retornos, rendimento, rendimenti, rentabilidade,
        zwrot, stopa zwrotu, avkastning, getiri, доходность, 收益率, 收益, 回报, 回报率, 報酬率,
        リターン, 収益率, 騰落率, 수익률""",
    "change": """change, chg, veränderung, änderung, variation, var, variación, variazione,
        variação, verandering, zmiana, förändring, fark, değişim, изм, изменение, 涨跌幅,
        涨跌额, 涨跌, 変化率, 前日比, 변동""",
    "log": """log, ln, logarithmic, continuously compounded, continuous, stetig, stetige,
        logarithmische, logarithmique, logarítmico, logarítmica, logaritmisch, logarytmiczna,
        logaritmisk, logaritmik, логарифмическая, лог, 对数, 對數, 対数, 로그""",
    "yield": """yield, yields, ytm, interest, rate, rates, libor, euribor, sofr, coupon,
        constant maturity, zins, zinsen, zinssatz, umlaufrendite, taux, tasa, interés, tasso,
        taxa, juros, rente, rentowność, oprocentowanie, ränta, faiz, ставка, 利率, 利回り, 金利,
        금리""",
    "cpi": """cpi, hicp, cpih, consumer price index, consumer prices, rpi, vpi, hvpi,
        verbraucherpreisindex, prix à la consommation, ipc, ipch, ipca, kpi, tüfe, ипц,
        消费者物价指数, 消費者物価指数""",
    "inflation": """inflation, infl, inflationsrate, inflación, inflazione, inflação, inflatie,
        inflacja, enflasyon, инфляция""",
    "cash": """rf, rfree, riskfree, risk free, cash, tbill, tbills, t bill, t bills, bill, bills,
        treasury bill, treasury bills, risikolos""",
    "excess": "mkt rf, mktrf, rm rf, rmrf, mkt minus rf, excess",
    "real": """real, reel, reale, reell, deflated, inflation adjusted, adjusted for inflation,
        after inflation, inflationsbereinigt""",
    "nominal": "nominal, nominale, nominell",
    "total": "total, tr, tri, totalreturn, gesamt, net, gross",
    "cumulative": """cumulative, cumulated, accumulated, since inception,
        cum, cumul, cumulé, kumuliert, kumulierte, acumulado, 累计,
        累積""",
    "spanning": "ytd, year to date, trailing, rolling, annualized, annualised",
    "percent": "%, percent, percentage, pct, prozent, pourcentage, porcentaje, procent",
    # Words that say nothing about which series a column holds. The two long phrases are the
    # tooltips that come along when Yahoo's table is copied.
    "": """usd, eur, gbp, gbx, chf, jpy, cny, sek, pln, rub, brl, cad, aud, inr, in, of, de, di,
        do, en, the, daily, weekly, monthly, quarterly, annual, yearly, simple, 元, 円,
        close price adjusted for splits, and dividend and or capital gain distributions""",
}
# Words and phrases that mean something other than their parts, or carry two tags.
_COMPOUNDS = {
    ("adjusted", "close"): "adjclose, adjustedclose",
    ("adjusted",): "split adjusted, dividend adjusted, dividends reinvested",
    ("total",): "includes dividends, including dividends, incl dividends, with dividends",
    ("close", "price"): "closeprice, closingprice, lastprice",
    ("log", "return"): """logret, logrets, logreturn, logreturns, lret, lnret, lnreturn, logr, dlog,
        logrendite""",
    ("cumulative", "return"): "cumret, cumreturn, cumreturns",
    ("return",): "rate of return, return rate, dailyreturn, monthlyreturn, simplereturn",
    # CRSP's returns with dividends and without, and Goyal and Welch's twelve months of dividends.
    ("return", "total"): "vwretd, ewretd, spvw, totret, total ret",
    ("return", "exdividend"): """retx, vwretx, ewretx, spvwx, vwx, sprtrn, price return,
        price returns, capital return""",
    ("exdividend",): """ex dividend, ex dividends, ex div, without dividends, excluding dividends,
        excl dividends, price only""",
    ("event", "dividend"): """dividend, dividends, div, divs, d12, dividende, dividendes,
        dividenden, dividendo, dividendos, dywidenda, utdelning, temettü, дивиденд, дивиденды,
        股息, 股利, 配当, distribution, distributions""",
    ("price", "total"): "performanceindex, total return index",
}
# A month's names. Three or more leading letters stand for a name, if they fit one month only.
_MONTHS = (
    "january januar jänner janvier enero gennaio janeiro januari styczeń stycznia ocak "
    "январь января",
    "february februar février febrero febbraio fevereiro februari luty lutego şubat "
    "февраль февраля",
    "march märz maerz mrz mars marzo março maart mrt marzec marca mart marts март марта",
    "april avril abril aprile kwiecień kwietnia nisan апрель апреля",
    "may mai mayo maggio maio mei maj maja mayıs май мая",
    "june juni juin junio giugno junho czerwiec czerwca haziran июнь июня",
    "july juli juillet julio luglio julho lipiec lipca temmuz июль июля",
    "august août agosto augustus augusti sierpień sierpnia ağustos август августа",
    "september septembre septiembre settembre setembro wrzesień września eylül сентябрь сентября",
    "october oktober octobre octubre ottobre outubro październik października ekim октябрь октября",
    "november novembre noviembre novembro listopad listopada kasım ноябрь ноября",
    "december dezember décembre diciembre dicembre dezembro desember grudzień grudnia aralık "
    "декабрь декабря",
)
# Here "real" is part of a name, and says nothing of inflation.
_NOT_REAL = re.compile(r"\breal (estate|assets?|property|time)\b")
_UNACCENTED = str.maketrans({"\N{LATIN SMALL LETTER DOTLESS I}": "i", "ł": "l", "ø": "o"})
# From here up, scripts do not put spaces between words.
_FIRST_UNSPACED = "\u1100"
# A header is a few words. Cutting longer text keeps the work on any one cell small.
_LONGEST_LABEL = 200


@dataclass(frozen=True)
class Words:
    """What a label says: the tags of the words we know, and the rest, such as a ticker."""

    tags: frozenset[str]
    subject: str

    def has(self, *tags: str) -> bool:
        return not self.tags.isdisjoint(tags)


def fold(text: str) -> str:
    """Lower case without accents or full-width forms."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text.casefold()).translate(_UNACCENTED)
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def tokens(text: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+|%", fold(text[:_LONGEST_LABEL]))


@cache  # it takes a tenth of a second to compile, which an import should not wait for
def _known() -> re.Pattern[str]:
    words = sorted(_TAGS, key=len, reverse=True)
    return re.compile(
        "|".join(word if word[0] >= _FIRST_UNSPACED else rf"(?<!\S){word}(?!\S)" for word in words)
    )


@lru_cache(4096)
def read_words(label: str) -> Words:
    # Some vendors number their labels, as in "4. close".
    text = " ".join(tokens(re.sub(r"^\d\. ", "", label)))
    text = _NOT_REAL.sub(r"real\1", text)
    tags = frozenset(tag for word in _known().findall(text) for tag in _TAGS[word] if tag)
    return Words(tags, " ".join(_known().sub(" ", text).split()))


def is_known(label: str) -> bool:
    words = read_words(label)
    return bool(words.tags) and not words.subject


def month_number(folded_word: str) -> int | None:
    return _MONTH_NUMBERS.get(folded_word)


def _tags_by_word() -> dict[str, tuple[str, ...]]:
    groups = [((tag,), words) for tag, words in _WORDS.items()] + list(_COMPOUNDS.items())
    return {" ".join(tokens(word)): tags for tags, words in groups for word in words.split(",")}


def _months_by_prefix() -> dict[str, int]:
    months: dict[str, set[int]] = {}
    for number, names in enumerate(_MONTHS, 1):
        for name in fold(names).split():
            for length in range(3, len(name) + 1):
                months.setdefault(name[:length], set()).add(number)
    return {prefix: min(fits) for prefix, fits in months.items() if len(fits) == 1}


_TAGS = _tags_by_word()
_MONTH_NUMBERS = _months_by_prefix()
