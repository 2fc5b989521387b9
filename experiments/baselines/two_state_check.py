"""A plain, slow programme for plans with trading costs, to check the solver's answers for them.

The state is wealth w = S + B by stock share p = S / w. Only the expectation after a trade is
interpolated by splines, because it is smooth; whether to hold, buy or sell is decided afresh at
every quadrature point. With fixed cost F and proportional cost k, a trade to share p leaves

    w = ((1 + k) S + B - F) / (1 + k p) after buying,
    w = ((1 - k) S + B - F) / (1 - k p) after selling,

so each direction is a running minimum over p at a fixed numerator. Money is in units of gamma/2.
From the date's target up, a holding may only be kept, sold down to the cap, or sold whole.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.interpolate import CubicSpline

from experiments.baselines.inputs import Inputs, require
from experiments.baselines.returns import quadrature
from jaxmv.problem import Market, Plan

# Wealth nodes are _SCALE sinh(u) for evenly spaced u, out to _REACH on each side of zero.
_SCALE, _REACH = 0.1, 40.0
# The splines are sampled this much more finely, in wealth and in share, and then read linearly.
_FINER_WEALTH, _FINER_SHARE = 16, 12
# The quadrature can start at this many offsets within its own step.
_OFFSETS = 64
# Each zoom finds the first date's share 8 times more closely.
_ZOOMS = 4
_TAIL = 1e-11
_HOLD, _BUY, _SELL = range(3)


class _Rules(NamedTuple):
    cap: float
    fixed: float
    proportional: float


class _Choices(NamedTuple):
    """V and U of holding, buying and selling on a date, shape (3, money, share, 2)."""

    money: np.ndarray
    shares: np.ndarray
    tables: np.ndarray


@njit(error_model="numpy", fastmath=True)
def _expect(
    choices: _Choices,
    rules: _Rules,
    returns: np.ndarray,
    weights: np.ndarray,
    stride: int,
    stocks: np.ndarray,
    cashes: np.ndarray,
    target: float,
) -> np.ndarray:
    """The next date's expected V and U, shape (len(stocks), 2), from every stride-th return.

    `cashes` already has its interest and contribution. Empty `choices` mean the horizon.
    `target` is the cash on the next date that ends at gamma/2.
    """
    money, shares, tables = choices
    per_step = (len(money) - 1) / 2 / math.asinh(_REACH / _SCALE)

    # Closures, because passing arrays between Numba functions costs more than the work in them.
    def read(choice: int, amount: float, share: float) -> tuple[float, float]:
        # Beyond the grid V grows as money^2 and U as money.
        beyond = max(abs(amount) / _REACH, 1.0)
        amount /= beyond
        i = min(int(len(money) // 2 + per_step * math.asinh(amount / _SCALE)), len(money) - 2)
        s = (amount - money[i]) / (money[i + 1] - money[i])
        j = len(shares) - 2
        if share < rules.cap:
            j = int(np.searchsorted(shares, share, "right")) - 1
        t = min((share - shares[j]) / (shares[j + 1] - shares[j]), 1.0)
        # V is close to money^2 plus a line, whose error under linear interpolation is known.
        value, mean = (amount - money[i]) * (amount - money[i + 1]), 0.0
        for row, across in ((i, 1 - s), (i + 1, s)):
            value += across * (
                (1 - t) * tables[choice, row, j, 0] + t * tables[choice, row, j + 1, 0]
            )
            mean += across * (
                (1 - t) * tables[choice, row, j, 1] + t * tables[choice, row, j + 1, 1]
            )
        return value * beyond**2, mean * beyond

    def decide(stock: float, cash: float) -> tuple[float, float]:
        wealth = stock + cash
        liquid = wealth - rules.proportional * stock - rules.fixed
        if len(money) == 0:
            return (liquid - 1) ** 2, liquid
        if liquid <= 0:
            return read(_HOLD, liquid if stock > 0 else cash, 0.0)
        if liquid >= target or (stock == 0 and cash >= target):
            best = read(_HOLD, liquid if stock > 0 else cash, 0.0)
            other = read(_HOLD, wealth, stock / wealth)
            if stock > rules.cap * wealth:
                other = read(_HOLD, liquid / (1 - rules.proportional * rules.cap), rules.cap)
            return other if other[0] < best[0] else best
        # A trade of no stock at all leaves this share, which parts the buys from the sales.
        parting = stock / (wealth - rules.fixed)
        best = read(_SELL, liquid, parting)
        if parting < rules.cap and wealth < target:
            other = read(_BUY, liquid + 2 * rules.proportional * stock, parting)
            best = other if other[0] < best[0] else best
        if stock <= rules.cap * wealth:
            other = read(_HOLD, wealth, stock / wealth)
            best = other if other[0] < best[0] else best
        return best

    result = np.zeros((len(stocks), 2))
    for n in range(len(stocks)):
        stock, cash = stocks[n], cashes[n]
        # V jumps at the return that breaks the cap: put it midway between two points.
        first = 0
        if stock > 0 and cash * (1 - rules.cap) > 0:
            breaks = rules.cap * cash / ((1 - rules.cap) * stock)
            first = (np.searchsorted(returns, breaks) + stride // 2) % stride
        for q in range(first, len(returns) if stock > 0 else 1, stride):
            value, mean = decide(stock * returns[q], cash)
            weight = stride * weights[q] if stock > 0 else 1.0
            result[n, 0] += weight * value
            result[n, 1] += weight * mean
    return result


def _spline(x: np.ndarray, y: np.ndarray, kink: float, new: np.ndarray) -> np.ndarray:
    """Cubic splines along axis 0, separate on each side of the node `kink` if it is inside x."""
    if not x[0] < kink < x[-1]:
        return CubicSpline(x, y)(new)
    low = CubicSpline(x[x <= kink], y[x <= kink])(new[new < kink])
    return np.concatenate([low, CubicSpline(x[x >= kink], y[x >= kink])(new[new >= kink])])


def _running_best(table: np.ndarray) -> np.ndarray:
    """For each share, V and U of the least V at or before it."""
    least = table[..., 0] <= np.minimum.accumulate(table[..., 0], axis=1)
    index = np.maximum.accumulate(np.where(least, np.arange(table.shape[1]), 0), axis=1)
    return np.take_along_axis(table, index[..., None], axis=1)


def _choices(after: np.ndarray, nodes: int, shares: int, rules: _Rules) -> _Choices:
    """Finely sampled tables of each choice, from the expectation `after` a trade."""
    wealth, money = _money(nodes), _money(nodes * _FINER_WEALTH)
    coarse, fine = _shares(shares, rules.cap, 1), _shares(shares, rules.cap, _FINER_SHARE)

    def table(cost: float) -> np.ndarray:
        columns = [
            _spline(wealth, after[:, j], 0.0, money / (1 + cost * share))
            for j, share in enumerate(coarse)
        ]
        # Interest has a kink where borrowing starts.
        return _spline(coarse, np.stack(columns), 1.0, fine).swapaxes(0, 1)

    buy = _running_best(table(rules.proportional)[:, ::-1])[:, ::-1]
    sell = _running_best(table(-rules.proportional))
    return _Choices(money, fine, np.ascontiguousarray([table(0.0), buy, sell]))


def _money(nodes: int) -> np.ndarray:
    return _SCALE * np.sinh(math.asinh(_REACH / _SCALE) * np.arange(-nodes, nodes + 1) / nodes)


def _shares(per_unit: int, cap: float, finer: int) -> np.ndarray:
    """Shares from 0 to the cap, with a node at 1 and enough on each side of it for a cubic."""
    ends = [0.0, 1.0, cap] if cap > 1 else [0.0, cap]
    parts = [
        np.linspace(low, high, finer * max(math.ceil(per_unit * (high - low)), 3) + 1)
        for low, high in pairwise(ends)
    ]
    return np.unique(np.concatenate(parts))


def _first_trades(rules: _Rules, stock: float, cash: float, shares: np.ndarray) -> np.ndarray:
    """Every (stock, cash) that the first date may leave, shape (2, choices)."""
    wealth = stock + cash
    liquid = wealth - rules.proportional * stock - rules.fixed
    if liquid <= 0:
        return np.array([[0.0], [liquid if stock > 0 else cash]])
    cost = np.where(shares * (wealth - rules.fixed) > stock, 1, -1) * rules.proportional
    left = (wealth + cost * stock - rules.fixed) / (1 + cost * shares)
    trades = np.stack([shares * left, (1 - shares) * left])
    return np.c_[trades, [stock, cash]] if stock <= rules.cap * wealth else trades


def point(
    market: Market,
    plan: Plan,
    gamma: float,
    nodes: int = 120,
    shares: int = 24,
    points_per_sigma: float = 12,
) -> tuple[float, float]:
    """Mean and std of terminal wealth.

    There are `nodes` intervals of positive wealth and `shares` intervals in each unit of share.
    """
    inputs, goal = Inputs.read(market, plan), float(gamma) / 2
    require(0 < inputs.cap < math.inf, "a positive, finite max_leverage")
    require(inputs.cap * inputs.proportional_cost < 1, "max_leverage x proportional_cost < 1")
    require(inputs.solvency, "the solvency rule")
    require(not inputs.withdraw_surplus, "a plan that keeps its surplus")
    require(goal > 0, "gamma > 0")
    rules = _Rules(inputs.cap, inputs.fixed_cost / goal, inputs.proportional_cost)
    returns, weights = quadrature(market.stock, inputs.dt, points_per_sigma * _OFFSETS, _TAIL)
    wealth = _money(nodes)[:, None]
    stock = np.maximum(wealth, 0.0) * _shares(shares, inputs.cap, 1)
    cash = inputs.grow(wealth - stock).ravel()
    choices = _Choices(np.empty(0), np.empty(0), np.empty((3, 0, 0, 2)))
    target, rates = 1 + rules.fixed, inputs.grow(np.array([1.0, -1.0])) * [1, -1]
    for date in range(inputs.periods - 1, 0, -1):
        paid = cash + inputs.payments[date + 1] / goal
        after = _expect(choices, rules, returns, weights, _OFFSETS, stock.ravel(), paid, target)
        target -= inputs.payments[date + 1] / goal
        target /= rates[int(target < 0)]
        choices = _choices(after.reshape(*stock.shape, 2), nodes, shares, rules)

    # No later average smooths the first date's errors, so it takes every quadrature point and
    # zooms in on its control.
    def outcomes(trial: np.ndarray) -> np.ndarray:
        stock, cash = _first_trades(rules, inputs.stock / goal, inputs.cash / goal, trial)
        paid = inputs.grow(cash) + inputs.payments[1] / goal
        return _expect(choices, rules, returns, weights, 1, stock, paid, target)

    trial = _shares(shares, inputs.cap, 2)
    for _ in range(_ZOOMS):
        best = int(np.argmin(outcomes(trial)[: len(trial), 0]))
        low, high = trial[max(best - 1, 0)], trial[min(best + 1, len(trial) - 1)]
        trial = np.r_[
            np.linspace(low, trial[best], 8, endpoint=False), np.linspace(trial[best], high, 9)
        ]
    after = outcomes(trial)
    value, mean = after[np.argmin(after[:, 0])]
    return goal * float(mean), goal * math.sqrt(max(value - (mean - 1) ** 2, 0.0))
