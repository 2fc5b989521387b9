"""How derivatives are compiled and stored makes no difference to them."""

import functools

import jax
import numpy as np
import pytest
from jaxmv._xla import packing
from jaxmv.scheme import sweep

from jaxmv import GBM, Market, Plan, frontier
from tests.frontiers.gradients.common import (
    SHORT,
    SPREAD,
    assert_near,
    difference,
    figures,
    programme,
)
from tests.helpers import near


@pytest.mark.slow
def test_packing_changes_no_derivative(monkeypatch):
    def jacobian():
        values = dict(sigma=0.15, contribution=0.1, gamma=40.0)
        function = jax.jacrev(functools.partial(figures, SPREAD, SHORT, "gamma"))
        lowered = jax.jit(function).lower(values)
        assert ("small_call" in lowered.as_text()) == (jax.lib.__version__ in packing.TESTED)
        return lowered.compile()(values)

    packed = jacobian()
    monkeypatch.setattr(packing, "TESTED", ())
    for name, plain in jacobian().items():
        np.testing.assert_allclose(packed[name], plain, rtol=1e-8, atol=1e-12)


SAVER = Market(GBM(0.08, 0.15), 0.01), Plan(5.5, 11, wealth=10, contribution=np.arange(11) / 10)
SAVER_VALUES = dict(sigma=0.15, rate=0.01, max_leverage=0.7, gamma=42.0)


@pytest.fixture(scope="module")
def jacobian_by_blocks():
    """As in a long plan. The count of dates is prime, so some are left over."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sweep, "MOST_KEPT", 0)
        jacobian = jax.jit(jax.jacrev(functools.partial(figures, *SAVER, "gamma")))
        return jacobian.lower(SAVER_VALUES).compile()


@pytest.mark.slow
def test_a_sweep_by_blocks_of_dates(jacobian_by_blocks):
    jacobian = jacobian_by_blocks(SAVER_VALUES)
    for name in SAVER_VALUES:
        truth = difference(functools.partial(programme, *SAVER), SAVER_VALUES, name)
        assert_near(jacobian[name], truth, 0.01, name)


@pytest.mark.slow
def test_the_derivative_in_the_cap_is_smooth_as_its_kinks_pass_the_nodes(jacobian_by_blocks):
    caps = np.linspace(0.67, 0.73, 41).tolist()
    slopes = [jacobian_by_blocks(SAVER_VALUES | {"max_leverage": cap}) for cap in caps]
    slopes = [float(each["max_leverage"][0]) for each in slopes]
    assert slopes == near(np.polyval(np.polyfit(caps, slopes, 3), caps), rel=2e-3)


@pytest.mark.parametrize("in_a_loop", [False, True])
def test_second_derivatives_are_refused(in_a_loop):
    def std(sigma):
        return frontier(Market(GBM(0.08, sigma), 0.01), Plan(3, wealth=10), gamma=40.0).std

    function = (lambda sigma: jax.lax.map(std, sigma[None])[0]) if in_a_loop else std
    with pytest.raises(NotImplementedError, match="central differences of its gradient"):
        jax.eval_shape(jax.grad(jax.grad(function)), 0.2)
