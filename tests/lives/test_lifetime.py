"""Lifetime utility against closed forms, other programmes, simulation and differences."""

import dataclasses
import functools
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import jaxmv
from experiments.life_cases import ANNUITY_CASES, LIFE_CASES
from jaxmv import GBM, Gompertz, LifetimeUtility, Market, Plan
from tests.helpers import compilations, near

slow, KEY = pytest.mark.slow, jax.random.key(0)
MARKET, LIFE = Market(GBM(0.06, 0.2), 0.01), Gompertz(88, 10)
COUPLE = LIFE_CASES["couple_with_heirs"]


def life(**terms):
    usual = dict(horizon=40, wealth=1000, spending=(0, None), age=65, mortality=LIFE)
    return Plan(**usual | terms)


@functools.cache
def couple():
    """With essentials that a survivor's income does not cover."""
    plan = dataclasses.replace(COUPLE.plan, spending=(32, None), stock_bounds=None)
    return jaxmv.solve(COUPLE.market, plan, objective=COUPLE.objective)


def require_answer(case, allowance=1):
    policy, answer = jaxmv.solve(*case[:2], **case.query), case.answer
    today = 0, case.plan.wealth + np.ravel(case.plan.contribution)[0]
    assert policy.status == 0 and policy._grid.level == 3
    assert policy.value == near(answer["value"], rel=5e-4 * allowance)
    assert policy.spending == near(answer.get("spending", policy.spending), rel=5e-3 * allowance)
    assert policy.stock_weight == near(answer["stock_weight"], abs=0.02 * allowance)
    first = *today, answer["spend"], policy.stock_weight
    for period, wealth, spend, share in [first, *case.decisions]:
        assert policy.spend(period, wealth) == near(spend, rel=5e-3 * allowance)
        assert policy.weights(period, wealth - spend)[0] == near(share, abs=0.02 * allowance)


QUICK = "hark", "no_income", "pension_and_heirs"


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[slow] * (x not in QUICK)) for x in LIFE_CASES]
)
def test_known_answers(name):
    require_answer(LIFE_CASES[name])


@slow
@pytest.mark.parametrize("name", [*QUICK, "whole_life", "save_then_spend", "couple_with_heirs"])
def test_known_answers_in_float32(name, float32):
    require_answer(LIFE_CASES[name], allowance=3)


def with_no_income(aversion, impatience, wealth, years=40):
    """Samuelson's solution in `MARKET`: the value, today's spending and the share in stock."""
    normal, chances = np.polynomial.hermite_e.hermegauss(80)
    chances, power = chances / chances.sum(), 1 - aversion or 1e-6

    def growth(share):
        returns = share * np.exp(0.04 + 0.2 * normal) + (1 - share) * np.exp(0.01)
        return (chances @ returns**power) ** (1 / power)

    share = minimize_scalar(lambda x: -growth(x), bounds=(0, 1), options={"xatol": 1e-6}).x
    weights = LIFE.survival(65, t := np.arange(years)) * np.exp(-impatience * t)
    path = (weights * growth(share) ** t) ** (1 / (1 - power))
    path *= wealth / (path @ growth(share) ** -t)
    return (weights @ path**power / weights.sum()) ** (1 / power), path[0], share


@pytest.mark.parametrize("aversion", [0.5, 1.0, 3.0, 20.0])
def test_no_income_has_its_closed_form(aversion):
    policy = jaxmv.solve(MARKET, life(), objective=LifetimeUtility(aversion, 0.02))
    value, spend, share = with_no_income(aversion, 0.02, 1000)
    assert policy.value == near(value, abs=policy.value_error)
    assert policy.spend(0, 1000) == near(spend, rel=1e-3)
    assert policy.stock_weight == near(share, abs=2e-3)


def test_essentials_are_a_set_aside():
    policy = jaxmv.solve(MARKET, life(spending=(20, None)), objective=LifetimeUtility(3, 0.02))
    free = 1000 - 20 * np.exp(-0.01 * np.arange(40)).sum()
    value, spend, share = with_no_income(3, 0.02, free)
    assert policy.value == near(20 + value, rel=1e-4)
    assert policy.spend(0, 1000) == near(20 + spend, rel=1e-3)
    assert policy.stock_weight == near(share * (free - spend) / (980 - spend), abs=1e-3)
    outcome = jaxmv.simulate(policy, KEY, 16_000)
    assert outcome.chance_of_ruin == 0 and outcome.by_date()["spending 1%"][:30].min() >= 20


