"""The level of consumer prices, from an index, from its rate of change, or from their ratios."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from jaxmv.history.forms import Form
from jaxmv.history.periods import DAY, DAYS_A_YEAR, Floats, holes, period_before
from jaxmv.history.reading import columns, meaning
from jaxmv.history.reading.faults import local_sigma
from jaxmv.history.reading.frequency import require_rows
from jaxmv.history.reading.header import Column
from jaxmv.history.reading.layout import Table
from jaxmv.history.reading.log import Log
from jaxmv.history.reading.options import Options
from jaxmv.history.reading.series import Series, cleaned, read_series, without_repeats
from jaxmv.history.reading.shapes import open_table
from jaxmv.history.reading.units import says_percent
from jaxmv.history.reading.vocabulary import read_words
from jaxmv.history.tables.grid import Refusal, quoted

_CODE = re.compile(r"f?p?cpi[a-z0-9]{3,}|cp\w{4}\w+nest|[a-z]{3}cpi\w+|pcepi|cu[us]r\d\w+", re.I)
_HEADLINE = re.compile(r"\ball[ -](?:items|groups)|\btotal\b|headline|overall|general|insgesamt")
_PART = re.compile(r"\bcore\b|\bless\b|\bex(?:cl\w*)?\b|seasonally")
_SINCE = r"(?:prev\w*|preceding|prior|last)\W+{0}|{0} (?:before|earlier|ago)|{0}.(?:on|over).{0}"
_ON_MONTH = re.compile(_SINCE.format("(?:month|quarter|period)") + r"|\b[mq][o/][mq]\b|vormonat")
_ON_YEAR = re.compile(_SINCE.format("year") + r"|\by[o/]y\b|year.ended|12.month|vorjahr|_pc1")
# The falls of a CPI add up to under 10% a year, even in the 1870s, and its volatility is under 10%
# too. Inflation that averages over 15% for years is rare enough to ask about.
_MOST_FALLS, _MOST_VOLATILITY, _HIGH_INFLATION = 0.10, 0.10, 0.15
# A fall that is so many of its neighbours' sigmas is a new base if it lands near 100. It takes a
# smaller one in January, when bases change. Prices never fall 12% in a month, and a calm index
# that falls 4% is asked about.
_BROKEN_SIGMAS, _CALM_SIGMA = 7, 0.005
_JANUARY_FALL, _BROKEN_FALL, _IMPOSSIBLE_FALL = 0.012, 0.04, 0.12
_GIVE_LEVEL = "give the index's level"


def read_price_level(source: Any, options: Options, log: Log) -> Series:
    """The CPI in a source that is offered as one."""
    table = open_table(source, options)
    column = choose_cpi(table, columns.narrow_to_series(table))
    return price_level(read_series(table, [column], Log()), table.source, options, log)


def names_cpi(column: Column) -> bool:
    """Whether the column is named as the level of consumer prices."""
    is_cpi = column.words.has("cpi") or _CODE.fullmatch(column.label) is not None
    return is_cpi and not _names_rate(column)


def holds_only_cpi(table: Table) -> bool:
    """Whether the table is a price index with its rates, and has no stock to read."""
    rest = [column for column in table.numeric if not _names_rate(column)]
    has_rate = any(column.words.has("inflation") for column in table.numeric)
    return bool(rest) and all(names_cpi(c) or (has_rate and _is_plain(c)) for c in rest)


def _names_rate(column: Column) -> bool:
    suffixes = {*meaning.RETURN_SUFFIXES, *meaning.OTHER_SUFFIXES}
    is_change = column.words.has("inflation", "change", "percent", "yield")
    return is_change or meaning.suffix_of(column) in suffixes


def _is_plain(column: Column) -> bool:
    return column.words.tags == {"level"} and not column.words.subject


def choose_cpi(table: Table, wanted: Any) -> Column:
    """A level named as a CPI, or else each period's inflation, or else a level that agrees."""
    if wanted is not None:
        return columns.find_column(table, "column", wanted)
    if len(every := columns.value_columns(table)) == 1:
        return every[0]
    others = ("other", "event", "cash", "close", "return", "real", "adjusted", "total")
    named = [c for c in every if names_cpi(c) or c.words.has("inflation", "cpi")]
    unnamed = [c for c in every if c not in named and not (_names_rate(c) or c.words.has(*others))]
    read = {c: read_series(table, [c], Log()) for c in named + unnamed}
    levels = [c for c in read if not _names_rate(c) and _is_level(read[c])]
    rates = [c for c in named if c not in levels]
    per_row = [c for c in rates if read[c].rows_a_year < 1.5 or not _drifts(read[c])]
    found = [*filter(names_cpi, levels)] or [*filter(_is_plain, levels)] or per_row or levels
    headline = [c for c in found if _HEADLINE.search(c.heading) or not c.words.subject]
    found = [c for c in headline if not _PART.search(c.heading)] or found or rates or every
    is_sure = found[0] in named + headline
    if not is_sure and found[0] in levels:
        level = read[found[0]]
        percent = 100 * np.diff(np.log(level.values[level.values > 0])).mean() * level.rows_a_year
        changes = (read_series(table, [c], Log()) for c in every if c not in levels)
        is_sure = any(abs(series.values.mean() - percent) < 1 for series in changes)
    if len(found) > 1 or not is_sure:
        raise columns.ask_which(table, found, found[0])
    return found[0]


