"""Following a policy through simulated and past returns, as `plan` and `review` both do."""

import dataclasses
import functools
import math
import warnings
from typing import Any

import jax

import jaxmv
from jaxmv.cli import terminal
from jaxmv.cli.market import Source, about_history
from jaxmv.cli.parsing import Given, refuse
from jaxmv.cli.result import Result, point_rows
from jaxmv.cli.rivals import read_rivals
from jaxmv.problem import Plan
from jaxmv.report import income, outcomes
from jaxmv.report import plan as report
from jaxmv.report.blocks import Block, figure_of
from jaxmv.report.steps import Today
from jaxmv.strategies import trial
from jaxmv.strategies.outcome import QUANTILES, Strategy
from jaxmv.strategies.rivals import default_rivals
from jaxmv.strategies.spending import has_choice

_MATCHED = "The constant mix goes back on every date to the share that gives the same average."
_PATHS = 100_000
_SEEDS = range(2**32)


@dataclasses.dataclass(frozen=True)
class Trials:
    """What a policy is to be put through. Making one refuses whatever a simulation would."""

    source: Source
    given: Given
    rivals: list[Strategy]
    start: tuple[int, float, float] | None
    checked: trial.Trial

    @property
    def seed(self) -> int:
        """That of the random numbers."""
        return self.given.get("seed", 0)

    def futures(self) -> tuple[str, str]:
        """The sampling, as one of the assumptions."""
        return "Futures", f"{self.checked.paths:,} paths from seed {self.seed}"


def check_sampling(given: Given) -> None:
    """Refuse what can be refused before a history is read."""
    if "history" not in given:
        refuse(given, ["block_years"], "needs --history FILE")
    if given.get("seed", 0) not in _SEEDS:
        raise ValueError(f"--seed {given['seed']} must be from 0 to {_SEEDS[-1]:,}")


def read_trials(
    given: Given, source: Source, plan: Plan, start: tuple[int, float, float] | None = None
) -> Trials:
    """The rivals and the sampling that the flags ask for."""
    rivals = read_rivals(given.get("against", []), source.market, plan)
    key, paths = jax.random.key(given.get("seed", 0)), given.get("paths", _PATHS)
    stand_in = jaxmv.ConstantMix(source.market, plan, 0.0)
    checked = trial.prepare(
        stand_in, key, paths, None, source.history, given.get("block_years"), start
    )
    return Trials(source, given, rivals, start, checked)


def follow(
    policy: jaxmv.Policy,
    trials: Trials,
    now: Today,
    assumptions: tuple[list[Block], dict[str, Any]],
    age: float | None,
    review: Any = None,
) -> Result:
    """Simulate and back-test, and set it all out. `age` is that at the start of the plan."""
    source, given, paths = trials.source, trials.given, trials.checked.paths
    below, spends = given.get("below"), has_choice(policy.plan)
    usual: list[Strategy] = []
    notes: list[str] = []
    with terminal.working("Simulating") as progress:
        if not (spends and trials.rivals):
            usual, notes = default_rivals(policy, trials.checked, most=4 if spends else 1)
        compare = functools.partial(
            jaxmv.compare,
            policy,
            jax.random.key(trials.seed),
            paths,
            against=usual + trials.rivals,
            start=trials.start,
        )
        simulated = compare(progress=progress)
    matched = bool(usual) and not spends
    if matched and review is None:
        notes.append("The first constant mix has the same average." if trials.rivals else _MATCHED)
    for caution in report.cautions(policy, simulated.outcomes[0]):
        warnings.warn(caution, stacklevel=1)

    blocks = report.account(
        policy, now, simulated, age, below, review=review, doubt=source.doubt(), notes=notes
    )
    document = {
        "assumptions": assumptions[1] | {"paths": paths, "seed": trials.seed},
        "point": point_rows(policy)[0],
        "today": now._asdict(),
        "simulated": _record(simulated, matched, below, age),
    }
    if review is not None:
        document["outlook"] = _outlook(review)
    if (history := source.history) is not None:
        years = given.get("block_years", trial.BLOCK_YEARS)
        with terminal.working("Back-testing") as progress:
            tested = compare(history=history, block_years=years, progress=progress)
        blocks += outcomes.back_test(tested, history, years, below, age)
        if source.fit is None:
            blocks[-1:-1] = [f"Caution: {about_history(caution)}" for caution in history.cautions]
        document["back_test"] = _record(tested, matched, below, age) | {"block_years": years}
    return Result(
        [*blocks, *assumptions[0], report.LIMITS],
        document,
        lambda: (policy.table() if age is None else policy.table(age=age)).to_dict("records"),
        lambda: figure_of(simulated.plot(age=given.get("age"))),
        save=lambda path: policy.save(path),
        market=source.market,
    )


def _outlook(review: Any) -> dict[str, Any]:
    names = "mean", "std", "chance_of_ruin", "value", "expected_shortfall", "spending"
    return {name: getattr(review, name) for name in names}


def _record(
    comparison: jaxmv.Comparison, matched: bool, below: float | None, age: float | None
) -> dict[str, Any]:
    """The figures for JSON. If `matched`, the first rival is the mix with the policy's mean."""

    def figures(outcome: jaxmv.Outcome) -> dict[str, Any]:
        names = ("mean", "std", "value", "chance_of_ruin", "ruin_year")
        found = {name: getattr(outcome, name) for name in names} | {
            "ruin_age": outcome.ruin_year + (math.nan if age is None else age),
            "mean_interval": outcome.mean_interval(),
            "std_interval": outcome.std_interval(),
            "quantiles": {str(share): outcome.quantile(share) for share in QUANTILES},
            "expected_shortfall": outcome.expected_shortfall(),
            "mean_surplus": outcomes.mean_of(outcome, "surplus"),
            "mean_costs": outcomes.mean_of(outcome, "costs"),
        }
        if outcome.income is not None:
            means = {name: each.mean(dtype=float) for name, each in vars(outcome.income).items()}
            found["income"] = means | {"yearly": income.yearly(outcome)}
        if below is not None:
            found |= {"below": below, "chance_below": outcome.chance_below(below)}
        return found

    ours, *others = comparison.outcomes
    mix: Any = others.pop(0) if matched else None
    return {
        "policy": figures(ours),
        "constant_mix": mix and {"weight": mix.strategy.weight, **figures(mix)},
        "rivals": [{"name": str(other.strategy), **figures(other)} for other in others],
        "notes": comparison.notes,
    }
