"""Market files restore a market exactly, and say what is wrong with one that cannot."""

import dataclasses
from pathlib import Path

import equinox as eqx
import pytest

from jaxmv.history.market_file import load_market, market_to_json, save_market
from jaxmv.problem import GBM, PRESETS, Empirical, Funds, Market, Merton, Provenance
from tests.problem.laws import Crash

# Users hold files like these, so they must never be edited to make a test pass.
VERSION_1 = Path(__file__).parent / "data" / "market_v1.json"
VERSION_2 = VERSION_1.with_name("market_v2.json")
VERSION_3 = VERSION_1.with_name("market_v3.json")
TEXT = VERSION_1.read_text()
MARKET = dataclasses.replace(PRESETS["kou"], borrow_rate=0.03)


def test_version_1_opens():
    market = load_market(VERSION_1)
    assert market == MARKET and market.real is None
    assert "real or nominal" in market.provenance.cautions[0]


def test_version_2_opens():
    market = load_market(VERSION_2)
    assert market == Market(
        MARKET.stock, bond=Merton(0.02, 0.05, 0.4, 0.01, 0.06), correlation=0.05
    )
    caution = "Monthly averages understate volatility."
    assert market.provenance == Provenance(True, "us.csv", "1926-01-01", "2014-12-01", (caution,))
    rows = load_market(VERSION_2.with_name("market_v2_empirical.json"))
    assert rows.stock == Empirical(0.06, 0.15, (0.1, -0.2, 0.25, 0.05), 1)
    assert rows.bond == Empirical(0.02, 0.03, (0.03, 0.05, -0.02, 0.01), 1)
    assert (rows.correlation, rows.real) == (-0.9, False)


def test_version_3_opens_and_is_written_only_for_funds():
    market = load_market(VERSION_3)
    assert market.funds == Funds(
        ["Stocks", "Bonds", "Cash"],
        [0.07, 0.03, 0.01],
        [0.16, 0.05, 0],
        [[1, 0.2, 0], [0.2, 1, 0], [0, 0, 1]],
        bounds=[(0, 0.8), (0.1, 1), (0, 1)],
        portfolios=[(0.2, 0.5, 0.3), (0.8, 0.2, 0)],
    )
    assert market.provenance == Provenance(True, "funds.csv", "1990-01-01", "2024-12-01")
    assert [market_to_json(each)["version"] for each in (market, MARKET)] == [3, 2]


@pytest.mark.parametrize(
    "path", sorted(VERSION_1.parent.glob("market_v*.json")), ids=lambda p: p.stem
)
def test_saving_again_loses_nothing(path, tmp_path):
    market = load_market(path)
    save_market(market, tmp_path / "m.json")
    again = load_market(tmp_path / "m.json")
    assert again == market and again.provenance == market.provenance


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("v2", '"sigma": 0.05', '"sigma": 5', "bond.sigma=5 looks like a percentage"),
        ("v2", '"merton"', '"cir"', "bond.model='cir'"),
        ("v2", '"correlation": 0.05', '"correlation": 5', "correlation=5 must be from -1"),
        ("v2", '"correlation"', '"rate"', "rate=0.05 cannot go with a bond"),
        ("v2", '"version": 2', '"version": 1', "unknown field 'bond'"),
        ("v2", "true", '"yes"', "provenance.real='yes'"),
        ("v2", '"source"', '"file"', "\"provenance\" has the unknown field 'file'"),
        ("v2_empirical", "0.25", "null", r"stock.log_returns\[2\]=None"),
        ("v2_empirical", "0.25", "NaN", "stock.log_returns="),
        ("v2_empirical", "0.25, ", "", "bond has 4 rows.*stock has 3"),
        ("v3", '"version": 3', '"version": 2', 'version=2 has no field "funds"'),
        ("v3", '"version": 3', '"version": 3, "rate": 0', "unknown field 'rate'"),
        ("v3", "0.16", "16", "funds.sigma.* looks like a percentage"),
        ("v3", "0.07", '"0.07"', r"funds.mu\[0\]=.*without quotes"),
        ("v3", "0.07, ", "", "funds.mu has shape"),
        ("v3", "[0.2, 1, 0]", "[0.2, 1]", "funds.correlation has rows of different lengths"),
        ("v3", "[0.2, 1, 0]", "[0.3, 1, 0]", "funds.correlation is not symmetric"),
        ("v3", '"Cash"', '"Bonds"', "funds.names has 'Bonds' 2 times"),
    ],
)
def test_faults_in_later_versions_name_the_field(name, old, new, message, tmp_path):
    text = VERSION_2.with_name(f"market_{name}.json").read_text()
    (tmp_path / "m.json").write_text(text.replace(old, new))
    with pytest.raises(ValueError, match=message):
        load_market(tmp_path / "m.json")


