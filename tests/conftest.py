"""Tests run in float64 unless they ask for the `float32` fixture."""

import gc
import os
from importlib.metadata import version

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

from jaxmv.frontiers import compiled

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


@pytest.fixture(autouse=True)
def optimisation(request, monkeypatch):
    """Concrete calls set their own options over the flags. Tests marked `optimised` keep them."""
    if request.node.get_closest_marker("optimised"):
        monkeypatch.setattr(compiled, "_programs", {})
    else:
        monkeypatch.setitem(compiled.CPU_OPTIONS, "xla_backend_optimization_level", 0)


def pytest_runtest_teardown(item, nextitem):
    """Free each folder's programs. All together would pass Linux's limit on memory maps."""
    if nextitem and nextitem.path.parent != item.path.parent:
        compiled._programs.clear()
        jax.clear_caches()
        gc.collect()


@pytest.fixture(scope="session", autouse=True)
def shared_compilation_cache(tmp_path_factory):
    """Parallel workers compile each program once between them."""
    base = tmp_path_factory.getbasetemp()
    folder = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    jax.config.update("jax_compilation_cache_dir", str(folder / "compiled"))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
