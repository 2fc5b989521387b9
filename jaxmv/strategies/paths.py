"""Following one strategy on a trial's returns, a chunk of paths at a time."""

import functools
import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, UInt32

from jaxmv._jit import device, program, standard_promotion
from jaxmv.problem import Plan
from jaxmv.problem.model import with_fields
from jaxmv.problem.objectives import Objective
from jaxmv.problem.padding import by_date, capacity
from jaxmv.strategies import accounts, income, mixes, returns
from jaxmv.strategies.accounts import NEVER, Account
from jaxmv.strategies.books import Books, books
from jaxmv.strategies.custom import CustomStrategy
from jaxmv.strategies.income import Diary, Income, Tally
from jaxmv.strategies.mixes import ConstantMix, GlidePath
from jaxmv.strategies.outcome import QUANTILES, Fan, Outcome, Strategy
from jaxmv.strategies.policy import Policy
from jaxmv.strategies.returns import Rows, Source
from jaxmv.strategies.spending import has_choice, spender
from jaxmv.strategies.traders import Optimal, Trader, Weighted
from jaxmv.strategies.trial import Trial

# Paths run together. It is the same for every call, so a key always gives the same returns, and one
# compiled program serves any number of paths.
CHUNK = 2**14
# Chunks in memory at once.
_MOST_THREADS = 8
# The fan charts are drawn from at most this many dates and paths, which bounds their memory.
FAN_DATES, FAN_PATHS = 120, 4 * CHUNK


class _Ends(NamedTuple):
    """What is kept of each path."""

    amounts: Any  # final wealth, surplus and costs; with spending, then the fields of `Income`
    ruined_on: Any
    overruled: Any


def followed(
    strategy: Strategy, trial: Trial, objective: Any, report: Callable[[int], None]
) -> Outcome:
    """The strategy's outcome, to be judged by `objective`. `report` gets counts of paths done."""
    plan, first = strategy.plan, trial.start.period if trial.start else 0
    shown = np.arange(first, plan.periods, math.ceil((plan.periods - first) / FAN_DATES))
    # The trace's last slot is the horizon's, and takes the dates that are not shown.
    dates = min(capacity(plan.periods), FAN_DATES)
    slots = np.full(capacity(plan.periods), dates, np.int32)
    slots[shown] = range(shown.size)
    spending = None
    if plan.spending is not None:
        rewards = objective is not None and objective.rewards_spending
        spending = income.diary(plan, first), _by_date(objective, plan) if rewards else None
    trader = _trader(strategy, first)
    ends, traces = _all_chunks(
        trader, books(plan, trial.start), spending, slots, dates, trial, report
    )
    traces = traces[:, [*range(shown.size), dates]]
    _require_finite(ends.amounts, strategy)

    ruined = ends.ruined_on != NEVER
    ruined_by = (
        np.bincount(ends.ruined_on[ruined], minlength=plan.periods + 1).cumsum() / ruined.size
    )
    ends.amounts.flags.writeable = ruined.flags.writeable = ruined_by.flags.writeable = False
    wealth, surplus, costs, *spent = ends.amounts
    quantiles = np.moveaxis(np.quantile(traces, QUANTILES, axis=-1), 0, 1)
    quantiles[0, :, -1] = np.quantile(wealth, QUANTILES)
    periods = np.append(shown, plan.periods)
    fan = Fan(periods, periods * float(plan.dt), quantiles[0], quantiles[1] if spent else None)
    return Outcome(
        strategy,
        wealth,
        surplus,
        costs,
        ruined,
        fan,
        notes=trial.notes + _notes(strategy, float(ends.overruled.mean())),
        chance_of_ruin_by_date=ruined_by,
        income=Income(*spent) if spent else None,
        _objective=objective,
    )


def optimal(policy: Policy) -> Optimal:
    """The trader who follows a policy."""
    target = math.inf if policy.gamma is None else float(policy.gamma) / 2
    return Optimal(policy._strategy, target, policy.plan.withdraw_surplus)


def _by_date(objective: Objective, plan: Plan) -> Objective:
    """The objective with padded schedules. If a rival spends for longer, the last value stays."""
    schedules = {name: np.ravel(getattr(objective, name)) for name in objective.SCHEDULES}
    return with_fields(objective, **by_date(schedules, plan.periods))


def _trader(strategy: Strategy, first: int) -> Trader:
    if isinstance(strategy, Policy):
        return optimal(strategy)
    return by_date(_weighted(strategy, first), strategy.plan.periods)


def _weighted(strategy: ConstantMix | GlidePath | CustomStrategy, first: int) -> Weighted:
    rule = None if strategy.spending is None else spender(strategy.spending, strategy.plan, first)
    if not isinstance(strategy, CustomStrategy):
        return Weighted(mixes.weights(strategy), rule)
    if callable(strategy.shares):
        return Weighted(None, rule, functools.partial(strategy.shares))  # which can be hashed
    return Weighted(np.asarray(strategy.shares), rule)


