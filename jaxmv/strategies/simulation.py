"""`simulate`: follow a strategy on sampled or resampled returns."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import PRNGKeyArray

from jaxmv.frontiers.refinement import Progress
from jaxmv.history.fund_history import FundHistory
from jaxmv.history.history import History
from jaxmv.problem import Market
from jaxmv.problem.rules import shown
from jaxmv.strategies.income import Judge
from jaxmv.strategies.outcome import Outcome
from jaxmv.strategies.paths import followed
from jaxmv.strategies.replay import Replay
from jaxmv.strategies.returns import Resampled
from jaxmv.strategies.rivals import default_rivals
from jaxmv.strategies.sample import Strategy, total
from jaxmv.strategies.solved import Solved
from jaxmv.strategies.trial import Trial, check_strategy, prepare


def simulate(
    policy: Strategy,
    key: PRNGKeyArray,
    paths: int = 100_000,
    *,
    market: Market | None = None,
    history: History | FundHistory | None = None,
    block_years: float | None = None,
    progress: Progress | None = None,
    start: tuple[int, float, float] | None = None,
    alive: str = "both",
) -> Outcome:
    """Follow a strategy to the horizon on many paths of exactly sampled returns.

    The same key gives the same returns to every strategy with the same dates, and more paths only
    add to the earlier ones. With `mortality`, deaths are drawn too, and the outcome counts the
    living. It is called from Python, not under `jit`, `vmap` or `grad`.

    Args:
        policy: a `Policy`, a `ConstantMix`, a `GlidePath` or a `CustomStrategy`.
        key: from `jax.random.key` or `jax.random.PRNGKey`.
        paths: from 2 to 10,000,000.
        market: where to run it, if not in its own market. The strategy is not told.
        history: take stock and cash or bond returns from a stationary block bootstrap of this
            instead. The market gives the spread on loans, and the rate if the history has no cash
            returns. A `Policy` is then run beside a constant mix, in `Outcome.constant_mix`.
            `Outcome.replay` has the history in its true order.
        block_years: the mean length of the bootstrap's blocks; 2 by default.
        progress: called as `progress(done, total)` in whole paths' worth of work.
        start: (period, stock, cash), to start on that date with those holdings, which are after
            its contribution and before its spending and trade.
        alive: who of a couple is alive at that start: "both", "first" or "partner".
    """
    check_strategy("policy", policy)
    trial = prepare(policy, key, paths, market, history, block_years, start, alive)
    if history is None or not isinstance(policy, Solved):
        return run([policy], trial, progress)[0]
    rivals, notes = default_rivals(policy, trial, most=1)
    outcome, *beside = outcomes = run([policy, *rivals], trial, progress)
    return dataclasses.replace(
        outcome, constant_mix=beside[0] if beside else None, notes=all_notes(outcomes, notes)
    )


def run(
    strategies: Sequence[Strategy], trial: Trial, progress: Progress | None, stress: float = 0.0
) -> list[Outcome]:
    """Follow each strategy on the same returns, and judge all by the first policy's objective.

    With a `stress`, a last outcome is that of the first strategy when stocks earn so much less.
    """
    if progress is not None and not callable(progress):
        raise TypeError(f"progress={shown(progress)} must be a function of (done, total)")
    policy = next((strategy for strategy in strategies if isinstance(strategy, Solved)), None)
    judge = None
    if policy is not None and policy.objective is not None:
        judge = Judge(policy.objective, policy._prices, policy.plan, float(policy.value or 1))
    entrants = [(each, 0.0) for each in strategies] + [(strategies[0], stress)] * bool(stress)
    outcomes = followed(entrants, trial, judge, progress)
    if not isinstance(trial.source, Resampled) or not trial.starts.size:
        return outcomes
    in_order = trial._replace(
        source=trial.source._replace(mean_block=math.inf), paths=trial.starts.size
    )  # type: ignore[arg-type]
    replays = [_replay(each, trial) for each in followed(entrants, in_order, judge)]
    outcomes = [dataclasses.replace(a, replay=b) for a, b in zip(outcomes, replays, strict=True)]
    first = dataclasses.replace(outcomes[0], notes=(*outcomes[0].notes, str(replays[0])))
    return [first, *outcomes[1:]]


def _replay(outcome: Outcome, trial: Trial) -> Replay:
    spent = np.zeros(outcome.wealth.size) if outcome.income is None else outcome.income.received
    years = np.asarray(outcome._ruined_on) * float(outcome.strategy.plan.dt)
    return Replay(trial.starts, total(outcome), spent, np.where(outcome.ruined, years, np.nan))


def all_notes(outcomes: Sequence[Outcome], more: Sequence[str]) -> tuple[str, ...]:
    """The notes of the outcomes and some more, each once."""
    return tuple(dict.fromkeys([*(note for each in outcomes for note in each.notes), *more]))
