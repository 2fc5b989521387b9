"""Generated life tables in the layouts of the statistics offices."""

import io

import numpy as np
import pandas as pd
import pytest

from jaxmv.history.life_table import read_life_table
from tests.history.reading.workbooks import ods, xls

AGES = range(101)


def chances(mode):
    """Those of Gompertz's law, to six decimals."""
    return (1 - np.exp(np.exp((np.array(AGES) - mode) / 10) * (1 - np.exp(0.1)))).round(6)


MEN, WOMEN, OLD = chances(85), chances(89), chances(80)


def lines(pattern, *columns):
    return "".join(pattern.format(*row) + "\n" for row in zip(AGES, *columns, strict=True))


PLAIN = "age,q\n" + lines("{},{:.6f}", MEN)
STACKED = (
    "Life table functions at 2.3 percent interest\nas in the 2020 report.\nMales\n,,,o\n"
    "Year,x,q(x),l(x)\n" + lines("2016,{},{:.6f},100000", OLD) + lines("2017,{},{:.6f},100000", MEN)
)
SIDE_BY_SIDE = (
    ",Exact age,Male,Male,Female,Female\n"
    ",Exact age,Death probability a,Number of lives b,Death probability a,Number of lives b\n"
    + lines("{0},{0},{1:.6f},99000,{2:.6f},99000", MEN, WOMEN)
    + '101,"a Probability of dying within one year, in 2021.",,,,\n'
)
SPACED = (
    "Ruritania, Life tables (period 1x1), Males\tLast modified: 03 Nov 2022;  v6 (2017)\n\n"
    "  Year          Age         mx       qx    ax      lx      dx      Lx       Tx     ex\n"
    + "".join(
        lines(
            f"  {year}  {{:10}}    0.01234  {{:.6f}}  0.50  100000    6129   95278  5916978  59.17",
            q,
        )
        + f"  {year}         101+   0.71234  1.00000  1.40     1     1     1     1   1.40\n"
        for year, q in ((2019, OLD), (2020, MEN))
    )
)


def by_period(period, men):
    title = [["National life tables"], [f"Based on data for the years {period}"]]
    header = [["Age", "Males", "", "", "Females"], ["x", "mx", "qx", "", "mx", "qx"]]
    return title + header + [[x, 0.5, men[x], "", 0.5, WOMEN[x]] for x in AGES]


BY_SHEET = {
    "Notation": [["qx"], ["is the chance of dying at age x"]],
    "2016-2018": by_period("2016-2018", OLD),
    "2017-2019": by_period("2017-2019", MEN),
}
RANGES = [
    ["Table 2. Life table for males: 2021"],
    ["Age (years)", "Probability of dying between ages x and x + 1", "Total person-years"],
    ["", "qx", "Tx"],
    *([f"{x}\u2013{x + 1}", MEN[x], 1000] for x in AGES),
    ["101 and older", 1, 1000],
    ["SOURCE: the statistics office."],
]
WAYS = {
    "plain": PLAIN,
    "no header": PLAIN.partition("\n")[2],
    "oldest first": "Age,qx\n" + "\n".join(PLAIN.split()[:0:-1]),
    "semicolons": PLAIN.replace(",", ";").replace(".", ","),
    "percent signs": "Age,Mortality rate\n" + lines("{},{:.4f}%", 100 * MEN),
    "percent heading": "Age,q (%)\n" + lines("{},{:.4f}", 100 * MEN),
    "closed by ones": PLAIN + "101,1\n102,1\n",
    "a note inside": PLAIN.replace("\n50,", "\n(continued)\n50,"),
    "a header again": "Males\n" + PLAIN.replace("\n50,", "\nage,q\n50,"),
    "only the sexes": "Age,Female,Male\n" + lines("{},{:f},{:f}", WOMEN, MEN),
    "sexes centred": "Age,,Men,,Women\n,q,lx,q,lx\n" + lines("{},{:f},9,{:f},9", MEN, WOMEN),
    "a column of sexes": "sex,age,qx\n" + lines("F,{},{:f}", WOMEN) + lines("M,{},{:f}", MEN),
    "subtitles": "Age,q\nFemales\n" + lines("{},{:f}", WOMEN) + "Males\n" + lines("{},{:f}", MEN),
    "years stacked": STACKED,
    "side by side": SIDE_BY_SIDE,
    "in spaces": SPACED,
    "a sheet a period": xls(BY_SHEET),
    "a sheet a sex": xls(
        {s: [["age", "q"], *enumerate(q)] for s, q in (("Women", WOMEN), ("Men", MEN))}
    ),
    "ranges of ages": ods({"Table 2": RANGES}),
}


