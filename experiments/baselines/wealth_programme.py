"""A dynamic programme on wealth alone, in Numba: cubic splines, quadrature, golden-section search.

Without trading costs the state is the wealth x after a date's contribution, and

    V_m(x) = min over 0 <= S <= cap x of E[V_{m+1}(S R + grow(x - S) + c_{m+1})].

The gap U = E[W] - gamma/2 follows the same control. Only 0 < x < target needs a search, where the
target is the wealth that reaches gamma/2 in cash. Outside it all cash is forced or best, so the
next date's polynomials carry over exactly, kinks included. The scheme is not monotone.

Where the best holding jumps as wealth rises, U jumps too and convergence drops to first order. That
takes leverage in a market whose crashes can wipe it out; compare two resolutions to see it.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import ArrayLike

from experiments.baselines.inputs import Inputs, require
from experiments.baselines.returns import moment, quadrature
from jaxmv.problem import Market, Plan

_VALUE, _GAP = 0, 1
_GOLDEN = (3 - math.sqrt(5)) / 2
# Enough to shrink a bracket to rounding; reached only when the best holding is next to nothing.
_MOST_GOLDEN_STEPS = 60
# Scan intervals in each unit of leverage, over sqrt(nodes): 2 at the default resolution.
_SCAN_DENSITY = 0.25


class _Pieces(NamedTuple):
    """V and U as piecewise cubics in wealth; the two outer pieces are exact and unbounded.

    Piece p covers edges[p - 1] <= x < edges[p], where function f is
    sum_k coefficients[f, p, k] (x - origins[p])^k.
    """

    edges: np.ndarray
    origins: np.ndarray
    coefficients: np.ndarray


class _Period(NamedTuple):
    """One period's rules. tails[i, k] is E[R^k] less the share of the first i quadrature points."""

    returns: np.ndarray
    weights: np.ndarray
    tails: np.ndarray
    step: float
    lend: float
    borrow: float
    cap: float
    scan: int
    tolerance: float


@njit(fastmath=True)
def _bankruptcy_term(
    later: _Pieces, period: _Period, which: int, stock: float, cash: float
) -> float:
    """The Euler-Maclaurin term that the trapezoidal rule misses at the kink at zero wealth.

    Without it the cost is scalloped in S, and the policy converges only at first order.
    """
    returns, weights, c = period.returns, period.weights, later.coefficients[which]
    if not stock * returns[0] < -cash < stock * returns[-1]:
        return 0.0
    p = np.searchsorted(later.edges, 0.0)
    if p == len(later.edges) or later.edges[p] != 0:
        return 0.0
    left, right = -later.origins[p], -later.origins[p + 1]
    jump = c[p + 1, 1] + right * (2 * c[p + 1, 2] + 3 * right * c[p + 1, 3])
    jump -= c[p, 1] + left * (2 * c[p, 2] + 3 * left * c[p, 3])
    position = math.log(-cash / (stock * returns[0])) / period.step
    i = min(int(position), len(returns) - 2)
    t = position - i
    weight = (1 - t) * weights[i] + t * weights[i + 1]
    return -cash * jump * weight * period.step * (t * t - t + 1 / 6) / 2


@njit(fastmath=True)
def _expect(
    later: _Pieces, period: _Period, which: int, wealth: float, stock: float, payment: float
) -> float:
    """E[V or U on the next date] for one holding of stock."""
    edges, origins, c = later.edges, later.origins, later.coefficients[which]
    returns, weights = period.returns, period.weights
    cash = wealth - stock
    cash = cash * (period.borrow if cash < 0 else period.lend) + payment
    total = _bankruptcy_term(later, period, which, stock, cash) if cash < 0 else 0.0
    i, p = 0, np.searchsorted(edges, stock * returns[0] + cash)
    if stock == 0:
        d = cash - origins[p]
        return c[p, 0] + d * (c[p, 1] + d * (c[p, 2] + d * c[p, 3]))
    while i < len(returns):
        x = stock * returns[i] + cash
        if x >= edges[-1]:
            break
        while x >= edges[p]:
            p += 1
        d = x - origins[p]
        total += weights[i] * (c[p, 0] + d * (c[p, 1] + d * (c[p, 2] + d * c[p, 3])))
        i += 1
    # The last piece is a quadratic, so the heavy upper tail needs only its moments.
    d = cash - origins[-1]
    total += period.tails[i, 0] * (c[-1, 0] + d * (c[-1, 1] + d * c[-1, 2]))
    total += period.tails[i, 1] * stock * (c[-1, 1] + 2 * d * c[-1, 2])
    return total + period.tails[i, 2] * stock * stock * c[-1, 2]


