"""The layout of the columns that derivatives with costs use."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmv import Plan
from jaxmv.problem import PRESETS
from jaxmv.scheme.columns import columns
from jaxmv.scheme.domain import domain
from jaxmv.scheme.sizes import DEFAULT_LEVEL, sizes

CAPS = 0.01, 0.5, 0.97, 1 - 1e-6, 1.0, 1 + 1e-6, 1.03, 1.5, 20.0, np.inf


def cash(cap, periods=20, level=DEFAULT_LEVEL, size=1.0):
    plan = Plan(20, periods, wealth=10, max_leverage=cap, fixed_cost=0.05)
    counts = sizes(periods, level, True).for_derivatives(periods, True, False, 0)
    extent = domain(PRESETS["kou"], plan, 3.0, 2.0 ** (level - DEFAULT_LEVEL), True, True)
    return columns(extent.for_larger_target(size), counts, 1.0, False, True).cash[: counts.cash + 1]


@pytest.mark.parametrize(("periods", "level"), [(2, 0), (20, 3), (360, 3)])
def test_columns_rise_through_no_cash_to_the_target_under_any_cap(periods, level):
    layouts = jax.jit(jax.vmap(lambda cap: cash(cap, periods, level)))(jnp.array(CAPS))
    for cap, layout in zip(CAPS, np.asarray(layouts), strict=True):
        assert (np.diff(layout) > 0).all() and 0 in layout and layout[-1] < 1, cap
        assert (layout[0] < 0) == (cap > 1), cap


def test_small_amounts_lent_keep_their_columns_when_the_target_grows():
    layout = jax.jit(lambda size: size * cash(1.5, size=size))
    before, after = (x[x > 0][:3] for x in (np.asarray(layout(size)) for size in (1.0, 1.3)))
    np.testing.assert_allclose(after, before, rtol=0.05)


@pytest.mark.parametrize("level", [0, DEFAULT_LEVEL, 5])
@pytest.mark.parametrize("periods", [60, 360, 20_000])
def test_many_dates_get_more_columns_for_no_more_work(periods, level):
    def growth(periods):
        plain = sizes(periods, level, True)
        crowded = plain.for_derivatives(periods, True, False, 0)
        assert crowded.stock % 2 == crowded.wealth % 2 == 0 and crowded.wealth >= 6
        work = np.divide([crowded.stock, crowded.wealth], [plain.stock, plain.wealth])
        return crowded.columns, work * crowded.columns / plain.columns

    (few, usual), (more, work) = growth(20), growth(periods)
    assert more > few and (work < usual).all()
