"""The densities and their derivatives, against Fourier inversion and finite differences."""

import dataclasses
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmv.problem import GBM, PRESETS, Kou, Merton

KOU, MERTON = PRESETS["kou"].stock, PRESETS["merton"].stock
CASES = {
    "gbm": (GBM(0.08, 0.2), 0.25),
    "kou": (KOU, 1.0),
    "kou daily": (KOU, 1 / 252),
    "kou decade": (KOU, 10.0),
    "kou many small jumps": (Kou(0.09, 0.11, 14, 0.38, 30, 31), 1.0),
    "kou most jumps": (Kou(0.09, 0.11, 20, 0.6, 30, 45), 10.0),
    "kou most jumps one way": (Kou(0.09, 0.11, 200, 1, 90, 31), 1.0),
    "kou lopsided": (Kou(0.09, 0.11, 190, 0.45, 120, 30), 1.0),
    "kou tiny jumps": (Kou(0.05, 0.3, 50, 0.5, 900, 700), 1.0),
    "kou narrow": (dataclasses.replace(KOU, sigma=1e-3), 1.0),
    "kou only down": (dataclasses.replace(KOU, p_up=0), 1.0),
    "kou only up": (dataclasses.replace(KOU, p_up=1), 1.0),
    "kou no jumps": (dataclasses.replace(KOU, lam=0), 1.0),
    "merton": (MERTON, 1.0),
    "merton crashes": (PRESETS["merton-continuous"].stock, 1 / 16),
    "merton most jumps": (Merton(0.09, 0.11, 200, -0.002, 0.02), 1.0),
    "merton narrow": (dataclasses.replace(MERTON, sigma=1e-3), 1.0),
    "merton fixed size": (dataclasses.replace(MERTON, jump_std=0), 1.0),
    "merton no jumps": (dataclasses.replace(MERTON, lam=0), 1.0),
}
cases = pytest.mark.parametrize(("model", "dt"), CASES.values(), ids=CASES)
SPREADS = np.array([-30, -15, -8, -4, -2, -1, -0.3, 0, 0.1, 0.5, 1, 2, 4, 8, 15, 30])

density = jax.jit(lambda model, x, dt: model.density(x, dt))
jacobian = jax.jit(jax.jacfwd(lambda model, x, dt: model.density(x, dt), argnums=(0, 1, 2)))


def exponent(model, u):
    """log E[X^u] for one year, from the textbook formulas."""

    def jumps(u):
        if getattr(model, "lam", 0) == 0:
            return 0 * u
        if isinstance(model, Merton):
            return model.lam * np.expm1(u * model.jump_mean + (u * model.jump_std) ** 2 / 2)
        up = model.p_up * u / (model.eta_up - u)
        return model.lam * (up - (1 - model.p_up) * u / (model.eta_down + u))

    return u * (model.mu - jumps(1.0)) + model.sigma**2 * u * (u - 1) / 2 + jumps(u)


def inverted(model, x, dt):
    """The density by Fourier inversion through the saddle point, which keeps tails accurate."""
    tilts = np.sinh(np.linspace(-9, 9, 20_001))
    clearance = np.full_like(tilts, np.inf)
    if isinstance(model, Kou) and model.lam > 0:
        high = model.eta_up if model.p_up > 0 else np.inf
        low = -model.eta_down if model.p_up < 1 else -np.inf
        clearance = np.minimum(high - tilts, tilts - low)
        tilts, clearance = tilts[clearance > 0.2], clearance[clearance > 0.2]
    with np.errstate(over="ignore"):
        cumulants = dt * exponent(model, tilts)
    values = []
    for point in x:
        best = np.argmin(cumulants - tilts * point)
        step = min(0.1, clearance[best] / 10)
        u = tilts[best] + 1j * np.arange(0, 9 / (model.sigma * dt**0.5), step)
        terms = np.exp(dt * exponent(model, u) - u * point).real
        values.append((terms.sum() - terms[0] / 2) * step / np.pi)
    return np.array(values)


def points(model, dt):
    return np.asarray(model.log_mean(dt) + SPREADS * model.log_variance(dt) ** 0.5)


@cases
def test_density_matches_fourier_inversion_far_into_the_tails(model, dt):
    x = points(model, dt)
    found, truth = np.asarray(density(model, x, dt)), inverted(model, x, dt)
    assert np.all(found >= 0)
    np.testing.assert_allclose(found, truth, rtol=2e-9, atol=1e-100)


@cases
def test_float32_keeps_its_relative_accuracy(model, dt):
    x = points(model, dt)
    truth = np.asarray(density(model, x, dt))
    with jax.enable_x64(False):
        found = density(model, x, dt)
    assert found.dtype == jnp.float32
    np.testing.assert_allclose(found, truth, rtol=5e-4, atol=1e-28)


