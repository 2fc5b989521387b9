"""Laws given by an exponent alone, by a history's rows, or as the first release asked."""

import dataclasses
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

from jaxmv import GBM, Empirical, Market, Model
from jaxmv.problem import PRESETS
from jaxmv.problem.joint import joint_law
from tests.problem.laws import Crash, KouByExponent, VarianceGamma

KOU, GAMMA = PRESETS["kou"].stock, VarianceGamma(0.08, 0, 0.16, 0.3, -0.15)
RANDOM = np.random.default_rng(1)
ROWS = 0.007 + 0.035 * RANDOM.standard_t(4, 60)
BOND_ROWS = 0.002 + 0.1 * ROWS + 0.012 * RANDOM.standard_t(5, 60)
EMPIRICAL = Empirical.of(ROWS, 12)
PAIRED = Market(EMPIRICAL, bond=Empirical.of(BOND_ROWS, 12))
quadrature = jax.jit(lambda model, dt: model.quadrature(dt, 256))
law = jax.jit(lambda market, dt: joint_law(market.stock, market.bond, market.correlation, dt, 64))


def put(model, dt, strike=0.97):
    x, chances = quadrature(model, dt)
    return chances @ jnp.maximum(strike - jnp.exp(x), 0)


def true_put(model, dt, strike=0.97):
    """Given the gamma clock, variance gamma is normal."""
    clock = stats.gamma(dt / model.nu, scale=model.nu)

    def given(level):
        time = clock.ppf(level)
        mean, std = float(drift) * dt + model.theta * time, model.scale * time**0.5
        d = (np.log(strike) - mean) / std
        return strike * stats.norm.cdf(d) - np.exp(mean + std**2 / 2) * stats.norm.cdf(d - std)

    drift = model.mu + np.log(1 - model.nu * (model.theta + model.scale**2 / 2)) / model.nu
    return integrate.quad(given, 0, 1)[0]


@pytest.mark.parametrize("precise", [True, False])
@pytest.mark.parametrize("dt", [1.0, 1 / 12])
def test_variance_gamma_from_its_exponent(dt, precise):
    with jax.enable_x64(precise):
        x, chances = (np.asarray(a, float) for a in quadrature(GAMMA, dt))
        assert put(GAMMA, dt) == pytest.approx(true_put(GAMMA, dt), rel=1e-3)
    assert (np.diff(x) > 0).all() and chances.min() >= 0
    for u in (0, 1, 2):
        assert np.log(chances @ np.exp(u * x)) == pytest.approx(
            float(GAMMA.cumulant(u, dt)), abs=1e-6
        )
    assert GAMMA.log_variance(dt) == pytest.approx(dt * (0.16**2 + 0.3 * 0.15**2))
    assert GAMMA.cumulant(100, dt) == np.inf


@pytest.mark.slow
def test_gradients_of_a_law_from_its_exponent():
    slopes = jax.jit(jax.grad(put))(GAMMA, 1.0)
    for name in ("mu", "scale", "nu", "theta"):
        up, down = (
            true_put(dataclasses.replace(GAMMA, **{name: getattr(GAMMA, name) + step}), 1.0)
            for step in (1e-3, -1e-3)
        )
        assert getattr(slopes, name) == pytest.approx((up - down) / 2e-3, rel=0.01)


@pytest.mark.parametrize("precise", [True, False])
def test_the_inverted_density_is_kous_far_into_the_tails(precise):
    x = np.linspace(-2.5, 2.5, 41)
    with jax.enable_x64(precise):
        found = jax.jit(lambda m: m.density(x, 1.0))(KouByExponent(**KOU.parameters))
    np.testing.assert_allclose(found, KOU.density(x, 1.0), rtol=2e-3)


