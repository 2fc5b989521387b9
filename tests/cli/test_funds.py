"""A committee's funds as a market, and the glide path that is the same for everybody."""

import csv
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxmv
from jaxmv.cli import fund_shares

SAVER = "--age 35 --horizon 30 --contribution 6k"
NAMES = "=Cash", "Bonds, $long$", "<b>Equity</b>"
ODD = jaxmv.Funds(NAMES, [0.005, 0.02, 0.065], [0, 0.06, 0.17], np.eye(3))


def test_a_table_of_funds_is_a_market_and_so_is_a_saved_one(problem, funds):
    market = problem("--funds funds.csv --real").market
    assert market.funds.names == ("Cash", "Bonds", "Equity") and market.real
    assert market.funds.mu == pytest.approx([0.005, 0.02, 0.065])
    jaxmv.save_market(market, "m.json")
    found = problem("--market m.json")
    assert found.market == market and found.plan.max_leverage == 1
    assert "Equity: mu 6.5%, sigma 17%, from 0% to 90%" in dict(found.facts())["Fund 3"]


@pytest.mark.parametrize(
    "text",
    [
        'age,<b>Equity</b>,"Bonds, $long$"\n35,0.6,0.4\n36,60%,40%\n',
        "<B>EQUITY</B>;'=Cash;Bonds, $long$;\n60;;40;\n",
    ],
)
def test_a_table_of_shares_is_matched_by_name(text):
    shares = fund_shares.by_date(text, ODD, jaxmv.Plan(2, wealth=1), 35)
    assert shares == pytest.approx(np.array([[0, 0.4, 0.6]] * 2))


def test_a_mix_is_matched_by_name():
    mix = fund_shares.mix("Bonds, $long$=33%, <b>Equity</b> = 33%, =Cash=33%", ODD)
    assert mix == pytest.approx([1 / 3] * 3)


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--mu 5%", "--mu has no use with funds"),
        ("--preset kou", "each give a market"),
        ("--funds-sheet 2", "--funds-sheet"),
        ("--stock-bounds 0:50%", "--stock-bounds"),
        ("--max-leverage 2", "--max-leverage 2"),
        ("--history funds.csv --column Equity", "the funds' names choose the columns"),
        ("--csv funds.csv", "is read by this run"),
        ("--against 60%", "a mix such as 'Cash=40%,Equity=60%'"),
        ("--against Gold=100%", "'Gold' is not one of the funds"),
        ("--against Bonds=50%,bonds=50%", "is there twice"),
        ("--against Bonds=50%,Equity=40%", "sum to 90.0%"),
        ("--against short.csv", "2 rows under its header but the plan has 30"),
        ("--against backwards.csv", "does not rise"),
        ("--against older.csv", "starts at age 45, and --age is 35"),
    ],
)
@pytest.mark.parametrize("command", ["plan", "glide"])
def test_bad_input_gets_one_line(refused, funds, command, flags, said):
    for name, ages in (
        ("short", [35, 36]),
        ("backwards", range(64, 34, -1)),
        ("older", range(45, 75)),
    ):
        Path(f"{name}.csv").write_text("age,Bonds\n" + "".join(f"{age},1\n" for age in ages))
    assert said in refused(f"{command} --funds funds.csv {SAVER} --mean 300k {flags}")


def test_a_glide_path_needs_an_aim_and_sound_limits(refused):
    assert "needs a target" in refused(f"glide {SAVER}")
    assert "--max-change 3" in refused(f"glide {SAVER} --mean 400k --max-change 3")


@pytest.mark.slow
def test_a_glide_path_is_reported_and_read_back(run):
    jaxmv.save_market(jaxmv.Market(funds=ODD), "m.json")
    line = f"--market m.json {SAVER} --mean 350k --paths 4k"
    outputs = "--csv path.csv --report r.html --plot p.svg --json -"
    found = run(f"glide {line} --never-rises --max-change 5% {outputs}").json
    path, (adaptive,) = found["path"], found["simulated"]["rivals"]
    assert path["mean"] == pytest.approx(350_000, rel=1e-3) and path["fee"] > 0
    assert found["adaptive"]["std"] < path["std"] and adaptive["name"] == "Adaptive strategy"
    with open("path.csv") as file:
        header, *rows = csv.reader(file)
    assert header == ["age", "'=Cash", *NAMES[1:]] and len(rows) == 30
    assert 0 <= -np.diff([float(row[-1]) for row in rows]).min() <= 0.0501
    page = Path("r.html").read_text("utf-8")
    assert "&lt;b&gt;Equity" in page and "<b>" not in page and page.count("<img") == 2

    (rival,) = run(f"plan {line} --against path.csv --json -").json["simulated"]["rivals"]
    assert rival["mean"] == pytest.approx(found["simulated"]["policy"]["mean"], rel=1e-4)
    assert rival["fee"] == pytest.approx(path["fee"], abs=1e-4)


@pytest.mark.slow
def test_a_plan_with_funds_is_back_tested_and_reviewed(run, funds):
    months = pd.date_range("1980-01-01", periods=481, freq="MS", name="Date")
    steps = np.random.default_rng(0).normal([0.005, 4e-4, 0.002], [0.04, 5e-4, 0.01], (481, 3))
    prices = pd.DataFrame(100 * np.exp(steps.cumsum(0)), months, ["Equity", "Cash", "Bonds"])
    prices.to_csv("past.csv")
    line = f"--funds funds.csv --real {SAVER} --mean 350k"
    found = run(f"plan {line} --paths 4k --history past.csv --save p.json")
    assert "in Equity" in found.text[:200] and "all funds come from the same rows" in found.text
    assert max(map(len, found.out.splitlines())) <= 80
    policy = jaxmv.load_policy("p.json")
    review = run("review p.json --year 9 --wealth 150k --inflation 0 --paths 4k --json -").json
    assert list(review["today"]["weights"].values()) == pytest.approx(
        policy.weights(9, 1.5e5).tolist()
    )
    (point,) = run(f"frontier {line} --json -").json["points"]
    assert list(point["weights"].values()) == pytest.approx(
        policy.weights(0, 6e3).tolist(), abs=0.02
    )
