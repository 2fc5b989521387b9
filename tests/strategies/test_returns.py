"""Back-tests: the bootstrap gives each period the right rows, whatever the data's frequency."""

import jax
import numpy as np
import pytest

from jaxmv import ConstantMix, History, Market, Plan, simulate
from tests.strategies.policies import MARKET, policy

KEY = jax.random.key(6)
ROWS = 480
NOISE = np.random.default_rng(0).normal(0, 0.03, ROWS)


def history(stock, per_year, cash=None):
    dates = np.datetime64("1900-01-01") + np.arange(ROWS) * max(365 // per_year, 1)
    cash = None if cash is None else np.broadcast_to(cash, ROWS)
    return History(dates, np.broadcast_to(stock, ROWS), per_year, cash)


def logs(weight, horizon, data, paths=50, **options):
    mix = ConstantMix(MARKET, Plan(horizon, 20, wealth=1), weight)
    return np.log(simulate(mix, KEY, paths, history=data, **options).wealth)


@pytest.mark.parametrize(
    ("per_year", "horizon"),
    [(12, 20), (252, 20), (1, 20), (52, 20 / 12), (1, 25.5), (250, 20 / 252)],
)
def test_a_steady_history_grows_for_the_whole_horizon(per_year, horizon):
    years = max(horizon, 20 / per_year)
    np.testing.assert_allclose(logs(1, horizon, history(0.07 / per_year, per_year)), 0.07 * years)


@pytest.mark.parametrize("cash", [None, 0.03])
def test_loans_cost_the_cash_return_and_the_spread(cash):
    market, plan = Market(MARKET.stock, 0.01, 0.025), Plan(20, wealth=1, max_leverage=2)
    data = history(0.07 / 12, 12, cash and cash / 12)
    outcome = simulate(ConstantMix(market, plan, 1.5), KEY, 5, history=data)
    growth = 1.5 * np.exp(0.07) - 0.5 * np.exp((cash or 0.01) + 0.015)
    np.testing.assert_allclose(outcome.wealth, growth**20)


def test_stock_and_cash_come_from_the_same_rows():
    data = history(NOISE, 12, -NOISE)
    np.testing.assert_allclose(logs(1, 20, data), -logs(0, 20, data), atol=1e-12)


@pytest.mark.parametrize(("per_year", "horizon", "rows"), [(12, 20, 240), (52, 20 / 13, 80)])
def test_one_endless_block_is_a_stretch_of_the_history(per_year, horizon, rows):
    stretches = np.array([np.roll(NOISE, -first)[:rows].sum() for first in range(ROWS)])
    found = logs(1, horizon, history(NOISE, per_year), block_years=1e12)
    assert np.abs(found[:, None] - stretches).min(axis=1).max() < 1e-12


@pytest.mark.parametrize("block", [1, 6, 24])
def test_the_variance_is_that_of_the_stationary_bootstrap(block):
    # Rows k apart share a block with chance (1 - 1 / block)^k, and are otherwise independent.
    spells = NOISE + 0.02 * np.sin(np.arange(ROWS) / 8)
    spells, lags = spells - spells.mean(), np.arange(1, 240)
    covariances = np.array([np.mean(spells * np.roll(spells, lag)) for lag in lags])
    variance = 240 * spells.var() + 2 * np.sum((240 - lags) * (1 - 1 / block) ** lags * covariances)
    found = logs(1, 20, history(spells, 12), 16_000, block_years=block / 12)
    assert found.var() == pytest.approx(variance, rel=0.05)
    assert abs(found.mean()) < 4 * np.sqrt(variance / found.size)


def test_a_policy_is_back_tested_beside_its_constant_mix():
    solved, data = policy("contributions"), history(NOISE + 0.005, 12)
    outcome = simulate(solved, KEY, 100, history=data)
    mix = ConstantMix.matching(solved)
    alone = simulate(mix, KEY, 100, history=data)
    np.testing.assert_array_equal(outcome.constant_mix.wealth, alone.wealth)
    assert list(outcome.table()) == ["Optimal", str(mix)]
    assert "40 years of history" in str(outcome)
    assert alone.constant_mix is None


def test_coarse_data_and_bad_blocks_are_refused():
    with pytest.raises(ValueError, match=r"history is yearly.* 4 dates a year.*periods=5"):
        logs(1, 5, history(NOISE, 1))
    for years in (0, -1, np.nan, np.inf):
        with pytest.raises(ValueError, match=r"^block_years"):
            logs(1, 20, history(NOISE, 12), block_years=years)


@pytest.mark.parametrize("first", [0, 7])
def test_a_replay_takes_every_start_in_true_order_and_names_the_worst(first):
    months = np.arange("1950-01", "1990-01", dtype="datetime64[M]")
    data = History(months.astype("datetime64[D]"), NOISE + 0.004, 12)
    mix = ConstantMix(MARKET, Plan(20, wealth=100, spending=(6, 6)), 1)
    outcome = simulate(mix, KEY, 50, history=data, start=(first, 0, 100))
    ends, lasts = [], []
    for row in range(ROWS - 12 * (20 - first) + 1):
        wealth, ruin = 100.0, np.inf
        for year in range(20 - first):
            wealth, growth = wealth - 6, data.log_returns[row + 12 * year :][:12].sum()
            ruin = min(ruin, first + year if wealth < 0 else np.inf)
            wealth *= np.exp(growth if wealth > 0 else MARKET.rate)
        ends.append(wealth), lasts.append(ruin)
    replay = outcome.replay
    np.testing.assert_allclose(replay.wealth, ends, atol=1e-9)
    np.testing.assert_array_equal(np.nan_to_num(replay.ruin_year, nan=np.inf), lasts)
    assert replay.starts.tolist() == months[: len(ends)].tolist()
    assert lasts[replay.worst] == min(lasts) and (min(lasts) < 20 or first)
    assert min(lasts) < np.inf or ends[replay.worst] == min(ends)
    assert f"The worst start is {months[replay.worst]}." in str(outcome)
    assert replay.table().loc[str(replay.worst_start), "wealth"] == replay.wealth[replay.worst]


def test_a_history_shorter_than_the_plan_has_no_replay():
    mix = ConstantMix(MARKET, Plan(41, 20, wealth=1), 1)
    assert simulate(mix, KEY, 5, history=history(NOISE, 12)).replay is None
