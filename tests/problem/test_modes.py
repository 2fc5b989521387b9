"""Every law works under JAX's debugging and strict modes, in both precisions."""

import jax
import numpy as np
import pytest

from jaxmv.problem import GBM, PRESETS, Empirical, Market, Plan, is_valid
from jaxmv.problem.joint import joint_law
from tests.problem.laws import VarianceGamma

ROWS = np.random.default_rng(0).normal(0.005, 0.03, (2, 40))
KOU, MERTON = PRESETS["kou"].stock, PRESETS["merton"].stock
MARKETS = {
    "jumps": Market(KOU, bond=MERTON, correlation=0.3),
    "exponent": Market(VarianceGamma(0.08, 0, 0.16, 0.3, -0.15), bond=GBM(0.02, 0.05)),
    "rows": Market(Empirical.of(ROWS[0], 12), bond=Empirical.of(ROWS[1], 12)),
}


def everything(market):
    x, key = np.linspace(-0.3, 0.3, 5).astype(jax.numpy.result_type(float)), jax.random.key(0)
    results = [
        is_valid(market, Plan(3, wealth=1)),
        joint_law(market.stock, market.bond, market.correlation, 0.25, 16),
    ]
    results.append(market.sample(key, 0.25, (2, 3)))
    for model in (market.stock, market.bond):
        results += [model.cumulant(x, 0.25), model.cumulant(2, 1), model.characteristic(x, 0.25)]
        results += [model.log_mean(1), model.log_variance(1), model.quadrature(0.25, 32)]
        results.append(jax.value_and_grad(lambda m: m.density(x, 0.25).sum())(model))
    return results


@pytest.mark.parametrize("precise", [True, False])
@pytest.mark.parametrize("name", MARKETS)
def test_nothing_is_promoted_silently(name, precise):
    with (
        jax.enable_x64(precise),
        jax.numpy_rank_promotion("raise"),
        jax.numpy_dtype_promotion("strict"),
    ):
        results = jax.tree.leaves(jax.eval_shape(everything, MARKETS[name]))
    floats = {str(result.dtype) for result in results if result.dtype.kind == "f"}
    assert floats == {"float64" if precise else "float32"}


@pytest.mark.slow
@pytest.mark.parametrize("name", MARKETS)
def test_results_are_the_same_without_jit(name):
    expected = jax.jit(everything)(MARKETS[name])
    with jax.disable_jit(), jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        found = everything(MARKETS[name])
    (x, _, chances), (true_x, _, true_chances) = found.pop(1), expected.pop(1)
    assert chances @ x**3 == pytest.approx(float(true_chances @ true_x**3), abs=1e-5)
    for ours, theirs in zip(*map(jax.tree.leaves, (found, expected)), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-7, atol=1e-7)


def test_kous_loops_run_without_jit():
    with jax.disable_jit():
        found = KOU.density(np.array([-0.5, 0.1]), 1.0)
    np.testing.assert_allclose(found, KOU.density(np.array([-0.5, 0.1]), 1.0), rtol=1e-12)
