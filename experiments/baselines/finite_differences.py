"""Dang and Forsyth's implicit, positive-coefficient finite differences between dates.

For each amount of cash, V and the mean U solve, in the amount of stock S and time to go tau,

    V_tau = sigma^2 S^2 V_SS / 2 + (mu - lam kappa) S V_S + lam (E[V(S xi)] - V).

Differences are central wherever that leaves the coefficients positive and upwind elsewhere, the
jump integral is exact for piecewise linear V, and time steps are fully implicit. Three savings keep
it monotone. The operator is the same for all cash and dates, so a period's time steps are
multiplied into one matrix. Cash nodes earn interest, in place of interpolating. Controls are
searched once for each wealth, with all cash and the cap among them.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numba import njit
from scipy.special import ndtr

from experiments.baselines.inputs import Inputs, require
from experiments.baselines.nodes import largest_loan, level_sizes, spread
from experiments.baselines.returns import jump_moment, jump_rate
from jaxmv.problem import Kou, Market, Merton, Model, Plan

# Doubled with each level, to the paper's 256 at level 4.
_STEPS_A_YEAR = 16
# Stock nodes are even below this share of the target and geometric above it.
_STOCK_SCALE = 0.05
# V is frozen at this multiple of the largest holding, which a jump all but never reaches.
_STOCK_REACH = 1e3
# The share of stock nodes spent beyond twice the largest holding.
_FAR_SHARE = 1 / 8
# Constraints can make a policy bolder than the unconstrained one that sizes the largest loan.
_LOAN_MARGIN = 1.5
# Wealth levels for each stock interval: the search is cheap beside the matrix product.
_LEVELS_PER_INTERVAL = 2
# Smaller transition weights are dropped, since their products would be slow subnormal numbers.
_NEGLIGIBLE = 1e-100


def _jump_cdf(model: Model, y: np.ndarray, power: int) -> np.ndarray:
    """E[xi^power; ln xi < y] for one jump multiplier xi."""
    if isinstance(model, Merton):
        mean, std = float(model.jump_mean), max(float(model.jump_std), _NEGLIGIBLE)
        return jump_moment(model, power) * ndtr((y - mean) / std - power * std)
    assert isinstance(model, Kou)
    p, up, down = float(model.p_up), float(model.eta_up), float(model.eta_down)
    falls = (1 - p) * down / (down + power) * np.exp((down + power) * np.minimum(y, 0))
    return falls - p * up / (up - power) * np.expm1((power - up) * np.maximum(y, 0))


def _jump_matrix(model: Model, stock: np.ndarray) -> np.ndarray:
    """Weights of E[V(S xi)] on all nodes, for each inner node S."""
    inner = stock[1:-1, None]
    with np.errstate(divide="ignore"):
        y = np.log(stock / inner)
    cdf = _jump_cdf(model, y, 0)
    mass = np.diff(cdf)
    upper = (inner * np.diff(_jump_cdf(model, y, 1)) - stock[:-1] * mass) / np.diff(stock)
    upper = np.clip(upper, 0.0, mass)
    return np.c_[mass - upper, 1 - cdf[:, -1]] + np.pad(upper, ((0, 0), (1, 0)))


def transition(model: Model, stock: np.ndarray, dt: float, steps: int) -> np.ndarray:
    """(I - L dt / steps)^-steps for the discrete operator L: non-negative, rows summing to 1."""
    lam = jump_rate(model)
    inner, left, right = stock[1:-1], np.diff(stock)[:-1], np.diff(stock)[1:]
    diffusion = (float(model.sigma) * inner) ** 2
    drift = (float(model.mu) - lam * (jump_moment(model, 1.0) - 1)) * inner
    down = (diffusion - drift * right) / (left * (left + right))
    up = (diffusion + drift * left) / (right * (left + right))
    central = (down >= 0) & (up >= 0)
    down = np.where(central, down, (diffusion / (left + right) + np.maximum(-drift, 0)) / left)
    up = np.where(central, up, (diffusion / (left + right) + np.maximum(drift, 0)) / right)

    operator = np.zeros((len(stock), len(stock)))
    if lam > 0:
        operator[1:-1] = lam * _jump_matrix(model, stock)
    i = np.arange(1, len(stock) - 1)
    operator[i, i - 1] += down
    operator[i, i + 1] += up
    operator[i, i] -= down + up + lam

    def tidy(matrix: np.ndarray) -> np.ndarray:
        return np.where(matrix > _NEGLIGIBLE, matrix, 0.0)

    result = step = tidy(np.linalg.inv(np.eye(len(stock)) - dt / steps * operator))
    for bit in f"{steps:b}"[1:]:
        result = tidy(result @ result)
        if bit == "1":
            result = tidy(result @ step)
    return result


@njit
def _between(stock: np.ndarray, column: np.ndarray, i: int, amount: float) -> float:
    return column[i] + (column[i + 1] - column[i]) * (amount - stock[i]) / (stock[i + 1] - stock[i])


@njit
def _search(
    stock: np.ndarray, cash: np.ndarray, fields: np.ndarray, wealth: np.ndarray, cap: float
) -> np.ndarray:
    """V and U at rising wealth levels, under the best of the cash nodes and the cap itself."""
    best = np.full((2, len(wealth)), np.inf)
    for j in range(len(cash)):
        i = 0
        for n in range(np.searchsorted(wealth, cash[j]), len(wealth)):
            amount = wealth[n] - cash[j]
            if wealth[n] <= 0 or amount > cap * wealth[n]:
                continue
            while stock[i + 1] < amount:
                i += 1
            value = _between(stock, fields[0, j], i, amount)
            if value < best[0, n]:
                best[0, n], best[1, n] = value, _between(stock, fields[1, j], i, amount)
    for n in range(len(wealth)):
        amount = cap * wealth[n]
        rest = wealth[n] - amount
        if wealth[n] <= 0 or not cash[0] <= rest < cash[-1]:
            continue
        i = np.searchsorted(stock, amount, "right") - 1
        j = np.searchsorted(cash, rest, "right") - 1
        t = (rest - cash[j]) / (cash[j + 1] - cash[j])
        for f in range(2):
            value = (1 - t) * _between(stock, fields[f, j], i, amount)
            value += t * _between(stock, fields[f, j + 1], i, amount)
            if f == 0 and value >= best[0, n]:
                break
            best[f, n] = value
    return best


@dataclass(frozen=True)
class _Table:
    """V and U before a date's trade, from the debt that can never be repaid up to the target.

    Outside that range the plan stays in cash: wealth grows by `lend` or `borrow` until the horizon,
    and contributions add `repaid` to a debt. At the horizon there are no `fields`.
    """

    goal: float
    withdraw_surplus: bool
    wealth: np.ndarray
    fields: np.ndarray | None = None
    lend: float = 1.0
    borrow: float = 1.0
    repaid: float = 0.0

    def __call__(self, wealth: np.ndarray) -> np.ndarray:
        surplus = 0.0 if self.withdraw_surplus else (wealth - self.wealth[-1]) * self.lend
        poor = wealth < self.wealth[-1]
        final = np.where(poor, wealth * self.borrow + self.repaid, self.goal + surplus)
        result = np.stack([(final - self.goal) ** 2, final])
        if self.fields is not None:
            inside = poor & (wealth > self.wealth[0])
            for field, row in zip(result, self.fields, strict=True):
                field[inside] = np.interp(wealth[inside], self.wealth, row)
        return result


def _stock_nodes(intervals: int, scale: float, largest: float) -> np.ndarray:
    far = round(_FAR_SHARE * intervals)
    near = scale * np.sinh(np.linspace(0.0, math.asinh(2 * largest / scale), intervals - far + 1))
    return np.r_[near, near[-1] * _STOCK_REACH ** spread(far, 30.0)[1:]]


def _crowded(intervals: int) -> np.ndarray:
    """Nodes from 0 to 1, closer at both ends: near bankruptcy and near the target."""
    even = np.linspace(0.0, 1.0, intervals + 1)
    return 0.2 * even + 0.8 * np.sin(np.pi / 2 * even) ** 2


def point(
    market: Market, plan: Plan, gamma: float, level: int = 2, steps_per_year: int | None = None
) -> tuple[float, float]:
    """Mean and std of terminal wealth at a refinement level: the paper's 0 to 4, or 5.

    `steps_per_year` is 16 x 2^level by default, rounded up to a whole number in each period.
    """
    inputs, goal = Inputs.read(market, plan), float(gamma) / 2
    targets = inputs.cash_needed(goal)
    require(not inputs.has_costs, "a plan without trading costs")
    require(inputs.solvency, "the solvency rule")
    require(float(market.stock.mu) > float(market.rate), "a drift above the cash rate")
    require(bool((targets > 0).all()), "a target that contributions alone do not reach")
    size, intervals = level_sizes(level)
    steps = math.ceil((steps_per_year or _STEPS_A_YEAR * 2**level) * inputs.dt - 1e-9)

    loan = largest_loan(market, inputs, _LOAN_MARGIN)
    stock = _stock_nodes(size, _STOCK_SCALE * targets.min(), (1 + loan) * targets.max())
    matrix = transition(market.stock, stock, inputs.dt, max(steps, 1))
    debts = math.ceil(intervals * math.sqrt(loan) / (1 + math.sqrt(loan)))
    cash_shares = _crowded(intervals - debts)
    if debts:
        cash_shares = np.r_[-loan * spread(debts, 10.0)[:0:-1], cash_shares]
    wealth_shares = _crowded(_LEVELS_PER_INTERVAL * size)

    later = _Table(goal, inputs.withdraw_surplus, np.array([0.0, goal]))
    for date in reversed(range(inputs.periods)):
        payment, cash = inputs.payments[date + 1], targets[date] * cash_shares
        before = later(stock + (inputs.grow(cash) + payment)[:, None])
        fields = (before.reshape(-1, size + 1) @ matrix.T).reshape(before.shape)
        wealth = targets[date] * wealth_shares
        hopeless = (later.wealth[0] - payment) / inputs.borrow
        if hopeless < 0:
            wealth = np.r_[hopeless * spread(size, 10.0)[:0:-1], wealth]
        if date == 0:
            wealth = np.full(1, inputs.stock + inputs.cash)
        idle = later(inputs.grow(wealth) + payment)
        searched = _search(stock, cash, fields, np.minimum(wealth, cash[-1]), inputs.cap)
        invest = (searched[0] < idle[0]) & (wealth < cash[-1])
        later = replace(
            later,
            wealth=wealth,
            fields=np.where(invest, searched, idle),
            lend=later.lend * inputs.lend,
            borrow=later.borrow * inputs.borrow,
            repaid=later.repaid + payment * later.borrow,
        )
    assert later.fields is not None
    value, mean = later.fields[:, 0]
    return float(mean), math.sqrt(max(value - (mean - goal) ** 2, 0.0))
