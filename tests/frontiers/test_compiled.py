import functools
import gc
import threading
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmv
from jaxmv.cli import runtime
from jaxmv.frontiers import compiled

pytestmark = [pytest.mark.core, pytest.mark.optimised]
ONE = np.ones(())


def test_a_damaged_program_is_never_loaded_and_is_replaced(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXMV_CACHE", str(tmp_path))
    stock, traces = jax.tree.map(np.asarray, jaxmv.GBM(0.05, 0.1)), []

    def doubled(stock, _):
        traces.append(1)
        return jax.tree.map(lambda x: 2 * x, stock)

    def traces_of_a_new_run():
        compiled._programs.clear()
        traces.clear()
        with runtime.configured({}, caches=True):
            assert compiled.call(doubled, None, stock).sigma == 0.2
        return len(traces)

    assert (traces_of_a_new_run(), traces_of_a_new_run()) == (1, 0)
    (path,) = (path for path in tmp_path.rglob("*") if path.is_file())
    for place in (0, path.stat().st_size // 2, -1):
        content = bytearray(path.read_bytes())
        content[place] ^= 1
        path.write_bytes(content)
        assert (traces_of_a_new_run(), traces_of_a_new_run()) == (1, 0)
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == [path]


def test_threads_compile_a_program_once_and_different_ones_at_the_same_time(monkeypatch):
    traced, both, compile = [], threading.Barrier(2, timeout=60), jax.stages.Lowered.compile

    def scaled(x, factor):
        traced.append(factor)
        return factor * x

    def beside_another(lowered, _):
        both.wait()
        return compile(lowered)

    monkeypatch.setattr(jax.stages.Lowered, "compile", beside_another)
    calls = [functools.partial(compiled.call, scaled, factor, ONE) for factor in (2, 3, 2, 3)]
    assert compiled.together(*calls) == [2, 3, 2, 3]
    assert sorted(traced) == [2, 3]


def test_a_trace_that_fails_leaves_the_collector_on_and_the_next_thread_free():
    with pytest.raises(ZeroDivisionError):
        compiled.call(lambda x, _: 1 / 0, None, ONE)
    assert gc.isenabled()
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(compiled.call, lambda x, _: x + 1, None, np.float32(1)).result(10) == 2


def test_nested_threads_cannot_run_out():
    def spread(depth):
        return sum(compiled.together(*[lambda: spread(depth - 1)] * 4)) if depth else 1

    assert spread(4) == 256


def test_threads_have_the_callers_precision(float32):
    assert compiled.together(*[lambda: jnp.ones(()).dtype] * 2) == [np.float32] * 2


def test_an_unknown_option_leaves_the_others(monkeypatch):
    options = {"xla_no_such_option": True, "xla_backend_optimization_level": 2}
    monkeypatch.setattr(compiled, "CPU_OPTIONS", options)
    assert compiled.call(lambda x, _: x + 1, None, ONE) == 2
    assert options == {"xla_backend_optimization_level": 2}


def test_a_callers_debugging_settings_do_not_reach_the_program():
    def looped(x, _):
        x = jax.lax.while_loop(lambda x: x < 5, lambda x: 2 * x, x)
        return (x * jnp.ones((2, 2)) + jnp.arange(2)).sum()

    with jax.disable_jit(), jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        assert compiled.call(looped, None, ONE) == 34
