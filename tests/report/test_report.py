"""The page, as an adviser would hand it over."""

import dataclasses
import re
from html import unescape
from pathlib import Path
from typing import ClassVar

import jax.numpy as jnp
import pytest

import jaxmv
from jaxmv.problem.objectives import Objective
from jaxmv.report import page, words
from tests.strategies.policies import MARKET

SAMPLE = Path(__file__).parents[1] / "strategies/data/policy_v2.json"


@pytest.fixture
def written(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "image", lambda *_: b"")  # other tests draw the figures

    def written(policy, **options):
        jaxmv.write_report(policy, tmp_path / "r.html", paths=2000, **options)
        body = (tmp_path / "r.html").read_text("utf-8").partition("<main>")[2]
        return " ".join(unescape(re.sub("<[^>]*>", " ", body)).split())

    return written


def test_it_leads_with_the_advice_and_leaves_parameters_to_the_appendix(written):
    text = written(jaxmv.load_policy(SAMPLE), title="<Ann> & Bo", currency="£", date="2031-03-05")
    assert re.match(r"<Ann> & Bo A plan for 5 years, 5 March 2031\. .*?This year, spend £", text)
    body, _, appendix = text.rpartition("Appendix")
    order = [body.index(title) for title in ("What to do now", "What to expect", "Age 65")]
    assert order == sorted(order)
    for technical in ("sigma", "weight", "sampling", "SpendingShortfall"):
        assert technical in appendix and technical not in body
    assert "--" not in body and "Annuity" not in text and "Variable percentage" in body


def test_it_gives_the_compound_growth_and_the_stress_test(written):
    policy = jaxmv.load_policy(SAMPLE)
    policy = dataclasses.replace(policy, market=jaxmv.Market(jaxmv.GBM(0.08, 0.2), 0.01))
    text = written(policy, stress=0.03)
    assert re.search("8% a year on average.* compounds to 6%.* at 5%, compounding to 3%", text)
    assert "If stocks earn 3 points a year less" in text
    assert "points" not in written(policy, stress=0)


def test_a_pension_is_income_and_a_saver_sees_the_pot_at_retirement(written):
    def solved(**terms):
        return jaxmv.solve(MARKET, jaxmv.Plan(10, **terms), objective=jaxmv.SpendingShortfall(1.0))

    text = written(solved(wealth=400, contribution=30, spending=(60, 90)))
    assert "spend your income of 30 and" in text and "30 of income on each of 10 dates" in text
    assert "pay in" not in text and "paid in" not in text and "Pot at" not in text
    spending = [0] * 4 + [40] * 6, [0] * 4 + [70] * 6
    saver = solved(wealth=200, contribution=[30] * 4 + [0] * 6, spending=spending)
    text = written(saver, age=61)
    assert "pay in 30" in text and "Pot at retirement (age 65), middle future" in text


def test_a_debt_keeps_its_sign_before_the_currency_and_is_named_in_a_sentence():
    units = words.Units(currency="$")
    assert (units.about(-61_321), units.ending(-61_321)) == ("-$61,300", "a debt of $61,300")
    assert units.ending(-1e-9, scale=1000) == "$0"


def test_equal_rows_are_merged():
    rows = [["a", "1", "2"], ["b", "1", "2"], ["c", "1", "3"], ["d", "1", "2"]]
    assert words.runs(rows) == [(0, 1), (2, 2), (3, 3)]


class Comfort(Objective):
    """An objective that no part of the report has heard of."""

    thrift: float
    NAME: ClassVar[str] = "comfort"

    def reward(self, spent, period):
        return jnp.sqrt(spent)

    def score(self, expected, scale):
        return expected["reward"] + self.thrift * scale * expected["first"]


def test_an_unknown_objective_is_reported_by_its_own_name_and_judged_by_its_own_reward(written):
    policy = dataclasses.replace(jaxmv.load_policy(SAMPLE), objective=Comfort(0.5), threshold=None)
    assert "The plan seeks the highest value of Comfort(thrift=0.5)." in written(policy)
    last = policy.review(4, 0.0, 1e4, paths=10, inflation=0.1)  # so rich that it spends the most
    level = 1.1**4
    assert last.spend == pytest.approx(60 * level)
    assert last.value == pytest.approx(60**0.5 + 0.5 * last.mean / level)
