"""The search for a maximum, on functions whose maximum is known."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmv.frontiers.maximise import maximise_scalar
from tests.helpers import near

TOPS = np.array([-9.3, -0.77, 0.0, 0.31, 1.9, 14.0])
SCAN = np.tile(np.arange(-2.0, 3), (TOPS.size, 1))


def searched(shape, tops=TOPS):
    def evaluate(top, place):
        return {"value": shape(place - top), "size": 1 + 0 * place}

    with np.errstate(all="ignore"):
        return maximise_scalar(evaluate, tops, SCAN, 1e-4).best


def lopsided_kink(x):
    return -3 * abs(x) - 2.8 * x


def test_a_smooth_top_is_found_far_within_the_tolerance():
    assert searched(lambda x: x - np.exp(x))["place"] == near(TOPS, abs=1e-3)


@pytest.mark.parametrize("traced", [False, True])
def test_a_kink_is_found_to_within_the_tolerance(traced):
    def best(tops):
        return searched(lopsided_kink, tops)["value"]

    values = jax.jit(best)(jnp.asarray(TOPS)) if traced else best(TOPS)
    assert np.all(values > -1e-4)


def test_a_point_without_a_value_does_not_hold_up_the_others():
    found = searched(lambda x: -(x**2), np.where(TOPS > 10, np.nan, TOPS))
    assert np.isnan(found["value"][-1]) and found["place"][:-1] == near(TOPS[:-1], abs=1e-6)
