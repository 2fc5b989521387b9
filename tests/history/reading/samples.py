"""Generated series, and small files that spell them as vendors do."""

import ast
import io
import re

import numpy as np
import pandas as pd
import pytest

from jaxmv import read_history

DAYS = pd.bdate_range("2021-01-04", periods=60)
MONTHS = pd.date_range("2001-01-01", periods=60, freq="MS")
# The prices cross 1,000, so that only some have a thousands mark.
PRICES = (990 * np.exp(np.cumsum(np.random.default_rng(1).normal(0.001, 0.01, 60)))).round(2)
PERCENT = np.random.default_rng(2).normal(0.8, 4.5, 60).round(2)
CASH = np.random.default_rng(3).uniform(0.2, 0.3, 60).round(2)


def iso(dates):
    return [f"{date:%Y-%m-%d}" for date in dates]


def table(header, *columns, separator=","):
    rows = [separator.join(map(str, row)) for row in zip(*columns, strict=True)]
    return "\n".join([header, *rows] if header else rows) + "\n"


def european(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


def in_quotes(cells):
    return [f'"{cell}"' for cell in cells]


def read(content, **options):
    data = content.encode() if isinstance(content, str) else content
    return read_history(io.BytesIO(data), **options)


def refusal(content, **options):
    """The message, which is one line."""
    with pytest.raises(ValueError) as caught:
        read(content, **options)
    assert "\n" not in str(caught.value)
    return str(caught.value)


def advice(message):
    """The first argument that a message says to pass."""
    name, value = re.search(r"\bpass (\w+)=('[^']*'|\w+)", message).groups()
    return {name: ast.literal_eval(value)}


def advised(content, **options):
    """Read what is refused, by doing as each refusal says."""
    options |= advice(refusal(content, **options))
    try:
        return read(content, **options)
    except ValueError as error:
        assert advice(str(error)).keys().isdisjoint(options), error
        return advised(content, **options)


def assert_prices(history, dates=DAYS, prices=PRICES, periods_per_year=252):
    assert (history.kind, history.periods_per_year) == ("prices", periods_per_year)
    np.testing.assert_array_equal(history.dates, np.array(dates[1:], "datetime64[D]"))
    np.testing.assert_allclose(history.values, prices, rtol=1e-12)
    np.testing.assert_allclose(history.log_returns, np.log(prices[1:] / prices[:-1]), atol=1e-12)


def assert_returns(history, percent=PERCENT):
    assert history.periods_per_year == 12
    np.testing.assert_array_equal(history.dates, np.array(MONTHS, "datetime64[D]"))
    np.testing.assert_allclose(history.log_returns, np.log(1 + percent / 100), atol=1e-12)


PLAIN = table("Date,Close", iso(DAYS), PRICES)