def test_wealth_that_pays_the_most_for_good_is_not_risked():
    policy = jaxmv.solve(MARKET, life(spending=(10, 50)), objective=LifetimeUtility())
    assert policy.status == 0 and policy.spend(5, [2e3, 1e4]) == near([50, 50])
    assert policy.weights(5, [2.5e3, 1e4, 1e5])[:, 0] == near([0, 0, 0], abs=1e-6)


def test_a_poor_heir_minded_life_always_leaves_something():
    plan = life(wealth=1, contribution=10)
    policy = jaxmv.solve(MARKET, plan, objective=LifetimeUtility(1, 0.08, bequest=1))
    assert jaxmv.simulate(policy, KEY, 16_000).value == near(policy.value, rel=3e-3)


def test_other_ages_horizons_and_tastes_compile_nothing():
    jaxmv.solve(MARKET, life(), objective=LifetimeUtility())
    plan = life(horizon=55, age=50, contribution=9, spending=(5, 90), stock_bounds=(0, 0.6))
    with compilations() as compiled:
        jaxmv.solve(
            MARKET, dataclasses.replace(plan, charge=0.01), objective=LifetimeUtility(2, bequest=5)
        )
    assert compiled == []


@slow
def test_a_couple_with_drawn_deaths_agrees_with_its_figures():
    policy = couple()
    review = policy.review(0, 0, 1030, stress=0, paths=100_000)
    outcome = review.outcome
    for name in ("value", "spending", "mean"):
        assert getattr(review, name) == near(
            getattr(policy, name), abs=getattr(review, f"{name}_error")
        )
    assert policy.estate == policy.mean and outcome.chance_of_ruin == 0
    dead = [1 - law.survival(age, np.arange(46)) for age, law in policy.plan.lives.each]
    assert outcome.chance_alive == near(1 - dead[0] * dead[1], abs=5e-3)


@slow
@pytest.mark.parametrize(
    ("alive", "age", "law"), [("first", 66, (86, 10)), ("partner", 62, (91, 9))]
)
def test_a_survivor_lives_as_one_life_would(alive, age, law):
    """In money that is `need` times as large, the estate counts as 1 / `need` as many years."""
    plan = life(
        horizon=45, contribution=19.5 / 0.7, spending=(32, None), age=age, mortality=Gompertz(*law)
    )
    alone = jaxmv.solve(COUPLE.market, plan, objective=LifetimeUtility(4, 0.01, 10 / 0.7, 20))
    wealth = np.array([150.0, 400, 2000])
    assert couple().spend(8, wealth, alive) == near(0.7 * alone.spend(8, wealth / 0.7), rel=2e-3)
    assert couple().weights(8, wealth, alive) == near(alone.weights(8, wealth / 0.7), abs=5e-3)
    ours = couple().review(8, 0, 400, alive=alive, stress=0, paths=30_000)
    assert ours.value == near(alone.review(8, 0, 400 / 0.7, stress=0, paths=30_000).value, rel=0.02)


def test_rivals_are_worth_less_and_run_out_only_while_alive():
    plan, aim = life(contribution=12), LifetimeUtility()
    policy = jaxmv.solve(MARKET, plan, objective=aim)
    comparison = jaxmv.compare(policy, KEY, 16_000)
    ours, fixed, *_ = outcomes = comparison.outcomes
    assert all(each.value < ours.value for each in outcomes[1:])
    assert comparison.table().loc["gain of the first, a year"].iloc[1] == near(
        ours.value - fixed.value
    )

    rule = jaxmv.SpendingRule.fixed(0.04)
    immortal = jaxmv.ConstantMix(MARKET, dataclasses.replace(plan, mortality=None), 0.6, rule)
    by_date = np.diff(jaxmv.simulate(immortal, KEY, 16_000).chance_of_ruin_by_date, prepend=0)
    assert 0.03 < fixed.chance_of_ruin == near(by_date @ LIFE.survival(65, np.arange(41)), abs=5e-3)

    charged = dataclasses.replace(plan, charge=comparison.fees[1])
    gap = policy.value - jaxmv.frontier(MARKET, charged, objective=aim).value
    assert gap == near(ours.value - outcomes[2].value, rel=0.02)


@pytest.mark.parametrize("name", ["now", "from_85", pytest.param("lockwood", marks=slow)])
def test_known_annuities(name):
    market, plan, aim, load, start_age, answer = ANNUITY_CASES[name]
    best = jaxmv.best_annuity(market, plan, aim, load, start_age)
    for figure in ("price", "value", "value_without"):
        assert getattr(best, figure) == near(answer[figure], rel=5e-4)
    assert best.amount == near(answer["amount"], abs=0.04 * plan.wealth)
    assert jaxmv.frontier(market, best.plan, objective=aim).value == near(best.value)