@pytest.mark.parametrize("precise", [True, False])
@pytest.mark.parametrize("dt", [1 / 12, 1.0, 10.0])
def test_heavy_tails_by_inversion_agree_with_the_closed_form(dt, precise):
    heavy = dataclasses.replace(KOU, eta_up=2.5, eta_down=1.0)
    same = KouByExponent(**heavy.parameters)
    with jax.enable_x64(precise):
        x, chances = (np.asarray(a, float) for a in quadrature(same, dt))
    fine, weights = jax.jit(lambda model, dt: model.quadrature(dt, 4096))(heavy, dt)
    assert np.log(chances @ np.exp(2 * x)) == pytest.approx(float(heavy.cumulant(2, dt)), rel=1e-4)
    assert chances @ np.tanh(3 * x) ** 2 == pytest.approx(
        float(weights @ np.tanh(3 * fine) ** 2), 3e-3
    )


def test_moments_past_a_pole_are_infinite():
    u = np.array([-2000, -9, -5.5, -5.4, 0, 1e-6, 2, 4.7, 4.8, 9, 2000])
    np.testing.assert_allclose(KouByExponent(**KOU.parameters).cumulant(u, 2), KOU.cumulant(u, 2))


def test_a_law_too_wide_for_the_lattice_gives_nan():
    assert np.isnan(put(KouByExponent(0.08, 0.15, 3.0, 0.3, 2.3, 1.0), 30.0))


def test_the_default_sampler():
    draws = jax.jit(lambda m: m.sample(jax.random.key(0), 0.25, (100_000,)))(GAMMA)
    for w in (3, 10, 30):
        assert abs(np.exp(1j * w * draws).mean() - GAMMA.characteristic(w, 0.25)) < 0.01


def test_laws_that_cannot_work_are_refused():
    class Uncompensated(Model):
        def jump_exponent(self, u):
            return jnp.exp(u / 10)

    with pytest.raises(TypeError, match="inherits the density of another law"):
        type("Mixed", (GBM,), {"jump_exponent": VarianceGamma.jump_exponent})
    with pytest.raises(TypeError, match="Model has no law"):
        Model(0.08, 0.2)
    with pytest.raises(ValueError, match=r"jump_exponent\(0\)=1"):
        Uncompensated(0.08, 0.2)
    with pytest.raises(ValueError, match="variance of wealth is infinite"):
        VarianceGamma(0.08, 0, 0.9, 1.0, 0.0)
    with pytest.raises(ValueError, match="variance of wealth is infinite"):
        KouByExponent(0.08, 0.1, 0.3, 0.3, 1.5, 5)
    with pytest.raises(ValueError, match=r"sigma=-0\.1"):
        VarianceGamma(0.08, -0.1, 0.16, 0.3, 0)


def test_which_laws_have_a_diffusion():
    with_sigma = dataclasses.replace(GAMMA, sigma=0.1)
    models = [KOU, Crash(0.08, 0.2, 1, -0.1), with_sigma, GAMMA, EMPIRICAL]
    assert [model.has_diffusion for model in models] == [True, True, True, False, False]
    assert jax.jit(lambda *m: [x.has_diffusion for x in m])(KOU, with_sigma) == [True, False]


def test_a_subclass_may_give_its_own_density():
    model = Crash(0.08, 0.15, 0.5, -0.2)
    assert jax.tree.leaves(model) == [0.08, 0.15, 0.5, -0.2]
    assert model.drift == pytest.approx(0.08 - 0.5 * np.expm1(-0.2) - 0.15**2 / 2)
    x, chances = quadrature(model, 1.0)
    assert chances @ (x - model.log_mean(1)) ** 2 == pytest.approx(0.15**2 + 0.5 * 0.2**2, 1e-5)
    with pytest.raises(ValueError, match=r"sigma=-0\.1 must be positive"):
        Crash(0.08, -0.1, 0.5, -0.2)


@pytest.mark.parametrize("model", [GBM(0.08, 0.2), GAMMA, EMPIRICAL])
def test_a_charge_scales_every_return(model):
    u = np.array([-1.0, 0.5, 2.0])
    np.testing.assert_allclose(
        model.charged(3.0).cumulant(u, 0.5), model.cumulant(u, 0.5) - 1.5 * u
    )
    assert jax.grad(lambda charge: model.charged(charge).mu)(0.01) == -1


