"""Every objective against answers from other programmes, and against closed forms."""

import dataclasses
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

import jaxmv
from experiments.baselines import shortfall_programme
from experiments.objective_cases import OBJECTIVE_CASES
from jaxmv import GBM, Goal, Market, Plan, PowerUtility, TimeConsistent, Utility, frontier
from jaxmv.problem import PRESETS
from tests.helpers import near

pytestmark = pytest.mark.filterwarnings("error::jaxmv.FrontierWarning")
KOU = PRESETS["kou"]
QUICK = "mean_shortfall_saver", "spending_cash", "least_ruin"


def assert_answer(case, slack):
    found, answer = frontier(case.market, case.plan, **case.query), case.answer
    if isinstance(case.objective, Goal):
        assert found.value == near(answer["value"], abs=0.002 * slack)
        return
    for name in ["value"] if "value" in answer else ["mean", "std"]:
        assert getattr(found, name) == near(answer[name], rel=1e-3 * slack)
        miss = abs(getattr(found, name) - answer[name])
        assert miss < 5 * getattr(found, f"{name}_error") + 1e-4 * answer[name]
    for name in {"mean", "spending"} & set(answer):
        assert getattr(found, name) == near(answer[name], rel=0.01 * slack)


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n not in QUICK)) for n in OBJECTIVE_CASES]
)
def test_reference_cases(name):
    assert_answer(OBJECTIVE_CASES[name], 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["mean_shortfall_saver", "spending_bonds_five", "least_ruin", "power_saver"]
)
def test_reference_cases_in_float32(float32, name):
    assert_answer(OBJECTIVE_CASES[name], 3)


def one_period(market, share, power):
    """E[(share X + (1 - share) R)^power] for a lognormal X over one year."""
    z, weights = np.polynomial.hermite_e.hermegauss(80)
    stock = market.stock
    growth = np.exp(stock.mu - stock.sigma**2 / 2 + stock.sigma * z)
    portfolio = share * growth + (1 - share) * np.exp(market.rate)
    return weights @ (portfolio**power if power else np.log(portfolio)) / weights.sum()


def best_share(market, aversion):
    """The constant share, and the yearly growth of the certainty equivalent."""

    def equivalent(share):
        mean = one_period(market, share, 1 - aversion)
        return np.exp(mean) if aversion == 1 else mean ** (1 / (1 - aversion))

    best = optimize.minimize_scalar(
        lambda x: -equivalent(x), bounds=(0, 1), options={"xatol": 1e-9}
    )
    return best.x, -best.fun


@pytest.mark.core
def test_power_utility_holds_a_constant_share():
    market, aversions = Market(GBM(0.05, 0.25), 0.01), [0.8, 1.0, 3.0, 10.0]
    found = frontier(market, Plan(10, wealth=100), objective=PowerUtility(aversions))
    shares, growth = np.transpose([best_share(market, a) for a in aversions])
    assert found.stock_weight == near(shares, abs=1e-3)
    assert found.value == near(100 * growth**10, rel=2e-4)
    assert found.gamma is None and list(found.table())[:2] == ["risk_aversion", "value"]


@pytest.mark.slow
def test_power_utility_sets_aside_what_withdrawals_need_and_borrows_nothing():
    market, plan = (
        Market(GBM(0.05, 0.25), 0.01),
        Plan(10, wealth=100, contribution=-6, max_leverage=2),
    )
    free = 100 - 6 * np.exp(-0.01 * np.arange(10)).sum()
    found, (share, growth) = (
        frontier(market, plan, objective=PowerUtility(2.0)),
        best_share(market, 2),
    )
    assert found.value == near(free * growth**10, rel=2e-4)
    assert found.stock_weight == near(share * free / 94, rel=2e-3)
    assert found.chance_of_ruin == near(0, abs=1e-6)


def test_power_utility_borrows_against_later_contributions():
    """While the cap is not felt, it holds a constant share of wealth and later payments."""
    market, aversions = Market(GBM(0.05, 0.25), 0.01), [2.0, 3.0, 10.0]
    plan = Plan(10, wealth=10, contribution=10, max_leverage=10)
    total = 10 + 10 * np.exp(-0.01 * np.arange(10)).sum()
    found = frontier(market, plan, objective=PowerUtility(aversions))
    shares, growth = np.transpose([best_share(market, a) for a in aversions])
    assert found.value == near(total * growth**10, rel=1e-3)
    assert 20 * found.stock_weight == near(shares * total, rel=0.02)