def test_a_huge_file_is_not_read(tmp_path):
    with (tmp_path / "m.json").open("wb") as file:
        file.truncate(2**26)
    with pytest.raises(ValueError, match="over 32 MB"):
        load_market(tmp_path / "m.json")


@pytest.mark.parametrize("market", [*PRESETS.values(), Market(GBM(0.1 + 0.2, 1 / 3), -1e-17, 0)])
def test_round_trip_is_exact(market, tmp_path):
    save_market(market, tmp_path / "market.json")
    assert load_market(str(tmp_path / "market.json")) == market


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_encodings_and_line_ends(encoding, tmp_path):
    (tmp_path / "m").write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    assert load_market(tmp_path / "m") == MARKET


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 4, "more": 0', "version=4 is newer.*upgrade"),
        ('"version": 1', '"version": true', "version=True"),
        ('"version": 1,', "", '"version": 2'),
        ('"lam": 0.3483,', "", "missing the field 'lam'"),
        ('"rate": 0.00623,', "", "missing the field 'rate'"),
        ('"lam"', '"lambda"', "unknown field 'lambda'; it takes model, mu, sigma, lam"),
        ('"borrow_rate"', '"loan"', "unknown field 'loan'"),
        ('"borrow_rate"', '"rate"', "'rate' appears twice"),
        ('"kou"', '"heston"', "one of gbm, merton, kou"),
        ('"kou"', "[]", "one of gbm, merton, kou"),
        ("0.0874", "8.74", "stock.mu=8.74 looks like a percentage"),
        ("0.0874", '"0.0874"', "without quotes"),
        ("0.0874", "NaN", "mu=nan"),
        ("0.0874", "null", "mu=None"),
        ("0.0874", "[0.1, 0.2]", "single number"),
        ("0.0874", "0,0874", "not valid JSON.*line 5"),
        pytest.param("0.0874", "[" * 600 + "]" * 600, "mu=|not JSON", id="nested"),
        pytest.param(TEXT, "[" * 60_000, "not JSON", id="deep"),
        pytest.param(TEXT, "", "not valid JSON", id="empty"),
    ],
)
def test_faults_are_named_in_one_line(old, new, message, tmp_path):
    (tmp_path / "m.json").write_text(TEXT.replace(old, new))
    with pytest.raises(ValueError, match=rf"m\.json.*({message})") as caught:
        load_market(tmp_path / "m.json")
    assert "\n" not in str(caught.value)


def test_missing_files_folders_and_binary_files(tmp_path):
    (tmp_path / "binary").write_bytes(b"PK\x03\x04\xff\xfe")
    for path in (tmp_path / "none", tmp_path, tmp_path / "binary"):
        with pytest.raises(ValueError, match="cannot load a market from"):
            load_market(path)


def test_a_market_that_would_not_load_is_not_saved(tmp_path):
    path = tmp_path / "m.json"
    path.write_text(TEXT)
    with pytest.raises(ValueError, match="sigma=-1"):
        save_market(eqx.tree_at(lambda m: m.stock.sigma, MARKET, -1.0), path)
    with pytest.raises(ValueError, match=r"mu=.*one market"):
        save_market(Market(GBM([0.1, 0.2], 0.2), 0), path)
    with pytest.raises(TypeError, match="not Crash"):
        save_market(Market(Crash(0.08, 0.2, 1, -0.1), 0), path)
    with pytest.raises(TypeError, match=r"^market="):
        save_market(path, MARKET)
    assert path.read_text() == TEXT
