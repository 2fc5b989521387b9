"""Following strategies on a trial's returns, a few chunks of paths at a time."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxmv._jit import together
from jaxmv.problem.objectives.lifetime import LifetimeUtility, Utilities
from jaxmv.strategies import income, mixes, traders
from jaxmv.strategies.accounts import NEVER, Account
from jaxmv.strategies.books import books
from jaxmv.strategies.custom import CustomStrategy
from jaxmv.strategies.deaths import UtilityTally, drawn_deaths
from jaxmv.strategies.income import Income, Judge, Tally
from jaxmv.strategies.outcome import Outcome
from jaxmv.strategies.programs import CHUNK, Draws
from jaxmv.strategies.returns import Returns
from jaxmv.strategies.sample import QUANTILES, Fan, Strategy
from jaxmv.strategies.solved import Solved
from jaxmv.strategies.spending import has_choice, retirement, spender
from jaxmv.strategies.traders import Optimal, Trader, Weighted
from jaxmv.strategies.trial import Trial

# Chunks and dates whose returns are in memory at once. The fan charts are of the first such chunks.
_GROUP, _BLOCK = 4, 32
FAN_DATES = 120
"""The most dates in a fan chart."""
_SUMS = list(Utilities.__annotations__)[1:]


def followed(
    entrants: Sequence[tuple[Strategy, float]],
    trial: Trial,
    judge: Judge | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> list[Outcome]:
    """The outcome of each strategy, when stocks earn the amount beside it less a year."""
    runs = [_Run(strategy, stress, trial, judge) for strategy, stress in entrants]
    dates, source, steps = runs[0].dates, trial.source, 0
    length = max(_BLOCK // len(trial.mixer.safest), 1) if trial.mixer else _BLOCK
    sizes = [min(CHUNK, trial.paths - first) for first in range(0, trial.paths, CHUNK)]
    for first in range(0, len(sizes), _GROUP):
        group = dict(enumerate(sizes[first : first + _GROUP], first))
        draws = [Draws(source, trial.key, trial.generator, *chunk) for chunk in group.items()]
        for block in (dates[k : k + length] for k in range(0, len(dates), length)):
            returns = together(*(functools.partial(each.over, block) for each in draws))
            for run in runs:
                for size in run.advance(group, draws, block, returns):
                    steps += size * len(block)
                    if progress is not None:
                        progress(steps // len(dates), len(runs) * trial.paths)
    return [run.outcome() for run in runs]


class _Run:
    """One strategy on its way through a trial, with what is kept of each path."""

    def __init__(
        self, strategy: Strategy, stress: float, trial: Trial, judge: Judge | None
    ) -> None:
        plan, first = strategy.plan, trial.start.period if trial.start else 0
        self.strategy, self.trial, self.judge = strategy, trial, judge
        self.books, self.trader = books(plan, trial.start), _trader(strategy, first)
        self.diary = None if plan.spending is None else income.diary(plan, first, judge)
        self.dates, self.retires = range(first, plan.periods), retirement(plan)
        self.shown = self.dates[:: math.ceil(len(self.dates) / FAN_DATES)]
        self.stress = stress
        self.states: dict[int, tuple[Account, Tally | None, UtilityTally | None]] = {}
        self.ends: dict[str, np.ndarray] = {}
        self.fan: list[list[np.ndarray]] = [[], []]  # of wealth and of spending, by date

    def advance(
        self, group: dict[int, int], draws: list[Draws], block: range, returns: list[list[Returns]]
    ) -> list[int]:
        """Take the chunks of a group through a block of dates, and return their sizes."""
        if block[0] == self.dates[0]:
            for (chunk, size), each in zip(group.items(), draws, strict=True):
                self._open(chunk, size, each)
        chunks = zip(group, returns, strict=True)
        jobs = [functools.partial(self._advance, chunk, block, drawn) for chunk, drawn in chunks]
        # A policy's decisions are most of its time, and other threads run while XLA makes them.
        traces = together(*jobs) if isinstance(self.trader, Optimal) else [job() for job in jobs]
        if 0 in group and traces[0]:
            by_date = (functools.partial(_summaries, date) for date in zip(*traces, strict=True))
            for columns, found in zip(
                self.fan, zip(*together(*by_date), strict=True), strict=False
            ):
                columns.extend(found)
        return list(group.values())

    def _open(self, chunk: int, size: int, draws: Draws) -> None:
        plan, start, judge = self.strategy.plan, self.trial.start, self.judge
        state = start.state if start else 0
        deaths = drawn_deaths(plan, self.dates[0], state, draws.lifetimes()) if plan.lives else None
        tally, utility = self.diary and Tally(self.diary, size), None
        if tally and judge and isinstance(judge.objective, LifetimeUtility):
            utility = UtilityTally(judge.objective, judge.plan, judge.prices, judge.value, size)
        self.states[chunk] = Account(self.books, self.trader, size, deaths), tally, utility

    @np.errstate(all="ignore")  # an overflow is reported once the paths have ended
    def _advance(self, chunk: int, block: range, returns: list[Returns]) -> list[Any]:
        """For each date that is shown, the living's wealth after trading and any spending."""
        (account, tally, _), trace = self.states[chunk], []
        for period, drawn in zip(block, returns, strict=True):
            if period == self.retires > self.dates[0]:
                self._keep(chunk, pot=account.stock + account.cash + account.estate)
            account.rebalance(period)
            self._count(chunk, period)
            if chunk < _GROUP and period in self.shown:
                shown = [account.stock + account.cash, account.received][: 1 + bool(tally)]
                trace.append([x[account.alive] for x in shown] if account.deaths else shown)
            account.grow(self._earned(drawn, account))
        if block[-1] == self.dates[-1]:
            self._close(chunk)
        return trace

    def _earned(self, drawn: Returns, account: Account) -> Returns:
        """The returns on what the account holds, under the stress."""
        if mixer := self.trial.mixer:
            logs = (
                drawn.stock - (self.stress * mixer.drag).astype(drawn.stock.dtype)
                if self.stress
                else drawn.stock
            )
            return mixer.returns(logs, account.weights, owes=account.cash.any())
        if not self.stress:
            return drawn
        drag = -math.expm1(-self.stress * float(self.strategy.plan.dt))
        return drawn._replace(stock=drawn.stock - drag * (1 + drawn.stock))

    def _count(self, chunk: int, period: int) -> None:
        account, tally, utility = self.states[chunk]
        if tally is not None:
            tally.add(period, account)
        if utility is not None:
            utility.add(period, account.received, account.need)

    def _close(self, chunk: int) -> None:
        (account, tally, utility), horizon = self.states[chunk], self.books.horizon
        account.close()
        self._count(chunk, horizon)
        del self.states[chunk]
        names = "cash", "surplus", "costs", "ruined_on", "overruled"
        self._keep(chunk, **{name: getattr(account, name) for name in names})
        ended = np.full(account.cash.size, horizon + 1)
        if account.deaths is not None:
            self._keep(chunk, ended=(ended := account.deaths.dates.max(axis=0)))
        if tally is not None:
            figures = {name: getattr(tally, name) for name in Income.__annotations__}
            self._keep(chunk, last=account.received, **figures)
        if utility is not None:
            utility.close(account.cash, np.minimum(ended, horizon))
            self._keep(chunk, **{name: getattr(utility.sums, name) for name in _SUMS})

    def _keep(self, chunk: int, **found: np.ndarray) -> None:
        for name, values in found.items():
            whole = self.ends.setdefault(name, np.empty(self.trial.paths, values.dtype))
            whole[chunk * CHUNK : (chunk + 1) * CHUNK] = values

    def outcome(self) -> Outcome:
        """The result, once every path has ended."""
        ends, plan = self.ends, self.strategy.plan
        ends["ruined"] = ruined = ends["ruined_on"] != NEVER
        counts = np.bincount(ends["ruined_on"][ruined], minlength=plan.periods + 1)
        ends["ruined_by"] = counts.cumsum() / ruined.size
        for name, values in ends.items():
            if name not in _SUMS:
                _require_finite(values, self.strategy)
            values.flags.writeable = False
        alive, last, utility = None, np.full(ruined.size, True), None
        if "ended" in ends:
            dead = np.bincount(ends["ended"], minlength=plan.periods + 2).cumsum()[:-1]
            alive, last = 1 - dead / ruined.size, ends["ended"] > plan.periods
        if self.judge and "utility" in ends:
            utility = Utilities(self.judge.value, *(ends[name] for name in _SUMS))
        periods, spent = np.append(self.shown, plan.periods), None
        wealth = np.transpose([*self.fan[0], _summary(ends["cash"][last])])
        fan = Fan(periods, periods * float(plan.dt), wealth[:-1], None, None)
        if self.diary is not None:
            spending = np.transpose([*self.fan[1], _summary(ends["last"][last])])
            fan = fan._replace(spending=spending[:-1], mean_spending=spending[-1])
            spent = Income(*(ends[name] for name in Income.__annotations__))
        return Outcome(
            self.strategy,
            ends["cash"],
            ends["surplus"],
            ends["costs"],
            ruined,
            fan,
            notes=self.trial.notes + _notes(self.strategy, float(ends["overruled"].mean())),
            chance_of_ruin_by_date=ends["ruined_by"],
            income=spent,
            pot_at_retirement=ends.get("pot"),
            chance_alive=alive,
            utility=utility,
            _judge=self.judge,
            _ruined_on=ends["ruined_on"],
        )


