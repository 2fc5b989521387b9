import csv
import io
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxmv


def test_it_says_what_it_read_and_saves_the_librarys_market(run, prices):
    found = run("calibrate prices.csv --rate 1% --cpi cpi.csv --end 2014 --save m.json")
    assert (found.status, found.err) == (0, "")
    for said in ("Close, read as prices", "monthly", "to 2014-12-01", "dividends", "by cpi.csv"):
        assert said in found.text
    history = jaxmv.read_history("prices.csv", end=2014)
    assert jaxmv.load_market("m.json") == jaxmv.fit(history, rate=0.01, cpi="cpi.csv").market

    saved = run("frontier --market m.json --json -").json
    direct = run("frontier --history prices.csv --rate 1% --cpi cpi.csv --end 2014 --json -").json
    assert saved["points"] == direct["points"]


def test_json_plot_and_a_saved_market_beside(run, prices):
    run("calibrate prices.csv --rate 1% --model gbm --end 1990 --save m.json")
    found = run("calibrate prices.csv --rate 2% --market m.json --plot f.png --json -").json
    mu, sigma, rate = found["parameters"]
    assert mu["saved"] == jaxmv.load_market("m.json").stock.mu != mu["estimate"]
    # For any returns, the standard error of the mean is sigma / sqrt(years).
    assert mu["standard_error"] == pytest.approx(sigma["estimate"] / 60**0.5, rel=0.25)
    assert (rate["estimate"], rate["standard_error"]) == (0.02, None)
    assert Path("f.png").read_bytes().startswith(b"\x89PNG")


def test_a_doubt_names_the_flag_that_settles_it(run, refused, prices):
    days = [f"{day:02}/{day:02}/{1990 + day}" for day in range(1, 13)] + ["12/11/2003"]
    pd.DataFrame({"Date": days, "Close": prices["Close"].to_numpy()[:13]}).to_csv("d.csv")
    line = "calibrate d.csv --rate 1% --model gbm"
    assert "--day-first" in refused(line) and "day_first" not in refused(line)
    found = run(f"{line} --month-first --periods-per-year 1 --json -").json
    assert found["history"]["last"] == "2003-12-11"


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("", "the history is missing"),
        ("absent.csv", "cannot open 'absent.csv'"),
        ("prices.csv", "--rate is needed"),
        ("prices.csv --rate 1% --threshold 30", "too few jumps for --model kou"),
        ("prices.csv --rate 1% --model gbm --threshold 3", "is for models with jumps"),
        ("prices.csv --rate 1% --cpi-column 2", "--cpi-column needs --cpi"),
        ("prices.csv --history cpi.csv", "was given 2 times"),
        ("prices.csv --rate 1% --mu 5%", "No such option"),
    ],
)
def test_bad_input_gets_one_line(refused, prices, flags, said):
    assert said in refused(f"calibrate {flags}")


DOUBTS = {
    "--splits undo": lambda p, cpi: (
        p.assign(Close=p.Close * np.where(p.index.year < 1990, 4, 1)),
        cpi,
    ),
    "--cpi-column North": lambda p, cpi: (p, pd.DataFrame({"North": cpi.CPI, "South": cpi.CPI**2})),
    "--cash-kind yield": lambda p, cpi: (p.assign(RF=1.5), cpi),
    "--averaged": lambda p, cpi: (p.rename_axis("observation_date"), cpi),
}


@pytest.mark.parametrize("flag", DOUBTS)
def test_following_a_refusal_gives_the_right_growth(run, refused, prices, flag):
    stock, cpi = DOUBTS[flag](prices, pd.read_csv("cpi.csv", index_col=0))
    stock.to_csv("a.csv"), cpi.to_csv("b.csv")
    line = "calibrate a.csv --cpi b.csv --rate 1% --model gbm --resamples 10"
    assert re.search(r"pass (--[a-z-]+(?: (?!if\b)\w+)?)", refused(line))[1] == flag
    mu, sigma, _ = (row["estimate"] for row in run(f"{line} {flag} --json -").json["parameters"])
    returns = np.diff(np.log(prices.Close))
    assert mu - sigma**2 / 2 == pytest.approx(12 * returns.mean() - 0.02)
    assert sigma**2 == pytest.approx(12 * returns.var() * (1.5 if flag == "--averaged" else 1))


def test_a_dividend_yield_is_added_and_ends_the_caution(run, prices):
    line = "calibrate prices.csv --rate 1% --resamples 10 --json -"
    plain, total = (run(line + more).json["market"] for more in ("", " --dividend-yield 3%"))
    assert total["stock"]["mu"] - plain["stock"]["mu"] == pytest.approx(np.log(1.03))
    assert "--dividend-yield" in plain["cautions"][0] and "dividend" not in str(total["cautions"])


def test_names_stay_text(run, prices):
    name, column = "=cmd [red]:smile: day_first=True.csv", "@SUM(A1) [bold]"
    prices.rename(columns={"Close": column}).to_csv(name)
    line = f"calibrate {shlex.quote(name)} --column 2 --rate 1% --resamples 10"
    assert name in run(line).text and column in run(line).text
    row = next(csv.DictReader(io.StringIO(run(f"{line} --csv -").out)))
    assert (row["source"], row["column"]) == (f"'{name}", f"'{column}")


@pytest.fixture
def funds(tmp_path, prices):
    bonds = 100 * np.exp(np.random.default_rng(2).normal(0.003, 0.015, len(prices)).cumsum())
    table = pd.DataFrame({"Stocks": prices["Close"], "Bonds, long": bonds, "Bills": 100.0})
    table["Bills"] *= np.exp(0.002 * np.arange(len(table)))
    table.to_csv(tmp_path / "funds.csv")
    return "calibrate funds.csv --columns 'Stocks, \"Bonds, long\"' --columns Bills"


def test_several_columns_are_saved_as_funds(run, funds):
    found = run(f"{funds} --means Stocks=7% --bounds 0:80% --save m.json --plot f.png")
    assert (found.status, found.err) == (0, "")
    for said in ("3 funds fitted", "mu[Stocks] 0.0700 -", "extreme portfolios", "read as cash"):
        assert said in found.text
    names = ["Stocks", "Bonds, long", "Bills"]
    fit = jaxmv.fit("funds.csv", column=names, mu={"Stocks": 0.07}, bounds=(0, 0.8))
    assert jaxmv.load_market("m.json") == fit.market

    again = run("calibrate funds.csv --market m.json --means 6%,3%,1% --json -").json
    assert again["history"]["names"] == names and again["parameters"][0]["saved"] == 0.07
    errors = {row["parameter"]: row["standard_error"] for row in again["parameters"]}
    assert errors["mu[Bills]"] is None
    assert errors["sigma[Stocks]"] == fit.standard_errors["sigma[Stocks]"]


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("--means 7%,3%", "must give one mean for each"),
        ("--means 7,3,1", "--means"),
        ("--means Gold=3%", "--means names 'Gold'"),
        ("--means Stocks=7%,3%", "--means must name every fund"),
        ("--bounds 60%", "as 0:60%"),
        ("--columns Gold", "pass --columns one of"),
        ("--column Stocks", "--column and --columns conflict"),
        ("--rate 2%", "--rate 0.02 cannot go with funds"),
    ],
)
def test_faults_with_several_columns(refused, funds, more, message):
    assert message in refused(f"{funds} {more}")
    assert "--columns" in refused("calibrate funds.csv --means 7%")
