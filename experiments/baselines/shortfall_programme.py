"""A dynamic programme for the two shortfall objectives on log wealth, by FFT and in Numba.

For a threshold x the payoff is the reward plus (weight / level) min(W - x, 0), and on each date

    A(w) = max over shares p of E[V'(w (p X + (1 - p) Y))],
    V(w) = max over spending q of q + A(w + contribution - q).

On an even grid in log wealth the expectation is a convolution, whose kernel splits each return
between two nodes, linearly in wealth. That is of second order, so two grids are extrapolated. Each
date has a node on the wealth that reaches x with no risk, where V has a kink. Debt has a mirrored
grid. The threshold is searched for on the coarser grids, with the value as the only field.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy import fft, optimize

from experiments.baselines.inputs import require
from experiments.baselines.returns import joint_quadrature, moment, quadrature
from jaxmv import Market, Plan, SpendingShortfall
from jaxmv.problem.objectives import Shortfall

# Thresholds in the scan that precedes the local search.
_SCAN = 7
# Shares crowd at none in stock, which is best near the kink.
_CROWDING = 1.5


class Points(NamedTuple):
    """Figures for each weight. The reward is the mean, or the expected total of spending."""

    value: np.ndarray
    reward: np.ndarray
    expected_shortfall: np.ndarray
    threshold: np.ndarray


class _Problem(NamedTuple):
    """Schedules have an entry for each date and the horizon. `growth` is E[Y]."""

    wealth: float
    payments: np.ndarray
    least: np.ndarray
    most: np.ndarray
    growth: float
    level: float
    rewards_wealth: bool

    @property
    def money(self) -> float:
        return self.wealth + float(self.payments.clip(0).sum())

    @property
    def has_debt(self) -> bool:
        return bool((self.payments < self.least).any())


class _Grid(NamedTuple):
    """Nodes in units of the lowest, and each share's kernel in frequency."""

    step: float
    lowest: float
    nodes: np.ndarray
    later_nodes: np.ndarray
    kernels: np.ndarray


@njit(fastmath=True)
def _best_share(expected: np.ndarray, count: int) -> np.ndarray:
    """(fields, count): `expected` at the top of a parabola through the best share's neighbours."""
    fields, shares, _ = expected.shape
    result = np.empty((fields, count))
    for n in range(count):
        best = 0
        for k in range(1, shares):
            if expected[0, k, n] > expected[0, best, n]:
                best = k
        k = min(max(best, 1), shares - 2)
        left, middle, right = expected[0, k - 1, n], expected[0, k, n], expected[0, k + 1, n]
        bend, t = left - 2 * middle + right, float(best - k)
        if bend < 0 and best > 0:
            t = min((left - right) / (2 * bend), 1.0)
        for f in range(fields):
            left, middle, right = expected[f, k - 1, n], expected[f, k, n], expected[f, k + 1, n]
            result[f, n] = middle + t * (right - left + t * (left - 2 * middle + right)) / 2
    return result


@njit(fastmath=True)
def _linear(fields: np.ndarray, f: int, nodes: np.ndarray, cell: int, x: float) -> float:
    t = (x - nodes[cell]) / (nodes[cell + 1] - nodes[cell])
    return fields[f, cell] + t * (fields[f, cell + 1] - fields[f, cell])


@njit(fastmath=True)
def _spend(
    after: np.ndarray, nodes: np.ndarray, wealth: np.ndarray, least: float, most: float
) -> np.ndarray:
    """V at each rising `wealth`. A is piecewise linear, so the best is at a bound or a node.

    The nodes between the bounds are a sliding window, and a queue holds those that can be its best.
    """
    result, queue = np.empty((len(after), len(wealth))), np.empty(len(nodes), np.int64)
    low = high = head = tail = 0
    gains = after[0] - nodes
    for n, w in enumerate(wealth):
        poorest, richest = w - min(max(w, least), most), w - least
        while high < len(nodes) - 2 and nodes[high + 1] <= richest:
            high += 1
            while tail > head and gains[queue[tail - 1]] <= gains[high]:
                tail -= 1
            queue[tail] = high
            tail += 1
        cell, left = high, richest
        gain = _linear(after, 0, nodes, cell, left) - left
        if poorest < richest:
            while low < high and nodes[low + 1] <= poorest:
                low += 1
            while head < tail and queue[head] <= low:
                head += 1
            other = _linear(after, 0, nodes, low, poorest) - poorest
            if other > gain:
                cell, left, gain = low, poorest, other
            if head < tail and gains[queue[head]] > gain:
                cell, left, gain = queue[head], nodes[queue[head]], gains[queue[head]]
        result[0, n] = w + gain
        for f in range(1, len(after)):
            result[f, n] = _linear(after, f, nodes, cell, left)
    return result


def _problem(market: Market, plan: Plan, objective: Shortfall) -> _Problem:
    require(plan.fixed_cost == plan.proportional_cost == plan.charge == 0, "a plan without costs")
    require(plan.max_leverage == 1 and plan.stock_bounds is None, "shares from 0 to 1")
    require(plan.solvency and not plan.withdraw_surplus, "solvency, and no withdrawal of surplus")
    require(market.borrow_rate is None, "one rate for cash and debt")
    require(bool(np.all(getattr(objective, "discount", 1) == 1)), "no discount")
    payments, least, most = np.zeros((3, plan.periods + 1))
    payments[:-1] = plan.contribution
    if plan.spending is not None:
        dates = max(plan.periods, *map(np.size, plan.spending))
        least[:dates], most[:dates] = plan.spending
    drift = market.rate if market.bond is None else market.bond.mu
    growth, level = math.exp(float(drift * plan.dt)), float(objective.level)
    rewards_wealth = not isinstance(objective, SpendingShortfall)
    return _Problem(float(plan.wealth), payments, least, most, growth, level, rewards_wealth)


