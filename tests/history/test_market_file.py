"""Market files restore a market exactly, and say what is wrong with one that cannot."""

import dataclasses
from pathlib import Path

import equinox as eqx
import pytest

from jaxmv.history.market_file import load_market, save_market
from jaxmv.problem import GBM, PRESETS, Market

# Users hold files like this one, so it must never be edited to make a test pass.
VERSION_1 = Path(__file__).parent / "data" / "market_v1.json"
TEXT = VERSION_1.read_text()
MARKET = dataclasses.replace(PRESETS["kou"], borrow_rate=0.03)


def test_version_1_opens():
    assert load_market(VERSION_1) == MARKET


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
        ('"version": 1', '"version": 2, "more": 0', "version=2 is newer.*upgrade"),
        ('"version": 1', '"version": true', "version=True"),
        ('"version": 1,', "", '"version": 1'),
        ('"lam": 0.3483,', "", "missing the field 'lam'"),
        ('"rate": 0.00623,', "", "missing the field 'rate'"),
        ('"lam"', '"lambda"', "unknown field 'lambda'; it takes model, mu, sigma, lam"),
        ('"borrow_rate"', '"loan"', "unknown field 'loan'"),
        ('"borrow_rate"', '"rate"', "'rate' appears twice"),
        ('"kou"', '"heston"', "one of gbm, merton, kou"),
        ('"kou"', "[]", "one of gbm, merton, kou"),
        ("0.0874", "8.74", "mu=8.74 looks like a percentage"),
        ("0.0874", '"0.0874"', "without quotes"),
        ("0.0874", "NaN", "mu=nan"),
        ("0.0874", "null", "mu=None"),
        ("0.0874", "[0.1, 0.2]", "single number"),
        ("0.0874", "0,0874", "not valid JSON.*line 5"),
        pytest.param("0.0874", "[" * 600 + "]" * 600, "mu=|not JSON", id="nested"),
        pytest.param(TEXT, "[" * 60_000, "not JSON", id="deep"),
        pytest.param(TEXT, "", "not valid JSON", id="empty"),
        pytest.param(TEXT, TEXT + " " * 70_000, "over 64 KB", id="large"),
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
    with pytest.raises(TypeError, match=r"^market="):
        save_market(path, MARKET)
    assert path.read_text() == TEXT
