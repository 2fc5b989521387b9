import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmv._xla import fusion_barrier, log
from jaxmv.frontiers.execution import in_chunks
from jaxmv.schemes.arrays import interp, with_tangent


def test_log_matches_numpy_over_the_whole_range():
    x = np.geomspace(1e-300, 1e300, 20001)
    np.testing.assert_allclose(log(jnp.asarray(x)), np.log(x), rtol=1e-15, atol=2e-15)
    assert jax.grad(log)(4.0) == 0.25


def test_chunks_that_do_not_divide_lose_nothing():
    def product(x):
        return in_chunks(lambda a, b: a * b, (x, x + 1), 3)

    x = np.arange(7.0)
    np.testing.assert_array_equal([product(x), jax.jit(product)(x)], [x * (x + 1)] * 2)


@pytest.mark.parametrize("platform", ["cpu", "cuda", "tpu"])
def test_only_cpu_programs_get_the_fusion_hint(platform):
    slope = jax.jit(jax.grad(lambda x: jnp.sum(fusion_barrier(jnp.sin(x)) ** 2)))
    x = jnp.arange(3.0)
    text = jax.export.export(slope, platforms=[platform])(x).mlir_module()
    assert ("inlineable" in text) == (platform == "cpu")
    np.testing.assert_allclose(slope(x), np.sin(2 * x), atol=1e-15)


def test_a_stated_slope_replaces_the_traced_one():
    assert jax.value_and_grad(lambda x: with_tangent(x**2, 5 * x, x))(3.0) == (9, 15)


@pytest.mark.parametrize("count", [2, 3, 9, 10, 244])
def test_interp_is_numpys_with_repeated_nodes_and_beyond_the_ends(count):
    random = np.random.default_rng(count)
    nodes, values = np.sort(random.normal(size=count).round(1)), random.normal(size=count)
    x = np.r_[random.normal(0, 2, 500), nodes, -np.inf, np.inf]
    found = jax.jit(interp)(x, nodes, values)
    np.testing.assert_allclose(found, np.interp(x, nodes, values), rtol=0, atol=1e-13)
