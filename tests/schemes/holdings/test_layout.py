"""Each date's columns: at the cash that later contributions bring to zero, and in its bands."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmv import Market, Plan
from jaxmv.problem import PRESETS
from jaxmv.schemes.holdings.columns import MOST_UNEVEN
from jaxmv.schemes.holdings.corners import columns_by_date
from jaxmv.schemes.holdings.solver import Method, discretised
from tests.schemes.holdings.problems import in_unit_money

PERIODS, RATE, BORROW_RATE = 12, 0.01, 0.03
SCHEDULES = {
    "withdrawals": np.full(PERIODS, -0.03),
    "contributions": np.full(PERIODS, 0.02),
    "every third date": -0.05 * (np.arange(PERIODS) % 3 == 2),
    "saving, then spending": np.repeat([0.03, -0.06], PERIODS // 2),
    "by turns": np.resize([0.04, -0.05], PERIODS),
    "tiny": np.full(PERIODS, -1e-7),
    "huge": np.full(PERIODS, 3.0),
    "none": np.zeros(PERIODS),
}


@jax.jit
def layouts(schedule, cap, borrow_rate, stride, fee=0.001):
    """Each date's own columns, and the plain ones."""
    market, one = Market(PRESETS["kou"].stock, RATE, borrow_rate), jnp.ones(())
    plan = Plan(PERIODS, wealth=0.4, contribution=schedule, max_leverage=cap, fixed_cost=fee)
    grid, dates, _ = discretised(
        *in_unit_money(market, plan), 2 * one, stride, Method(3, True, False)
    )
    both = columns_by_date(grid, dates), jax.vmap(grid.columns.on)(dates)
    return on_date(both, slice(PERIODS))


def on_date(tree, date):
    return jax.tree.map(lambda x: x[date], tree)


@pytest.mark.parametrize("name", SCHEDULES)
@pytest.mark.parametrize("float64", [True, False])
def test_columns_keep_their_order_their_ends_and_no_cash(name, float64):
    caps = 0.3, 0.97, 0.999, 1.0, 1.001, 1.02, 1.5, np.inf
    for cap, stride in itertools.product(caps, (1.0, 2.0)):
        with jax.enable_x64(float64):
            found, plain = jax.device_get(layouts(SCHEDULES[name], cap, BORROW_RATE, stride))
        assert np.all((np.diff(found.cash) > 0) == (np.diff(plain.cash) > 0)), cap
        assert np.all(found.cash[np.arange(PERIODS), found.kink] == 0), cap
        np.testing.assert_allclose(found.cash[:, [0, -1]], plain.cash[:, [0, -1]], 1e-6)
        target = (plain.cash + plain.gap)[:, :1]
        used = plain.cash < plain.cash[:, -1:]
        assert np.abs(found.cash + found.gap - target)[used].max() < 1e-5 * np.abs(target).max()


@pytest.mark.parametrize(
    ("name", "cap", "rate"),
    [("withdrawals", 1.0, RATE), ("every third date", 1.0, RATE), ("contributions", 1.5, 0.03)],
)
def test_no_piece_spans_an_amount_that_will_be_zero(name, cap, rate):
    schedule = SCHEDULES[name]
    found = on_date(layouts(schedule, cap, BORROW_RATE, 1.0)[0], 0)
    due = -np.cumsum(schedule[1:] * np.exp(-rate * np.arange(1, PERIODS)))
    for amount in due[schedule[1:] != 0][:4]:
        under = np.searchsorted(found.cash, amount) - 1
        np.testing.assert_allclose(found.cash[under : under + 2], amount, atol=1e-4)
        assert found.piece(under - 1)[1] == under and found.piece(under + 1)[0] == under + 1


@pytest.mark.parametrize(
    ("name", "cap", "borrow_rate", "fee"),
    [
        ("none", 1.0, BORROW_RATE, 0.001),
        ("contributions", 1.0, BORROW_RATE, 0.001),
        ("contributions", 1.5, RATE, 0.001),
        ("withdrawals", 0.8, BORROW_RATE, 0.0),
    ],
)
def test_columns_stay_where_nothing_breaks(name, cap, borrow_rate, fee):
    found, plain = layouts(SCHEDULES[name], cap, borrow_rate, 1.0, fee)
    np.testing.assert_array_equal(found.cash, plain.cash)
    assert np.all(found.pieces.last == found.cash.shape[1] - 1)


@pytest.mark.parametrize("cap", [0.5, 0.97, 0.994, 1.006, 1.03, 1.5, np.inf])
@pytest.mark.parametrize("stride", [1.0, 2.0])
def test_bands_keep_the_steps_even_enough_for_cubics(cap, stride):
    for name in ("withdrawals", "every third date", "saving, then spending"):
        found = layouts(SCHEDULES[name], cap, RATE, stride)[0]
        for cash, gap in zip(np.asarray(found.cash), np.asarray(found.gap), strict=True):
            steps = np.diff(cash[gap > 0])
            assert np.abs(np.diff(np.log(steps))).max() < np.log(MOST_UNEVEN), name


@pytest.mark.parametrize("cap", [0.96, 1.04])
def test_the_cash_at_which_a_withdrawal_breaks_the_cap_has_more_columns(cap):
    found, plain = on_date(layouts(SCHEDULES["every third date"], cap, RATE, 1.0), 1)
    target = found.cash[0] + found.gap[0]
    low, high = np.sort(0.05 * np.exp(-RATE) + (1 / cap - 1) * np.array([0.05, 0.5]) * target)
    inside, before = (np.sum((low < x.cash) & (x.cash < high)) for x in (found, plain))
    assert inside >= before + 5


@pytest.mark.parametrize("cap", [0.999, 1.001])
def test_a_band_too_narrow_for_columns_lies_within_a_corner(cap):
    found = on_date(layouts(SCHEDULES["withdrawals"], cap, RATE, 1.0)[0], 0)
    amount = 0.03 * np.exp(-RATE) + (1 / cap - 1) * 0.3 * (found.cash[0] + found.gap[0])
    under = np.searchsorted(found.cash, amount) - 1
    assert found.piece(under - 1)[1] == under and found.piece(under + 1)[0] == under + 1
