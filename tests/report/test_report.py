"""The page, as an adviser would hand it over."""

import dataclasses
import math
import re
from html import unescape
from pathlib import Path
from typing import ClassVar

import jax
import jax.numpy as jnp
import pytest

import jaxmv
from jaxmv.problem import PRESETS
from jaxmv.problem.objectives import Objective
from jaxmv.report import fees as fee_words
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


def test_every_rival_has_a_fee(written):
    policy = jaxmv.load_policy(SAMPLE)
    fees = jaxmv.compare(policy, jax.random.key(0), 2000).fees
    table = written(policy).partition("As a fee")[2].partition("Appendix")[0]
    assert len(fees) == 4 and all(fee_words.cell(fee) in table for fee in fees)
    assert list(map(fee_words.cell, (0.0, 0.0123, math.inf))) == ["none", "1.23%", "over 10%"]


@pytest.mark.slow
def test_a_life_has_its_annuity_three_cautions_and_no_age_that_few_reach(written):
    market, aim = PRESETS["kou"], jaxmv.LifetimeUtility()
    plan = jaxmv.Plan(45, wealth=1e6, spending=(0, None), age=65, mortality=jaxmv.Gompertz())
    policy, best = jaxmv.solve(market, plan, objective=aim), jaxmv.best_annuity(market, plan, aim)
    text = written(policy)
    assert "A plan for life from age 65" in text and "caution 2" in text and "caution 8" in text
    assert "Age 95" in text and "Age 100" not in text and "is worth only 0" in text
    with pytest.raises(ValueError, match="the policy from its plan"):
        written(policy, annuity=best)
    text = written(jaxmv.solve(market, best.plan, objective=aim), annuity=best)
    assert f"Buy an annuity for {best.amount:,.0f}" in text