def _drifts(series: Series) -> bool:
    return meaning.memory(series.values) > meaning.PERSISTENT


def _is_calm(series: Series) -> bool:
    moves = np.diff(np.log(series.values[series.values > 0]))
    return bool(moves.std() * series.rows_a_year**0.5 < _MOST_VOLATILITY)


def _is_level(series: Series) -> bool:
    """Whether the values are positive and seldom fall. One fall may be a change of base."""
    values = series.values[series.values != 0]
    if series.percent or len(values) < 2 or values.min() < 0:
        return False
    falls = np.maximum(-np.diff(np.log(values)), 0)
    if values.max() < meaning.HIGHEST_YIELD:  # Rates are as small, and an index seldom is.
        return bool(falls.mean() * series.rows_a_year < _MOST_FALLS / 5)
    return bool((falls * (abs(values[1:] - 100) > 3)).mean() * series.rows_a_year < _MOST_FALLS)


def price_level(series: Series, source: str, options: Options, log: Log) -> Series:
    """The series as an unbroken index. Rates and ratios are chained from 100."""
    series = without_repeats(series, options.duplicates, log)
    require_rows(len(series.dates), 2)
    name, values, rows_a_year = quoted(series.name), series.values, series.rows_a_year
    kind, is_sure = options.cpi_kind or _kind(series), options.cpi_kind is not None
    is_named = names_cpi(series.column) or _names_rate(series.column)
    is_named |= read_words(source).has("cpi", "inflation")
    if kind == "index":
        series = _spliced(cleaned(series, Form("cpi"), None, log), is_sure, log)
        if not (is_sure or (_is_level(series) and (is_named or _is_calm(series)))):
            raise Refusal(f"{name} moves like a market, not like consumer prices", _GIVE_LEVEL)
        return series
    ratios = Form("gross_returns", "percent" if np.median(values) > 10 else "fraction")
    logs = ratios.logs(values) if kind == "ratio" else _rates(series, is_named, options)
    days = DAYS_A_YEAR / rows_a_year
    if not np.isfinite(logs).all() or (np.diff(series.dates) / DAY).max() > 1.5 * days:
        raise Refusal(f"{name} misses some periods' inflation", _GIVE_LEVEL)
    log.note(f"{name} is each period's inflation, {logs.mean() * rows_a_year:.2%} a year")
    dates = np.r_[period_before(series.dates[:1], days), series.dates]
    levels = 100 * np.exp(np.r_[0, logs.cumsum()])
    return replace(series, dates=dates, values=levels, lines=np.r_[0, series.lines])


def _kind(series: Series) -> str:
    """One of "index", "rate", and "ratio" for an index on the period before = 100."""
    name, heading, values = quoted(series.name), series.column.heading, series.values
    middle, drifts = np.median(values), _drifts(series)
    is_small_rate = _names_rate(series.column) and middle < meaning.HIGHEST_YIELD
    in_percent = middle * (1 if middle > 10 else 100)
    may_be_ratio = 90 < in_percent < 200 and not is_small_rate
    is_rate = is_small_rate or not (may_be_ratio or _is_level(series))
    is_on_year = (is_rate or may_be_ratio) and _ON_YEAR.search(heading)
    if series.rows_a_year > 1.5 and (is_on_year or (is_rate and drifts)):
        cause = f"{name} moves like a market or like the change over twelve months"
        raise Refusal(cause, f"{_GIVE_LEVEL}, or name it with column=")
    is_small = values.max() < meaning.HIGHEST_YIELD and not (is_rate or is_on_year)
    if is_small and (series.rows_a_year < 1.5 or not _is_calm(series)):
        remedy = "pass cpi_kind='rate' for each period's inflation, or cpi_kind='index' for a level"
        raise Refusal(f"{name} only reaches {values.max():g}", remedy)
    if not may_be_ratio:
        return "rate" if is_rate else "index"
    if is_on_year or _ON_MONTH.search(heading):
        return "ratio"
    # An index that stays near its base and falls about as often as it rises may be a ratio.
    is_flat = (np.diff(values) < 0).sum() > 0.6 * (np.diff(values) > 0).sum()
    has_base = re.search(r"\d\d ?\)? ?= ?100", heading)
    if is_flat and 97 < in_percent < 125 and _is_calm(series) and not has_base:
        remedies = ["cpi_kind='ratio' if the row before = 100", "cpi_kind='index' if it is a level"]
        remedy = "pass " + ", or ".join(remedies[:: -1 if drifts else 1])
        raise Refusal(f"{name} stays near {middle:.4g}", remedy)
    return "index"


