"""A plan for life: from a retiree's words to the library's objects, and on to a review."""

import csv
import math
import re
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxmv
from jaxmv.problem import PRESETS

RETIREE = "--age 65 --wealth 1m --pension 30k"
COUPLE = "--age 66 --partner-age 63 --wealth 800k --pension 35k --essentials 30k --heirs 3"


@pytest.fixture
def tables(run):
    rows = [
        (sex, age, k * 2e-5 * 1.1**age) for k, sex in enumerate("FM", 1) for age in range(60, 100)
    ]
    Path("both.csv").write_text("sex,age,q\n" + "".join("{},{},{:.6f}\n".format(*x) for x in rows))
    Path("one.csv").write_text("age,q\n" + "".join(f"{a},{q:.6f}\n" for _, a, q in rows[:40]))


def test_defaults_are_stated(problem):
    found = problem(RETIREE)
    life = {"age": 65, "mortality": jaxmv.Gompertz(88, 10), "spending": (0, None)}
    assert found.plan == jaxmv.Plan(45, wealth=1e6, contribution=3e4, **life)
    facts = dict(found.facts())
    assert "45 years (default)" in facts["Horizon"] and "mode 88 (default)" in facts["You"]
    assert "caution 4 (default) and impatience 1% a year (default)" in facts["Aim"]


def test_an_age_alone_leaves_other_plans_as_they_were(problem):
    assert problem("--age 65 --wealth 1m").query == {}
    found = problem("--age 65 --wealth 1m --horizon 30 --spending 35k:60k")
    assert found.query == {"objective": jaxmv.SpendingShortfall()} and found.plan.mortality is None


def test_amounts_are_a_year_whatever_the_dates(problem):
    found = problem(
        "--age 63 --horizon 5 --periods 10 --savings 10k --salary-growth 10% --retire-at 65 "
        "--pension 20k --pension-at 66 --pension 4k --pension-at 67.5 --wealth 100k "
        "--essentials 8k --most-spending 50k"
    )
    plan = found.plan
    assert plan.contribution == pytest.approx([5e3, 5e3, 5500, 5500, 0, 0, 1e4, 1e4, 1e4, 12e3])
    assert [list(bound) for bound in plan.spending] == [[0] * 4 + [x] * 6 for x in (4e3, 25e3)]
    facts = dict(found.facts())
    assert "nothing from age 65, then 20,000 a year from age 66" in facts["Income"]
    assert facts["Essentials"] == "8,000 a year"


def test_a_salary_is_spent_from_today_and_a_pension_starts_at_retirement(problem):
    plan = problem("--age 60 --salary 50k --retire-at 62 --pension 20k").plan
    assert list(plan.contribution[:4]) == [5e4, 5e4, 2e4, 2e4] and plan.spending == (0, math.inf)


def test_a_couple_and_their_tastes(problem, tables):
    found = problem(
        f"{COUPLE} --heirs-have 20k --caution 3 --impatience 2% --survivor-income 50% "
        "--survivor-need 80% --life-table both.csv --sex male --partner-sex female"
    )
    assert found.query == {"objective": jaxmv.LifetimeUtility([3.0], 0.02, 3, 2e4)}
    plan, partner = found.plan, found.plan.partner
    assert (plan.horizon, partner.survivor_income, partner.survivor_need) == (47, 0.5, 0.8)
    assert plan.mortality.q == pytest.approx(2 * partner.mortality.q, rel=1e-3)
    assert "your partner's from both.csv, female" in dict(found.facts())["Life table"]


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--age 65", "needs money"),
        ("--pension 30k", "--pension is for a plan for life, which needs --age"),
        (f"{RETIREE} --mean 2m", "--mean has no place in the plan for life that --pension"),
        (f"{RETIREE} --spending 35k:60k", "give --essentials and --most-spending"),
        (f"{RETIREE} --risk-aversion 4", "give --caution"),
        (f"{RETIREE} --fixed-cost 5", "--fixed-cost has no place"),
        ("--age 40 --contribution 5k --horizon 20", "or a target such as --mean"),
        (f"{RETIREE} --caution 30", "--caution 30 must be from 0.5 to 20"),
        (f"{RETIREE} --caution 2,3,4", "--caution has 3 values"),
        (f"{RETIREE} --impatience 1", "--impatience 1 looks like a percentage"),
        (f"{RETIREE} --heirs 200k", "--heirs 200000 must be the years"),
        (f"{RETIREE} --heirs-have 20k", "needs --heirs"),
        (f"{RETIREE} --essentials 90k", "--essentials of 90000 cannot be made certain"),
        (f"{RETIREE} --essentials 90k --periods 540", "Multiply these amounts by 12"),
        (f"{RETIREE} --essentials 9k --most-spending 9k", "must be above the essentials"),
        (f"{RETIREE} --pension -5k", "--pension -5000 must not be negative"),
        (f"{RETIREE} --pension-at 66 --pension-at 70", "give one for each"),
        (f"{RETIREE} --pension-at 115", "--pension-at 115 is after the plan's last date"),
        (f"{RETIREE} --periods 12", "--periods 540 for months"),
        (f"{RETIREE} --retire-at 60", "--retire-at 60 is not after --age 65"),
        (f"{RETIREE} --salary 50k", "needs --retire-at"),
        (f"{RETIREE} --salary 50k --savings 5k --retire-at 67", "--savings has no use"),
        (f"{RETIREE} --salary-growth 1%", "needs --salary or --savings"),
        (f"{RETIREE} --survivor-need 70%", "needs --partner-age"),
        (f"{COUPLE} --survivor-need 70", "--survivor-need 70 must be"),
        (f"{RETIREE} --sex male", "add --life-table"),
        (f"{RETIREE} --life-table both.csv", "--sex female or --sex male"),
        (f"{RETIREE} --life-table one.csv --life-table-year 2020", "--life-table-year"),
        (f"{RETIREE} --life-table one.csv --modal-age 90", "keep one"),
        (f"{RETIREE} --life-table one.csv --csv one.csv", "is read by this run"),
        (f"{COUPLE} --life-table both.csv --sex male", "add --partner-sex"),
        (f"{COUPLE} --partner-life-table both.csv", "--partner-sex female or"),
        (f"{COUPLE} --life-table one.csv --sex male --partner-sex female", "has one table"),
        (f"{RETIREE} --partner-age 50 --life-table one.csv", "--partner-age 50 is under"),
        (f"{RETIREE} --annuity-quote 5.2", "--annuity-quote 5.2 must be"),
        (f"{RETIREE} --annuity-quote 5% --annuity-load 5%", "--annuity-load has no use"),
        (f"{RETIREE} --annuity-at 115", "--annuity-at 115"),
        (f"{RETIREE} --annuity-load 10", "--annuity-load 10"),
        (f"{RETIREE} --mu 8% --rate 3% --nominal", "these returns are before inflation"),
    ],
)
def test_bad_input_is_refused_before_solving(refused, tables, monkeypatch, flags, said):
    monkeypatch.setattr(jaxmv, "solve", pytest.fail)
    assert said in refused(f"plan {flags}")


