"""The problems that the benchmark solves."""

import dataclasses

import numpy as np

import jaxmv
from experiments.cases import CASES, changed
from experiments.life_cases import FIVE_FUNDS
from experiments.objective_cases import OBJECTIVE_CASES, ObjectiveCase

KOU = CASES["paper_kou_20"]
FIXED_COST = 0.05


def _weighted(case: ObjectiveCase, least: float, most: float) -> ObjectiveCase:
    assert case.objective is not None
    return dataclasses.replace(case, objective=case.objective.at(np.geomspace(least, most, 20)))


def _many_funds(count: int) -> jaxmv.Funds:
    """Funds of one factor, with up to a fifth of the money in each."""
    draw = np.random.default_rng(0).uniform
    sigma, loading = np.linspace(0.02, 0.22, count), draw(0.2, 0.9, count)
    mu = 0.005 + sigma * draw(0.2, 0.35, count)
    correlation = np.outer(loading, loading) + np.diag(1 - loading**2)
    return jaxmv.Funds([f"Fund {k}" for k in range(count)], mu, sigma, correlation, (0, 0.2))


MENUS = {
    "a stock and a bond": jaxmv.Market(
        jaxmv.GBM(0.065, 0.17), bond=jaxmv.GBM(0.022, 0.08), correlation=0.1
    ),
    "5 funds": FIVE_FUNDS,
    "50 funds": jaxmv.Market(funds=_many_funds(50)),
}
MEMBER = jaxmv.Plan(horizon=25, wealth=100, contribution=10)
MEMBER_AIMS = {"Power utility": jaxmv.PowerUtility(4.0), "Shortfall": jaxmv.MeanShortfall(3.0)}
CAREER = jaxmv.Plan(horizon=40, wealth=0, contribution=10)
CAREER_MEAN = 1400.0

_LIFE = ObjectiveCase(
    jaxmv.Market(jaxmv.GBM(np.log(1.06), 0.18), rate=np.log(1.01)),
    jaxmv.Plan(
        horizon=35,
        wealth=19,
        contribution=1,
        spending=(0, None),
        age=65,
        mortality=jaxmv.Gompertz(),
    ),
    {},
    objective=jaxmv.LifetimeUtility(4.0, impatience=-np.log(0.97)),
)
LIFE_ANSWER = {"value": 1.95808, "spend": 2.183577, "stock_weight": 0.8399974}
"""That of an independent solver, for the problem "life"."""

_SAVER, _RETIREE = OBJECTIVE_CASES["mean_shortfall_saver"], OBJECTIVE_CASES["spending_bonds_one"]
# With neither an objective nor a gamma, a problem is the default mean-variance frontier.
PROBLEMS = {
    "paper": ObjectiveCase(KOU.market, KOU.plan, {}),
    "paper point": ObjectiveCase(KOU.market, KOU.plan, {}, gamma=KOU.gamma),
    "fee": ObjectiveCase(
        *changed(KOU.market, KOU.plan, fixed_cost=FIXED_COST), {}, gamma=KOU.gamma
    ),
    "pension": ObjectiveCase(CASES["pension"].market, CASES["pension"].plan, {}),
    "shortfall point": _SAVER,
    "shortfall": _weighted(_SAVER, 2.0, 50.0),
    "spending point": _RETIREE,
    "spending": _weighted(_RETIREE, 0.2, 5.0),
    "life": _LIFE,
    "couple": dataclasses.replace(
        _LIFE, plan=dataclasses.replace(_LIFE.plan, partner=jaxmv.Partner(age=62))
    ),
    "five funds": ObjectiveCase(
        MENUS["5 funds"], MEMBER, {}, objective=MEMBER_AIMS["Power utility"]
    ),
}
