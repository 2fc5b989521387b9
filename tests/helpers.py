import numpy as np
import pytest


def near(expected, **tolerances):
    """`pytest.approx`, for JAX arrays too."""
    return pytest.approx(np.asarray(expected), **tolerances)
