"""The back-test on the Fama-French series."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.lib.stride_tricks import sliding_window_view

import jaxmv
from experiments import backtest
from experiments.backtest import PLAN, WEIGHT

pytest.importorskip("arch")


def test_the_quick_form_writes_a_table_that_keeps_the_promise_in_the_model(tmp_path, capsys):
    backtest.main(["--quick", "--output", str(tmp_path)])
    table = pd.read_csv(tmp_path / "backtest_quick.csv").set_index(["returns", "strategy"])
    optimal, mix = table.loc["model", "optimal"], table.loc["model", "constant mix"]
    assert optimal["mean"] == pytest.approx(mix["mean"], rel=0.03)
    assert optimal["std"] < mix["std"]
    assert "1988-2018" in capsys.readouterr().out
    assert (tmp_path / "backtest_quick.png").stat().st_size > 0


def replayed(policy, history):
    """Final wealth of the policy and of the mix, from each row that has a whole horizon ahead."""
    rows = round(history.periods_per_year * PLAN.dt)
    stock_growth, cash_growth = (
        np.exp(
            sliding_window_view(logs, rows * PLAN.periods).reshape(-1, PLAN.periods, rows).sum(2)
        )
        for logs in (history.log_returns, np.asarray(history.cash_log_returns))
    )
    stock = np.zeros(len(stock_growth))
    cash = mix = stock + PLAN.wealth
    for period, (x, r) in enumerate(zip(stock_growth.T, cash_growth.T, strict=True)):
        stock, cash = map(np.asarray, policy.rebalance(period, stock, cash + PLAN.contribution))
        stock, cash = stock * x, cash * r
        mix = (mix + PLAN.contribution) * (WEIGHT * x + (1 - WEIGHT) * r)
    return stock + cash, mix


def test_the_replay_is_that_of_a_plain_loop():
    _, earlier, later = backtest.splits()[0]
    assert earlier.dates[-1] < later.dates[0]
    market = jaxmv.calibrate(earlier, "kou")
    policy = jaxmv.solve(market, PLAN, mean=backtest.mean_of_mix(market))
    outcome = jaxmv.simulate(policy, jax.random.key(0), 8000, history=later, block_years=1e12)
    assert outcome.constant_mix.strategy.weight == pytest.approx(WEIGHT, abs=1e-5)
    pairs = zip(replayed(policy, later), (outcome, outcome.constant_mix), strict=True)
    for by_hand, found in pairs:
        np.testing.assert_allclose(found.replay.wealth, by_hand, rtol=1e-5)
        assert found.replay.worst == by_hand.argmin()
        assert np.abs(by_hand[:, None] / found.wealth - 1).min(axis=1).max() < 1e-5
