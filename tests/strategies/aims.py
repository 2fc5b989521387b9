"""A policy for each objective, solved once. All have ten dates, to share compiled programs."""

import functools

import jax.numpy as jnp

import jaxmv
from jaxmv import Market, Plan
from tests.strategies.policies import MARKET

BOND = jaxmv.Kou(0.02, 0.03, 0.3, 0.5, 30.0, 25.0)
WITH_BOND = Market(MARKET.stock, bond=BOND, correlation=0.1)
_SAVER = {"wealth": 100, "contribution": 5.0}

# name: the market, the plan's arguments and those of solve
AIMS = {
    "mean_shortfall": (MARKET, _SAVER, {"objective": jaxmv.MeanShortfall(1.0)}),
    "spending": (
        MARKET,
        {"wealth": 450, "spending": ([35] * 11, 60)},
        {"objective": jaxmv.SpendingShortfall(1.0, discount=[0.98**k for k in range(11)])},
    ),
    "goal": (MARKET, _SAVER, {"objective": jaxmv.Goal(220)}),
    "solvent": (MARKET, {"wealth": 100, "contribution": -11.0}, {"objective": jaxmv.Goal(0)}),
    "power": (MARKET, _SAVER, {"objective": jaxmv.PowerUtility(3)}),
    "utility": (MARKET, _SAVER, {"objective": jaxmv.Utility(lambda w: -jnp.exp(-w / 100))}),
    "consistent": (MARKET, _SAVER, {"objective": jaxmv.TimeConsistent(0.01)}),
    "bond": (
        WITH_BOND,
        {"wealth": 100, "contribution": -10.0, "stock_bounds": (0.2, 0.8), "charge": 0.005},
        {"gamma": 160.0},
    ),
}


@functools.cache
def aimed(kind):
    market, arguments, aim = AIMS[kind]
    return jaxmv.solve(market, Plan(10, **arguments), **aim)


def opening(plan):
    """The period, stock and cash of the plan's first date, after its contribution."""
    return 0, plan.initial_stock, plan.wealth - plan.initial_stock + float(plan.schedule[0])
