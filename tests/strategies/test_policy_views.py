"""What a policy shows of itself: its spending, its table and its printed figures."""

import dataclasses

import jax
import numpy as np
import pytest

import jaxmv
from tests.strategies.aims import aimed
from tests.strategies.policies import MARKET, policy

pytestmark = pytest.mark.slow


def test_spending_keeps_its_bounds_up_to_the_horizon():
    solved, wealth = aimed("spending"), np.linspace(-100, 3000, 3101)
    for period in (0, 5, 10):
        spent = np.asarray(solved.spend(period, wealth))
        assert ((spent >= 35) & (spent <= np.clip(wealth, 35, 60))).all()
        assert (spent[0], spent[-1]) == (35, 60)
    assert np.isnan(jax.jit(lambda period: solved.spend(period, 100.0))(11))
    assert policy("plain").spend(19, 30.0) == 0


def test_bad_arguments_are_refused_by_name():
    for solved, period in ((aimed("spending"), 11), (policy("plain"), 20)):
        with pytest.raises(ValueError, match=r"^period"):
            solved.spend(period, 1.0)
    with pytest.raises(ValueError, match=r"^wealth"):
        solved.spend(0, np.nan)
    with pytest.raises(ValueError, match=r"^age=1960"):
        solved.table(age=1960)


def test_the_table_has_wealth_before_spending_and_the_share_of_what_is_left():
    solved = aimed("spending")
    table = solved.table([20, 450], age=65)
    assert list(table) == ["period", "year", "age", "wealth", "spending", "stock_share"]
    assert table.age.iloc[[0, -1]].tolist() == [65, 75]
    poor, today = table.iloc[0], table.iloc[1]
    assert (poor.spending, poor.stock_share) == (35, 0)
    assert today.spending == solved.spend(0, 450.0)
    left = 450 - today.spending
    assert today.stock_share * left == pytest.approx(float(solved.rebalance(0, 0.0, left)[0]))


@pytest.mark.parametrize("kind", ["mean_shortfall", "solvent", "power", "consistent"])
def test_the_default_table_covers_the_likely_wealth(kind):
    solved = aimed(kind)
    levels = solved.table().wealth
    fan = jaxmv.simulate(solved, jax.random.key(0), 10_000)._fan.wealth[:, :-1]
    assert levels.min() <= fan[3, 0]
    assert fan[4].max() < levels.max() < 1.5 * fan[6].max()


def test_print_gives_the_figures_in_words():
    solved = aimed("goal")
    real = dataclasses.replace(MARKET, provenance=jaxmv.Provenance(real=True))
    text = str(dataclasses.replace(solved, market=real))
    assert "Chance of at least 220" in text
    assert f"{100 * float(solved.value):.3g}%" in text
    assert text.endswith("Amounts are in today's money.")
    assert f"mean {float(solved.mean):.5g}" in repr(solved)


def test_batches_and_traced_results_print_too():
    solved, seen = policy("plain"), []
    assert "of shape (2,)" in str(jax.tree.map(lambda x: np.stack([x, x]), solved))
    jax.eval_shape(lambda traced: seen.append(str(traced)), solved)
    assert seen == ["<Policy, traced>"]
    assert str(jax.tree.map(lambda _: 0, solved)) == "<Policy, without figures>"
    point = jaxmv.frontier(solved.market, solved.plan, gamma=100.0)
    assert f"{float(point.std):.5g}" in str(point)
