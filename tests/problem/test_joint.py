"""The joint law of stock and bond, against closed forms, finite differences and its sampler."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxmv.problem import GBM, PRESETS, Kou, Market
from jaxmv.problem.joint import joint_law
from tests.problem.laws import Crash, VarianceGamma

STOCK, BOND = PRESETS["kou"].stock, Kou(0.024, 0.054, 0.38, 0.6, 16, 17)
law = jax.jit(lambda market, dt: joint_law(market.stock, market.bond, market.correlation, dt, 128))
sample = jax.jit(lambda market, dt: market.sample(jax.random.key(3), dt, (200_000,)))


def true_moments(market, dt):
    """E[X], E[Y], Var[X], Var[Y] and Cov[X, Y]."""
    stock, bond = market.stock, market.bond
    means = [jnp.exp(model.mu * dt) for model in (stock, bond)]
    squares = [jnp.exp(model.cumulant(2.0, dt)) for model in (stock, bond)]
    together = jnp.expm1(market.correlation * stock.sigma * bond.sigma * dt)
    variances = [square - mean**2 for square, mean in zip(squares, means, strict=True)]
    return jnp.stack([*means, *variances, together * means[0] * means[1]])


def moments(x, y, chances):
    means = [chances @ jnp.exp(values) for values in (x, y)]
    stock, bond = jnp.exp(x) - means[0], jnp.exp(y) - means[1]
    return jnp.stack([*means, chances @ stock**2, chances @ bond**2, chances @ (stock * bond)])


@pytest.mark.parametrize("precise", [True, False])
def test_moments_at_any_correlation(precise):
    for correlation, dt in [(0.05, 1), (0, 0.25), (-0.6, 1 / 12), (0.9, 1), (1, 1), (-1, 0.25)]:
        market = Market(STOCK, bond=BOND, correlation=correlation)
        with jax.enable_x64(precise):
            x, y, chances = (np.asarray(a, float) for a in law(market, float(dt)))
        assert len(chances) <= 100 * 128 and chances.min() >= 0
        assert chances.sum() == pytest.approx(1, abs=1e-6)
        found = moments(x, y, chances / chances.sum())
        np.testing.assert_allclose(found, true_moments(market, dt), rtol=0, atol=3e-6)


@pytest.mark.parametrize("correlation", [0.0, -0.95, 1.0])
def test_derivatives_of_the_moments(correlation):
    market = Market(GBM(0.08, 0.2), bond=GBM(0.02, 0.06), correlation=correlation)
    found, true = (jax.tree.leaves(f(market, 0.5)) for f in (found_slopes, true_slopes))
    np.testing.assert_allclose(found, true, atol=2e-5)


found_slopes = jax.jit(jax.jacrev(lambda market, dt: moments(*law(market, dt)), (0, 1)))
true_slopes = jax.jit(jax.jacrev(true_moments, (0, 1)))


@pytest.mark.slow
def test_the_gradient_of_a_kinked_payoff_in_every_parameter():
    def shortfall(market):
        x, y, chances = law(market, 1.0)
        return chances @ jnp.maximum(1 - 0.3 * jnp.exp(x) - 0.7 * jnp.exp(y), 0)

    market = Market(STOCK, bond=BOND, correlation=0.2)
    leaves, tree = jax.tree.flatten(market)
    for k, slope in enumerate(jax.tree.leaves(jax.jit(jax.grad(shortfall))(market))):
        step = 0.05 * leaves[k] * np.eye(len(leaves))[k]
        up, down = (shortfall(tree.unflatten((leaves + s * step).tolist())) for s in (1, -1))
        assert slope * step[k] == pytest.approx(float(up - down) / 2, rel=0.02, abs=1e-6)


@pytest.mark.parametrize("correlation", [0.0, 0.5, -0.9, 0.99])
def test_every_mix_has_a_fine_law(correlation):
    market = Market(GBM(0.08, 0.2), bond=GBM(0.02, 0.06), correlation=correlation)
    x, y, chances = map(np.asarray, law(market, 1.0))
    for share in np.linspace(0, 1, 21):
        stock, bond = share * 0.2, (1 - share) * 0.06
        std = np.sqrt(stock**2 + bond**2 + 2 * correlation * stock * bond)
        z = (share * (x - 0.06) + (1 - share) * (y - 0.0182)) / std
        for level in (-1.6, -0.3, 0.8):
            put = level * stats.norm.cdf(level) + stats.norm.pdf(level)
            assert chances @ np.maximum(level - z, 0) == pytest.approx(put, abs=2e-3)
            assert chances @ (z < level) == pytest.approx(stats.norm.cdf(level), abs=0.02)


@pytest.mark.parametrize(
    ("stock", "bond", "correlation"),
    [
        (STOCK, BOND, 0.6),
        (STOCK, BOND, -1.0),
        (Crash(0.08, 0.15, 0.3, -0.2), VarianceGamma(0.02, 0.04, 0.04, 0.5, 0.0), -0.4),
    ],
)
def test_draws_and_quadrature_follow_the_joint_characteristic_function(stock, bond, correlation):
    market = Market(stock, bond=bond, correlation=correlation)
    (x, y, chances), draws = law(market, 0.5), np.asarray(sample(market, 0.5))
    for u, v in [(5, 0), (0, 20), (4, 12), (-6, 9)]:
        truth = complex(stock.characteristic(u, 0.5) * bond.characteristic(v, 0.5))
        truth *= np.exp(-u * v * correlation * stock.sigma * bond.sigma * 0.5)
        assert abs(np.exp(1j * (u * draws[0] + v * draws[1])).mean() - truth) < 0.007
        tolerance = 1e-4 if abs(correlation) < 0.9 else 0.01
        assert abs(chances @ np.exp(1j * (u * x + v * y)) - truth) < tolerance


def test_a_cash_market_draws_as_its_stock_does():
    market, key = dataclasses.replace(PRESETS["kou"], stock=GBM(0.08, 0.2)), jax.random.key(1)
    stock, bond = market.sample(key, 1.0, (5,))
    assert bond is None and stock.tolist() == market.stock.sample(key, 1.0, (5,)).tolist()


def test_a_batch_of_markets():
    markets = [Market(GBM(0.08, 0.2), bond=GBM(0.02, 0.06), correlation=r) for r in (0.1, -0.95)]
    batch = jax.tree.map(lambda *leaves: jnp.array(leaves), *markets)
    found = jax.jit(
        jax.vmap(
            lambda market: moments(
                *joint_law(market.stock, market.bond, market.correlation, 1.0, 24)
            )
        )
    )(batch)
    np.testing.assert_allclose(found, [true_moments(m, 1.0) for m in markets], atol=1e-7)
