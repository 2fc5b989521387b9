"""`simulate`: follow a strategy on sampled or resampled returns."""

import dataclasses
from collections.abc import Sequence

from jaxtyping import PRNGKeyArray

from jaxmv.frontiers.refinement import Progress
from jaxmv.history.history import History
from jaxmv.problem import Market
from jaxmv.problem.rules import shown
from jaxmv.strategies.outcome import Outcome, Strategy
from jaxmv.strategies.paths import followed
from jaxmv.strategies.policy import Policy
from jaxmv.strategies.rivals import as_sentence, default_rivals
from jaxmv.strategies.trial import BLOCK_YEARS, Trial, check_strategy, prepare

__all__ = ["BLOCK_YEARS", "all_notes", "as_sentence", "prepare", "run", "simulate"]


def simulate(
    policy: Strategy,
    key: PRNGKeyArray,
    paths: int = 100_000,
    *,
    market: Market | None = None,
    history: History | None = None,
    block_years: float | None = None,
    progress: Progress | None = None,
    start: tuple[int, float, float] | None = None,
) -> Outcome:
    """Follow a strategy to the horizon on many paths of exactly sampled returns.

    The same key gives the same returns to every strategy with the same dates, and more paths only
    add to the earlier ones. It is called from Python, not under `jit`, `vmap` or `grad`.

    Args:
        policy: a `Policy`, a `ConstantMix`, a `GlidePath` or a `CustomStrategy`.
        key: from `jax.random.key` or `jax.random.PRNGKey`.
        paths: from 2 to 10,000,000.
        market: where to run it, if not in its own market. The strategy is not told.
        history: take stock and cash or bond returns from a stationary block bootstrap of this
            instead. The market gives the spread on loans, and the rate if the history has no cash
            returns. A `Policy` is then run beside a constant mix, in `Outcome.constant_mix`.
        block_years: the mean length of the bootstrap's blocks; 2 by default.
        progress: called as `progress(done, total)` with counts of paths.
        start: (period, stock, cash), to start on that date with those holdings, which are after
            its contribution and before its spending and trade.
    """
    check_strategy("policy", policy)
    trial = prepare(policy, key, paths, market, history, block_years, start)
    if history is None or not isinstance(policy, Policy):
        return run([policy], trial, progress)[0]
    rivals, notes = default_rivals(policy, trial, most=1)
    outcome, *beside = outcomes = run([policy, *rivals], trial, progress)
    return dataclasses.replace(
        outcome, constant_mix=beside[0] if beside else None, notes=all_notes(outcomes, notes)
    )


def run(strategies: Sequence[Strategy], trial: Trial, progress: Progress | None) -> list[Outcome]:
    """Follow each strategy on the same returns, and judge all by the first policy's objective."""
    if progress is not None and not callable(progress):
        raise TypeError(f"progress={shown(progress)} must be a function of (done, total)")
    policy = next((strategy for strategy in strategies if isinstance(strategy, Policy)), None)
    objective, outcomes = None if policy is None else policy.objective, []
    for number, strategy in enumerate(strategies):

        def report(done: int, earlier: int = number * trial.paths) -> None:
            if progress is not None:
                progress(earlier + done, len(strategies) * trial.paths)

        outcomes.append(followed(strategy, trial, objective, report))
    return outcomes


def all_notes(outcomes: Sequence[Outcome], more: Sequence[str]) -> tuple[str, ...]:
    """The notes of the outcomes and some more, each once."""
    return tuple(dict.fromkeys([*(note for each in outcomes for note in each.notes), *more]))
