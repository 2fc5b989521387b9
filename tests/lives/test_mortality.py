"""Laws of mortality against their formulas, and what a plan for life refuses."""

import math

import numpy as np
import pytest

import jaxmv
from jaxmv import GBM, Gompertz, LifeTable, LifetimeUtility, Market, Partner, Plan
from jaxmv.problem import PRESETS
from tests.helpers import near

KOU, AIM = PRESETS["kou"], LifetimeUtility()
LIFE = dict(horizon=40, wealth=1000, spending=(0, None), age=65, mortality=Gompertz())


def test_gompertz_has_its_formula():
    truth = math.exp(math.exp((65 - 88) / 10) * (1 - math.exp(2.5)))
    assert Gompertz(88, 10).survival(65, 25) == near(truth, rel=1e-12)
    assert Gompertz(88, 1).survival(110, [0, 90]) == near([1, 0])


def test_a_table_has_a_constant_force_in_each_year_and_a_rising_one_after_its_end():
    table = LifeTable(65, [0.1, 0.2])
    assert table.survival(65, [0, 0.5, 1, 2]) == near([1, 0.9**0.5, 0.9, 0.72])
    assert table.survival(65.5, 1) == near((0.9 * 0.8) ** 0.5)
    assert table.survival(67, 10) == near(0.8 ** (10 * (math.e - 1)))
    assert LifeTable(65, [0.1, 1]).survival(65, 2) < 1e-12


def test_a_couple_dies_independently():
    plan = Plan(**LIFE, partner=Partner(60, Gompertz(91, 9)))
    p, r = Gompertz().survival(75, 5), Gompertz(91, 9).survival(70, 5)
    chances = plan.lives.transitions(10.0, 5.0)
    assert chances[0] == near([p * r, p * (1 - r), (1 - p) * r, (1 - p) * (1 - r)])
    assert chances.sum(axis=1) == near([1, 1, 1])


def solved(market=KOU, aim=AIM, **changes):
    return jaxmv.solve(market, Plan(**LIFE | changes), objective=aim)


def annuity(**terms):
    return jaxmv.best_annuity(KOU, Plan(**LIFE), AIM, **terms)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: solved(age=None), "mortality needs today's age"),
        (lambda: solved(aim=jaxmv.Goal(1), spending=None), "mortality cannot go with Goal.*Lifet"),
        (lambda: solved(aim=jaxmv.SpendingShortfall(1), mortality=None), "inf has no most"),
        (lambda: LifeTable(65, [12.1, 13.5]), "q=12.1 .*per thousand"),
        (lambda: LifeTable(65, [0.1, -0.1]), "q=-0.1 .*from 0 to 1"),
        (lambda: solved(mortality=LifeTable(70, [0.1])), "age=65 is under .* 70"),
        (lambda: solved(mortality=None, partner=Partner(60)), "partner needs the first life"),
        (lambda: Partner(60, survivor_income=65), "survivor_income=65 must be from 0 to 1"),
        (lambda: solved(wealth=0), "leaves no money"),
        (lambda: solved(wealth=0, contribution=[0] + [9] * 39), "nothing sure to spend"),
        (lambda: solved(spending=None), r"spending=\(0, None\)"),
        (lambda: solved(spending=(20, 20)), "nothing above the essentials"),
        (lambda: solved(max_leverage=1.5), "max_leverage=1.5 .*never borrows"),
        (lambda: LifetimeUtility(30), "risk_aversion=30 must be from 0.5 to 20"),
        (lambda: LifetimeUtility(bequest=1e5), "bequest=100000 .*not money"),
        (lambda: annuity(start_age=105), "start_age=105 is after the plan's last date, at age 104"),
        (lambda: annuity(start_age=60), "start_age=60 is before today's age"),
        (lambda: annuity(load=10), "load=10 must be a fraction"),
        (lambda: annuity(price=0.05), "price=0.05 is far under the 19.2"),
        (lambda: annuity(price=0), "price=0 must be the cost of 1 a year"),
    ],
)
def test_bad_input_is_refused_by_name(call, words):
    with pytest.raises(ValueError, match=words):
        call()


@pytest.mark.parametrize(
    ("market", "changes", "most"),
    [
        (KOU, {}, 10 + 1000 / np.exp(-KOU.rate * np.arange(40)).sum()),
        (KOU, {"stock_bounds": (0.1, 1)}, 10),
        (Market(GBM(0.07, 0.2), bond=GBM(0.02, 0.05)), {"partner": Partner(60, None, 0.5, 1)}, 5),
    ],
)
def test_essentials_that_are_not_certain_are_refused_with_the_most_that_is(market, changes, most):
    with pytest.raises(ValueError, match="of 50 cannot be made certain") as caught:
        solved(market, contribution=10, spending=(50, None), **changes)
    assert float(str(caught.value).split("can is ")[1].split()[0]) == near(most, abs=2e-3)