def read(content, **options):
    data = content.encode() if isinstance(content, str) else content
    return read_life_table(io.BytesIO(data), **options)


@pytest.mark.parametrize("way", WAYS)
def test_each_layout_gives_the_latest_table_of_the_sex(way):
    table = read(WAYS[way], sex="male")
    assert table.first_age == 0
    np.testing.assert_allclose(table.q, MEN, rtol=1e-12)


def test_survival_is_the_laws_own():
    frame = pd.DataFrame({"q": MEN[60:]}, pd.Index(AGES[60:], name="age"))
    truth = np.exp(np.exp((65 - 85) / 10) * (1 - np.exp(25 / 10)))
    assert read_life_table(frame).survival(65, 25) == pytest.approx(truth, rel=1e-5)


@pytest.mark.parametrize(
    ("way", "options", "q"),
    [
        ("years stacked", {"year": 2016}, OLD),
        ("in spaces", {"year": "2019"}, OLD),
        ("side by side", {"sex": "F"}, WOMEN),
        ("a sheet a period", {"sex": "women"}, WOMEN),
        ("a sheet a period", {"sex": "male", "sheet": "2016-2018"}, OLD),
        ("a sheet a period", {"sex": "male", "year": "2016-2018"}, OLD),
        ("a sheet a period", {"sex": "male", "year": 2016}, OLD),
    ],
)
def test_choices(way, options, q):
    np.testing.assert_array_equal(read(WAYS[way], **options).q, q)


REFUSALS = [
    (SIDE_BY_SIDE, {}, "none is chosen; pass sex='male' or sex='female'"),
    (SPACED, {"sex": "female"}, "sex='female' is not in it.*'male'"),
    (SPACED.replace("Males", "Total"), {"sex": "male"}, "sex='male' is not in it.*sex='total'"),
    (WAYS["ranges of ages"], {"sex": "female"}, "sex='female' is not in it"),
    (WAYS["ranges of ages"], {"year": 2020}, "year=2020 is not in it.*'2021'"),
    (PLAIN, {"sex": "x"}, "sex='x' must be 'male'"),
    (PLAIN, {"year": 21}, "year=21 must be a year"),
    (PLAIN, {"year": 2021}, "does not say.*leave out year="),
    (PLAIN, {"sheet": 1}, "not a workbook; leave out sheet="),
    (STACKED.replace("2017,", "2195,"), {}, "a forecast; pass year="),
    (xls(BY_SHEET), {"sex": "m", "year": 2018}, "several of its periods"),
    (xls(BY_SHEET), {"sheet": "2020"}, "no sheet '2020'; pass sheet="),
    (xls(BY_SHEET), {"sheet": "Notation"}, "sheet='Notation' has no column of ages"),
    ("age,q\n" + lines("{},{:f}", 1000 * MEN), {}, "not from 0 to 1.*per thousand"),
    ("age,q per 1000\n20,0.5\n21,0.6", {}, "among many lives.*by 1,000"),
    ("age,q\n20,0.5\n21,0.6", {}, "too high.*age 20"),
    ("age,q\n" + lines("{},{:f}", 1 - MEN), {}, "as those of surviving do"),
    ("age,q\n" + lines("{},{:f}", MEN).replace(".", ","), {}, "decimal comma"),
    ("age,q\n60,-0.01\n61,0.02", {}, "age 60, '-0.01' on line 2, is not from 0 to 1"),
    ("age,q\n60,n/a\n61,0.02", {}, "age 60, 'n/a' on line 2, is not a number"),
    ("age,q\n60,0.01\n61,\n62,0.02", {}, "age 61, '' on line 3, is not a number"),
    ("age,q\n60,0.01\n62,0.02", {}, "gap: '60' on line 2 is followed by '62'"),
    ("age,q\n0,0.01\n1-4,0.002\n5-9,0.001", {}, "not an abridged one"),
    (PLAIN + PLAIN, {}, "'0' on line 2 comes again on line 104"),
    ("age,q smoker,q other\n60,0.02,0.01", {}, "several columns"),
    (PLAIN.replace("q", "mx"), {}, "not the central rate"),
    ("Death rates\n" + WAYS["only the sexes"], {"sex": "male"}, "not the central rate"),
]


@pytest.mark.parametrize(("content", "options", "message"), REFUSALS, ids=range(len(REFUSALS)))
def test_refusals_name_the_cause(content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)
