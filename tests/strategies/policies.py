"""Policies for every kind of plan, solved once for all the tests that follow them."""

import functools

import jaxmv
from jaxmv import Market, Plan
from jaxmv.problem import PRESETS

MARKET = PRESETS["kou"]
SPREAD = Market(MARKET.stock, MARKET.rate, borrow_rate=0.035)
_PAPER = {"wealth": 10, "max_leverage": 1.5}

# name: the market, the plan's arguments and gamma
KINDS = {
    "plain": (MARKET, _PAPER, 100.0),
    "spread": (SPREAD, {"wealth": 10, "max_leverage": 2.0}, 100.0),
    "contributions": (MARKET, {"wealth": 0, "contribution": 1.0}, 120.0),
    "withdrawals": (MARKET, {"wealth": 100, "contribution": -6.0}, 200.0),
    "surplus": (MARKET, {**_PAPER, "withdraw_surplus": True}, 100.0),
    "fixed": (MARKET, {**_PAPER, "fixed_cost": 0.05}, 100.0),
    "proportional": (MARKET, {"wealth": 10, "proportional_cost": 0.01}, 70.0),
    "both": (MARKET, {**_PAPER, "fixed_cost": 0.05, "proportional_cost": 0.01}, 100.0),
    "initial_stock": (MARKET, {**_PAPER, "proportional_cost": 0.03, "initial_stock": 18}, 100.0),
}


@functools.cache
def policy(kind):
    market, arguments, gamma = KINDS[kind]
    return jaxmv.solve(market, Plan(20, **arguments), gamma=gamma)
