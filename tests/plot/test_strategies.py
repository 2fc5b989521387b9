"""The figures of a policy and of its outcomes show the numbers that they claim to."""

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest

from jaxmv import ConstantMix, compare, simulate
from tests.strategies.policies import MARKET, policy

KEY = jax.random.key(0)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def labels(figure):
    return {label for ax in figure.axes for label in ax.get_legend_handles_labels()[1]}


def test_the_heat_map_runs_from_the_cap_to_no_stock():
    _, given = plt.subplots()
    assert policy("plain").plot(given) is given
    shares = given.collections[0].get_array()
    assert shares.shape[1] == 20
    np.testing.assert_allclose(shares[[0, -1], -1], [1.5, 0])
    assert "No trade" not in labels(given.figure)


def test_costs_add_the_band_within_the_figure():
    figure = policy("both").plot().figure
    assert "No trade" in labels(figure)
    figure.canvas.draw()
    assert figure.get_tightbbox().x1 <= figure.get_figwidth()


def test_the_left_tail_is_in_view_and_no_path_is_lost():
    outcome = simulate(policy("withdrawals"), KEY, 10_000)
    fan, distribution = outcome.plot()
    assert fan.lines[0].get_ydata()[[0, -1]] == pytest.approx([94, outcome.quantile(0.5)])
    assert fan.get_ylim()[0] < outcome.quantile(0.01) < 0
    assert distribution.get_xlim()[0] < outcome.quantile(0.001)
    assert distribution.patches[0].get_data().values.sum() == pytest.approx(1)


def test_a_comparison_draws_every_strategy_even_a_certain_one():
    solved = policy("plain")
    comparison = compare(solved, KEY, 1000, against=ConstantMix(MARKET, solved.plan, 0))
    figure, axes = plt.subplots(1, 2)
    assert comparison.plot(axes) == tuple(axes)
    assert "Constant mix 0%: ruin 0.00%" in labels(figure)
    low, high = comparison.outcomes[1].plot()[1].get_xlim()
    assert low < comparison.outcomes[1].mean < high
    with pytest.raises(TypeError, match=r"^axes"):
        comparison.plot(axes[0])