def test_a_users_utility_agrees_with_the_same_power():
    market = Market(GBM(0.05, 0.25), 0.01)
    found = frontier(market, Plan(10, wealth=100), objective=Utility(lambda w: -1 / w**2))
    share, growth = best_share(market, 3)
    assert found.value == near(-1 / (100 * growth**10) ** 2, rel=5e-4)
    assert found.stock_weight == near(share, rel=2e-3)


@pytest.mark.slow
def test_the_time_consistent_amount_where_no_constraint_binds():
    aversion = np.array([0.5, 2.0])
    found = frontier(
        KOU, Plan(10, wealth=100, max_leverage=1.5), objective=TimeConsistent(aversion)
    )
    first, second = np.exp(KOU.stock.cumulant(np.array([1.0, 2.0]), 1.0))
    excess, variance, cash = first - np.exp(KOU.rate), second - first**2, np.exp(KOU.rate)
    gain = 10 * excess**2 / variance / (2 * aversion)
    assert 100 * found.stock_weight == near(excess / variance / (2 * aversion * cash**9), rel=1e-3)
    assert found.mean - 100 * cash**10 == near(gain, rel=1e-3)
    assert found.std**2 == near(gain / (2 * aversion), rel=1e-3)


def test_the_least_chance_of_debt_is_the_chance_of_ruin():
    case = OBJECTIVE_CASES["least_ruin"]
    found = frontier(case.market, case.plan, **case.query)
    assert found.chance_of_ruin == near(1 - found.value, abs=2e-4)
    assert "chance_of_ruin" in found.table()


def test_a_least_share_does_no_harm_where_a_goal_is_near_zero():
    plan, amounts = Plan(10, wealth=100, contribution=-11, stock_bounds=(0.2, 0.8)), [-1, 0.2, 1]
    found = frontier(KOU, plan, objective=Goal(amounts), grid=jaxmv.Grid(level=3))
    for figure, allowed in ((found.value, 1e-3), (found.mean, 0.1)):
        assert figure[1] == near(0.4 * figure[0] + 0.6 * figure[2], abs=allowed)


@pytest.mark.slow
def test_the_chance_of_ruin_falls_steadily_as_the_targets_of_dates_pass_through_zero():
    """Wealth is then thousands of such a target, and the grid must still reach it."""
    plan, aim = Plan(30, wealth=1000, contribution=-55), jaxmv.MeanShortfall(np.linspace(2, 6, 50))
    found = frontier(KOU, plan, objective=aim, grid=jaxmv.Grid(level=3))
    assert np.ptp(found.threshold) > 55 and np.all(np.abs(np.diff(found.chance_of_ruin)) < 0.02)


@pytest.mark.slow
def test_a_utility_with_a_jump_warns_and_one_with_a_kink_does_not():
    plan, grid = Plan(10, wealth=100), jaxmv.Grid(level=1)
    with pytest.warns(jaxmv.FrontierWarning) as caught:
        frontier(KOU, plan, objective=Utility(lambda w: jnp.sqrt(w) + (w > 150)), grid=grid)
    assert any("jumps near a wealth of 15" in str(w.message) for w in caught)
    for smooth in (jnp.log, lambda w: jnp.minimum(w, 150), lambda w: -jnp.exp(-w / 30)):
        assert Utility(smooth).caution(KOU, plan) is None


def test_a_threshold_that_rests_on_zero_is_found():
    """Just under zero the value is nearly the same, and five times as many paths end in debt."""
    plan, aim = Plan(30, wealth=1000, spending=(35, 60)), jaxmv.SpendingShortfall(1.0)
    policy = jaxmv.solve(KOU, plan, objective=aim)
    assert 0 < policy.threshold < 1
    truth = shortfall_programme.frontier(KOU, plan, aim, 0.005, 13)
    assert policy.value == near(truth.value[0], rel=1e-4)
    outcome = jaxmv.simulate(policy, jax.random.key(0), 100_000)
    assert policy.chance_of_ruin == near(outcome.chance_of_ruin, abs=0.002)


