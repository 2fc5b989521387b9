"""Following a policy through simulated and past returns, as `plan` and `review` both do."""

import dataclasses
import functools
import math
import warnings
from typing import Any

import jax
import numpy as np

import jaxmv
from jaxmv.cli import terminal
from jaxmv.cli.market import Source, about_history
from jaxmv.cli.parsing import Given, refuse
from jaxmv.cli.problem import what_was_read
from jaxmv.cli.result import Result, point_rows
from jaxmv.cli.rivals import read_rivals
from jaxmv.problem import Plan
from jaxmv.problem.model import with_fields
from jaxmv.report import income, outcomes
from jaxmv.report import plan as report
from jaxmv.report.assumptions import money_basis
from jaxmv.report.back_test import back_test
from jaxmv.report.blocks import Picture, figure_of
from jaxmv.report.words import Units
from jaxmv.strategies import decided, trial
from jaxmv.strategies.inflation import Prices, as_day
from jaxmv.strategies.review import review_of
from jaxmv.strategies.rivals import default_rivals
from jaxmv.strategies.sample import QUANTILES, Strategy
from jaxmv.strategies.serialization.policy_file import as_text
from jaxmv.strategies.spending import has_choice

_SAFER_AIMS = "--goal 0", "--protect-worst 5%"
_MATCHED = "The constant mix goes back on every date to the share that gives the same average."
_PATHS = 100_000
_SEEDS = range(2**32)


@dataclasses.dataclass(frozen=True)
class Trials:
    """What a policy is to be put through. Making one refuses whatever a simulation would."""

    source: Source
    given: Given
    rivals: list[Strategy]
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
    trial.as_stress(given.get("stress", trial.STRESS))
    as_day(given.get("date"))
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
    return Trials(source, given, rivals, checked)


def follow(
    policy: jaxmv.Policy,
    trials: Trials,
    assumptions: tuple[list[tuple[str, str]], dict[str, Any]],
    age: float | None,
    prices: Prices | None = None,
) -> Result:
    """Simulate and back-test, and set it all out.

    Args:
        assumptions: in words, and for JSON.
        age: at the start of the plan.
        prices: in a review, those of the money that the policy is in.
    """
    source, given, start = trials.source, trials.given, trials.checked.start
    key, paths = jax.random.key(trials.seed), trials.checked.paths
    below, spends = given.get("below"), has_choice(policy.plan)
    usual: list[Strategy] = []
    notes: list[str] = []
    with terminal.working("Simulating") as progress:
        if not (spends and trials.rivals):
            usual, notes = default_rivals(policy, trials.checked, most=4 if spends else 1)
        compare = functools.partial(
            jaxmv.compare, policy, key, paths, against=usual + trials.rivals, start=start
        )
        simulated = compare(progress=progress, stress=given.get("stress", trial.STRESS))
        at_start = start and jaxmv.simulate(policy, key, paths)
    matched = bool(usual) and not spends
    if matched and start is None:
        notes.append("The first constant mix has the same average." if trials.rivals else _MATCHED)
    for caution in report.cautions(policy, simulated.outcomes[0], _SAFER_AIMS):
        warnings.warn(caution, stacklevel=1)

    review = start and review_of(policy, start, prices, simulated)
    now = decided.on_date(policy, *start) if start else decided.first_date(policy)
    money = review.money if review else money_basis(source.market)
    units, day = Units(age, given.get("currency", "")), as_day(given.get("date"))
    heading = day, given.get("title")
    account = report.Account(
        policy, now, simulated, units, money, *heading, below, at_start, source.doubt(), notes
    )
    blocks = account.blocks()
    document: dict[str, Any] = {
        "assumptions": assumptions[1] | {"paths": paths, "seed": trials.seed},
        "date": str(day),
        "money": money,
        "point": point_rows(policy)[0],
        "today": now._asdict(),
        "simulated": _record(simulated, matched, below, age),
    }
    if review is not None:
        document |= {"outlook": _outlook(review), "price_level": review.price_level}
    if (history := source.history) is not None:
        years = given.get("block_years", trial.BLOCK_YEARS)
        with terminal.working("Back-testing") as progress:
            tested = compare(history=history, block_years=years, progress=progress)
        blocks += back_test(tested, history, years, below, units)
        if source.fit is None:
            blocks[-1:-1] = [f"Caution: {about_history(caution)}" for caution in history.cautions]
        document["back_test"] = _record(tested, matched, below, age) | {"block_years": years}
    blocks += [*account.appendix([*assumptions[0], trials.futures()]), *what_was_read(source)]
    if fit := source.fit:
        blocks.append(Picture(lambda: figure_of(fit.plot()), "The returns and the fitted model."))
    age_now = None if age is None else age + now.period * float(policy.plan.dt)
    return Result(
        blocks,
        document,
        lambda: policy.table(age=age).to_dict("records"),
        lambda: figure_of(simulated.plot(age=age_now)),
        save=lambda: as_text(with_fields(policy, age=age)),
        market=source.market,
        money=money,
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
        found: dict[str, Any] = {name: getattr(outcome, name) for name in names} | {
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
            found["income"] = means | {"yearly": income.yearly(outcome, name="total")}
            found["income"]["yearly_received"] = income.yearly(outcome)
        if (pot := outcome.pot_at_retirement) is not None:
            found["pot_at_retirement"] = {str(q): np.quantile(pot, q) for q in QUANTILES}
        if (replay := outcome.replay) is not None:
            dates = {"starts": replay.starts.astype(str), "worst_start": str(replay.worst_start)}
            found["replay"] = vars(replay) | dates
        if below is not None:
            found |= {"below": below, "chance_below": outcome.chance_below(below)}
        return found

    (ours, *others), stressed = comparison.outcomes, comparison.stressed
    mix: Any = others.pop(0) if matched else None
    return {
        "policy": figures(ours),
        "constant_mix": mix and {"weight": mix.strategy.weight, **figures(mix)},
        "rivals": [{"name": str(other.strategy), **figures(other)} for other in others],
        "stressed": stressed and {"stress": comparison.stress, **figures(stressed)},
        "notes": comparison.notes,
    }
