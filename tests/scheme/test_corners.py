"""The columns at the amounts of cash that later contributions bring to zero."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmv import Market, Plan
from jaxmv.problem import PRESETS
from jaxmv.scheme import calendar, corners
from jaxmv.scheme.columns import columns
from jaxmv.scheme.domain import domain
from jaxmv.scheme.sizes import sizes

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
def layouts(schedule, cap, borrow_rate, stride):
    """Each date's columns, with and without its corners."""
    market, one = Market(PRESETS["kou"].stock, RATE, borrow_rate), jnp.ones(())
    plan = Plan(PERIODS, wealth=0.4, contribution=schedule, max_leverage=cap, fixed_cost=0.001)
    terms, extent = calendar.terms(market, plan, one), domain(market, plan, 2 * one, one, True)
    plain = columns(extent, sizes(PERIODS, 3, True), stride, borrow_rate > RATE, True)

    def turn(later, date):
        later = corners.earlier(terms, date, later)
        return later, (corners.cornered(plain, later, date)[0], plain.on(date))

    dates = calendar.dates(terms, plan, 2 * one, one)
    return jax.lax.scan(turn, jnp.zeros(sizes(PERIODS, 3, True).corners), dates, reverse=True)[1]


def on_date(tree, date):
    return jax.tree.map(lambda x: x[date], tree)


@pytest.mark.parametrize("name", SCHEDULES)
@pytest.mark.parametrize("float64", [True, False])
def test_columns_keep_their_order_their_ends_and_no_cash(name, float64):
    for cap, stride in ((1.0, 1.0), (1.0, 2.0), (1.02, 2.0), (1.5, 1.0), (np.inf, 2.0)):
        with jax.enable_x64(float64):
            found, plain = jax.device_get(layouts(SCHEDULES[name], cap, BORROW_RATE, stride))
        assert np.all((np.diff(found.cash) > 0) == (np.diff(plain.cash) > 0)), cap
        assert np.all(found.cash[:, found.kink[0]] == 0), cap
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
    ("name", "cap", "borrow_rate"),
    [
        ("none", 1.0, BORROW_RATE),
        ("contributions", 1.0, BORROW_RATE),
        ("contributions", 1.5, RATE),
        ("withdrawals", 0.8, BORROW_RATE),
    ],
)
def test_columns_stay_where_nothing_breaks(name, cap, borrow_rate):
    found, plain = layouts(SCHEDULES[name], cap, borrow_rate, 1.0)
    np.testing.assert_array_equal(found.cash, plain.cash)
    assert np.all(found.pieces.last == found.cash.shape[1] - 1)