@njit(fastmath=True)
def _golden(
    later: _Pieces,
    period: _Period,
    wealth: float,
    payment: float,
    low: float,
    best: float,
    high: float,
    least: float,
) -> tuple[float, float]:
    """The least V between two holdings and where it is, from the value `least` at `best`."""
    for _ in range(_MOST_GOLDEN_STEPS):
        if high - low < period.tolerance * high:
            break
        trial = best + _GOLDEN * ((high if high - best > best - low else low) - best)
        value = _expect(later, period, _VALUE, wealth, trial, payment)
        if value < least:
            best, trial, least = trial, best, value
        if trial < best:
            low = trial
        else:
            high = trial
    return least, best


@njit(fastmath=True)
def _best_stock(later: _Pieces, period: _Period, wealth: float, payment: float) -> float:
    """The holding that minimises the next date's expected V.

    Bankruptcy makes the cost non-convex, so every dip in a coarse scan is searched.
    """
    most, scan = period.cap * wealth, period.scan
    values = np.empty(scan + 1)
    for k in range(scan + 1):
        values[k] = _expect(later, period, _VALUE, wealth, most * k / scan, payment)
    least, best = values[0], 0.0
    for k in range(scan + 1):
        left, right = max(k - 1, 0), min(k + 1, scan)
        if values[k] > min(values[left], values[right]):
            continue
        value, stock = values[k], most * k / scan
        inside = most * (1 - period.tolerance)
        if k < scan or _expect(later, period, _VALUE, wealth, inside, payment) < value:
            low, high = most * left / scan, most * right / scan
            value, stock = _golden(later, period, wealth, payment, low, stock, high, value)
        if value < least:
            least, best = value, stock
    return best


@njit
def _optimise(
    later: _Pieces, period: _Period, wealth: np.ndarray, payment: float, target: float
) -> np.ndarray:
    """V and U under the best control at each wealth, shape (2, len(wealth))."""
    result = np.empty((2, len(wealth)))
    for n in range(len(wealth)):
        stock = _best_stock(later, period, wealth[n], payment) if 0 < wealth[n] < target else 0.0
        for which in range(2):
            result[which, n] = _expect(later, period, which, wealth[n], stock, payment)
    return result


