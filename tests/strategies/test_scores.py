"""Each objective's own figures, on samples small enough to check by hand."""

import math

import jax.numpy as jnp
import numpy as np
import pytest

from jaxmv import ConstantMix, Outcome, Plan
from jaxmv.problem import objectives as aims
from jaxmv.strategies.income import Judge
from jaxmv.strategies.paths import followed
from jaxmv.strategies.trial import prepare
from tests.strategies.policies import MARKET
from tests.strategies.test_spending import KEY, calm

MIX = ConstantMix(MARKET, Plan(20, wealth=10), 0.6)


def judged(objective, wealth=(1.0, 2.0, 4.0, 8.0)):
    wealth = np.array(wealth)
    judge = objective and Judge(objective)
    return Outcome(MIX, wealth, 0 * wealth, 0 * wealth, wealth <= 0, None, _judge=judge)


@pytest.mark.parametrize(
    ("objective", "value"),
    [
        (aims.MeanShortfall(2, level=0.5), 3.75 + 2 * 1.5),
        (aims.Goal(4), 0.5),
        (aims.PowerUtility(1), 8**0.5),
        (aims.PowerUtility(2), 32 / 15),
        (aims.Utility(jnp.log2), 1.5),
        (aims.TimeConsistent(0.3), 3.75 - 0.3 * 28.75 / 3),
    ],
)
def test_values(objective, value):
    outcome = judged(objective)
    assert outcome.value == pytest.approx(value)
    assert outcome.table().iloc[-1, 0] == outcome.value


def test_the_table_has_the_shortfall_at_the_objectives_level():
    assert judged(aims.MeanShortfall(2, 0.5)).table().loc["expected shortfall, 50%"].item() == 1.5
    assert judged(None).value is None


def test_a_rival_that_ends_in_debt_has_no_certainty_equivalent():
    assert math.isnan(judged(aims.PowerUtility(3), [-1.0, 2.0]).value)
    assert judged(aims.PowerUtility(3), [0.0, 2.0]).value == 0


def test_spending_is_weighed_by_date():
    mix = ConstantMix(calm(0), Plan(8, wealth=100, spending=(10, 10)), 0.5)
    aim = aims.SpendingShortfall(0.5, discount=0.5 ** np.arange(8))
    outcome = followed([(mix, 0)], prepare(mix, KEY, 4, None, None, None), Judge(aim))[0]
    assert outcome.value == pytest.approx(20 * (1 - 0.5**8) + 0.5 * 20)
    assert outcome.table().loc["total spending, mean"].item() == pytest.approx(80)
