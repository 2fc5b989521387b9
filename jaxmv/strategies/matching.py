"""Finding the shares in stock, set by the date alone, that give a policy's mean.

With shares w_n, no costs, and wealth that cannot turn negative, the mean follows

    E W_{n+1} = (E W_n + contribution_n) g_n,    g_n = w_n E[X] + (1 - w_n) E[Y],

where X and Y are the growth of the stock and of cash or the bond, after the charge. Other plans
are simulated on fixed draws, less the sum of (S_n (X_n - E[X]) + B_n (Y_n - E[Y])) g_{n+1} ...
g_{N-1}. That sum has mean zero and holds all the noise of the linear case, so only the noise of
costs and of ruin is left. A plan with `spending` spends its least.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxmv.frontiers.wording import amount
from jaxmv.problem import Market, Plan
from jaxmv.strategies import returns
from jaxmv.strategies.accounts import Account
from jaxmv.strategies.books import books
from jaxmv.strategies.portfolios import at_place, mixer
from jaxmv.strategies.programs import CHUNK, Draws
from jaxmv.strategies.returns import Returns
from jaxmv.strategies.solved import Solved
from jaxmv.strategies.traders import Weighted, by_date

Floats = NDArray[np.floating]

# Each round tries this many shares and keeps one of the gaps between them. A line through the last
# gap is then off by about 1e-6 of the mean after three rounds, and by rounding after eight.
_TRIED = 9
_SIMULATED_ROUNDS, _EXACT_ROUNDS = 3, 8
# Paths times dates for one simulated share; fewer dates get no more paths; and the fewest paths.
_DRAWS, _FEW_DATES, _LEAST_PATHS = 3 * 2**19, 32, 2**11
# A mean this near an end of the range, as a share of the money involved, belongs to that end.
_ROUNDING = 1e-5


def with_mean(
    policy: Solved, route: Sequence[tuple[float, float]], name: str
) -> tuple[float, float]:
    """The first (start, end) shares, on the lines that join `route`, with the policy's mean."""
    market, plan, wanted = policy.market, policy.plan, float(policy.mean)

    draws = functools.cache(lambda: _fixed_draws(market, plan))

    def ends(along: Floats) -> Floats:
        corners = np.linspace(0, 1, len(route))
        return np.stack([np.interp(along, corners, side) for side in zip(*route, strict=True)])

    def shares(along: Floats) -> Floats:
        start, end = (at_place(market, side) for side in ends(along))
        dated = np.linspace(start, end, plan.periods, axis=1)
        return dated if market.funds else np.clip(dated, *plan.share_range)

    def means(along: Floats) -> Floats:
        weights = shares(along)
        if _is_linear(plan, weights):
            return _exact_means(market, plan, weights)
        return _simulated_means(market, plan, weights, draws())

    along = np.linspace(0, 1, _TRIED)
    # Where the closed form passes the mean, the shares beyond it need no simulation.
    unlevered = along[shares(along).reshape(_TRIED, -1).max(axis=1) <= 1]
    if unlevered.size > 1 and _is_linear(plan, shares(unlevered)):
        first, last = means(unlevered[[0, -1]])
        if first <= wanted <= last:
            along = np.linspace(0, unlevered[-1], _TRIED)
    reached = means(along)
    slack = _ROUNDING * max(abs(wanted), abs(plan.wealth)) + float(policy.mean_error)
    if not reached[0] - slack <= wanted <= reached.max() + slack:
        held = "on the menu" if market.funds else f"with up to {np.max(route):.0%} in stock"
        raise ValueError(
            f"no {name} has the policy's mean of {amount(wanted)}: {held}, "
            f"their means run from {amount(reached[0])} to {amount(reached.max())}"
        )
    if wanted <= reached[0] + slack:
        found = along[0]
    elif wanted >= reached.max():
        found = along[reached.argmax()]
    else:
        found = _crossing(means, along, reached, wanted, lambda at: _is_linear(plan, shares(at)))
    start, end = ends(found)
    return float(start), float(end)


