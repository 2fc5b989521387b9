import contextlib

import jax
import numpy as np
import pytest


def near(expected, **tolerances):
    """`pytest.approx`, for JAX arrays too."""
    return pytest.approx(np.asarray(expected), **{k: float(x) for k, x in tolerances.items()})


@contextlib.contextmanager
def compilations():
    """Gives the names of the programs that are compiled, or read from JAX's cache, in the block."""
    names = []

    def listen(event, _, **details):
        if event.endswith("backend_compile_duration"):
            names.append(details["fun_name"])

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield names
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