def _all_chunks(
    trader: Trader,
    books: Books,
    spending: tuple[Diary, Objective | None] | None,
    slots: np.ndarray,
    dates: int,
    trial: Trial,
    report: Callable[[int], None],
) -> tuple[_Ends, np.ndarray]:
    """The ends of all paths, and the traces of the first `FAN_PATHS`."""
    paths, static = trial.paths, (dates, trial.generator)
    fixed = returns.on_device((trader, books, spending, trial.source, slots, trial.key))
    run: Callable[..., Any] = functools.partial(_chunk, static=static)
    if isinstance(trader, Weighted) and trader.function is not None:
        # A user's function may read values that have changed since, so its program is not kept.
        with standard_promotion(), jax.disable_jit(False):
            fresh = jax.jit(functools.partial(_chunk.__wrapped__, static=static))  # type: ignore[attr-defined]
            run = fresh.lower(*fixed, np.zeros((), np.uint32)).compile()

    dtype, spends = jax.dtypes.canonicalize_dtype(float), spending is not None
    amounts = np.empty((3 + 4 * spends, paths), dtype)
    ends = _Ends(amounts, np.empty(paths, np.int32), np.empty(paths, bool))
    traces = np.empty((1 + spends, dates + 1, min(paths, FAN_PATHS)), dtype)

    def fill(first: int) -> int:
        count = min(CHUNK, paths - first)
        end, trace = run(*fixed, np.asarray(first // CHUNK, np.uint32))
        for whole, part in zip((*ends, traces), (*end, trace), strict=True):
            if first < whole.shape[-1]:
                whole[..., first : first + count] = np.asarray(part)[..., :count]
        return first + count

    _on_all_cores(fill, range(0, paths, CHUNK), report)
    return ends, traces


@program("static")
def _chunk(
    trader: Trader,
    books: Books,
    spending: tuple[Diary, Objective | None] | None,
    source: Source,
    slots: Int[Array, " dates"],
    words: UInt32[Array, " words"],
    chunk: UInt32[Array, ""],
    static: tuple[int, str],
) -> tuple[_Ends, Float[Array, "kinds slots paths"]]:
    """The ends of some paths, and their wealth after trading and spending on the fan's dates."""
    (dates, generator), (diary, aim) = static, spending or (None, None)
    key = jax.random.fold_in(jax.random.wrap_key_data(words, impl=generator), chunk)
    first_key, key = jax.random.split(key)

    def noted(account: Account, period: Array, slot: Any, record: Any) -> tuple[Array, Any]:
        trace, tally = record
        trace = trace.at[0, slot].set(account.stock + account.cash)
        if diary is None:
            return trace, None
        tally = tally.with_date(diary, period, account.spent, aim)
        return trace.at[1, slot].set(account.spent), tally

    def date(period: Array, state: tuple[Account, Rows, Any]) -> tuple[Account, Rows, Any]:
        account, rows, record = state
        account = accounts.rebalanced(account, trader, books, period)
        record = noted(account, period, slots[period], record)
        drawn, rows = source.draw(jax.random.fold_in(key, period), period, rows)
        return accounts.grown(account, drawn, books), rows, record

    account, horizon = accounts.opened(books, CHUNK), books.horizon
    trace = jnp.zeros((1 + (diary is not None), dates + 1, CHUNK), account.cash.dtype)
    tally = None if diary is None else Tally._make([account.spent] * len(Tally._fields))
    start = account, source.first_rows(first_key, CHUNK), (trace, tally)
    account, _, record = lax.fori_loop(books.first, horizon, date, start)
    end = accounts.closed(account, trader, books)
    trace, tally = noted(end, horizon, dates, record)
    amounts = jnp.stack([end.cash, end.surplus, end.costs, *(tally or ())[:4]])
    return _Ends(amounts, end.ruined_on, end.overruled), trace


def _on_all_cores(
    work: Callable[[int], int], items: Sequence[int], report: Callable[[int], None]
) -> None:
    """Report `work` of each item in order. A chunk's arrays are too small for XLA to share out."""
    report(work(items[0]))  # alone, so that it is compiled once
    chosen, x64 = device(), jax.enable_x64.value

    def as_the_caller(item: int) -> int:
        with jax.enable_x64(x64), jax.default_device(chosen):  # a thread does not inherit them
            return work(item)

    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS))
    try:
        for done in pool.map(as_the_caller, items[1:]):
            report(done)
    finally:
        pool.shutdown(cancel_futures=True)


def _require_finite(amounts: np.ndarray, strategy: Strategy) -> None:
    if np.isfinite(amounts).all():
        return
    message = (
        f"wealth overflowed {amounts.dtype} on some paths: use less leverage, a shorter "
        "horizon or a larger unit of money"
    )
    if isinstance(strategy, CustomStrategy) and callable(strategy.shares):
        message = f"shares must return a number for every positive wealth, not NaN; or {message}"
    raise ValueError(message)


def _notes(strategy: Strategy, overruled: float) -> tuple[str, ...]:
    notes = []
    if overruled:
        notes.append(
            f"{strategy} asks for a share in stock outside the plan's bounds or cap on "
            f"{100 * overruled:.3g}% of paths, and holds the nearest allowed share instead."
        )
    if not isinstance(strategy, Policy) and strategy.spending is None and has_choice(strategy.plan):
        notes.append(f"{strategy} has no spending rule, so it spends the plan's least.")
    return tuple(notes)
