import math

import pytest
from hypothesis import given, strategies

from jaxmv.cli import flags, values, wording
from jaxmv.report import words


@pytest.mark.parametrize(
    "text",
    [
        *("250000", "250,000", "250k", "250K", "0.25m", "2.5e5", "250 000", "250'000", "250_000"),
        *("$250,000", "£250k", "250k €", "250\u00a0000€", "250,000.00", "+250 k"),
    ],
)
def test_spellings_of_an_amount(text):
    assert values.amount(text) == 250_000
    assert values.amounts(text) == values.schedule(text) == [250_000]


@pytest.mark.parametrize("text", ["-30k", "-$30,000", "$-30k", "\u221230,000", "-3e4"])
def test_negative_amounts(text):
    assert values.amount(text) == -30_000


@pytest.mark.parametrize("read", [values.amount, values.amounts, values.schedule])
@pytest.mark.parametrize(
    "text",
    [
        *("1,5", "1,50", "250.000", "1.500", "€12.345", "1.000,50", "1.000.000", "1,5m"),
        *("0,500", "1,00,000", "1,5€", "nan", "inf", "1e999", "2%", "k", "", "$$5", "5,"),
    ],
)
def test_unclear_amounts_are_refused(read, text):
    with pytest.raises(ValueError):
        read(text)


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("20,30,40", [20, 30, 40]),
        ("20 30", [20, 30]),
        ("100, 200", [100, 200]),
        ("100;200", [100, 200]),
        ("100\n200\n", [100, 200]),
        ("250k,300k", [250e3, 300e3]),
        ("250,000 300,000", [250e3, 300e3]),
        ("$262,500", [262_500]),
        ("$100,$200", [100, 200]),
        ("1,250,000", [1.25e6]),
        ("36.215", [36.215]),
    ],
)
def test_lists(text, meant):
    assert values.amounts(text) == meant


@pytest.mark.parametrize("text", ["100,200", "30,40", "262 500", "100,200,300", "250,000,5k"])
def test_a_list_that_could_be_one_number_is_refused(text):
    with pytest.raises(ValueError, match="list"):
        values.amounts(text)


def test_schedules():
    assert values.schedule("10kx2,-30kx1") == [1e4, 1e4, -3e4]
    assert values.schedule("1,500 x 2; 0x1") == [1500, 1500, 0]
    assert values.schedule("1,500") == [1500]
    for text in ("100,200,300", "5x0", "5x999999999", "x3"):
        with pytest.raises(ValueError):
            values.schedule(text)


def test_rates_caps_and_counts():
    assert values.fraction("8.74%") == values.fraction("0.0874") == 0.0874
    assert values.fraction("-0.5 %") == -0.005
    assert (values.cap("None"), values.cap("150%")) == (math.inf, 1.5)
    assert values.whole("100k") == values.whole("100,000") == 100_000
    for read, text in ((values.fraction, "2,5%"), (values.number, "5%"), (values.whole, "2.5")):
        with pytest.raises(ValueError):
            read(text)


@given(strategies.floats(-1e12, 1e12))
def test_a_printed_amount_can_be_typed_back(value):
    assert values.amount(words.money(value, max(abs(value), 1e-3))) == pytest.approx(
        value, rel=1e-5, abs=1e-8
    )


@pytest.mark.parametrize(
    ("message", "meant"),
    [
        ("pass day_first=True or day_first=False", "pass --day-first or --month-first"),
        ("check kind= and unit=", "check --kind and --unit"),
        ("pass column='Adj Close' or decimal=','", "pass --column 'Adj Close' or --decimal ','"),
        (
            "mu=-8 with model='gbm'; lower max_leverage",
            "--mu -8 with --model gbm; lower --max-leverage",
        ),
        ("use a grid with a higher level=", "use a grid with a higher --level"),
        ("cannot go with objective=Goal, so", "cannot go with --goal, so"),
        ("rate=1.csv: 'eta_up' is in p_up.csv", "rate=1.csv: 'eta_up' is in p_up.csv"),
    ],
)
def test_python_arguments_become_flags(message, meant):
    groups = (flags.Reading, flags.Stock, flags.Market, flags.Plan, flags.Computing)
    known = [name for group in groups for name in group.names()]
    assert wording.as_flags(message, known, ["data/rate=1.csv"]) == meant