def _summaries(chunks: Sequence[list[np.ndarray]]) -> list[np.ndarray]:
    """Of each amount that the chunks show for one date."""
    return [_summary(np.concatenate(parts)) for parts in zip(*chunks, strict=True)]


@np.errstate(all="ignore")
def _summary(amounts: np.ndarray) -> np.ndarray:
    """The `QUANTILES` and then the mean. It sorts the amounts in place."""
    if not amounts.size:
        return np.full(len(QUANTILES) + 1, np.nan)
    amounts.sort()  # which is several times faster than NumPy's selection of quantiles
    position = np.multiply(QUANTILES, amounts.size - 1)
    below, above = (amounts[f(position).astype(int)] for f in (np.floor, np.ceil))
    return np.append(below + position % 1 * (above - below), amounts.mean(dtype=float))


def _trader(strategy: Strategy, first: int) -> Trader:
    if isinstance(strategy, Solved):
        return Optimal(strategy)
    rule = None if strategy.spending is None else spender(strategy.spending, strategy.plan, first)
    shares = strategy.shares if isinstance(strategy, CustomStrategy) else mixes.weights(strategy)
    share = traders.by_function(shares) if callable(shares) else traders.by_date(shares)
    return Weighted(share, rule, strategy.market.funds is not None)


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
