import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmv.scheme.fields import MEAN, SQUARE
from jaxmv.scheme.rivals import blended

WEALTH = np.arange(1.0, 21.0)


def summed(crossing, rival_stock=0.9):
    """Two dips, with means of 1 and 0, whose squares cross at this wealth."""
    first = jnp.stack([jnp.ones(20), 5 + 0.1 * (WEALTH - crossing), 0.2 * WEALTH])
    second = jnp.stack([jnp.zeros(20), jnp.full(20, 5.0), rival_stock * WEALTH])
    lower = crossing > WEALTH
    dips = jnp.stack([jnp.where(lower, first, second), jnp.where(lower, second, first)], axis=1)
    return blended(dips[:2], dips[2], WEALTH, np.ones(20))[:, 0].sum(axis=-1)


@pytest.mark.parametrize("crossing", [7.1, 7.5, 12.9])
def test_sums_over_the_nodes_follow_a_jump_as_integrals_do(crossing):
    sums, slopes = jax.jvp(summed, (crossing,), (1.0,))
    assert sums[MEAN] == pytest.approx(crossing - 0.5)
    assert slopes[MEAN] == pytest.approx(1)
    assert slopes[SQUARE] == pytest.approx(-0.1 * (crossing - 0.5), rel=1e-3)


def test_rivals_that_never_change_places_are_not_mixed():
    assert summed(7.1, rival_stock=0.2)[MEAN] == 7
