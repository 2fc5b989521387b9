"""The back-test on the Fama-French series."""

import jax
import numpy as np
import pandas as pd
import pytest

import jaxmv
from experiments import backtest

pytest.importorskip("arch")


def test_the_quick_form_writes_a_table_that_keeps_the_promise_in_the_model(tmp_path, capsys):
    backtest.main(["--quick", "--output", str(tmp_path)])
    table = pd.read_csv(tmp_path / "backtest_quick.csv").set_index(["returns", "strategy"])
    optimal, mix = table.loc["model", "optimal"], table.loc["model", "constant mix"]
    assert optimal["mean"] == pytest.approx(mix["mean"], rel=0.03)
    assert optimal["std"] < mix["std"]
    assert "1988-2018" in capsys.readouterr().out
    assert (tmp_path / "backtest_quick.png").stat().st_size > 0


def test_the_replay_agrees_with_a_bootstrap_of_one_block():
    _, earlier, later = backtest.splits()[0]
    assert earlier.dates[-1] < later.dates[0]
    market = jaxmv.calibrate(earlier, "kou")
    policy = jaxmv.solve(market, backtest.PLAN, mean=backtest.mean_of_mix(market))
    outcome = jaxmv.simulate(policy, jax.random.key(0), 8000, history=later, block_years=1e12)
    assert outcome.constant_mix.strategy.weight == pytest.approx(backtest.WEIGHT, abs=1e-5)
    pairs = zip(backtest.replayed(policy, later), (outcome, outcome.constant_mix), strict=True)
    for replayed, resampled in pairs:
        assert np.abs(replayed[:, None] / resampled.wealth - 1).min(axis=1).max() < 1e-5
