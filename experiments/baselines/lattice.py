"""A retiree with a fee and a cap near 1, solved by trying every holding on a lattice.

Cash earns nothing, and wealth, the withdrawal and the fee are whole numbers of steps. So cash stays
on the lattice, and a holding with just enough for some withdrawals is among those tried.
"""

import numpy as np
from scipy.stats import norm


def _returns(stock: np.ndarray, mu: float, sigma: float) -> np.ndarray:
    """[from, to]: each lognormal outcome, shared between the two amounts around it."""
    start, strike = stock[1:, None] * np.exp(mu), stock[None, 1:]
    d = np.log(strike / start) / sigma + sigma / 2
    puts = np.pad(strike * norm.cdf(d) - start * norm.cdf(d - sigma), ((0, 0), (1, 0)))
    under = np.diff(puts) / np.diff(stock)
    return np.vstack([np.arange(stock.size) == 0, np.diff(under, prepend=0, append=1)])


def point(
    mu: float,
    sigma: float,
    years: int,
    wealth: float,
    contribution: float,
    fixed_cost: float,
    gamma: float,
    max_leverage: float = 1.0,
    step: float = 0.02,
    reach: float = 1.5,
) -> np.ndarray:
    """The mean and the std, for GBM with yearly dates and a negative contribution."""
    drawn, fee, start = (round(x / step) for x in (-contribution, fixed_cost, wealth))
    top = round(reach * (gamma / 2 - years * contribution) / step)
    debt = years * drawn + 2 * fee + round(max(max_leverage - 1, 0) * top)
    stock, cash = np.arange(top + 1)[:, None], np.arange(-debt, top + 1)
    least_cash = (1 / max_leverage - 1) * stock
    moves = _returns(step * stock[:, 0], mu, sigma)
    final = step * (stock + cash - fee)
    before = np.stack([(final - gamma / 2) ** 2, final])
    money = np.arange(-debt, 2 * top + 1)
    for date in reversed(range(years)):
        paid = 0 if date == years - 1 else drawn
        after = moves @ before[:, :, np.maximum(cash + debt - paid, 0)]
        left = money - stock
        # From the target up, a holding is kept or else sold whole.
        target = gamma / 2 / step + fee + (years - 1 - date) * drawn
        allowed = ((left >= least_cash) & (money < target) | (stock == 0)) & (left <= top)
        left = np.clip(left + debt, 0, cash.size - 1)
        best = np.where(allowed, after[0, stock, left], np.inf).argmin(axis=0)
        traded = after[:, best, left[best, np.arange(money.size)]]
        traded = traded[:, np.maximum(stock + cash - fee + debt, 0)]
        may_hold = (cash >= least_cash) & (stock + cash > fee)
        in_cash = (stock == 0) & ((cash <= fee) | (cash >= target))
        holds = in_cash | (may_hold & (after[0] <= traded[0]))
        before = np.where(holds, after, traded)
    square, mean = before[:, 0, start - drawn + debt]
    return np.array([mean, np.sqrt(square - (mean - gamma / 2) ** 2)])
