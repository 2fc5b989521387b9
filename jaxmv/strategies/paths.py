"""Following strategies on a trial's returns, a few chunks of paths at a time."""

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import jax
import numpy as np

from jaxmv._jit import program, together
from jaxmv.problem import Plan
from jaxmv.problem.model import with_fields
from jaxmv.problem.objectives import Objective
from jaxmv.problem.padding import by_date
from jaxmv.strategies import accounts, income, mixes, programs
from jaxmv.strategies.accounts import NEVER
from jaxmv.strategies.books import books
from jaxmv.strategies.custom import CustomStrategy
from jaxmv.strategies.income import Income, Judge, Tally
from jaxmv.strategies.mixes import ConstantMix, GlidePath
from jaxmv.strategies.outcome import Outcome
from jaxmv.strategies.programs import BLOCK, CHUNK, Follower, State
from jaxmv.strategies.returns import on_device
from jaxmv.strategies.sample import QUANTILES, Fan, Strategy
from jaxmv.strategies.solved import Solved
from jaxmv.strategies.spending import has_choice, retirement, spender
from jaxmv.strategies.traders import Optimal, Trader, Weighted
from jaxmv.strategies.trial import Trial

# Chunks in memory at once, each in a thread: their arrays are too small for XLA to share out.
_GROUP = 8
# The fan charts are drawn from at most this many dates and paths.
FAN_DATES, FAN_PATHS = 120, 4 * CHUNK


