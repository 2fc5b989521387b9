"""`compare`: a policy beside simpler strategies, all on the same returns."""

import dataclasses
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from jaxtyping import PRNGKeyArray

from jaxmv.frontiers.refinement import Progress
from jaxmv.history.history import History
from jaxmv.problem import Market
from jaxmv.strategies.mixes import ConstantMix, GlidePath
from jaxmv.strategies.outcome import Outcome, Strategy, as_table, as_text, named
from jaxmv.strategies.policy import Policy
from jaxmv.strategies.simulation import as_sentence, check_strategy, prepare, run

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclasses.dataclass(frozen=True, eq=False)
class Comparison:
    """The result of `compare`.

    Attributes:
        outcomes: one for each strategy, the policy's first. Path i has the same returns in all.
        notes: cautions, and any default rival that does not exist, as sentences.
    """

    outcomes: tuple[Outcome, ...]
    notes: tuple[str, ...]

    def table(self, below: float | None = None) -> "pd.DataFrame":
        """One row a statistic, one column a strategy. `below` adds the chance of less than it."""
        return as_table(named(self.outcomes), below)

    def plot(self, axes: "Sequence[Axes] | None" = None) -> "tuple[Axes, Axes]":
        """Draw the first fan chart and every distribution, on two `axes` or new ones."""
        from jaxmv.plot.outcome import plot_outcomes

        return plot_outcomes(named(self.outcomes), axes)

    def __str__(self) -> str:
        return as_text(named(self.outcomes), self.notes)


def compare(
    policy: Strategy,
    key: PRNGKeyArray,
    paths: int = 100_000,
    *,
    against: Strategy | Sequence[Strategy] | None = None,
    market: Market | None = None,
    history: History | None = None,
    block_years: float | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Run a policy and its rivals on common random numbers, to see what it gains and loses.

    Args:
        against: strategies with the same dates. By default, the constant mix and the glide path
            that have the policy's mean in the policy's own market. All of them run in that market
            unless `market` or `history` is given. The other arguments are those of `simulate`.
    """
    check_strategy("policy", policy)
    trial = prepare(policy, key, paths, market, history, block_years)
    rivals, notes = _same_mean(policy) if against is None else (_as_rivals(against, policy), [])
    if isinstance(policy, Policy) and policy.plan.withdraw_surplus:
        notes.append(
            "Only an optimal strategy has a target and withdraws surplus. It is left out of final "
            "wealth, and counted in the rows with surplus and in the chance of beating the first."
        )
    return Comparison(tuple(run([policy, *rivals], trial, progress)), (*trial.notes, *notes))


def _same_mean(policy: Strategy) -> tuple[list[Strategy], list[str]]:
    if not isinstance(policy, Policy):
        raise TypeError(f"against is missing: give the strategies to compare with {policy}")
    rivals: list[Strategy] = []
    notes = []
    for kind in (ConstantMix, GlidePath):
        try:
            rivals.append(kind.matching(policy))
        except ValueError as error:
            notes.append(as_sentence(error))
    return rivals, notes


def _as_rivals(against: Any, policy: Strategy) -> list[Strategy]:
    rivals = list(against) if isinstance(against, list | tuple) else [against]
    ours = policy.plan
    for rival in rivals:
        check_strategy("against", rival)
        plan = rival.plan
        if plan.periods != ours.periods or not math.isclose(plan.horizon, ours.horizon):
            raise ValueError(
                f"against has horizon={plan.horizon:g} and periods={plan.periods}, but the policy "
                f"has {ours.horizon:g} and {ours.periods}: the same returns need the same dates"
            )
    return rivals