@pytest.mark.parametrize("case", ["kou", "kou narrow", "kou daily", "kou tiny jumps"])
def test_float32_derivative_in_sigma_does_not_cancel(case):
    model, dt = CASES[case]
    x = points(model, dt)
    truth = np.asarray(jacobian(model, x, dt)[0].sigma)
    with jax.enable_x64(False):
        found = jacobian(model, x, dt)[0].sigma
    np.testing.assert_allclose(found, truth, rtol=5e-3, atol=1e-4 * np.abs(truth).max())


@cases
def test_mass_and_moments(model, dt):
    # Nodes crowd at the drift, where the no-jump term may be narrow.
    t, step = np.linspace(-6.3, 6.3, 3001, retstep=True)
    x = float(model.drift) * dt + 0.05 * np.sinh(t)
    mass = np.asarray(density(model, x, dt)) * 0.05 * np.cosh(t) * step
    mean = mass @ x
    assert mass.sum() == pytest.approx(1, abs=1e-9)
    assert mean == pytest.approx(float(model.log_mean(dt)), abs=1e-8)
    assert mass @ (x - mean) ** 2 == pytest.approx(float(model.log_variance(dt)), rel=1e-7)
    assert mass @ np.exp(x) == pytest.approx(np.exp(model.mu * dt), rel=1e-8)
    assert np.log(mass @ np.exp(2 * x)) == pytest.approx(float(model.cumulant(2, dt)), abs=1e-7)
    assert mass @ np.exp(3j * x) == pytest.approx(complex(model.characteristic(3, dt)), abs=1e-9)


@cases
def test_derivatives_match_finite_differences(model, dt):
    x = np.resize(points(model, dt)[3:-3], SPREADS.size)
    by_model, by_x, by_dt = jacobian(model, x, dt)
    leaves, tree = jax.tree.flatten((model, x, dt))
    names = [field.name for field in dataclasses.fields(model)] + ["x", "dt"]
    found = [*jax.tree.leaves(by_model), np.diag(by_x), by_dt]
    value = np.asarray(density(model, x, dt))
    for i, name in enumerate(names):
        size = np.max(np.abs(leaves[i]))
        step = 1e-6 * (size if name in ("sigma", "dt") else max(size, 0.1))
        # One-sided, inward from the edges lam = 0, p_up = 0 or 1 and the most jumps.
        step *= 1 if size == 0 else -1

        def moved(steps, i=i, step=step):
            shifted = [*leaves[:i], leaves[i] + steps * step, *leaves[i + 1 :]]
            return np.asarray(density(*jax.tree.unflatten(tree, shifted)))

        truth = (4 * moved(1) - moved(2) - 3 * value) / (2 * step)
        noise = 1e-12 * value / abs(step) + 1e-12
        assert np.all(np.abs(found[i] - truth) <= 1e-5 * np.abs(truth) + noise), name


@pytest.mark.parametrize("model", [KOU, MERTON])
def test_reverse_mode_and_vmap_agree_with_forward_mode(model):
    x = points(model, 1.0)
    models = [model, dataclasses.replace(model, lam=9, sigma=0.3)]
    batch = jax.tree.map(lambda *leaves: np.array(leaves), *models)

    slopes = jax.jit(jax.vmap(jax.grad(lambda m: m.density(x, 1.0) @ SPREADS)))(batch)
    for one, slope in zip(models, np.transpose(jax.tree.leaves(slopes)), strict=True):
        truth = np.array(jax.tree.leaves(jacobian(one, x, 1.0)[0])) @ SPREADS
        np.testing.assert_allclose(slope, truth, rtol=1e-9)


@pytest.mark.parametrize("precise", [True, False])
@cases
def test_extreme_points_give_zero_and_nan_stays_where_it_was(model, dt, precise):
    x = np.resize([np.nan, -np.inf, -1e30, -1e5, -300, 300, 1e5, 1e30, np.inf], SPREADS.size)
    with jax.enable_x64(precise):
        found = np.asarray(density(model, x, dt))
    assert np.array_equal(np.isnan(found), np.isnan(x))
    assert float(np.nanmax(found)) < 1e-100


@pytest.mark.parametrize("model", [KOU, MERTON])
def test_more_jumps_than_the_series_holds_gives_nan_not_a_wrong_number(model):
    assert np.isnan(density(dataclasses.replace(model, lam=300), SPREADS, 1.0)).all()


@pytest.mark.parametrize("model", [GBM(0.08, 0.2), KOU, MERTON])
def test_shapes_follow_x(model):
    for x in (0, np.zeros((2, 3)), np.zeros(0)):
        assert jax.eval_shape(model.density, x, 1).shape == np.shape(x)


@pytest.mark.parametrize("model", [KOU, MERTON])
def test_float32_lowers_for_accelerators_without_64_bit_values(model, float32):
    def everything(m, key):
        slope = jax.grad(lambda m: m.density(SPREADS, 1.0).sum() + m.cumulant(2, 1.0))(m)
        return slope, m.sample(key, 1.0, (4,))

    export = jax.export.export(jax.jit(everything), platforms=("cuda", "tpu"))
    text = export(model, jax.random.key(0)).mlir_module()
    assert not re.search("f64|callback", text)