@pytest.mark.slow
def test_an_age_wealth_and_a_pension_are_enough(run):
    life = {"age": 65, "mortality": jaxmv.Gompertz(), "spending": (0, None)}
    plan = jaxmv.Plan(45, wealth=1e6, contribution=3e4, **life)
    policy = jaxmv.solve(PRESETS["kou"], plan, objective=jaxmv.LifetimeUtility())
    found = run(f"plan {RETIREE} --paths 10k --json r.json")
    figures = run(f"plan {RETIREE} --paths 10k --json -").json
    spend, ours = float(policy.spend(0, 1.03e6)), figures["simulated"]["policy"]
    assert found.err == "" and f"This year, spend {spend:,.0f} and hold" in found.text[:200]
    assert max(map(len, found.out.splitlines())) <= 80
    assert ours["value"] == pytest.approx(float(policy.value), rel=0.02)

    bold, chosen, careful = figures["caution"]
    assert [level["caution"] for level in figures["caution"]] == [2, 4, 8]
    assert bold["spending_today"] > chosen["spending_today"] > careful["spending_today"]
    assert chosen["spending_today"] == pytest.approx(spend)
    at_85, last = ours["by_age"][20], ours["by_age"][-1]
    assert at_85["chance_alive"] == pytest.approx(plan.mortality.survival(65, 20), abs=0.02)
    assert 95 < last["age"] < 103 and "Age 105" not in found.text
    for rival in figures["simulated"]["rivals"]:
        assert rival["value"] < ours["value"] and rival["fee"] > 0
        assert f"{rival['fee']:.2%}" in found.text

    short = run(f"frontier {RETIREE} --horizon 33 --caution 4")
    assert "nothing after age 98" in short.err and "certain spending" in short.text


@pytest.mark.slow
def test_a_couple_buys_an_annuity_and_a_survivor_reviews_the_plan(run, refused):
    outputs = "--save p.json --csv p.csv --report p.html --json -"
    found = run(f"plan {COUPLE} --annuity-quote 7% --paths 4k {outputs}").json
    best, policy = found["assumptions"]["annuity"], jaxmv.load_policy("p.json")
    assert best["income"] == pytest.approx(0.07 * best["amount"]) and best["amount"] > 0
    assert policy.plan.wealth == pytest.approx(8e5 - best["amount"])
    assert found["point"]["value"] == pytest.approx(best["value"], rel=1e-3)
    page = Path("p.html").read_text("utf-8")
    assert all(words in page for words in ("The annuity", "If one of you dies", "Runs out"))
    with open("p.csv") as file:
        assert {row["alive"] for row in csv.DictReader(file)} == {"both", "first", "partner"}

    line = "review p.json --year 10 --stock 200k --cash 100k --inflation 0 --paths 4k"
    review = run(f"{line} --alive partner --json -").json
    assert review["today"]["spend"] == pytest.approx(float(policy.spend(10, 3e5, "partner")))
    alone = jaxmv.simulate(policy, jax.random.key(0), 4000, start=(10, 2e5, 1e5), alive="partner")
    assert review["outlook"]["mean"] == pytest.approx(alone.mean)
    income = 0.65 * np.ravel(policy.plan.contribution)[-1]
    text = run(f"{line} --alive partner").text
    assert "A review at age 73" in text and f"your income of {income:,.0f}" in text
    risen = line.replace("200k", "800k").replace("100k", "400k").replace("n 0", "n 14.8698355%")
    worth = re.search(r"This plan +([\d,]+) +- ", run(f"{risen} --alive partner").out)[1]
    assert float(worth.replace(",", "")) == pytest.approx(4 * 0.7 * alone.value, rel=0.005)
    assert "--age 90 is not the plan's, which is 76" in refused(f"{line} --age 90")
    assert "is for a plan with funds" in refused("review p.json --year 1 --wealth 1m")