def test_the_chance_of_a_goal_is_smooth_through_an_amount_of_zero():
    case, amounts = OBJECTIVE_CASES["least_ruin"], np.array([-4, -2, -0.5, 0, 0.5, 2, 4])
    chances = frontier(case.market, case.plan, objective=Goal(amounts)).value
    assert chances == near(np.interp(amounts, [-4, 4], np.asarray(chances)[[0, -1]]), abs=3e-5)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["holdings", "wealth"])
def test_a_charge_is_a_lower_drift_and_rate_but_not_for_debt(scheme):
    plan, grid = Plan(10, wealth=100, contribution=-9, max_leverage=1.5), jaxmv.Grid(scheme=scheme)
    charged = frontier(KOU, dataclasses.replace(plan, charge=0.01), gamma=200, grid=grid)
    net = Market(dataclasses.replace(KOU.stock, mu=KOU.stock.mu - 0.01), KOU.rate - 0.01, KOU.rate)
    same = frontier(net, plan, gamma=200, grid=grid)
    assert [charged.mean, charged.std] == near([same.mean, same.std], rel=1e-7)


def test_bounds_that_meet_are_a_glide_path_in_closed_form():
    shares = np.linspace(0.8, 0.2, 10)
    found = frontier(KOU, Plan(10, wealth=100, stock_bounds=(shares, shares)), gamma=400)
    first, second = np.exp(KOU.stock.cumulant(np.array([1.0, 2.0]), 1.0))
    growth = shares * first + (1 - shares) * np.exp(KOU.rate)
    square = growth**2 + shares**2 * (second - first**2)
    assert found.mean == near(100 * growth.prod(), rel=1e-5)
    assert found.std == near(100 * (square.prod() - growth.prod() ** 2) ** 0.5, rel=1e-4)


def test_with_a_least_share_the_frontier_starts_at_the_least_variance():
    plan = Plan(10, wealth=100, stock_bounds=(np.full(10, 0.2), np.full(10, 0.8)))
    front = frontier(KOU, plan)
    assert front.gamma[0] / 2 == near(front.mean[0], rel=1e-4)
    assert front.std[0] > 0 and np.all(np.diff(front.std) > 0) and np.all(np.diff(front.mean) > 0)
    assert frontier(KOU, plan, mean=front.mean[9]).gamma == near(front.gamma[9], rel=1e-5)
    with pytest.raises(ValueError, match="std=1 is out of reach"):
        frontier(KOU, plan, std=1)


@pytest.mark.slow
def test_a_utility_in_debt_is_solved_if_it_is_finite_there():
    """Exponential utility holds the same amount at any wealth, while no constraint is felt."""
    market, aversion = Market(GBM(0.05, 0.25), 0.0), 0.1
    z, weights = np.polynomial.hermite_e.hermegauss(80)
    excess = np.exp(0.05 - 0.25**2 / 2 + 0.25 * z) - 1
    best = optimize.minimize_scalar(
        lambda s: weights @ np.exp(-aversion * s * excess), bounds=(0, 50)
    )
    utility = Utility(jax.tree_util.Partial(lambda a, w: -jnp.exp(-a * w), aversion))
    found = frontier(market, Plan(5, wealth=100, contribution=-5), objective=utility)
    assert found.value == near(-np.exp(-aversion * 75) * (best.fun / weights.sum()) ** 5, rel=2e-3)
    assert 95 * found.stock_weight == near(best.x, rel=0.01)


@pytest.mark.slow
def test_a_high_risk_aversion_holds_in_float32(float32):
    market = Market(GBM(0.05, 0.25), 0.01)
    found = frontier(market, Plan(10, wealth=1e6), objective=PowerUtility(100.0))
    share, growth = best_share(market, 100)
    assert found.value == near(1e6 * growth**10, rel=3e-4)
    assert found.stock_weight == near(share, abs=1e-3)


@pytest.mark.slow
def test_a_gradient_reaches_a_utilitys_own_parameter():
    """With one share allowed, E[-W^-a] has a closed form."""
    market, plan = Market(GBM(0.05, 0.25), 0.01), Plan(5, wealth=1.0, stock_bounds=(0.5, 0.5))

    def value(power):
        utility = Utility(jax.tree_util.Partial(lambda a, w: -(w**-a), power))
        return frontier(market, plan, objective=utility).value

    high, low = (-(one_period(market, 0.5, -a) ** 5) for a in (2.001, 1.999))
    assert jax.grad(value)(2.0) == near((high - low) / 0.002, rel=5e-3)