def _crossing(
    means: Callable[[Floats], Floats],
    along: Floats,
    reached: Floats,
    wanted: float,
    is_exact: Callable[[Floats], bool],
) -> Floats:
    """Where the means first rise through `wanted`."""
    for done in range(1, _EXACT_ROUNDS + 1):
        above = reached >= wanted
        last = max(int(above.argmax()), 1) if above.any() else _TRIED - 1
        gap = slice(last - 1, last + 1)
        if done == _EXACT_ROUNDS or (done >= _SIMULATED_ROUNDS and not is_exact(along[gap])):
            break
        along = np.linspace(along[last - 1], along[last], _TRIED)
        reached = means(along)
    return np.asarray(np.interp(wanted, reached[gap], along[gap]))


def _is_linear(plan: Plan, weights: Floats) -> bool:
    schedule = np.broadcast_to(plan.contribution, plan.periods)
    stays_solvent = (weights.ndim > 2 or weights.max() <= 1) and plan.wealth + schedule[0] >= 0
    free = plan.fixed_cost == 0 and plan.proportional_cost == 0
    return bool(plan.spending is None and free and stays_solvent and (schedule[1:] >= 0).all())


def _growth(market: Market, plan: Plan, weights: Floats) -> Floats:
    kept = np.exp(-float(plan.charge) * float(plan.dt))
    if market.funds is not None:
        return kept * np.exp(weights @ np.asarray(market.funds.mu) * float(plan.dt))
    stock, cash, loan = 1 + np.array(_mean_returns(market, plan))
    return weights * kept * stock + (1 - weights) * np.where(weights > 1, loan, kept * cash)


def _mean_returns(market: Market, plan: Plan) -> Returns:
    stock: Any = market.stock.mu if market.stock else 0
    rates = np.array([stock, *returns.rates(market)], float)
    return Returns._make(np.expm1(rates * float(plan.dt)))


def _to_horizon(growth: Floats) -> Floats:
    return np.cumprod(growth[:, ::-1], axis=1)[:, ::-1]


def _exact_means(market: Market, plan: Plan, weights: Floats) -> Floats:
    growth = _to_horizon(_growth(market, plan, weights))
    return float(plan.wealth) * growth[:, 0] + (growth * np.asarray(plan.contribution)).sum(axis=1)


def _fixed_draws(market: Market, plan: Plan) -> list[list[Returns]]:
    """For each chunk of paths, the returns by date. They are the same on every call."""
    source, words = returns.sampled(market, plan), np.zeros(2, np.uint32)
    paths = max(_DRAWS // max(plan.periods, _FEW_DATES), _LEAST_PATHS)
    firsts, size = range(0, max(paths // CHUNK, 1) * CHUNK, CHUNK), min(paths, CHUNK)
    chunks = (Draws(source, words, "threefry2x32", range(k, k + size)) for k in firsts)
    dates = [range(date, date + 1) for date in range(plan.periods)]
    return [[each.over(date)[0] for date in dates] for each in chunks]


def _simulated_means(
    market: Market, plan: Plan, weights: Floats, draws: list[list[Returns]]
) -> Floats:
    growth, mean, kept = _growth(market, plan, weights), _mean_returns(market, plan), books(plan)
    laters = _to_horizon(growth) / growth * (1 - kept.charge)

    mixes = market.funds and mixer(market.funds, float(plan.dt))

    def steadied(shares: Floats, growth: Floats, later: Floats, dated: list[Returns]) -> float:
        paths, trader = len(dated[0].stock), Weighted(by_date(shares), funds=bool(mixes))
        account, noise = Account(kept, trader, paths), 0.0
        for period, drawn in enumerate(dated):
            account.rebalance(period)
            expected = mean.stock
            if mixes:
                drawn = mixes.returns(drawn.stock, account.weights, owes=True)
                expected = growth[period] / (1 - kept.charge) - 1
            luck = account.stock * (drawn.stock - expected)
            if not market.has_cash:
                luck += account.cash * (drawn.cash - mean.cash)
            noise += later[period] * luck.mean()
            account.grow(drawn)
        account.close()
        return account.cash.mean(dtype=float) - noise

    with np.errstate(all="ignore"):
        tried = zip(weights, growth, laters, strict=True)
        return np.array([np.mean([steadied(*each, dated) for dated in draws]) for each in tried])