def followed(
    entrants: Sequence[tuple[Strategy, float]],
    trial: Trial,
    judge: Judge | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> list[Outcome]:
    """The outcome of each strategy, when stocks earn the amount beside it less a year."""
    periods, first = entrants[0][0].plan.periods, trial.start.period if trial.start else 0
    runs = [_Run(strategy, stress, trial, judge) for strategy, stress in entrants]
    source, chunks, steps = on_device(trial.source), range(-(-trial.paths // CHUNK)), 0

    def draw(span: np.ndarray, chunk: int, rows: Any) -> Any:
        return programs.drawn(source, trial.key, np.int32(chunk), span, rows, trial.generator)

    with jax.set_mesh(None):  # the paths of a chunk are not spread over devices
        for group in (chunks[k : k + _GROUP] for k in chunks[::_GROUP]):
            rows: Any = [np.full(CHUNK, -1, np.int32)] * len(group)
            for date in range(first, periods, BLOCK):
                span = np.array([date, min(date + BLOCK, periods)], np.int32)
                found = _side_by_side(functools.partial(draw, span), group, rows)
                returns, rows = zip(*found, strict=True)
                for run in runs:
                    run.advance(group, returns, span)
                    for chunk in group if progress else ():
                        steps += min(CHUNK, trial.paths - chunk * CHUNK) * int(span[1] - span[0])
                        progress(steps // (periods - first), len(runs) * trial.paths)  # type: ignore[misc]
    return [run.outcome() for run in runs]


def _side_by_side(work: Callable[..., Any], *arguments: Iterable[Any]) -> list[Any]:
    return together(*(functools.partial(work, *each) for each in zip(*arguments, strict=True)))


class _Run:
    """One strategy on its way through a trial, with what is kept of each path."""

    def __init__(
        self, strategy: Strategy, stress: float, trial: Trial, judge: Judge | None
    ) -> None:
        plan, first = strategy.plan, trial.start.period if trial.start else 0
        self.strategy, self.trial, self.judge, self.first = strategy, trial, judge, first
        self.shown = range(first, plan.periods, math.ceil((plan.periods - first) / FAN_DATES))
        diary = None if plan.spending is None else income.diary(plan, first)
        rewards = None
        if diary and judge and judge.objective.rewards_spending:
            rewards = judge._replace(objective=_by_date(judge.objective, plan))
        trader, drag = _trader(strategy, first), -math.expm1(-stress * float(plan.dt))
        parts = trader, books(plan, trial.start), diary, rewards, drag
        self.follower = on_device(Follower._make(parts))
        self.program = programs.advanced
        if isinstance(trader, Weighted) and trader.function is not None:
            # A user's function may read values that have changed since, so its program is not kept.
            self.program = program()(lambda *arguments: programs.advance(*arguments))
        self.states: Sequence[State] = ()
        self.ends: dict[str, np.ndarray] = {}
        self.fan: list[list[np.ndarray]] = [[], []]  # of wealth and of spending, in blocks

    def advance(self, group: range, returns: Sequence[Any], span: np.ndarray) -> None:
        """Take some chunks through a block of dates."""
        if span[0] == self.first:
            account = accounts.opened(self.follower.books, CHUNK)
            tally = self.follower.diary and Tally._make([account.spent] * len(Tally._fields))
            self.states = [State(account, tally)] * len(group)

        def step(state: State, drawn: Any) -> Any:
            return self.program(self.follower, state, drawn, span)

        self.states, traces, ends = zip(*_side_by_side(step, self.states, returns), strict=True)
        if group[0] == 0:
            slots = [date - span[0] for date in range(*span) if date in self.shown]
            for kind, tables in enumerate(zip(*traces[: FAN_PATHS // CHUNK], strict=True)):
                rows = np.hstack([np.asarray(table)[slots] for table in tables])
                self.fan[kind].append(_summary(rows[:, : self.trial.paths]))
        if span[1] == self.strategy.plan.periods:
            for chunk, end in zip(group, ends, strict=True):
                self._keep(chunk, end)
            self.states = ()

    def _keep(self, chunk: int, end: State) -> None:
        names = ["cash", "surplus", "costs", "ruined_on", "overruled"]
        names += ["pot"] * (retirement(self.strategy.plan) > self.first)
        found = {name: getattr(end.account, name) for name in names}
        if end.tally is not None:
            found |= {name: getattr(end.tally, name) for name in Income.__annotations__}
            found["last"] = end.account.received
        for name, values in found.items():
            if name not in self.ends:
                self.ends[name] = np.empty(self.trial.paths, values.dtype)
            part = self.ends[name][chunk * CHUNK : (chunk + 1) * CHUNK]
            part[:] = np.asarray(values)[: part.size]

    def outcome(self) -> Outcome:
        """The result, once every path has ended."""
        ends, plan = self.ends, self.strategy.plan
        ends["ruined"] = ruined = ends["ruined_on"] != NEVER
        counts = np.bincount(ends["ruined_on"][ruined], minlength=plan.periods + 1)
        ends["ruined_by"] = counts.cumsum() / ruined.size
        for values in ends.values():
            _require_finite(values, self.strategy)
            values.flags.writeable = False
        wealth, spending = (
            np.hstack([*blocks, _summary(ends[name][None].copy())]) if name in ends else None
            for blocks, name in zip(self.fan, ("cash", "last"), strict=True)
        )
        periods = np.append(self.shown, plan.periods)
        spent = (None, None) if spending is None else (spending[:-1], spending[-1])
        return Outcome(
            self.strategy,
            ends["cash"],
            ends["surplus"],
            ends["costs"],
            ruined,
            _fan=Fan(periods, periods * float(plan.dt), wealth[:-1], *spent),  # type: ignore[index]
            notes=self.trial.notes + _notes(self.strategy, float(ends["overruled"].mean())),
            chance_of_ruin_by_date=ends["ruined_by"],
            income=Income(*map(ends.__getitem__, Income.__annotations__))
            if "last" in ends
            else None,
            pot_at_retirement=ends.get("pot"),
            _judge=self.judge,
            _ruined_on=ends["ruined_on"],
        )


def _summary(rows: np.ndarray) -> np.ndarray:
    """The `QUANTILES` and then the mean of each row, as columns. It sorts the rows in place."""
    rows.sort()  # which is several times faster than NumPy's selection of quantiles
    position = np.multiply(QUANTILES, rows.shape[1] - 1)
    below, above = (rows[:, f(position).astype(int)] for f in (np.floor, np.ceil))
    with np.errstate(invalid="ignore"):  # an overflow is reported once the paths have ended
        return np.vstack([(below + position % 1 * (above - below)).T, rows.mean(1, dtype=float)])


def _by_date(objective: Objective, plan: Plan) -> Objective:
    """The objective with padded schedules. If a rival spends for longer, the last value stays."""
    schedules = {name: np.ravel(getattr(objective, name)) for name in objective.SCHEDULES}
    return with_fields(objective, **by_date(schedules, plan.periods))


def _trader(strategy: Strategy, first: int) -> Trader:
    if isinstance(strategy, Solved):
        target = math.inf if strategy.gamma is None else float(strategy.gamma) / 2
        return Optimal(strategy._strategy, target, strategy.plan.withdraw_surplus)
    return by_date(_weighted(strategy, first), strategy.plan.periods)


def _weighted(strategy: ConstantMix | GlidePath | CustomStrategy, first: int) -> Weighted:
    rule = None if strategy.spending is None else spender(strategy.spending, strategy.plan, first)
    if not isinstance(strategy, CustomStrategy):
        return Weighted(mixes.weights(strategy), rule)
    if callable(strategy.shares):
        return Weighted(None, rule, functools.partial(strategy.shares))  # which can be hashed
    return Weighted(np.asarray(strategy.shares), rule)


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
    if not isinstance(strategy, Solved) and strategy.spending is None and has_choice(strategy.plan):
        notes.append(f"{strategy} has no spending rule, so it spends the plan's least.")
    return tuple(notes)