def _portfolios(market: Market, dt: float, step: float, shares: int) -> tuple[np.ndarray, ...]:
    """Each share's returns over E[Y], and their chances. Finer grids take more of the tails."""
    tail = 1e-2 * step**2
    if market.bond is None:
        stock, chances = quadrature(market.stock, dt, max(0.15 / step, 8), tail)
        stock, bond = stock * math.exp(-float(market.rate) * dt), np.ones(1)
        premium = math.exp(float(market.stock.mu - market.rate) * dt)
    else:
        stock, bond, chances = joint_quadrature(market, dt, max(0.03 / step, 2.5), tail)
        premium = moment(market.stock, 1.0, dt) / moment(market.bond, 1.0, dt)
    chances = chances / chances.sum()
    stock, bond = stock * premium / (chances @ stock), bond / np.sum(chances * bond)
    share = np.linspace(0, 1, shares)[:, None] ** _CROWDING
    return share * stock + (1 - share) * bond, chances


def _grid(problem: _Problem, returns: np.ndarray, chances: np.ndarray, step: float) -> _Grid:
    cells = np.floor(np.log(returns) / step).astype(int)
    upper = chances * (returns * np.exp(-step * cells) - 1) / math.expm1(step)
    first, width = cells.min(), np.ptp(cells) + 2
    lowest, highest = problem.money * step / 4, problem.money * 3 / math.sqrt(step)
    count = math.ceil(math.log(highest / lowest) / step)
    size = fft.next_fast_len(count + width, real=True)
    kernels = [
        np.bincount(cell, chances - up, size) + np.bincount(cell + 1, up, size)
        for cell, up in zip(cells - first, upper, strict=True)
    ]
    later = problem.growth * np.exp(step * (first + np.arange(size)))
    return _Grid(step, lowest, np.exp(step * np.arange(count)), later, fft.rfft(kernels).conj())


def _solve(
    problem: _Problem, grid: _Grid, weight: float, threshold: float, fields: int = 1
) -> np.ndarray:
    """Today's value for this threshold and, as a second field, the expected shortfall."""
    nodes = threshold + problem.money * np.array([-1.0, 0.0, 1.0])
    shortfall = threshold + np.minimum(nodes - threshold, 0) / problem.level
    after = np.stack([problem.rewards_wealth * nodes + weight * shortfall, shortfall])[:fields]
    riskless, size, count = threshold, len(grid.later_nodes), len(grid.nodes)
    has_debt = problem.has_debt
    for date in range(len(problem.payments) - 1, 0, -1):
        payment, bounds = problem.payments[date], (problem.least[date], problem.most[date])
        riskless = (riskless + bounds[0] - payment) / problem.growth
        offset = math.log(max(abs(riskless) / grid.lowest, 1.0)) % grid.step
        lowest = grid.lowest * math.exp(offset)
        later = lowest * grid.later_nodes
        rich = fft.rfft(_spend(after, nodes, payment + later, *bounds))
        best = _best_share(fft.irfft(rich[:, None] * grid.kernels, size), count)
        if has_debt:
            poor = fft.rfft(_spend(after, nodes, payment - later[::-1], *bounds)[:, ::-1])
            debt = fft.irfft(poor * grid.kernels[0], size)[:, count - 1 :: -1]
            after = np.concatenate([debt, best], axis=1)
            nodes = lowest * np.concatenate([-grid.nodes[::-1], grid.nodes])
        else:
            after, nodes = best, lowest * grid.nodes
    today = np.array([problem.wealth + problem.payments[0]])
    return _spend(after, nodes, today, problem.least[0], problem.most[0])[:, 0]


def _threshold(
    problem: _Problem, grid: _Grid, weight: float, near: float, width: float, least: float
) -> float:
    """The local best from `least` up, from a bracket that starts at `near` and grows as it must."""
    shift = 2 * problem.money  # Brent's tolerance is relative, and a threshold can be zero

    def loss(x: float) -> float:
        allowed = max(x - shift, least)
        return weight * (allowed - (x - shift)) - _solve(problem, grid, weight, allowed)[0]

    bracket = shift + near, shift + near + width
    return max(float(optimize.minimize_scalar(loss, bracket, tol=grid.step / 20).x - shift), least)


def frontier(
    market: Market, plan: Plan, objective: Shortfall, step: float = 0.01, shares: int = 9
) -> Points:
    """The point for each of the objective's weights, on grids of `step` and twice that.

    Only the first weight's thresholds are scanned. Each later search starts from the one before.
    """
    problem = _problem(market, plan, objective)
    returns, chances = _portfolios(market, float(plan.dt), step, shares)
    fine, coarse, rough = (_grid(problem, returns, chances, k * step) for k in (1, 2, 4))
    weights = np.ravel(np.asarray(objective.weight, float))
    least = objective.LEAST_THRESHOLD
    scan = np.maximum(problem.money * np.linspace(-1.0 * problem.has_debt, 1.5, _SCAN), least)
    threshold = max(scan, key=lambda x: _solve(problem, rough, weights[0], x)[0])
    rows = []
    for weight in weights:
        threshold = _threshold(problem, coarse, weight, threshold, problem.money / 30, least)
        near, far = (_solve(problem, grid, weight, threshold, 2) for grid in (fine, coarse))
        value, shortfall = (4 * near - far) / 3
        rows.append((value, value - weight * shortfall, shortfall, threshold))
    return Points(*np.transpose(rows))
