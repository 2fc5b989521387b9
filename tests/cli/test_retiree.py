"""One retiree's plan, from the frontier to a review seven years on."""

import math
from pathlib import Path

import pytest

import jaxmv
from jaxmv.problem import PRESETS

pytestmark = pytest.mark.slow
RETIREE = "--wealth 1m --horizon 30 --age 65 --spending 35k:60k"
PLAN = jaxmv.Plan(30, wealth=1e6, spending=(35e3, 60e3))


@pytest.fixture(scope="module")
def policy():
    return jaxmv.solve(PRESETS["kou"], PLAN, objective=jaxmv.SpendingShortfall(1.0))


def test_the_plan_leads_with_spending_income_and_running_out(run, policy):
    found = run(f"plan {RETIREE} --paths 10k")
    figures = run(f"plan {RETIREE} --paths 10k --json -").json
    ours, spend = figures["simulated"]["policy"], float(policy.spend(0, 1e6))
    assert figures["point"]["value"] == pytest.approx(float(policy.value))
    assert ours["income"]["yearly"] == pytest.approx(float(policy.spending) / 30, rel=0.01)
    lead = found.text[:300]
    assert (
        f"This year, spend {spend:,.0f} and hold {float(policy.stock_weight):.0%} in stock" in lead
    )
    assert f"spend {round(ours['income']['yearly_received'], -2):,.0f} a year" in lead
    assert (
        f"{ours['chance_of_ruin']:.1%} of futures, typically at age {ours['ruin_age']:.0f}" in lead
    )
    assert "4% rule" in found.text and "expected shortfall" in found.text
    assert max(map(len, found.out.splitlines())) <= 80


def test_the_frontier_has_the_same_point(run, policy):
    (point,) = run(f"frontier {RETIREE} --weight 1 --json -").json["points"]
    assert (point["weight"], point["spending"]) == pytest.approx((1, float(policy.spending)))
    assert "Runs" in run(f"frontier {RETIREE} --weight 1").text


def test_a_review_follows_the_saved_plan(run, refused, policy):
    assert run(f"plan {RETIREE} --paths 1k --save p.json").status == 0
    line = "review p.json --year 7 --stock 300k --cash 500k --paths 10k --inflation 0"
    found, review = run(f"{line} --json -").json, policy.review(7, 3e5, 5e5, paths=1000)
    for name in ("spend", "stock", "cash", "bought"):
        assert found["today"][name] == pytest.approx(float(getattr(review, name)), abs=800)
    ours = found["simulated"]["policy"]
    assert found["outlook"]["mean"] == pytest.approx(ours["mean"], abs=4 * ours["std"] / 100)
    text = run(line).text
    assert text.startswith("A review at age 72") and "money of the review's day" in text
    assert "Since the plan began You are behind what was expected" in text

    holdings = "--stock 1 --cash 1"
    assert "trades every 1 years from 0 to 29" in refused(f"review p.json --year 7.5 {holdings}")
    assert "needs --year or --period" in refused(f"review p.json {holdings}")
    assert "--inflation 3%, or --cpi FILE" in refused(f"review p.json --year 7 {holdings}")
    Path("p.json").write_bytes(Path("p.json").read_bytes()[:500])
    assert "'p.json'" in refused(f"review p.json --year 7 {holdings}")


def test_a_review_takes_and_gives_the_money_of_its_own_day(run, refused, policy, prices):
    assert run(f"plan {RETIREE} --paths 1k --save p.json").status == 0
    line, level = "review p.json --year 7 --stock 0 --cash 1.8m --paths 1k", 1.03**7
    found = run(f"{line} --inflation 3% --json -").json
    assert found["today"]["spend"] == pytest.approx(60_000 * level)
    old = policy.review(7, 0.0, 1.8e6 / level, paths=1000)
    assert found["outlook"]["mean"] == pytest.approx(level * old.mean)
    by_cpi = run(f"{line} --cpi cpi.csv --date 2019-06 --json -").json
    assert by_cpi["price_level"] == pytest.approx(math.exp(0.14), rel=1e-4)
    assert "the review's --date" in refused(f"{line} --cpi cpi.csv")
    assert "--inflation 3.0 must be a yearly rate" in refused(f"{line} --inflation 3")


def test_python_writes_the_page_too(policy, tmp_path):
    rival = jaxmv.CustomStrategy(policy.market, PLAN, [0.5] * 30, name="<b>Fund</b>")
    jaxmv.write_report(policy, path := tmp_path / "r.html", against=rival, age=65, paths=1000)
    page = path.read_text("utf-8")
    assert "The income to expect" in page and "Age 94" in page and page.count("<img") == 2
    assert "&lt;b&gt;Fund" in page and "<b>" not in page
    with pytest.raises(ValueError, match="age=200"):
        jaxmv.write_report(policy, path, age=200, against=rival, paths=1000)
    assert path.read_text("utf-8") == page
