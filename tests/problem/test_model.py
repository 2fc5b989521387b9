"""Moments and samplers of the models."""

import dataclasses

import jax
import numpy as np
import pytest

from jaxmv.problem import GBM, PRESETS, Kou, Merton

KOU, MERTON = PRESETS["kou"].stock, PRESETS["merton"].stock
PATHS = 60_000
sample = jax.jit(lambda model, key, dt: model.sample(key, dt, (3, PATHS // 3)))


def test_drift_is_compensated_for_jumps():
    kappa = 0.2903 * 4.7941 / 3.7941 + 0.7097 * 5.4349 / 6.4349 - 1
    assert KOU.drift == pytest.approx(0.0874 - 0.3483 * kappa - 0.1452**2 / 2, rel=1e-13)


def test_moments_are_infinite_only_where_they_diverge():
    u = np.array([-9, -5.4349, 0, 1, 4.7941, 9])
    np.testing.assert_allclose(KOU.cumulant(u, 2), [np.inf, np.inf, 0, 0.1748, np.inf, np.inf])
    only_down = dataclasses.replace(KOU, p_up=0).cumulant(u, 2)
    assert np.isfinite(only_down).tolist() == [False, False, True, True, True, True]
    for model in (KOU, MERTON):
        found = dataclasses.replace(model, lam=0).cumulant(900, 2)
        assert found == pytest.approx(float(GBM(model.mu, model.sigma).cumulant(900, 2)))


def test_a_divergent_moment_does_not_spoil_the_gradient_of_another():
    slope = jax.jit(jax.grad(lambda m: m.cumulant(np.array([1, 4.7941, -5.4349]), 2)[0]))(KOU)
    np.testing.assert_allclose(jax.tree.leaves(slope), [2, 0, 0, 0, 0, 0], atol=1e-14)


@pytest.mark.parametrize(
    ("model", "dt", "precise"),
    [
        (GBM(0.08, 0.2), 0.5, True),
        (KOU, 1.0, True),
        (KOU, 1 / 252, True),
        (Kou(0.08, 0.01, 2, 0, 9, 4), 1.0, True),
        (Kou(0.08, 0.01, 2, 1, 9, 4), 1.0, True),
        (Kou(0.08, 0.2, 0, 0.5, 9, 4), 1.0, True),
        (Kou(0.09, 0.11, 20, 0.38, 30, 31), 10.0, False),
        (KOU, 1.0, False),
        (MERTON, 1.0, True),
        (Merton(0.08, 0.2, 0, -0.1, 0.1), 1.0, True),
        (Merton(0.08, 0.05, 200, -0.01, 0.02), 1.0, False),
    ],
)
def test_samples_follow_the_characteristic_function(model, dt, precise):
    with jax.enable_x64(precise):
        drawn = np.asarray(sample(model, jax.random.key(1), dt), float)
    assert drawn.shape == (3, PATHS // 3)
    x = (drawn.ravel() - float(model.log_mean(dt))) / float(model.log_variance(dt)) ** 0.5
    statistics = [(x, 0), (x**2, 1), (x[1:] * x[:-1], 0)]
    for w in np.array([0.3, 1, 2, 5]) / float(model.log_variance(dt)) ** 0.5:
        statistics.append((np.exp(1j * w * drawn), complex(model.characteristic(w, dt))))
    for values, truth in statistics:
        assert abs(values.mean() - truth) < 4 * values.std() / PATHS**0.5


def test_single_paths_have_the_right_law_too():
    model = Kou(0.08, 0.1, 3, 0.3, 6, 5)
    keys = jax.random.split(jax.random.key(2), 4000)
    x = jax.jit(jax.vmap(lambda key: model.sample(key, 1.0, ())))(keys)
    assert x.mean() == pytest.approx(float(model.log_mean(1)), abs=0.03)
    assert x.var() == pytest.approx(float(model.log_variance(1)), rel=0.1)


@pytest.mark.parametrize("model", [KOU, MERTON])
def test_more_jumps_than_the_sampler_holds_gives_nan(model):
    assert np.isnan(sample(dataclasses.replace(model, lam=300), jax.random.key(0), 1.0)).all()