def _rates(series: Series, is_named: bool, options: Options) -> Floats:
    """Each period's log inflation, from its rate in percent or as a fraction."""
    name, column, rows_a_year = quoted(series.name), series.column, series.rows_a_year
    size, unit = np.abs(series.values).mean() * rows_a_year, options.unit
    if unit is None and not says_percent(series) and 0.2 < size < 0.5:
        raise Refusal(f"the unit of {name} is unclear", "pass unit='percent' or unit='fraction'")
    unit = unit or ("percent" if says_percent(series) or size >= 0.5 else "fraction")
    kind = meaning.RETURN_SUFFIXES.get(meaning.suffix_of(column))
    logs = Form(kind or "returns", unit).logs(series.values)
    yearly, volatility = logs.mean() * rows_a_year, logs.std() * rows_a_year**0.5
    # A rate over twelve months that is read as each month's comes out too high.
    is_per_row = kind or _ON_MONTH.search(column.heading) or rows_a_year < 1.5
    is_usual = -_HIGH_INFLATION / 3 < yearly < _HIGH_INFLATION / (1 if is_per_row else 2)
    is_other = not is_named and (rows_a_year < 1.5 or column.words.has("return"))
    is_other |= meaning.names_yield(column) and not column.words.has("inflation", "cpi", "change")
    if not options.cpi_kind and (is_other or not is_usual or volatility > _MOST_VOLATILITY):
        cause = f"{name} is no index, and as each period's inflation it is {yearly:.1%} a year"
        raise Refusal(cause, f"{_GIVE_LEVEL}, or if that is right pass cpi_kind='rate'")
    return logs


def _spliced(series: Series, is_sure: bool, log: Log) -> Series:
    """Where the index restarts near 100, put in the usual move of that time of year."""
    values, moves = series.values, np.diff(np.log(series.values))
    months = series.dates[1:].astype("datetime64[M]").astype(int) % 12
    usual = np.full_like(moves, np.median(moves))
    for month in np.flatnonzero(np.bincount(months) > 2):
        usual[months == month] = np.median(moves[months == month])
    januaries = values[1:][(months == 0) & (usual < -_JANUARY_FALL)]
    if not is_sure and januaries.size and (abs(januaries - 100) <= 3).all():
        remedy = f"{_GIVE_LEVEL}, or if it is that pass cpi_kind='index'"
        raise Refusal(f"{quoted(series.name)} starts again each January", remedy)
    surprises, joins = (moves - usual) * ~holes(series.dates), np.zeros(len(values))
    impossible = _IMPOSSIBLE_FALL * (1 if series.rows_a_year > 1.5 else 2)
    for at in np.flatnonzero((moves < -_JANUARY_FALL) | (moves > _BROKEN_FALL)):
        size, sigma, date = abs(surprises[at]), local_sigma(moves, at), series.dates[at + 1].item()
        if size < max(_BROKEN_SIGMAS * sigma, _JANUARY_FALL if date.month == 1 else 0.03):
            continue
        text = f"{quoted(series.name)} goes from {values[at]:g} to {values[at + 1]:g}"
        lasts = abs(surprises[max(at - 1, 0) : at + 2].sum()) > size / 2
        falls, restarts = lasts and moves[at] < 0, lasts and abs(values[at + 1] - 100) <= 3
        limit = _BROKEN_FALL if falls and sigma < _CALM_SIGMA else 2 * impossible
        if falls and (restarts or size > impossible):
            log.note(f"{text} in {date:%B %Y}, and was joined there as a change of base")
            joins[at + 1] = surprises[at]
        elif not is_sure and (restarts or size > limit):
            remedy = "give an index on one base, or if prices moved so pass cpi_kind='index'"
            raise Refusal(f"{text} in {date:%B %Y}, as at a change of base or a slip", remedy)
    return replace(series, values=values * np.exp(-joins.cumsum()))
