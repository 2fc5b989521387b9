"""A shortfall's threshold, its bound at zero, and the derivatives of its figures."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmv
from experiments.cases import changed
from jaxmv import Grid, Kou, Market, MeanShortfall, Plan, SpendingShortfall, frontier
from jaxmv.problem import PRESETS
from tests.helpers import near

pytestmark = pytest.mark.filterwarnings("ignore:the money runs out")
KOU, UNREFINED = PRESETS["kou"], Grid(level=3)


@pytest.mark.parametrize(
    ("mu", "least", "value", "ruin", "shortfall"),
    [(0.0674, 35, 1307.3, 0.0393, -48.16), (0.0874, 48, 512.75, 0.1719, -644.19)],
    ids=["a lower drift", "a dear floor"],
)
def test_a_retirees_threshold_is_never_a_debt(mu, least, value, ruin, shortfall):
    """The answers are from a programme on log wealth, and 400,000 paths of its strategy."""
    market, plan = changed(KOU, Plan(30, wealth=1000, spending=(least, 60)), mu=mu)
    policy = jaxmv.solve(market, plan, objective=SpendingShortfall(1.0))
    assert 0 <= policy.threshold < 1
    assert policy.value == near(value, abs=2)
    assert policy.chance_of_ruin == near(ruin, abs=0.005)
    assert policy.expected_shortfall == near(shortfall, abs=12)
    outcome = jaxmv.simulate(policy, jax.random.key(0), 100_000)
    assert outcome.expected_shortfall() == near(policy.expected_shortfall, abs=10)
    assert outcome.value == near(policy.value, abs=25)


def random_problem(seed):
    """A retiree for an odd seed, and otherwise a plan with fixed flows."""
    random = np.random.default_rng(seed)
    stock = Kou(*random.uniform((0.05, 0.1, 0.1, 0.2, 4, 4.5), (0.1, 0.18, 0.5, 0.4, 9, 8)))
    market, years = Market(stock, random.uniform(0, 0.03)), int(random.integers(8, 21))
    level, weight = random.choice([0.05, 0.1, 0.2]), np.exp(random.uniform(-0.5, 2))
    terms = dict(wealth=1000.0, charge=random.uniform(0, 0.012))
    if seed % 2:
        least = 1000 / years * random.uniform(0.5, 1.2)
        plan = Plan(years, spending=(least, least * random.uniform(1.2, 2)), **terms)
        return market, plan, SpendingShortfall(weight, level)
    plan = Plan(years, contribution=1000 / years * random.uniform(-1.2, 1), **terms)
    return market, plan, MeanShortfall(weight, level)


def sides(market, plan, aim, grid=UNREFINED):
    found = frontier(market, plan, objective=aim, grid=grid)
    return jnp.stack([found.value, getattr(found, aim.REWARD), found.expected_shortfall])


def jacobian(market, plan, aim):
    return jax.jacrev(sides, (0, 1, 2))(market, plan, aim)


def assert_as_differences(market, plan, aim, slopes, name, step):
    """They are from a finer grid, as a flat optimum leaves noise in the two sides."""
    at, fine = market.parameters[name], Grid(level=4)
    high, low = (sides(*changed(market, plan, **{name: at + h}), aim, fine) for h in (step, -step))
    truth = (high - low) / (2 * step)
    assert slopes.parameters[name] == near(truth, abs=0.1 * np.abs(truth).max() + 1e-6), name


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_derivatives_meet_both_identities_and_differences(seed):
    market, plan, aim = random_problem(seed)
    figures, (of_market, of_plan, of_aim) = sides(market, plan, aim), jacobian(market, plan, aim)

    # Every figure has degree one in the amounts of money.
    amounts = [(of_plan.wealth, plan.wealth), (of_plan.contribution, plan.contribution)]
    amounts += zip(of_plan.spending or (), plan.spending or (), strict=True)
    terms = np.array([slope * amount for slope, amount in amounts])
    assert terms.sum(axis=0) == near(figures, abs=0.01 * np.abs(terms).max())

    # d value = d reward + weight x d ES, unless the threshold's bound binds.
    if figures[0] == near(figures[1] + aim.weight * figures[2], rel=1e-9):
        value, reward, shortfall = of_market.stock.mu
        assert value == near(reward + aim.weight * shortfall, rel=1e-6, abs=1e-6)
        assert of_aim.weight[0] == near(figures[2], abs=1)
    assert_as_differences(market, plan, aim, of_market, "mu", 3e-3)
    assert_as_differences(market, plan, aim, of_market, "sigma", 6e-3)


@pytest.mark.slow
@pytest.mark.parametrize("weight", [10.0, 4.2])
def test_a_threshold_that_rests_on_all_cash_moves_with_it(weight):
    plan, aim, growth = Plan(5, wealth=1000.0), MeanShortfall(weight), np.exp(5 * KOU.rate)
    assert frontier(KOU, plan, objective=aim).std < 1
    of_market, of_plan, _ = jacobian(KOU, plan, aim)
    assert of_plan.wealth == near(growth * np.array([1 + weight, 1, 1]), rel=1e-3)
    assert of_market.stock.mu == near(np.zeros(3), abs=1)


@pytest.mark.slow
def test_a_threshold_just_beside_all_cash():
    market = Market(Kou(0.0852, 0.1547, 0.136, 0.2255, 7.5898, 6.9375), 0.028)
    plan, aim = (
        Plan(5, 20, 1.28e6, charge=0.0109, spending=(39347, 53127)),
        SpendingShortfall(1.49, 0.2),
    )
    assert jacobian(market, plan, aim)[0].stock.mu[1:] == near([1.75e6, -4.4e5], rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20, 26))
def test_the_errors_of_every_figure_cover_a_finer_grid(seed):
    """The optimum is flat, so the mean moves with the threshold far more than the value does."""
    market, plan, aim = random_problem(2 * seed)
    found, finer = (frontier(market, plan, objective=aim, grid=Grid(level=k)) for k in (3, 4))
    for name in ("value", "mean", "std", "chance_of_ruin"):
        error = getattr(found, f"{name}_error")
        assert getattr(found, name) == near(getattr(finer, name), abs=2 * error + 1e-6), name
