"""`compare`: a policy beside simpler strategies, all on the same returns."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from jaxtyping import PRNGKeyArray
from numpy.typing import ArrayLike

from jaxmv.frontiers.refinement import Progress
from jaxmv.history.fund_history import FundHistory
from jaxmv.history.history import History
from jaxmv.problem import Market
from jaxmv.strategies import charts
from jaxmv.strategies.fees import fees
from jaxmv.strategies.outcome import Outcome
from jaxmv.strategies.rivals import default_rivals, given_rivals
from jaxmv.strategies.sample import Strategy, named
from jaxmv.strategies.simulation import all_notes, run
from jaxmv.strategies.solved import Solved
from jaxmv.strategies.tables import as_table, as_text
from jaxmv.strategies.trial import as_stress, check_strategy, prepare

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

Rival = Strategy | ArrayLike | Callable[..., Any]


@dataclasses.dataclass(frozen=True, eq=False)
class Comparison:
    """The result of `compare`.

    Attributes:
        outcomes: one for each strategy, the policy's first. Path i has the same returns in all.
        notes: cautions, and any default rival that does not exist, as sentences.
        stressed: the first strategy, unchanged, when stocks earn `stress` less a year, if that was
            asked for.
    """

    outcomes: tuple[Outcome, ...]
    notes: tuple[str, ...]
    stressed: Outcome | None = None
    stress: float = 0.0
    _as_solved: bool = False  # the first strategy is a policy, in its own market from its start

    @functools.cached_property
    def fees(self) -> tuple[float, ...] | None:
        """What each rival costs: the yearly fee at which the policy would be only as good.

        That is by its objective, or for mean-variance by the std at the rival's mean. It is 0 for a
        rival that is as good, and infinite beyond about 10%. It takes a few solves. None unless a
        policy was run from its first date in its own market.
        """
        ours, *rivals = self.outcomes
        judged = ours.value is not None or getattr(ours.strategy, "objective", None) is None
        return fees(ours, rivals) if self._as_solved and judged and rivals else None

    def table(self, below: float | None = None, age: float | None = None) -> "pd.DataFrame":
        """One row a statistic, one column a strategy. See `Outcome.table`."""
        return as_table(self._columns(), below, age, self.fees)

    def plot(
        self, axes: "Sequence[Axes] | None" = None, age: float | None = None
    ) -> "tuple[Axes, Axes]":
        """Draw the first strategy's fans, with the others over them. See `Outcome.plot`."""
        return charts.draw(named(self.outcomes), axes, age)

    def __str__(self) -> str:
        return as_text(self._columns(), self.notes, self.fees)

    def _columns(self) -> dict[str, Outcome]:
        columns = named(self.outcomes)
        if self.stressed is not None:
            columns[f"{next(iter(columns))}, stocks -{100 * self.stress:g}%"] = self.stressed
        return columns


def compare(
    policy: Strategy,
    key: PRNGKeyArray,
    paths: int = 100_000,
    *,
    against: Rival | Sequence[Rival] | None = None,
    market: Market | None = None,
    history: History | FundHistory | None = None,
    block_years: float | None = None,
    progress: Progress | None = None,
    start: tuple[int, float, float] | None = None,
    stress: float = 0.0,
    alive: str = "both",
) -> Comparison:
    """Run a policy and its rivals on common random numbers, to see what it gains and loses.

    Args:
        against: strategies with the same dates. One share a date, or a function of (period,
            wealth), stands for a `CustomStrategy` with the policy's plan. With funds, so does a
            row of shares a date, and one row is a `ConstantMix`. By default, the constant
            mix and the glide path that have the policy's mean in the policy's own market; or, with
            a range of spending, the four `SpendingRule`s with 60% in stock. All of them run in
            that market unless `market` or `history` is given.
        stress: also run the policy, unchanged and on the same draws, when stocks earn this much
            less a year (0.02 for two points). Funds lose it in proportion to their volatility.

    The other arguments are those of `simulate`.
    """
    check_strategy("policy", policy)
    trial = prepare(policy, key, paths, market, history, block_years, start, alive)
    stress = as_stress(stress)
    notes: list[str] = []
    if against is not None:
        rivals = given_rivals(against, policy, market)
    elif isinstance(policy, Solved):
        rivals, notes = default_rivals(policy, trial)
    else:
        raise TypeError(f"against is missing: give the strategies to compare with {policy}")
    if isinstance(policy, Solved) and policy.plan.withdraw_surplus:
        notes.append(
            "Only an optimal strategy has a target and withdraws surplus. It is left out of final "
            "wealth, and counted in the rows with surplus and in the chance of beating the first."
        )
    outcomes = run([policy, *rivals], trial, progress, stress)
    stressed = outcomes.pop() if stress else None
    if any(each.utility is not None and each.utility.is_unbounded for each in outcomes):
        notes.append(
            "A strategy that ever has nothing above the essentials, or for heirs who count, "
            "is worth only the essentials, and no fee is as bad as that."
        )
    as_solved = isinstance(policy, Solved) and all(x is None for x in (market, history, start))
    return Comparison(tuple(outcomes), all_notes(outcomes, notes), stressed, stress, as_solved)
