"""Frontiers of objectives, their transformations, and what is refused."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxmv
from experiments.cases import changed
from experiments.objective_cases import OBJECTIVE_CASES
from jaxmv import (
    GBM,
    Goal,
    Grid,
    Market,
    MeanShortfall,
    Plan,
    PowerUtility,
    SpendingShortfall,
    Status,
    TimeConsistent,
    Utility,
    frontier,
)
from jaxmv.problem import PRESETS
from tests.helpers import near

pytestmark = pytest.mark.filterwarnings("error::jaxmv.FrontierWarning")
KOU, BONDS = PRESETS["kou"], Market(GBM(0.08, 0.15), bond=GBM(0.02, 0.05))
PLAN = Plan(10, wealth=100)
SAVER, RETIREE = OBJECTIVE_CASES["mean_shortfall_saver"], OBJECTIVE_CASES["spending_cash"]


@pytest.mark.slow
@pytest.mark.parametrize("case", [SAVER, RETIREE], ids=["mean", "spending"])
def test_the_default_weights_give_a_well_spread_frontier(case):
    front = frontier(case.market, case.plan, objective=type(case.objective)())
    shortfall, reward = front.expected_shortfall, getattr(front, case.objective.REWARD)
    assert front.objective.weight.shape == (20,)
    assert np.all(np.diff(shortfall) > -1) and np.all(np.diff(reward) < 1)
    steps = np.hypot(np.diff(shortfall) / np.ptp(shortfall), np.diff(reward) / np.ptp(reward))
    assert steps.max() < 3.5 * steps.mean()
    sides, free = reward + front.objective.weight * shortfall, front.threshold > 1
    assert free.sum() > 5 and front.value[free] == near(sides[free], rel=1e-9)
    assert np.all(front.value <= sides + 1e-6)  # with the threshold on its bound, all debts count
    ax = front.plot(Figure().subplots())
    assert "worst 5%" in ax.get_xlabel()
    assert ax.lines[0].get_xdata() == near(np.sort(shortfall))


@pytest.mark.slow
def test_the_most_spending_for_a_stated_shortfall():
    market, plan, answer = RETIREE.market, RETIREE.plan, RETIREE.answer
    stated = answer["expected_shortfall"]
    found = frontier(market, plan, objective=SpendingShortfall(), expected_shortfall=stated)
    assert found.expected_shortfall == stated
    assert found.spending == near(answer["spending"], rel=1e-3)
    assert found.objective.weight == near(1, rel=0.05)


@pytest.mark.slow
def test_shortfalls_that_the_best_threshold_leaps_over_are_met():
    market, plan = changed(RETIREE.market, RETIREE.plan, mu=0.063, sigma=0.11, rate=0.011)
    plan, stated = (
        dataclasses.replace(plan, spending=(np.full(31, 30), np.full(31, 60))),
        np.linspace(-120, 40, 9),
    )
    found = frontier(market, plan, objective=SpendingShortfall(), expected_shortfall=stated)
    assert found.expected_shortfall == near(stated) and np.all(np.diff(found.spending) < 0)
    best = frontier(market, plan, objective=found.objective).value
    assert found.spending + found.objective.weight * stated == near(best, rel=1e-3)
    policy = jaxmv.solve(market, plan, objective=SpendingShortfall(), expected_shortfall=0)
    outcome = jaxmv.simulate(policy, jax.random.key(0), 100_000)
    assert outcome.expected_shortfall() == near(0, abs=6)
    assert outcome.income.total.mean() == near(policy.spending, rel=3e-3)


@pytest.mark.slow
def test_a_shortfall_out_of_reach_gets_the_range():
    with pytest.raises(
        ValueError, match=r"expected_shortfall=900 is out of reach.* from -?\d.* to \d"
    ):
        frontier(
            RETIREE.market, RETIREE.plan, objective=SpendingShortfall(), expected_shortfall=900
        )


def test_a_least_spending_that_will_probably_fail_is_solved_with_a_warning():
    plan = dataclasses.replace(RETIREE.plan, wealth=400)
    with pytest.warns(jaxmv.FrontierWarning, match=r"runs out with a chance of \d\d"):
        found = frontier(RETIREE.market, plan, objective=RETIREE.objective)
    assert found.chance_of_ruin > 0.5


def test_a_constant_discount_is_a_change_of_weight():
    halved = SpendingShortfall(0.5, discount=0.5)
    found = frontier(RETIREE.market, RETIREE.plan, objective=halved)
    assert 2 * found.value == near(RETIREE.answer["value"], rel=1e-3)


def central(solve, at, step):
    above, below = solve(at + step), solve(at - step)
    return jax.tree.map(lambda a, b: (a - b) / (2 * step), above, below)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "mean_shortfall_saver",
        "spending_cash",
        "goal_saver",
        "power_saver",
        "time_consistent",
        "mean_shortfall_bills",
    ],
)
def test_gradients_against_central_differences(name):
    case = OBJECTIVE_CASES[name]
    market, plan, aim = case.market, case.plan, case.objective
    at = {
        "mu": market.stock.mu,
        "sigma": market.stock.sigma,
        "wealth": plan.wealth + 1.0,
        "own": aim.swept + 0.0,
    }

    def figures(values):
        stock = dataclasses.replace(market.stock, mu=values["mu"], sigma=values["sigma"])
        problem = (
            dataclasses.replace(market, stock=stock),
            dataclasses.replace(plan, wealth=values["wealth"]),
        )
        found = frontier(*problem, objective=aim.at(values["own"]))
        names = "value", "expected_shortfall", "spending"
        return {n: x for n in names if (x := getattr(found, n)) is not None}

    slopes = jax.jacrev(figures)(at)
    for parameter, value in at.items():
        step = 0.02 * value if value > 1 or (parameter in ("mu", "sigma", "own") and value) else 0.5
        truth = central(lambda x, name=parameter: figures(at | {name: x}), value, step)
        assert slopes["value"][parameter] == near(truth["value"], rel=0.02), parameter
    if "expected_shortfall" in slopes:  # its flat optimum leaves noise that a short step would see
        truth = central(lambda x: figures(at | {"mu": x}), at["mu"], 0.08 * at["mu"])
        assert slopes["expected_shortfall"]["mu"] == near(truth["expected_shortfall"], rel=0.1)
    if "spending" in slopes:  # the two sides make up the value, whose weight is 1
        sides = slopes["spending"]["mu"] + slopes["expected_shortfall"]["mu"]
        assert sides == near(slopes["value"]["mu"], rel=1e-6)


@pytest.mark.slow
def test_a_threshold_that_rests_on_zero_stays_there_in_a_derivative():
    plan = dataclasses.replace(RETIREE.plan, wealth=900.0)

    def figures(weight):
        found = frontier(RETIREE.market, plan, objective=SpendingShortfall(weight))
        return jnp.stack([found.threshold, found.expected_shortfall])

    truth = central(figures, 1.15, 0.04)
    assert truth[0] == 0
    assert jax.jacrev(figures)(1.15) == near(truth, rel=0.1)


@pytest.mark.slow
def test_sensitivities_reach_bounds_the_charge_and_the_objectives_own_numbers():
    plan = Plan(10, wealth=100, contribution=5, stock_bounds=(0.2, 0.8), charge=0.004)
    aim = MeanShortfall(2.0, 0.1)
    found = jaxmv.sensitivities(KOU, plan, objective=aim)
    assert (found.held, found.figures) == ("weight", ("value", "mean", "expected_shortfall"))
    assert found.derivative("value", "weight") == near(found.point.expected_shortfall, rel=1e-3)
    assert "fixed_cost" not in found.parameters and "weight held fixed" in repr(found)
    moves = {
        "least_stock_share": (
            0.2,
            lambda x: (dataclasses.replace(plan, stock_bounds=(x, 0.8)), aim),
        ),
        "most_stock_share": (
            0.8,
            lambda x: (dataclasses.replace(plan, stock_bounds=(0.2, x)), aim),
        ),
        "charge": (0.004, lambda x: (dataclasses.replace(plan, charge=x), aim)),
        "level": (0.1, lambda x: (plan, MeanShortfall(2.0, x))),
    }
    for name, (at, problem) in moves.items():

        def value(x, problem=problem):
            return frontier(KOU, problem(x)[0], objective=problem(x)[1]).value

        assert found.derivative("value", name) == near(central(value, at, 0.05 * at), rel=0.02), (
            name
        )


@pytest.mark.slow
def test_a_sweep_of_an_objective_is_each_frontier_and_flags_what_it_cannot_raise():
    market, aim = changed(KOU, PLAN, mu=np.array([0.06, 0.09]))[0], MeanShortfall([1.0, 3.0])
    found = jaxmv.sweep(market, PLAN, objective=aim)
    alone = frontier(*changed(KOU, PLAN, mu=0.09), objective=aim)
    assert found.value.shape == (2, 2) and len(found.table()) == 4
    assert found.value[1] == near(alone.value, rel=1e-7)

    solve = jax.jit(
        lambda cost, amount: frontier(
            KOU, Plan(10, 10, 100, fixed_cost=cost), objective=Goal(amount)
        )
    )
    assert solve(0.0, 150.0).value == near(frontier(KOU, PLAN, objective=Goal(150)).value, rel=1e-7)
    assert solve(1.0, 150.0).status == Status.INVALID and np.isnan(solve(1.0, 150.0).value)


def plan(**terms):
    return Plan(10, wealth=100, **terms)


@pytest.mark.parametrize(
    ("market", "plan", "query", "message"),
    [
        (
            KOU,
            plan(fixed_cost=1),
            dict(objective=Goal(1)),
            "fixed_cost=1 cannot go with objective=Goal",
        ),
        (BONDS, plan(proportional_cost=0.01), dict(gamma=300), "proportional_cost=0.01 .* bond"),
        (KOU, plan(fixed_cost=1, stock_bounds=(0, 1)), {}, "fixed_cost=1 .* stock_bounds"),
        (KOU, PLAN, dict(objective=Goal(1), gamma=300), "objective=Goal and gamma"),
        (KOU, PLAN, dict(objective="goal"), "objective='goal'"),
        (KOU, PLAN, dict(expected_shortfall=90), "expected_shortfall takes the place"),
        (KOU, PLAN, dict(objective=MeanShortfall(1), expected_shortfall=90), "no weight"),
        (KOU, PLAN, dict(objective=MeanShortfall(1, [0.05, 0.1])), "level=.* one number"),
        (KOU, plan(max_leverage=None), dict(objective=TimeConsistent(1)), "max_leverage=inf"),
        (KOU, plan(spending=(3, 6)), dict(gamma=300), "spending.* no reward"),
        (KOU, plan(spending=(3, 6)), dict(objective=MeanShortfall(1)), "SpendingShortfall"),
        (KOU, PLAN, dict(objective=SpendingShortfall(1)), "needs a range"),
        (
            KOU,
            plan(spending=(3, 6)),
            dict(objective=SpendingShortfall(1, discount=[1, 1])),
            "discount",
        ),
        (KOU, plan(withdraw_surplus=True), dict(objective=Goal(1)), "withdraw_surplus"),
        (KOU, plan(contribution=-12), dict(objective=PowerUtility(3)), "above zero"),
        (BONDS, plan(contribution=-1), dict(objective=PowerUtility(3)), "above zero"),
        (
            KOU,
            plan(contribution=-5),
            dict(objective=Utility(jnp.log)),
            "function gives .* at a wealth",
        ),
        (KOU, plan(max_leverage=2), dict(objective=Utility(jnp.sqrt)), "function gives nan"),
        (KOU, PLAN, dict(objective=Utility(np.log)), "JAX operations"),
        (BONDS, PLAN, dict(grid=Grid(scheme="holdings")), "scheme='holdings' .* bond"),
        (
            KOU,
            plan(fixed_cost=1),
            dict(grid=Grid(scheme="wealth")),
            "scheme='wealth' .* fixed_cost",
        ),
    ],
)
def test_what_cannot_be_solved_is_refused_by_name(market, plan, query, message):
    with pytest.raises((ValueError, TypeError), match=message):
        frontier(market, plan, **query)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: MeanShortfall(1, 5), "level=5 must be between 0 and 1"),
        (lambda: MeanShortfall([1, -1]), r"weight=-1 \(at index 1\)"),
        (lambda: SpendingShortfall(1, discount=-1), "discount=-1"),
        (lambda: Goal(np.nan), "amount=nan"),
        (lambda: Goal("1m"), "amount='1m'"),
        (lambda: PowerUtility(0), "risk_aversion=0"),
        (lambda: TimeConsistent(-1), "risk_aversion=-1"),
        (lambda: Utility(3), "function=3"),
        (lambda: Grid(scheme="fft"), "scheme='fft'"),
    ],
)
def test_bad_parameters_are_refused_by_name(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