@pytest.mark.slow
def test_with_few_returns_a_goal_is_what_its_policy_delivers_on_every_path():
    rows = np.random.default_rng(0).normal(0.05, 0.17, 30)
    market = Market(jaxmv.Empirical.of(rows, periods_per_year=1), 0.01)
    with pytest.warns(jaxmv.FrontierWarning, match="so few different returns"):
        policy = jaxmv.solve(market, Plan(3, wealth=100), objective=Goal(125))
    wealth = np.array([100.0])
    for period in range(3):
        stock, cash = (np.asarray(x)[:, None] for x in policy.rebalance(period, 0.0, wealth))
        wealth = (stock * np.exp(rows) + cash * np.exp(0.01)).ravel()
    assert policy.value == near(np.mean(wealth >= 125 - 1e-9), abs=policy.value_error)


@pytest.mark.parametrize("periods", [7, 11, 30])
def test_to_spend_exactly_all_is_no_ruin(periods):
    market, each = Market(KOU.stock, 0.0), 1e6 / periods
    plan = Plan(10, periods, 1e6, spending=(each, each), stock_bounds=(0, 0))
    guarded = frontier(market, plan, objective=jaxmv.SpendingShortfall(1.0))
    assert guarded.expected_shortfall == near(0, abs=1e-3) and guarded.chance_of_ruin == 0
    assert frontier(market, plan, objective=Goal(0)).value == near(1)
    assert frontier(market, plan, gamma=0.0).chance_of_ruin == 0


@pytest.mark.parametrize(
    ("terms", "query"),
    [
        (dict(wealth=10, max_leverage=1.5), dict(gamma=100.0)),
        (dict(wealth=10, max_leverage=3), dict(gamma=300.0)),
        (dict(wealth=16, contribution=-1), dict(gamma=30.0)),
        (dict(wealth=16, contribution=-1), dict(objective=Goal(-2))),
        (dict(wealth=16, contribution=-1), dict(objective=jaxmv.MeanShortfall(3.0))),
    ],
)
def test_the_error_of_the_chance_of_ruin_covers_simulation(terms, query):
    policy, paths = jaxmv.solve(KOU, Plan(20, **terms), **query), 200_000
    chance = jaxmv.simulate(policy, jax.random.key(0), paths).chance_of_ruin
    sampling = 2.5 * np.sqrt(chance * (1 - chance) / paths)
    assert policy.chance_of_ruin == near(chance, abs=policy.chance_of_ruin_error + sampling)
    assert policy.chance_of_ruin_error < 0.01 + 0.1 * chance


@pytest.mark.parametrize(("years", "cap"), [(0.25, 6), (1, 2), (1, 3), (4, 1.5), (4, 1)])
def test_the_chance_of_ruin_on_one_date_at_the_cap_is_lognormal(years, cap):
    market, plan = Market(GBM(0.1, 0.2), 0.01, 0.03), Plan(years, 1, 10, cap)
    found = frontier(market, plan, gamma=400.0, grid=jaxmv.Grid(level=3))
    law = stats.lognorm(0.2 * years**0.5, scale=np.exp(0.08 * years))
    assert found.stock_weight == near(cap)
    assert found.chance_of_ruin == near(law.cdf((1 - 1 / cap) * np.exp(0.03 * years)), rel=0.01)


@pytest.mark.parametrize("cap", [5, None])
def test_the_chance_of_ruin_far_from_the_target_is_what_the_policy_delivers(cap):
    """Many paths then linger at a thousandth of the target, and fail from there."""
    with warnings.catch_warnings(action="ignore"):
        policy = jaxmv.solve(KOU, Plan(30, None, 10, cap), gamma=900.0, grid=jaxmv.Grid(level=3))
    chance = jaxmv.simulate(policy, jax.random.key(0), 200_000).chance_of_ruin
    assert chance > 0.1 and policy.chance_of_ruin == near(chance, abs=0.004)
