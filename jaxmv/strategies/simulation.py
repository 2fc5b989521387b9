"""`simulate`: follow a strategy on sampled or resampled returns, a chunk of paths at a time."""

import dataclasses
import math
import numbers
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray, UInt32

from jaxmv.frontiers import compiled
from jaxmv.frontiers.refinement import Progress
from jaxmv.history.history import History
from jaxmv.problem import Market, check_problem
from jaxmv.problem.rules import as_parameter, shown
from jaxmv.strategies import accounts, mixes, returns
from jaxmv.strategies.accounts import Account, Books, Optimal, Trader, Weighted
from jaxmv.strategies.mixes import ConstantMix
from jaxmv.strategies.outcome import QUANTILES, Fan, Outcome, Strategy
from jaxmv.strategies.policy import Policy, require_concrete
from jaxmv.strategies.returns import Rows, Source

MAX_PATHS = 10_000_000
"""Their results take 250 MB in float64."""

BLOCK_YEARS = 2.0
"""The default mean block: long enough to keep a crash together with what followed it."""

# Paths run together. It is the same for every call, so a key always gives the same returns, and one
# compiled program serves any number of paths.
CHUNK = 2**14
# Chunks in memory at once.
_MOST_THREADS = 8
# The fan chart is drawn from at most this many dates and paths, which bounds its memory.
FAN_DATES, FAN_PATHS = 120, 4 * CHUNK


class Trial(NamedTuple):
    """The returns on which strategies are tried: equal for all that share their dates."""

    source: Source
    key: UInt32[Array, " words"]
    generator: str
    paths: int
    notes: tuple[str, ...]


def simulate(
    policy: Strategy,
    key: PRNGKeyArray,
    paths: int = 100_000,
    *,
    market: Market | None = None,
    history: History | None = None,
    block_years: float | None = None,
    progress: Progress | None = None,
) -> Outcome:
    """Follow a strategy to the horizon on many paths of exactly sampled returns.

    The same key gives the same returns to every strategy with the same dates, and more paths only
    add to the earlier ones. It is called from Python, not under `jit`, `vmap` or `grad`.

    Args:
        policy: a `Policy`, a `ConstantMix` or a `GlidePath`.
        key: from `jax.random.key` or `jax.random.PRNGKey`.
        paths: from 2 to 10,000,000.
        market: where to run it, if not in its own market. The strategy is not told.
        history: take stock and cash returns from a stationary block bootstrap of this instead.
            The market gives the spread on loans, and the rate if the history has no cash returns.
            A `Policy` is then run beside its constant mix, which is in `Outcome.constant_mix`.
        block_years: the mean length of the bootstrap's blocks; 2 by default.
        progress: called as `progress(done, total)` with counts of paths.
    """
    check_strategy("policy", policy)
    trial = prepare(policy, key, paths, market, history, block_years)
    if history is None or not isinstance(policy, Policy):
        return run([policy], trial, progress)[0]
    try:
        mix = ConstantMix.matching(policy)
    except ValueError as error:
        notes = (*trial.notes, as_sentence(error))
        return run([policy], trial._replace(notes=notes), progress)[0]
    outcome, beside = run([policy, mix], trial, progress)
    return dataclasses.replace(outcome, constant_mix=beside)


def check_strategy(name: str, strategy: Any) -> None:
    """Raise TypeError or ValueError unless this is one strategy that can be followed now."""
    if not isinstance(strategy, Strategy):
        raise TypeError(
            f"{name}={shown(strategy)} must be a Policy from jaxmv.solve, "
            "a jaxmv.ConstantMix or a jaxmv.GlidePath"
        )
    if isinstance(strategy, Policy):
        require_concrete(name, strategy, strategy.mean)
    else:
        require_concrete(name, (strategy.market, strategy.plan))


def as_sentence(error: Exception) -> str:
    """An error's message, as a note."""
    return f"{str(error)[0].upper()}{str(error)[1:]}."


def prepare(
    strategy: Strategy,
    key: Any,
    paths: Any,
    market: Market | None,
    history: History | None,
    block_years: Any,
) -> Trial:
    """Check the arguments of `simulate`, and set up their returns."""
    plan, market = strategy.plan, strategy.market if market is None else market
    check_problem(market, plan)
    require_concrete("market", market)
    words, generator = _as_key(key)
    paths = _as_paths(paths)
    if history is None:
        if block_years is not None:
            raise ValueError(f"block_years={shown(block_years)} needs history= to resample")
        return Trial(returns.sampled(market, plan), words, generator, paths, ())

    if not isinstance(history, History):
        raise TypeError(f"history={shown(history)} must be a History, from jaxmv.read_history")
    source = returns.resampled(history, market, plan, _as_block(block_years))
    years = len(history) / history.periods_per_year
    notes = [
        f"Returns are resampled from {years:.3g} years of history. The intervals cover the "
        "resampling alone, not the luck of those years."
    ]
    if years < plan.horizon:
        notes.append("The history is shorter than the horizon, so every path repeats parts of it.")
    return Trial(source, words, generator, paths, tuple(notes))


