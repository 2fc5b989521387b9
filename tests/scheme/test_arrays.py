import jax
import jax.numpy as jnp
import numpy as np

from jaxmv.scheme import roots
from jaxmv.scheme.arrays import in_chunks, log


def test_log_matches_numpy_over_the_whole_range():
    x = np.geomspace(1e-300, 1e300, 20001)
    np.testing.assert_allclose(log(jnp.asarray(x)), np.log(x), rtol=1e-15, atol=2e-15)
    assert jax.grad(log)(4.0) == 0.25


def test_chunks_that_do_not_divide_lose_nothing():
    x = jnp.arange(7.0)
    np.testing.assert_array_equal(in_chunks(lambda a, b: a * b, (x, x + 1), 3), x * (x + 1))


def test_the_root_search_ends_on_roots_jumps_and_limits():
    def functions(x):
        return jnp.stack([jnp.tanh(x[0] - 3), jnp.where(x[1] < 1, -1.0, 1.0), x[2] - 20])

    search, advance = roots.start(jnp.zeros(3)), jax.jit(roots.advance)
    for _ in range(roots.MOST_STEPS):
        search = advance(search, functions(search.x), -10.0, 10.0, 1e-9)
    assert search.done.all()
    np.testing.assert_allclose(search.x, [3, 1, 10], atol=2e-9)
