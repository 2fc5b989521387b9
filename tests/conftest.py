"""Tests run in float64 unless they ask for the `float32` fixture."""

import gc
import os
from importlib.metadata import version
from pathlib import Path

os.environ.setdefault("MPLBACKEND", "Agg")
# Most of the suite's time is compilation, which halves without optimisation. Each core already has
# a worker, and XLA aborts on a flag that its version does not know.
os.environ.setdefault(
    "XLA_FLAGS",
    "--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1"
    + " --xla_cpu_use_fusion_emitters=false" * version("jaxlib").startswith("0.10."),
)

import jax
import pytest
from hypothesis import settings
from jax._src.config import persistent_cache_min_compile_time_secs

from jaxmv.frontiers import compiled

LEVEL = "xla_backend_optimization_level"

# Tracing makes millions of long-lived objects, which the collector would walk again and again.
gc.set_threshold(200_000, 50, 100)
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_traceback_in_locations_limit", 0)
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture
def float32():
    with jax.enable_x64(False):
        yield


@pytest.fixture(scope="session", autouse=True)
def cache(tmp_path_factory):
    """Where the workers, and any runs that are given JAXMV_TEST_CACHE, share compiled programs."""
    base = tmp_path_factory.getbasetemp()
    base = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    folder = Path(os.environ.get("JAXMV_TEST_CACHE", base / "compiled"))
    (folder / "programs").mkdir(mode=0o700, parents=True, exist_ok=True)
    jax.config.update("jax_compilation_cache_dir", str(folder / "jax"))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
    compiled._compile = outside_jaxs_cache
    compiled.CPU_OPTIONS[LEVEL] = 0
    compiled.store_in(folder / "programs")
    return folder


def outside_jaxs_cache(*arguments, compile=compiled._compile):
    """A program that has been through JAX's cache cannot be stored again."""
    with persistent_cache_min_compile_time_secs(1e9):
        return compile(*arguments)


@pytest.fixture(autouse=True)
def programs(request, monkeypatch, cache):
    """Programs are unoptimised and stored, except in tests that are marked `optimised`."""
    if request.node.get_closest_marker("optimised"):
        monkeypatch.setitem(compiled.CPU_OPTIONS, LEVEL, 2)
        monkeypatch.setattr(compiled, "_programs", {})
        compiled.store_in(None)
    yield
    compiled.store_in(cache / "programs")


def pytest_runtest_teardown(item, nextitem):
    """Free each folder's programs. All together would pass Linux's limit on memory maps."""
    if nextitem and nextitem.path.parent != item.path.parent:
        compiled._programs.clear()
        jax.clear_caches()
        gc.collect()
