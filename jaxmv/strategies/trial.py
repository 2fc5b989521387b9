"""The checked arguments of a simulation: its returns, its paths and where it starts."""

import math
import numbers
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, UInt32

from jaxmv.history.fund_history import FundHistory
from jaxmv.history.history import History
from jaxmv.problem import Market, Plan, check_problem
from jaxmv.problem.mortality import as_state
from jaxmv.problem.rules import ArgumentError, as_parameter, shown
from jaxmv.strategies import returns
from jaxmv.strategies.books import Start
from jaxmv.strategies.portfolios import Mixer, mixer
from jaxmv.strategies.returns import Source
from jaxmv.strategies.sample import Strategy
from jaxmv.strategies.solved import Solved, require_concrete

MAX_PATHS = 10_000_000
"""Their results take 300 MB in float64, and twice that with spending."""

BLOCK_YEARS = 2.0
"""The default mean block: long enough to keep a crash together with what followed it."""


STRESS = 0.02
"""How much less stocks earn in a stress test: the standard error of 90 years' mean return."""


class Trial(NamedTuple):
    """The returns on which strategies are tried: equal for all that share their dates."""

    source: Source
    key: UInt32[Array, " words"]
    generator: str
    paths: int
    start: Start | None
    notes: tuple[str, ...]
    starts: Any = None  # the dates from which a history has enough rows to be replayed
    mixer: Mixer | None = None  # with funds


def check_strategy(name: str, strategy: Any) -> None:
    """Raise TypeError or ValueError unless this is one strategy that can be followed now."""
    if not isinstance(strategy, Strategy):
        raise TypeError(
            f"{name}={shown(strategy)} must be a Policy from jaxmv.solve, a jaxmv.ConstantMix, "
            "a jaxmv.GlidePath or a jaxmv.CustomStrategy(market, plan, shares)"
        )
    if isinstance(strategy, Solved):
        require_concrete(name, strategy, strategy.mean)
    else:
        require_concrete(name, (strategy.market, strategy.plan))


def prepare(
    strategy: Strategy,
    key: Any,
    paths: Any,
    market: Market | None,
    history: Any,
    block_years: Any,
    start: Any = None,
    alive: str = "both",
) -> Trial:
    """Check the arguments of `simulate`, and set up their returns."""
    plan, market = strategy.plan, strategy.market if market is None else market
    check_problem(market, plan)
    require_concrete("market", market)
    require_same_assets(strategy.market, market, "market")
    draws = *_as_key(key), _as_paths(paths), _as_start(start, plan, alive)
    funds, dt = market.funds, float(plan.dt)
    if history is None:
        if block_years is not None:
            raise ValueError(f"block_years={shown(block_years)} needs history= to resample")
        require_same_money(strategy.market.real, market.real, "the market that it is to run in")
        return Trial(
            returns.sampled(market, plan), *draws, (), None, mixer(funds, dt) if funds else None
        )

    if not isinstance(history, FundHistory if funds else History):
        columns = "a list of the funds' columns" if funds else "one column"
        raise TypeError(
            f"history={shown(history)} must be a History, from jaxmv.read_history with {columns}"
        )
    history.check()
    source = returns.resampled(history, market, plan, _as_block(block_years))
    real = market.real if strategy.market.real is None else strategy.market.real
    require_same_money(real, history.real, f"the history in {history.source!r}")
    years = len(history) / history.periods_per_year
    notes = [
        f"Returns are resampled from {years:.3g} years of history. The intervals cover the "
        "resampling alone, not the luck of those years."
    ]
    if years < plan.horizon:
        notes.append("The history is shorter than the horizon, so every path repeats parts of it.")
    needed = int(np.sum(source.counts[draws[-1].period if draws[-1] else 0 : plan.periods]))
    unit = {1: "Y", 2: "M", 4: "M", 12: "M"}.get(round(history.periods_per_year), "D")
    starts = history.dates[: max(len(history) - needed + 1, 0)].astype(f"datetime64[{unit}]")
    if funds is None:
        return Trial(source, *draws, tuple(notes), starts)
    covariance = np.cov(returns.fund_returns(history, funds)) * history.periods_per_year
    return Trial(source, *draws, tuple(notes), starts, mixer(funds, dt, covariance))


