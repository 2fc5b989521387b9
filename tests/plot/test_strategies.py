"""The figures of a policy and of its outcomes show the numbers that they claim to."""

import io
from xml.etree import ElementTree

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest

from jaxmv import ConstantMix, CustomStrategy, Plan, SpendingRule, compare, simulate
from tests.strategies.aims import aimed
from tests.strategies.policies import MARKET, policy

pytestmark = pytest.mark.slow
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


def test_a_wide_rival_leaves_the_fan_readable_and_millions_are_short():
    plan = Plan(20, wealth=1e6)
    narrow, wide = (ConstantMix(MARKET, plan, weight) for weight in (0.3, 1))
    comparison = compare(narrow, KEY, 2000, against=wide)
    fan, distribution = comparison.plot()
    ours, theirs = comparison.outcomes
    assert theirs.quantile(0.5) < fan.get_ylim()[1] < 2 * ours.quantile(0.99)
    assert theirs.quantile(0.95) > 2 * fan.get_ylim()[1]
    assert distribution.xaxis.get_major_formatter()(2.5e6) == "2.5M"


def test_a_retiree_sees_spending_and_ruin_by_age():
    plan = Plan(20, wealth=100, spending=(5, 9))
    outcome = simulate(ConstantMix(MARKET, plan, 0.6, SpendingRule.fixed(0.07)), KEY, 2000)
    panels = {ax.get_ylabel(): ax for ax in outcome.plot(age=65)[0].figure.axes}
    ages, spending = panels["Spending on each date"].lines[0].get_data()
    assert (ages[0], ages[-1], spending[0]) == pytest.approx((65, 84, 7))
    ages, chances = panels["Chance of having run out"].lines[0].get_data()
    assert (ages[-1], chances[-1]) == (85, outcome.chance_of_ruin)


def test_spending_has_a_map_of_its_own_by_age():
    figure = aimed("spending").plot(age=65).figure
    (spending,) = (ax for ax in figure.axes[1:] if ax.get_xlabel() == "Age")
    amounts = spending.collections[0].get_array()
    assert (amounts.min(), amounts.max(), spending.get_xlim()) == (35, 60, (65, 76))
    figure.canvas.draw()
    assert figure.get_tightbbox().x1 <= figure.get_figwidth()
    left, right = (ax.get_position() for ax in figure.axes)
    bars = [ax.collections[0].colorbar.ax.get_position() for ax in figure.axes]
    assert left.x1 < bars[0].x0 < bars[0].x1 < right.x0 < right.x1 < bars[1].x0
    assert [ax.get_title() for ax in figure.axes] == ["Share in stock", "Spending on each date"]


@pytest.mark.parametrize("name", ["$40k or 4% of $1m", "_fund", r"$\broken$ \$"])
def test_a_name_stays_text_in_every_legend(name):
    plan = Plan(20, wealth=100, spending=(5, 9))
    own = CustomStrategy(MARKET, plan, [0.5] * 20, name=name)
    comparison = compare(ConstantMix(MARKET, plan, 0.6), KEY, 100, against=own)
    with plt.rc_context({"svg.fonttype": "none"}):
        comparison.plot()[0].figure.savefig(drawn := io.StringIO(), format="svg")
    texts = [node.text for node in ElementTree.fromstring(drawn.getvalue()).findall(".//{*}text")]
    assert sum(name in text for text in texts) == 4


def test_only_an_objective_with_a_target_has_its_line():
    assert labels(aimed("goal").plot().figure) == {"Reaches the goal in cash"}
    assert not labels(aimed("power").plot().figure)
