"""Frontier points are right within five error estimates, or their estimate flags them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import PartitionSpec

from jaxmv import GBM, Grid, Kou, Market, Merton, Plan, frontier, solve
from jaxmv.problem import PRESETS

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxmv.FrontierWarning")]
WEALTH = 10.0


def points(market, plan, gamma, level=3):
    """The mean and the std, and their errors."""
    found = frontier(market, plan, gamma=gamma, grid=Grid(level=level, scheme="holdings"))
    return np.array([[found.mean, found.std], [found.mean_error, found.std_error]])


def random_problem(rng, periods):
    """A long horizon, or else violent jumps in a short one; and targets from low to vast."""
    violent, rate = rng.random() < 1 / 3, rng.uniform(0, 0.05)
    low, high = ((0, -1, 0.05), (3, 0.5, 1)) if violent else ((0, -0.3, 0.05), (1, 0.1, 0.4))
    stock = Merton(rate + rng.uniform(0.01, 0.1), rng.uniform(0.08, 0.4), *rng.uniform(low, high))
    horizon = rng.uniform(0.2, 8) if violent else rng.uniform(1, 50)
    plan = Plan(horizon, periods, WEALTH, max_leverage=rng.choice([0.5, 1.0, 1.5, 3.0]))
    excess = np.array([0.1, 1, 10, 3000] if rng.random() < 0.5 else [0.03, 0.3, 1, 3])
    return Market(stock, rate), plan, 2 * WEALTH * np.exp(rate * horizon) * (1 + excess)


def one_date(market, plan, gamma):
    """The closed form: V is a parabola in the stock."""
    growth, mean = np.exp(plan.horizon * np.array([market.rate, market.stock.mu]))
    variance = np.exp(min(float(market.stock.cumulant(2.0, plan.horizon)), 300)) - mean**2
    best = (gamma / 2 - WEALTH * growth) * (mean - growth) / (variance + (mean - growth) ** 2)
    stock = np.minimum(best, WEALTH * plan.max_leverage)
    return np.array([WEALTH * growth + stock * (mean - growth), stock * np.sqrt(variance)])


def flagged(found, error):
    return error.max(axis=0) > 1e-3 * np.maximum(found[1], 0.01 * np.abs(found[0]))


def test_one_date_meets_its_closed_form():
    rng, flags = np.random.default_rng(1), []
    for _ in range(150):
        problem = random_problem(rng, 1)
        found, error = points(*problem)
        right = np.all(np.abs(found - one_date(*problem)) <= 5 * error + 1e-9, axis=0)
        assert np.all(right | flagged(found, error)), problem
        flags.append(flagged(found, error))
    assert np.mean(flags) < 0.3


def test_a_few_dates_meet_a_much_finer_grid():
    rng = np.random.default_rng(2)
    for _ in range(25):
        problem = random_problem(rng, 2)
        (found, error), (finer, slack) = points(*problem), points(*problem, level=5)
        right = np.all(np.abs(found - finer) <= 5 * error + slack, axis=0)
        assert np.all(right | flagged(found, error)), problem


def test_a_target_thousands_of_times_the_money_is_met_at_the_cap():
    market = Market(Merton(0.0817, 0.1453, 0.3483, -0.07, 0.1924), 0.01)
    plan, gamma = Plan(2, 2, WEALTH), 2 * WEALTH * np.array([1e3, 3e3, 1e4, 3e4])
    first, second = np.exp(market.stock.cumulant(np.array([1.0, 2.0]), 2.0))
    found, error = points(market, plan, gamma)
    exact = WEALTH * np.array([[first], [np.sqrt(second - first**2)]])
    assert np.all(np.abs(found - exact) <= 5 * error)
    np.testing.assert_allclose(found / exact, 1, rtol=2e-3)


@pytest.mark.parametrize("float64", [True, False])
def test_a_variance_that_overflows_leaves_all_cash(float64):
    market, plan = (
        Market(Kou(0.0874, 0.1452, 0.3483, 0.2903, 2.0001, 5.4), 0.01),
        Plan(2, 2, WEALTH),
    )
    with jax.enable_x64(float64):
        found, error = points(market, plan, np.array([25.0, 50, 100, 200]))
    assert np.isfinite(found).all() and np.isfinite(error).all()
    right = np.all(np.abs(found - [[WEALTH * np.exp(0.02)], [0]]) <= 5 * error + 1e-4, axis=0)
    assert np.all(right | flagged(found, error))


def test_the_papers_point():
    found, error = points(PRESETS["kou"], Plan(20, 20, WEALTH, 1.5), np.array([100.0]))
    np.testing.assert_allclose(found[:, 0], [36.22707, 15.58816], rtol=1e-5)
    assert np.all(error < 1e-4 * found)


@pytest.mark.core
@pytest.mark.parametrize("fee", [0.0, 0.1])
def test_it_traces_inside_shard_map_and_under_strict_promotion(float32, fee):
    mesh, spec = jax.make_mesh((1,), ("batch",), devices=jax.devices()[:1]), PartitionSpec("batch")
    plan, grid = Plan(2, 2, WEALTH, fixed_cost=fee), Grid(level=0)

    def std(mu):
        policy = solve(Market(GBM(mu, 0.2), 0.01), plan, gamma=40.0, grid=grid)
        return policy.std, policy.rebalance(0, jnp.ones(2), jnp.ones(2))

    @jax.shard_map(mesh=mesh, in_specs=spec, out_specs=spec)
    def shard(mu):
        return jax.tree.map(lambda x: x[None], jax.value_and_grad(std, has_aux=True)(mu[0]))

    batch = jax.device_put(jnp.array([0.08]), jax.NamedSharding(mesh, spec))
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        shapes = jax.eval_shape(shard, batch)
    assert {leaf.dtype.name for leaf in jax.tree.leaves(shapes)} == {"float32"}
