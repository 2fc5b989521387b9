"""Tests run in float64 unless they ask for the `float32` fixture."""

import os
from importlib.metadata import version

os.environ.setdefault("MPLBACKEND", "Agg")
if version("jaxlib").startswith("0.10."):
    # Most of the suite's time is compilation, which this halves.
    os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")

import jax
import pytest
from hypothesis import settings

jax.config.update("jax_enable_x64", True)
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture
def float32():
    with jax.enable_x64(False):
        yield