def test_a_dear_annuity_is_not_bought_unless_the_essentials_need_it():
    best = jaxmv.best_annuity(MARKET, life(contribution=30), LifetimeUtility(), price=200)
    assert best.amount == 0 and best.value == best.value_without
    best = jaxmv.best_annuity(MARKET, life(spending=(40, None)), LifetimeUtility(), price=20)
    assert np.isnan(best.value_without) and best.value > 40 and best.income > 20


@slow
def test_a_couples_annuity_pays_the_survivor_a_share():
    best = jaxmv.best_annuity(*COUPLE[:3], load=0, start_age=70)
    p, r = (law.survival(age, t := np.arange(4, 45)) for age, law in COUPLE.plan.lives.each)
    assert best.price == near(np.exp(-0.00623 * t) @ (p * r + 0.65 * (p + r - 2 * p * r)))


@slow
def test_a_saved_couple_comes_back(tmp_path):
    couple().save(tmp_path / "couple.json")
    loaded, wealth = jaxmv.load_policy(tmp_path / "couple.json"), np.geomspace(200, 9e3, 50)
    assert eqx.tree_equal(loaded.plan, couple().plan) and str(loaded) == str(couple())
    for alive in ("both", "first", "partner"):
        assert loaded.table(wealth, alive=alive).to_numpy() == near(
            couple().table(wealth, alive=alive)
        )


def test_a_stored_couple_of_version_3_opens():
    policy = jaxmv.load_policy(Path(__file__).parent / "couple_v3.json")
    assert policy.plan.partner.mortality.first_age == 80 and policy.plan.spending[1] == np.inf
    assert [policy.spend(1, 60, x) for x in ("both", "first", "partner")] == near(
        [23.527003, 18.320284, 18.320284], rel=1e-6
    )


PARAMETERS = {
    "mu": lambda x: x[0].stock.mu,
    "rate": lambda x: x[0].rate,
    "mode": lambda x: x[1].mortality.mode,
    "partner_dispersion": lambda x: x[1].partner.mortality.dispersion,
    "survivor_income": lambda x: x[1].partner.survivor_income,
    "least_spending": lambda x: x[1].spending[0],
    "bequest": lambda x: x[2].bequest,
    "impatience": lambda x: x[2].impatience,
}


@slow
def test_a_couples_derivatives_are_those_of_differences():
    problem = COUPLE.market, couple().plan, COUPLE.objective

    def point(x):
        return jaxmv.frontier(x[0], x[1], objective=x[2])

    slopes = jax.grad(lambda x: point(x).value)(problem)
    for name, where in PARAMETERS.items():
        step = where(problem) / 100
        up, down = (point(eqx.tree_at(where, problem, where(problem) + x)) for x in (step, -step))
        least = 1e-4 * up.value / where(problem)  # the bequest's elasticity is near zero here
        slope = (up.value - down.value) / (2 * step)
        assert where(slopes) == near(slope, rel=0.01, abs=least), name


@slow
def test_sensitivities_cover_spending_and_the_estate():
    aim = LifetimeUtility(bequest=5)
    found = jaxmv.sensitivities(MARKET, life(contribution=10), objective=aim)
    up, down = (
        jaxmv.frontier(MARKET, life(contribution=10, mortality=Gompertz(x, 10)), objective=aim)
        for x in (88.5, 87.5)
    )
    for name in ("value", "spending", "estate"):
        assert found.derivative(name, "mode") == near(
            getattr(up, name) - getattr(down, name), rel=0.01
        )


@slow
def test_traced_lives_are_solved_or_flagged():
    aim = LifetimeUtility(3, 0.02)

    def point(least):
        return jaxmv.frontier(MARKET, life(horizon=20, spending=(least, None)), objective=aim)

    found = jax.jit(jax.vmap(point))(np.array([0.0, 90]))
    assert found.value[0] == near(with_no_income(3, 0.02, 1000, 20)[0], rel=1e-4)
    assert np.isnan(found.value[1]) and found.status[1] == jaxmv.Status.INVALID


@slow
def test_a_sweep_takes_a_batch_of_life_tables():
    chances = 1 - np.array([Gompertz(x, 10).survival(np.arange(65, 85), 1) for x in (88, 70)])
    plans = life(horizon=20, mortality=jaxmv.LifeTable(65, chances))
    found = jaxmv.sweep(MARKET, plans, objective=LifetimeUtility(3, 0.02)).value
    assert found[1] > found[0] == near(with_no_income(3, 0.02, 1000, 20)[0], rel=1e-4)