@njit
def _spline(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Cubic splines with parabolic end pieces through each row of y: (rows, len(x) - 1, 4)."""
    n = len(x) - 1
    c = np.empty((len(y), n, 4))
    ratio, slope = np.empty(n), np.empty(n + 1)
    for f in range(len(y)):
        for i in range(n):
            c[f, i, 0] = y[f, i]
            c[f, i, 1] = (y[f, i + 1] - y[f, i]) / (x[i + 1] - x[i])
        # Thomas's algorithm for the slopes at the nodes.
        ratio[0], slope[0] = 1.0, 2 * c[f, 0, 1]
        for i in range(1, n):
            left, right = x[i] - x[i - 1], x[i + 1] - x[i]
            pivot = 2 * (left + right) - right * ratio[i - 1]
            ratio[i] = left / pivot
            known = 3 * (right * c[f, i - 1, 1] + left * c[f, i, 1])
            slope[i] = (known - right * slope[i - 1]) / pivot
        slope[n] = (2 * c[f, n - 1, 1] - slope[n - 1]) / (1 - ratio[n - 1])
        for i in range(n - 1, -1, -1):
            slope[i] -= ratio[i] * slope[i + 1]
            chord, width = c[f, i, 1], x[i + 1] - x[i]
            c[f, i, 1] = slope[i]
            c[f, i, 2] = (3 * chord - 2 * slope[i] - slope[i + 1]) / width
            c[f, i, 3] = (slope[i] + slope[i + 1] - 2 * chord) / width**2
    return c


def _all_cash(later: _Pieces, growth: float, payment: float) -> _Pieces:
    """The pieces a date earlier for wealth that stays in cash."""
    return _Pieces(
        (later.edges - payment) / growth,
        (later.origins - payment) / growth,
        later.coefficients * growth ** np.arange(4),
    )


def _step(later: _Pieces, period: _Period, wealth: np.ndarray, payment: float) -> _Pieces:
    """The pieces a date earlier: debt, a spline on the nodes `wealth`, then all cash."""
    debt = _all_cash(later, period.borrow, payment)
    rich = _all_cash(later, period.lend, payment)
    # Rounding must not turn the edge at the target into a sliver of a piece.
    above = np.searchsorted(rich.edges, wealth[-1] + 1e-9 * (wealth[-1] + abs(payment)), "right")
    below = np.searchsorted(debt.edges, 0.0)
    searched = np.empty((2, 0, 4))
    if len(wealth) > 1:
        searched = _spline(wealth, _optimise(later, period, wealth, payment, wealth[-1]))
    return _Pieces(
        np.concatenate([debt.edges[:below], wealth, rich.edges[above:]]),
        np.concatenate([debt.origins[: below + 1], wealth[:-1], rich.origins[above:]]),
        np.concatenate(
            [debt.coefficients[:, : below + 1], searched, rich.coefficients[:, above:]], axis=1
        ),
    )


def _period(market: Market, inputs: Inputs, nodes: int, points_per_sigma: float) -> _Period:
    require(not inputs.has_costs, "a plan without trading costs")
    require(math.isfinite(inputs.cap), "a finite max_leverage")
    require(float(market.stock.mu) > float(market.rate), "a drift above the cash rate")
    if nodes < 4:
        raise ValueError(f"nodes={nodes} is too few for a cubic; use 4 or more")
    # The neglected tails and the search's tolerance shrink faster than the grid's own error.
    tail = 1e-4 / (inputs.periods * points_per_sigma**4)
    returns, weights = quadrature(market.stock, inputs.dt, points_per_sigma, tail)
    powers = np.arange(3.0)
    tails = np.zeros((len(returns) + 1, 3))
    tails[1:] -= np.cumsum(weights[:, None] * returns[:, None] ** powers, axis=0)
    tails += moment(market.stock, powers, inputs.dt)
    return _Period(
        returns,
        weights,
        tails,
        step=math.log(returns[1] / returns[0]),
        lend=inputs.lend,
        borrow=inputs.borrow,
        cap=inputs.cap,
        scan=max(math.ceil(_SCAN_DENSITY * math.sqrt(nodes) * inputs.cap), 2),
        tolerance=4 / nodes**2,
    )


def _sweep(
    inputs: Inputs, period: _Period, nodes: int, goal: float, starts: np.ndarray
) -> np.ndarray:
    """Mean and std for the final target `goal` = gamma/2, shape (2, len(starts))."""
    terminal = np.zeros((2, 2, 4))
    short_or_both = slice(1 if inputs.withdraw_surplus else 2)
    terminal[_VALUE, short_or_both, 2] = terminal[_GAP, short_or_both, 1] = 1.0
    pieces = _Pieces(np.full(1, goal), np.full(2, goal), terminal)
    # Nodes crowd at 0, where V and U vary with log wealth.
    targets, fractions = inputs.cash_needed(goal), np.linspace(0.0, 1.0, nodes) ** 2
    for date in range(inputs.periods - 1, 0, -1):
        wealth = targets[date] * fractions if targets[date] > 0 else np.zeros(1)
        pieces = _step(pieces, period, wealth, inputs.payments[date + 1])
    value, gap = _optimise(pieces, period, starts, inputs.payments[1], targets[0])
    return np.stack([goal + gap, np.sqrt(np.maximum(value - gap**2, 0.0))])


def frontier(
    market: Market, plan: Plan, gammas: ArrayLike, nodes: int = 60, points_per_sigma: float = 3
) -> tuple[np.ndarray, np.ndarray]:
    """Mean and std of terminal wealth for each gamma, shaped like `gammas`.

    With no cash flows after the first date the problem scales with gamma, and one sweep gives
    every point. Other plans take a sweep for each.
    """
    inputs = Inputs.read(market, plan)
    period = _period(market, inputs, nodes, points_per_sigma)
    goals = np.asarray(gammas, float).ravel() / 2
    start = np.full(1, inputs.stock + inputs.cash)
    if inputs.payments[1:].any() or (goals <= 0).any():
        mean, std = np.hstack([_sweep(inputs, period, nodes, goal, start) for goal in goals])
    else:
        mean, std = goals * _sweep(inputs, period, nodes, 1.0, start / goals)
    return mean.reshape(np.shape(gammas)), std.reshape(np.shape(gammas))


def point(
    market: Market, plan: Plan, gamma: float, nodes: int = 60, points_per_sigma: float = 3
) -> tuple[float, float]:
    """Mean and std of terminal wealth, on `nodes` wealth levels a date.

    The quadrature has `points_per_sigma` points in each sigma sqrt(dt) of log return.
    """
    mean, std = frontier(market, plan, gamma, nodes, points_per_sigma)
    return float(mean), float(std)