@pytest.mark.parametrize("precise", [True, False])
@pytest.mark.parametrize("rows", [1, 3])
def test_whole_rows_give_every_sum_of_the_historys_own(rows, precise):
    picks = np.array(list(itertools.product(range(60), repeat=rows)))
    stock, bond = np.exp(ROWS[picks].sum(1)), np.exp(BOND_ROWS[picks].sum(1))
    assert EMPIRICAL.cumulant(-3, rows / 12) == pytest.approx(np.log(np.mean(stock**-3)))
    with jax.enable_x64(precise):
        alone, (x, y, chances) = put(EMPIRICAL, rows / 12), map(np.asarray, law(PAIRED, rows / 12))
    assert alone == pytest.approx(np.maximum(0.97 - stock, 0).mean(), rel=1e-3)
    assert chances @ np.exp(x + y) == pytest.approx(np.mean(stock * bond), abs=1e-6)
    for share in (0, 0.3, 1):
        found = chances @ np.maximum(1 - share * np.exp(x) - (1 - share) * np.exp(y), 0)
        truth = np.maximum(1 - share * stock - (1 - share) * bond, 0).mean()
        assert found == pytest.approx(truth, rel=3e-3)


@pytest.mark.parametrize("rows", [0.25, 2.5, 12])
def test_any_period_has_its_share_of_the_mean_and_the_variance(rows):
    dt = rows / 12
    draws = np.asarray(paired_draws(PAIRED, dt))
    x, chances = quadrature(EMPIRICAL, dt)
    assert chances @ np.exp(x) == pytest.approx(np.exp(ROWS).mean() ** rows)
    assert chances @ (x - chances @ x) ** 2 == pytest.approx(rows * ROWS.var(), rel=1e-4)
    np.testing.assert_allclose(np.cov(draws), rows * np.cov(ROWS, BOND_ROWS, ddof=0), rtol=0.05)
    x, y, chances = law(PAIRED, dt)
    u, v = 1 / draws.std(1)
    truth = np.exp(1j * (u * draws[0] - v * draws[1])).mean()
    assert abs(chances @ np.exp(1j * (u * x - v * y)) - truth) < 0.01
    truth = EMPIRICAL.characteristic(u, dt)
    assert abs(np.exp(1j * u * draws[0]).mean() - truth) < 0.01


paired_draws = jax.jit(lambda market, dt: market.sample(jax.random.key(0), dt, (100_000,)))


def test_stock_and_bond_are_drawn_from_the_same_rows():
    draws = np.asarray(paired_draws(PAIRED, 1 / 12))[:, :200]
    rows = np.abs(draws[0][:, None] - ROWS).argmin(1)
    np.testing.assert_allclose(draws, [ROWS[rows], BOND_ROWS[rows]], atol=1e-12)


@pytest.mark.slow
def test_gradients_of_empirical_laws():
    def risk(market):
        x, y, chances = law(market, 1.0)
        return chances @ jnp.exp(-2 * x - 3 * y) + put(market.stock, 1.0)

    leaves, tree = jax.tree.flatten(PAIRED)
    slopes = jax.tree.leaves(jax.jit(jax.grad(risk))(PAIRED))
    assert len(slopes) == 5  # the rows are not parameters
    for slope, step in zip(slopes, 2e-3 * np.eye(5), strict=True):
        up, down = (risk(tree.unflatten((leaves + s * step).tolist())) for s in (1, -1))
        assert slope == pytest.approx(float(up - down) / 4e-3, rel=5e-3)


def test_bad_rows_and_pairs_are_refused():
    for rows in ([0.1], [0.1, 0.1], [0.1, np.nan], [[0.1, 0.2]], np.zeros(100_001)):
        with pytest.raises(ValueError, match=r"^log_returns"):
            Empirical.of(rows, 12)
    with pytest.raises(ValueError, match="periods_per_year=0"):
        Empirical.of(ROWS, 0)
    with pytest.raises(ValueError, match="give both the same dates"):
        Market(EMPIRICAL, bond=Empirical.of(BOND_ROWS[1:], 12))
    with pytest.raises(ValueError, match=r"correlation=0\.2 cannot join"):
        Market(EMPIRICAL, bond=GBM(0.02, 0.05), correlation=0.2)
