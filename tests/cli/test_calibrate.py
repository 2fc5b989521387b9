import csv
import io
import shlex
from pathlib import Path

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
        ("prices.csv --history cpi.csv", "was given 2 times"),
        ("prices.csv --rate 1% --mu 5%", "No such option"),
    ],
)
def test_bad_input_gets_one_line(refused, prices, flags, said):
    assert said in refused(f"calibrate {flags}")


def test_names_stay_text(run, prices):
    name, column = "=cmd [red]:smile: day_first=True.csv", "@SUM(A1) [bold]"
    prices.rename(columns={"Close": column}).to_csv(name)
    line = f"calibrate {shlex.quote(name)} --column 2 --rate 1% --resamples 10"
    assert name in run(line).text and column in run(line).text
    row = next(csv.DictReader(io.StringIO(run(f"{line} --csv -").out)))
    assert (row["source"], row["column"]) == (f"'{name}", f"'{column}")
