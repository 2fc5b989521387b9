"""Following a policy through simulated and past returns, for `plan`, `review` and `glide`."""

import dataclasses
import warnings
from typing import Any

import jax

import jaxmv
from jaxmv.cli import records, terminal
from jaxmv.cli.market import Source, about_history
from jaxmv.cli.parsing import Given, refuse
from jaxmv.cli.problem import what_was_read
from jaxmv.cli.result import Result, point_rows
from jaxmv.cli.rivals import read_rivals
from jaxmv.problem import Plan
from jaxmv.problem.model import with_fields
from jaxmv.problem.mortality import ALIVE
from jaxmv.report import plan as report
from jaxmv.report.account import Account, appendix
from jaxmv.report.assumptions import money_basis
from jaxmv.report.back_test import back_test
from jaxmv.report.blocks import Block, Picture, figure_of
from jaxmv.report.caution import at_three_levels, figures_at_level
from jaxmv.report.words import Units
from jaxmv.strategies import decided, trial
from jaxmv.strategies.annuity import Annuity
from jaxmv.strategies.books import Start
from jaxmv.strategies.inflation import Prices, as_day
from jaxmv.strategies.review import review_of
from jaxmv.strategies.rivals import default_rivals
from jaxmv.strategies.sample import Strategy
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

    def compare(self, ours: Strategy, against: list[Strategy], task: str, **options: Any) -> Any:
        """Follow some strategies on this sampling, and show the progress of that `task`."""
        if start := self.checked.start:
            options |= {"start": start[:3], "alive": ALIVE[start.state]}
        with terminal.working(task) as progress:
            key, paths = jax.random.key(self.seed), self.checked.paths
            return jaxmv.compare(ours, key, paths, against=against, progress=progress, **options)

    def simulate(self, ours: Strategy, against: list[Strategy]) -> jaxmv.Comparison:
        """The same in their own market, and the first in a worse one."""
        stress = self.given.get("stress", trial.STRESS)
        return self.compare(ours, against, "Simulating", stress=stress)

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


def read_trials(given: Given, source: Source, plan: Plan, start: Start | None = None) -> Trials:
    """The rivals and the sampling that the flags ask for."""
    age = None if start else given.get("age")
    rivals = read_rivals(given.get("against", []), source.market, plan, age)
    key, paths = jax.random.key(given.get("seed", 0)), given.get("paths", _PATHS)
    funds = source.market.funds
    stand_in = jaxmv.ConstantMix(source.market, plan, funds.menu.portfolios[0] if funds else 0.0)
    begin = (start[:3], ALIVE[start.state]) if start else ()
    checked = trial.prepare(
        stand_in, key, paths, None, source.history, given.get("block_years"), *begin
    )
    return Trials(source, given, rivals, checked)


def follow(
    policy: jaxmv.Policy,
    trials: Trials,
    assumptions: tuple[list[tuple[str, str]], dict[str, Any]],
    age: float | None,
    prices: Prices | None = None,
    annuity: Annuity | None = None,
) -> Result:
    """Simulate and back-test, and set it all out.

    Args:
        assumptions: in words, and for JSON.
        age: at the start of the plan.
        prices: in a review, those of the money that the policy is in.
        annuity: the one that the plan has just bought.
    """
    source, given, start = trials.source, trials.given, trials.checked.start
    key, paths = jax.random.key(trials.seed), trials.checked.paths
    below, spends = given.get("below"), has_choice(policy.plan)
    usual: list[Strategy] = []
    notes: list[str] = []
    if not (spends and trials.rivals):
        with terminal.working("Finding rivals"):
            usual, notes = default_rivals(policy, trials.checked, most=4 if spends else 1)
    simulated = trials.simulate(policy, usual + trials.rivals)
    ours, matched = simulated.outcomes[0], bool(usual) and not spends
    with terminal.working("Comparing"):
        fees = simulated.fees
        at_start = start and jaxmv.simulate(policy, key, paths)
        levels = [] if start else at_three_levels(ours, key)
    if matched and start is None:
        notes.append("The first constant mix has the same average." if trials.rivals else _MATCHED)
    for caution in report.cautions(policy, ours, _SAFER_AIMS):
        warnings.warn(caution, stacklevel=1)

    state = start.state if start else 0
    review = start and review_of(policy, start, prices, simulated)
    now = decided.on_date(policy, *start) if start else decided.first_date(policy)
    money = review.money if review else money_basis(source.market)
    partner = policy.plan.partner if ALIVE[state] == "partner" else None
    units = Units(partner.age if partner else age, given.get("currency", ""), bool(state))
    day = as_day(given.get("date"))
    blocks = Account(
        policy,
        now,
        simulated,
        units,
        money,
        date=day,
        title=given.get("title"),
        below=below,
        at_start=at_start,
        doubt=source.doubt(),
        notes=notes,
        state=state,
        annuity=annuity,
        levels=levels,
    ).blocks()
    document: dict[str, Any] = {
        "assumptions": assumptions[1] | {"paths": paths, "seed": trials.seed},
        "date": str(day),
        "money": money,
        "point": point_rows(policy)[0],
        "today": records.today(policy, now, state),
        "simulated": records.comparison(simulated, matched, below, age, fees),
    }
    if levels:
        document["caution"] = list(map(figures_at_level, levels))
    if review is not None:
        document |= {"outlook": records.outlook(review), "price_level": review.price_level}
    tested, record = back_tested(simulated, trials, matched, units)
    blocks += [*tested, *closing(simulated, trials, assumptions[0])]
    age_now = None if units.age is None else units.age + now.period * float(policy.plan.dt)
    return Result(
        blocks,
        document | record,
        lambda: records.decisions(policy, age),
        lambda: figure_of(simulated.plot(age=age_now)),
        save=lambda: as_text(with_fields(policy, age=age)),
        market=source.market,
        money=money,
    )


def back_tested(
    simulated: jaxmv.Comparison, trials: Trials, matched: bool, units: Units
) -> tuple[list[Block], dict[str, Any]]:
    """The same strategies on the history, if there is one: in words, and for JSON."""
    if (history := trials.source.history) is None:
        return [], {}
    ours, *others = (outcome.strategy for outcome in simulated.outcomes)
    years, below = trials.given.get("block_years", trial.BLOCK_YEARS), trials.given.get("below")
    tested = trials.compare(ours, others, "Back-testing", history=history, block_years=years)
    blocks = back_test(tested, history, years, below, units)
    if trials.source.fit is None:
        blocks[-1:-1] = [f"Caution: {about_history(caution)}" for caution in history.cautions]
    age = units.age if ours.plan.mortality is None else ours.plan.age
    record = records.comparison(tested, matched, below, age)
    return blocks, {"back_test": record | {"block_years": years}}


def closing(
    simulated: jaxmv.Comparison, trials: Trials, facts: list[tuple[str, str]]
) -> list[Block]:
    """The appendix, with what was read and fitted."""
    blocks = [*appendix(simulated, [*facts, trials.futures()]), *what_was_read(trials.source)]
    if fit := trials.source.fit:
        blocks.append(Picture(lambda: figure_of(fit.plot()), "The returns and the fitted model."))
    return blocks