def run(strategies: Sequence[Strategy], trial: Trial, progress: Progress | None) -> list[Outcome]:
    """Follow each strategy on the same returns."""
    if progress is not None and not callable(progress):
        raise TypeError(f"progress={shown(progress)} must be a function of (done, total)")
    outcomes = []
    for number, strategy in enumerate(strategies):

        def report(done: int, earlier: int = number * trial.paths) -> None:
            if progress is not None:
                progress(earlier + done, len(strategies) * trial.paths)

        outcomes.append(_followed(strategy, trial, report))
    return outcomes


def _followed(strategy: Strategy, trial: Trial, report: Callable[[int], None]) -> Outcome:
    plan, paths = strategy.plan, trial.paths
    shown_dates = np.arange(0, plan.periods, math.ceil(plan.periods / FAN_DATES))
    slots = np.full(plan.periods, shown_dates.size, np.int32)  # a spare slot takes the other dates
    slots[shown_dates] = range(shown_dates.size)
    fixed = _trader(strategy), accounts.books(plan), trial.source, slots, trial.key
    fixed = returns.on_device(fixed)

    amounts = np.empty((3, paths), jax.dtypes.canonicalize_dtype(float))
    ruined, traces = np.empty(paths, bool), {}

    def fill(first: int) -> int:
        static, count = (shown_dates.size, trial.generator), min(CHUNK, paths - first)
        end, trace = compiled.call(_chunk, static, *fixed, np.asarray(first // CHUNK, np.uint32))
        for whole, part in zip((*amounts, ruined), end, strict=True):
            whole[first : first + count] = np.asarray(part)[:count]
        if first < FAN_PATHS:
            traces[first] = np.asarray(trace)[:-1, :count]
        return first + count

    _on_all_cores(fill, range(0, paths, CHUNK), report)
    if not np.isfinite(amounts).all():
        raise ValueError(
            f"wealth overflowed {amounts.dtype} on some paths: use less leverage, a shorter "
            "horizon or a larger unit of money"
        )
    amounts.flags.writeable = ruined.flags.writeable = False
    wealth, surplus, costs = amounts
    before = np.quantile(np.hstack(list(traces.values())), QUANTILES, axis=1)
    fan = Fan(
        np.append(shown_dates, plan.periods) * float(plan.dt),
        np.column_stack([before, np.quantile(wealth, QUANTILES)]),
    )
    return Outcome(strategy, wealth, surplus, costs, ruined, fan, notes=trial.notes)


def _on_all_cores(
    work: Callable[[int], int], items: Sequence[int], report: Callable[[int], None]
) -> None:
    """Report `work` of each item in order. A chunk's arrays are too small for XLA to share out."""
    report(work(items[0]))  # alone, so that it is compiled once
    device, x64 = compiled.device(), jax.enable_x64.value

    def as_the_caller(item: int) -> int:
        with jax.enable_x64(x64), jax.default_device(device):  # a thread does not inherit them
            return work(item)

    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS))
    try:
        for done in pool.map(as_the_caller, items[1:]):
            report(done)
    finally:
        pool.shutdown(cancel_futures=True)


def _trader(strategy: Strategy) -> Trader:
    if isinstance(strategy, Policy):
        target = float(strategy.gamma) / 2
        return Optimal(strategy._strategy, target, strategy.plan.withdraw_surplus)
    return Weighted._make([mixes.weights(strategy)])


def _chunk(
    trader: Trader,
    books: Books,
    source: Source,
    slots: Int[Array, " periods"],
    words: UInt32[Array, " words"],
    chunk: UInt32[Array, ""],
    static: tuple[int, str],
) -> tuple[tuple[Array, ...], Float[Array, "slots paths"]]:
    """Final wealth, surplus, costs and ruin, and the wealth after the trade of the fan's dates."""
    dates, generator = static
    key = jax.random.fold_in(jax.random.wrap_key_data(words, impl=generator), chunk)
    first_key, key = jax.random.split(key)

    def date(period: Array, state: tuple[Account, Rows, Array]) -> tuple[Account, Rows, Array]:
        account, rows, trace = state
        account = accounts.rebalanced(account, trader, books, period)
        trace = trace.at[slots[period]].set(account.stock + account.cash)
        drawn, rows = source.draw(jax.random.fold_in(key, period), period, rows)
        return accounts.grown(account, drawn), rows, trace

    trace = jnp.zeros((dates + 1, CHUNK), books.wealth.dtype)
    start = accounts.opened(books, CHUNK), source.first_rows(first_key, CHUNK), trace
    account, _, trace = lax.fori_loop(jnp.int32(0), jnp.int32(slots.size), date, start)
    end = accounts.closed(account, trader, books)
    return (end.cash, end.surplus, end.costs, end.ruined), trace


def _as_key(key: Any) -> tuple[Array, str]:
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
    return jax.random.key_data(key), str(jax.random.key_impl(key))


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
