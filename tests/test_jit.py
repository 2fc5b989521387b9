"""Programs and threads serve the caller in any state of JAX."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmv._jit import program, together

pytestmark = pytest.mark.core
ONE = np.ones(())


def test_threads_trace_a_shared_program_once():
    traced = []

    @program("factor")
    def scaled(x, factor):
        traced.append(factor)
        return factor * x

    assert together(*(lambda k=k: scaled(ONE, k) for k in (2, 3, 2, 3))) == [2, 3, 2, 3]
    assert sorted(traced) == [2, 3]


def test_nested_threads_cannot_run_out():
    def spread(depth):
        return sum(together(*[lambda: spread(depth - 1)] * 4)) if depth else 1

    assert spread(4) == 256


def test_threads_have_the_callers_precision(float32):
    assert together(*[lambda: jnp.ones(()).dtype] * 2) == [np.float32] * 2


def test_concrete_arguments_run_at_once_inside_a_callers_jit():
    doubled = program()(lambda x: 2 * x)
    assert jax.jit(lambda x: doubled(x) + float(doubled(ONE)))(3.0) == 8


def test_a_callers_debugging_settings_do_not_reach_the_program():
    @program()
    def looped(x):
        x = jax.lax.while_loop(lambda x: x < 5, lambda x: 2 * x, x)
        return (x * jnp.ones((2, 2)) + jnp.arange(2)).sum()

    with jax.disable_jit(), jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        assert looped(ONE) == 34
