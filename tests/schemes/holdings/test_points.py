"""Frontier points are right within five error estimates, or their estimate flags them."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.sharding import PartitionSpec

from jaxmv import GBM, Kou, Market, Merton, Plan
from jaxmv.problem import PRESETS
from jaxmv.schemes import holdings
from jaxmv.schemes.calendar import money, outlook
from jaxmv.schemes.holdings import COARSE, FINE, Method, Solver

pytestmark = pytest.mark.slow
WEALTH = 10.0


def as_arrays(tree):
    return jax.tree.map(lambda x: jnp.asarray(x, float), tree)


def on_grid(market, plan, gamma, stride, method):
    excess = money(market, plan).target_excess(gamma).max()
    return Solver(market, plan, excess, stride, method)(gamma)


@functools.partial(jax.jit, static_argnums=3)
def on_both_grids(market, plan, gamma, method):
    return lax.map(lambda s: on_grid(market, plan, gamma, s, method), jnp.array([COARSE, FINE]))


def points(market, plan, gamma, level=3):
    """The mean and the std by Richardson's rule, and their errors."""
    found = on_both_grids(*as_arrays((market, plan, gamma)), Method(level, False, True))
    coarse, fine = np.stack([found.mean, found.std], axis=1)
    change = np.abs(fine - coarse)
    error = 0.4 * np.maximum(change, change[::-1] / 3) + np.asarray(found.hidden_error)[1]
    return fine + (fine - coarse) / 7, error + 5e-5 * 4.0 ** (3 - level) * fine[1]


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
        assert np.isfinite(outlook(*as_arrays((market, plan)))).all()
        found, error = points(market, plan, np.array([25.0, 50, 100, 200]))
    assert np.isfinite(found).all() and np.isfinite(error).all()
    right = np.all(np.abs(found - [[WEALTH * np.exp(0.02)], [0]]) <= 5 * error + 1e-4, axis=0)
    assert np.all(right | flagged(found, error))


def test_the_papers_point():
    found, error = points(PRESETS["kou"], Plan(20, 20, WEALTH, 1.5), np.array([100.0]))
    np.testing.assert_allclose(found[:, 0], [36.22707, 15.58816], rtol=1e-5)
    assert np.all(error < 1e-4 * found)


def everything(market, plan, gamma):
    """Every entry point, with costs and without."""
    methods = Method(0, False, True), Method(0, True, False)
    found = [on_grid(market, plan, jnp.stack([gamma] * 2), FINE, method) for method in methods]
    for method in methods:
        rules = holdings.decisions(market, plan, gamma, method, True)
        found.append(rules.rebalance(jnp.int32(0), jnp.ones(2), jnp.ones(2)))
    # A jit is differentiated later, outside any setting that the scheme makes.
    slopes = jax.grad(jax.jit(lambda *x: sum(holdings.value(*x, 0))), (0, 1, 2))(
        market, plan, gamma
    )
    return found, slopes


SMALL = Market(GBM(0.08, 0.2), 0.01), Plan(2, 2, WEALTH), 40.0


@pytest.mark.core
def test_it_traces_inside_shard_map_and_under_strict_promotion(float32):
    mesh, spec = jax.make_mesh((1,), ("batch",), devices=jax.devices()[:1]), PartitionSpec("batch")

    @jax.shard_map(mesh=mesh, in_specs=spec, out_specs=spec)
    def shard(*problem):
        return jax.tree.map(lambda x: x[None], everything(*jax.tree.map(lambda x: x[0], problem)))

    batch = jax.tree.map(lambda x: x[None], as_arrays(SMALL))
    batch = jax.device_put(batch, jax.NamedSharding(mesh, spec))
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        shapes = jax.eval_shape(shard, *batch)
    kinds = {leaf.dtype.name for leaf in jax.tree.leaves(shapes)}
    assert kinds == {"bool", "float32"}
