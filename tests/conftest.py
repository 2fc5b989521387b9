"""Tests run in float64 unless they ask for the `float32` fixture."""

import gc
import os
from importlib.metadata import version
from pathlib import Path

os.environ.setdefault("MPLBACKEND", "Agg")
# jaxmv's own programs compile as they do for users. These flags are for what a test traces itself,
# which compiles in half the time without optimisation. XLA aborts on a flag that it does not know.
os.environ.setdefault(
    "XLA_FLAGS",
    "--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1"
    + " --xla_cpu_use_fusion_emitters=false" * version("jaxlib").startswith("0.10."),
)

import jax
import pytest
from hypothesis import settings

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


@pytest.fixture
def on_cpu():
    """For what holds only there: the sizes of batches, and the same bits from every call."""
    with jax.default_device("cpu"):
        yield


@pytest.fixture(scope="session", autouse=True)
def cache(tmp_path_factory):
    """Where the workers, and any runs that are given JAXMV_TEST_CACHE, share compiled programs."""
    base = tmp_path_factory.getbasetemp()
    base = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    folder = Path(os.environ.get("JAXMV_TEST_CACHE", base / "compiled"))
    jax.config.update("jax_compilation_cache_dir", str(folder / "jax"))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
    return folder


def pytest_runtest_teardown(item, nextitem):
    """Free each folder's programs. All together would pass Linux's limit on memory maps."""
    if nextitem and nextitem.path.parent != item.path.parent:
        jax.clear_caches()
        gc.collect()
