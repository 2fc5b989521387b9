"""`Policy.rebalance` keeps the plan's rules on any holdings, and `Policy.table` reports it."""

import jax
import numpy as np
import pytest

from jaxmv.strategies.returns import on_device
from tests.strategies.policies import KINDS, policy

pytestmark = pytest.mark.slow


def holdings(solved, period):
    """Ordinary, tiny, huge and insolvent holdings, and ones on the cap, the target and nodes."""
    random, rules, count = np.random.default_rng(period), solved._strategy, 600
    target = float(rules.targets[period])
    nodes = np.asarray(rules.wealth)[period]
    wealth = np.r_[
        random.uniform(-0.3, 1.5, count) * target,
        random.choice([-1, 1], count) * 10 ** random.uniform(-8, 6, count),
        random.choice(nodes, count),
        random.choice([0, target, solved.plan.fixed_cost], count),
    ]
    shares = np.r_[0, 0, 1, solved.plan.max_leverage, 50, random.uniform(0, 2, 10)]
    stock = random.choice(shares, wealth.size) * np.where(wealth == 0, 1, np.abs(wealth))
    return stock, wealth - stock


def check_rules(solved, dtype):
    plan, cap = solved.plan, float(solved.plan.max_leverage)
    fee, rate = float(plan.fixed_cost), float(plan.proportional_cost)
    for period in (0, 7, 19):
        before = [amount.astype(dtype) for amount in holdings(solved, period)]
        stock, cash, new_stock, new_cash = np.array(
            [*before, *solved.rebalance(period, *before)], float
        )
        rounding = 32 * np.finfo(dtype).eps * (stock + np.abs(cash) + fee)
        assert (new_stock >= 0).all()
        assert (new_stock <= cap * np.maximum(new_stock + new_cash, 0) + rounding).all()
        traded = (new_stock != stock) | (new_cash != cash)
        paid = traded * fee + rate * np.abs(new_stock - stock)
        assert (np.abs(stock + cash - paid - new_stock - new_cash) <= rounding).all()
        assert not new_stock[(1 - rate) * stock + cash - fee <= -rounding].any()


@pytest.mark.parametrize("kind", KINDS)
def test_rebalance_keeps_the_cap_solvency_and_the_money(kind):
    check_rules(policy(kind), np.float64)


@pytest.mark.parametrize("kind", ["plain", "withdrawals", "fixed", "both"])
def test_rebalance_keeps_the_rules_in_float32(kind):
    solved = policy(kind)
    with jax.enable_x64(False):
        check_rules(on_device(solved), np.float32)


@pytest.mark.parametrize("kind", ["fixed", "proportional", "both"])
def test_past_the_target_nobody_pays_to_lose_money(kind):
    solved = policy(kind)
    for period in (0, 7, 19):
        wealth = float(solved._strategy.targets[period]) * np.geomspace(1.05, 20, 1200)
        np.testing.assert_array_equal(solved.rebalance(period, 0.0, wealth), [0 * wealth, wealth])
        held = wealth * np.resize([0.1, 0.5, 0.9], wealth.size)
        stock, cash = np.array(solved.rebalance(period, held, wealth - held))
        assert (((stock == held) & (cash == wealth - held)) | (stock == 0)).all()


def test_the_last_date_has_a_closed_form():
    # With one period left, the best stock is gap x E[excess] / E[excess^2].
    solved = policy("plain")
    stock, square = (np.exp(solved.market.stock.cumulant(u, 1.0)) for u in (1, 2))
    cash, wealth = np.exp(solved.market.rate), np.arange(2.0, 60, 3)
    best = (50 - cash * wealth) * (stock - cash) / (square - 2 * stock * cash + cash**2)
    table = solved.table(wealth)
    assert list(table) == ["period", "year", "wealth", "stock_share"]
    last = table[table.period == 19]
    np.testing.assert_allclose(last.stock_share, np.clip(best / wealth, 0, 1.5), atol=2e-3)


def test_the_default_table_has_round_amounts_and_todays_share():
    solved = policy("plain")
    table = solved.table().set_index(["year", "wealth"])
    assert list(table.loc[0].index) == list(range(2, 52, 2))
    assert table.stock_share[0, 10] == pytest.approx(float(solved.stock_weight), abs=2e-3)


@pytest.mark.parametrize("kind", ["fixed", "proportional", "both"])
def test_the_band_is_where_nothing_is_traded(kind):
    solved, wealth = policy(kind), np.array([18.0, 22, 26, 30])
    row = solved.table(wealth).query("period == 10")
    low, high = row.buy_below.to_numpy(), row.sell_above.to_numpy()
    assert (low + 0.01 < high).all()
    held = np.stack([low - 1e-4, low + 1e-4, (low + high) / 2, high - 1e-4, high + 1e-4]) * wealth
    stock, cash = np.array(solved.rebalance(10, held, wealth - held))
    assert (np.sign(stock - held).T == [1, 0, 0, 0, -1]).all()
    np.testing.assert_allclose(stock[-1] / (stock + cash)[-1], row.sell_to, atol=1e-3)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        *(("period", (period, 1, 1)) for period in (-1, 20, 0.5)),
        ("stock", (0, np.nan, 1)),
        ("stock", (0, -1, 1)),
        ("cash", (0, 1, [1, np.nan])),
        ("stock", (0, [1, 2], [1, 2, 3])),
    ],
)
def test_bad_holdings_are_refused_by_name(name, arguments):
    with pytest.raises(ValueError, match=f"^{name}"):
        policy("plain").rebalance(*arguments)


@pytest.mark.parametrize("wealth", [[], [1, 0], np.nan, np.ones(10**6)])
def test_bad_levels_of_wealth_are_refused(wealth):
    with pytest.raises(ValueError, match=r"^wealth"):
        policy("plain").table(wealth)
