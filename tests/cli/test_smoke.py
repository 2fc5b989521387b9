"""A first use, which uses every dependency. CI also runs it on their oldest versions."""

from pathlib import Path

import jax
import pytest

import jaxmv
from jaxmv.problem import PRESETS

pytestmark = [pytest.mark.core, pytest.mark.slow]


def test_help_and_a_mistake(run, refused):
    assert "--horizon" in run("plan --help").out
    assert "--horizn" in refused("plan --horizn 20")


def test_from_a_workbook_to_a_report(run, prices):
    prices.to_excel("prices.xlsx")
    fitted = run("calibrate prices.xlsx --rate 1% --method mle --resamples 10 --save m.json")
    assert fitted.status == 0, fitted.err
    assert jaxmv.load_market("m.json").stock.sigma == pytest.approx(0.035 * 12**0.5, rel=0.1)
    saver = "--wealth 250k --horizon 20 --paths 10k --std 100k"
    found = run(f"plan --market m.json --history prices.csv {saver} --report r.html --json -").json
    assert found["simulated"]["policy"]["std"] == pytest.approx(100_000, rel=0.1)
    assert "data:image/png" in Path("r.html").read_text("utf-8")


def test_the_papers_point_and_its_gradient(run):
    (point,) = run("frontier --gamma 100 --json -").json["points"]
    assert point["mean"] == pytest.approx(36.23, abs=0.01)
    plan = jaxmv.Plan(horizon=20, wealth=10, max_leverage=1.5)
    slopes = jax.grad(lambda market: jaxmv.frontier(market, plan, gamma=100.0).std)(PRESETS["kou"])
    assert slopes.stock.sigma == pytest.approx(19.9, abs=0.2)