def require_same_assets(ours: Market, theirs: Market, name: str) -> None:
    """Raise ValueError unless both markets have the same funds in the same order, or none."""
    wanted, found = (x.funds.names if x.funds else "no funds" for x in (ours, theirs))
    if wanted != found:
        raise ValueError(
            f"{name} has {shown(found)}, but the strategy has {shown(wanted)}: match them"
        )


def require_same_money(ours: bool | None, theirs: bool | None, source: str) -> None:
    """Raise ValueError if a real plan is to meet nominal returns, or the reverse."""
    if ours is None or theirs is None or ours == theirs:
        return
    kinds = {True: "real (after inflation)", False: "nominal"}
    remedy = "take inflation out, as History.deflated(cpi) does" if ours else "use nominal returns"
    raise ValueError(
        f"the strategy's market is {kinds[ours]}, but {source} is {kinds[theirs]}, so the results "
        f"would be too {'good' if ours else 'poor'} by inflation: {remedy}"
    )


def as_stress(stress: Any) -> float:
    """The argument `stress`, checked."""
    amount = as_parameter("stress", stress)
    if not (isinstance(amount, float) and 0 <= amount < 0.5):
        raise ArgumentError(
            {"stress": f"{amount:g}" if isinstance(amount, float) else shown(stress)},
            "must be how much less stocks earn a year, from 0 to below 0.5 (0.02 for 2%)",
        )
    return amount


def _as_start(start: Any, plan: Plan, alive: str) -> Start | None:
    state = as_state(alive, plan.states)
    if start is None:
        if state:
            raise ValueError(f"alive={alive!r} needs start=(period, stock, cash) for the survivor")
        return None
    require_concrete("start", start)
    values = as_parameter("start", start)
    if np.shape(values) != (3,):
        raise TypeError(f"start={shown(start)} must be three numbers: (period, stock, cash)")
    period, stock, cash = map(float, values)
    if period not in range(plan.periods):
        raise ValueError(
            f"start has period={period:g}, which must be a whole number from 0 to "
            f"{plan.periods - 1}: give (period, stock, cash)"
        )
    if not (stock >= 0 and math.isfinite(stock + cash)):
        raise ValueError(
            f"start has stock={stock:g} and cash={cash:g}: both must be finite, and the stock not "
            "negative"
        )
    return Start(int(period), stock, cash, state)


def _as_key(key: Any) -> tuple[Any, str]:
    require_concrete("key", key)
    problem = f"key={shown(key)} must be one JAX key, such as jax.random.key(0)"
    if not isinstance(key, jax.Array | np.ndarray):
        raise TypeError(problem)
    if not jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key):
        try:
            key = jax.random.wrap_key_data(jnp.asarray(key))
        except TypeError:
            raise TypeError(problem) from None
    if key.ndim:
        raise ValueError(f"key has shape {key.shape}: give one key, such as jax.random.key(0)")
    return np.asarray(jax.random.key_data(key)), str(jax.random.key_impl(key))


def _as_paths(paths: Any) -> int:
    if isinstance(paths, jax.Array | np.ndarray) and paths.ndim == 0:
        require_concrete("paths", paths)
        paths = paths.item()
    if isinstance(paths, bool) or not isinstance(paths, numbers.Real):
        raise TypeError(f"paths={shown(paths)} must be a whole number, such as 100_000")
    if paths < 2 or not paths <= MAX_PATHS or paths % 1:
        raise ValueError(f"paths={shown(paths)} must be a whole number from 2 to {MAX_PATHS:,}")
    return int(float(paths))


def _as_block(block_years: Any) -> float:
    years = BLOCK_YEARS if block_years is None else as_parameter("block_years", block_years)
    if not isinstance(years, float):
        raise TypeError(f"block_years={shown(block_years)} must be one number of years")
    if not 0 < years < math.inf:
        raise ValueError(f"block_years={years:g} must be a positive number of years, such as 2")
    return years
