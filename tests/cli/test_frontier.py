import csv
import io
import math
from pathlib import Path

import numpy as np
import pytest

import jaxmv
from jaxmv.problem import PRESETS


def test_alone_it_runs_the_papers_case_and_says_so(run):
    found = run("frontier")
    assert (found.status, found.err) == (0, "")
    assert "Kou case of Zhang and Dang's paper" in found.text
    for assumption in ("mu 8.74%", "10 at the start", "20 years", "1.5 times wealth", "float64"):
        assert assumption in found.text
    lines = found.out.splitlines()
    assert sum("%" in line and line.split()[0][0].isdigit() for line in lines) == 50
    assert max(map(len, lines)) <= 80 and found.out.isascii()


def test_the_papers_point(run):
    (point,) = run("frontier --gamma 100 --json -").json["points"]
    assert (point["mean"], point["std"]) == pytest.approx((36.22707, 15.58816), rel=1e-4)


def test_csv_is_the_librarys_table_and_stands_alone(run):
    flags = "--wealth 250k --horizon 10 --periods 20 --mu 7% --rate 2%"
    found = run(f"frontier {flags} --max-leverage 2 --mean '350k, 400,000' --csv -")
    stock = jaxmv.Kou(**vars(PRESETS["kou"].stock) | {"mu": 0.07})
    plan = jaxmv.Plan(10, 20, 250_000, 2)
    table = jaxmv.frontier(jaxmv.Market(stock, 0.02), plan, mean=[3.5e5, 4e5]).table()
    header, *rows = csv.reader(io.StringIO(found.out))
    assert header == list(table)
    np.testing.assert_array_equal(np.array(rows, float), table)


def test_json_is_strict_and_holds_the_assumptions(run):
    found = run("frontier --json -").json
    assert found["points"][0]["risk_aversion"] is None
    assert found["points"][0]["mean"] == pytest.approx(10 * math.exp(20 * 0.00623))
    assert found["assumptions"]["plan"]["max_leverage"] == 1.5
    assert found["assumptions"]["market"]["stock"]["eta_up"] == 4.7941


def test_own_money_is_not_borrowed_against(run):
    found = run("frontier --wealth 3m")
    assert "no borrowing" in found.text and "Zhang" not in found.text
    assert max(map(len, found.out.splitlines())) <= 80
    points = run("frontier --wealth 3m --json -").json["points"]
    assert max(point["stock_weight"] for point in points) == pytest.approx(1)


def test_a_warning_is_one_plain_line(run):
    found = run("frontier --mu 1% --rate 2% --gamma 100")
    assert found.status == 0 and found.err.count("\n") == 1
    assert found.err.startswith("warning: --mu 0.01 is not above --rate 0.02")


def test_a_target_out_of_reach_gives_the_range(refused):
    assert "--mean 5 is out of reach: this plan can reach mean from 11.32" in refused(
        "frontier --mean 5"
    )


@pytest.mark.parametrize(("name", "mark"), [("a.png", b"\x89PNG"), ("a.SVG", b"<?xml")])
def test_plot(run, name, mark):
    assert run(f"frontier --plot {name}").status == 0
    assert Path(name).read_bytes().startswith(mark)
