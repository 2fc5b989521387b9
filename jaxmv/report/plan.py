"""The whole account of a policy, and `write_report`, which makes it a page."""

import dataclasses
import datetime
import os
import warnings
from collections.abc import Sequence
from typing import Any

import jax
from jaxtyping import PRNGKeyArray

from jaxmv._files import atomic_write
from jaxmv.history.history import History
from jaxmv.problem.rules import shown
from jaxmv.report import advice, aims, assumptions, income, outcomes, outlook
from jaxmv.report.back_test import back_test
from jaxmv.report.blocks import Alert, Block, Facts, Heading, Picture, figure_of
from jaxmv.report.page import APPENDIX, page
from jaxmv.report.words import Units, chance, counted, rounded
from jaxmv.strategies.comparison import Comparison, compare
from jaxmv.strategies.decided import Today, first_date
from jaxmv.strategies.inflation import as_day
from jaxmv.strategies.outcome import Outcome
from jaxmv.strategies.policy import Policy
from jaxmv.strategies.sample import as_number
from jaxmv.strategies.spending import has_choice
from jaxmv.strategies.trial import BLOCK_YEARS, STRESS

HIGH_RUIN = 0.05
"""From this chance of running out, a plan gets a warning."""

LIMITS = (
    "These figures come from a model, and hold only as far as its assumptions do. The expected "
    "return is the least certain of them. Taxes are left out, as is any fee not listed here."
)
_SAFER_AIMS = "objective=Goal(0)", "objective=MeanShortfall()"


@dataclasses.dataclass(frozen=True)
class Account:
    """All that a plan or a review has found, and how to put it.

    Attributes:
        now: the date from which `simulated` starts.
        money: a sentence on which money the amounts are in.
        at_start: in a review, the outcome from the plan's first date.
        doubt: a sentence on the expected return.
        notes: sentences on the rivals.
    """

    policy: Policy
    now: Today
    simulated: Comparison
    units: Units
    money: str
    date: Any = None
    title: str | None = None
    below: float | None = None
    at_start: Outcome | None = None
    doubt: str = ""
    notes: Sequence[str] = ()

    def blocks(self) -> list[Block]:
        """What to do and what to expect, most important first."""
        policy, now, simulated, units = self.policy, self.now, self.simulated, self.units
        ours, spends = simulated.outcomes[0], " and spend" * (policy.plan.spending is not None)
        blocks: list[Block] = [*self._heading(), self._lead()]
        if ours.chance_of_ruin >= HIGH_RUIN:
            remedy = "Spending less, starting later or a more careful aim would lower that."
            blocks.append(Alert(f"{income.running_out(ours, units)} {remedy}"))
        blocks += [
            Heading("What to do now"),
            *advice.holdings(policy, now, units),
            Heading("What to expect"),
            *outlook.premise(policy.market, simulated.stress, self.money, self.doubt),
            outlook.expected(simulated, units),
        ]
        if self.at_start is not None and now.period:
            since = outlook.since_start(self.at_start, ours, now, units)
            blocks += [Heading("Since the plan began"), *since]
        if incomes := income.by_date(ours, units):
            blocks += [Heading("The income to expect"), *incomes]
        about = [f"Wealth at the end, in {ours.wealth.size:,} simulated futures.", *simulated.notes]
        return [
            *blocks,
            Heading(f"What to hold{spends} later"),
            aims.behaviour(policy, units),
            *advice.later(policy, ours, now.period, units),
            Picture(
                lambda: figure_of(policy._plot(None, units.age, units.currency)),
                f"What to hold{spends}, by date and wealth.",
            ),
            Heading("How it may turn out"),
            " ".join([*about, *self.notes]),
            *outcomes.outcomes(simulated, self.below, units),
            outcomes.picture(simulated, "simulated", units),
        ]

    def appendix(self, facts: Sequence[tuple[str, str]]) -> list[Block]:
        """The market's and the plan's `facts`, and then the objective and the precision."""
        ours = self.simulated.outcomes[0]
        low, high = ours.mean_interval()
        precision = f"sampling may move the average ending by about {rounded((high - low) / 2, 1)}"
        rows = [*facts, *aims.facts(self.policy), ("Precision", precision)]
        return [Heading(APPENDIX), LIMITS, Facts(rows)]

    def _heading(self) -> list[Block]:
        plan, day = self.policy.plan, datetime.date.fromisoformat(str(as_day(self.date)))
        what = f"plan for {counted(plan.horizon, 'year')}"
        if self.at_start is not None:
            what = f"review at {self.units.when(self.now.period * float(plan.dt))} of a {what}"
        made = f"{day.day} {day:%B %Y}"
        if self.title:
            return [Heading(self.title), f"A {what}, {made}."]
        return [Heading(f"A {what}"), made]

    def _lead(self) -> str:
        policy, now, units, outcome = self.policy, self.now, self.units, self.simulated.outcomes[0]
        plan, under_way = policy.plan, self.at_start is not None
        # A mean that was asked for is given exactly, and all else as in the tables.
        figures: Any = policy if policy.objective is None and not under_way else outcome
        paid, taken = assumptions.flows(plan, now.period + 1 if under_way else 0)
        wealth = now.stock + now.cash
        span = "This year" if round(float(plan.dt), 6) == 1 else "Today"
        spend = f"spend {units.amount(now.spend)} and " * bool(now.spend)
        words = [f"{span}, {spend}hold {now.stock / wealth if now.stock else 0:.0%} in stock."]
        if plan.spending is None:
            start = f"start with {units.stated(plan.wealth)}" * bool(plan.wealth)
            if under_way:
                start = f"have {units.amount(wealth + now.surplus + now.cost)}"
            flows = [start, f"pay in {units.stated(paid)} over the years" * bool(paid)]
            flows.append(f"take out {units.stated(taken)} over the years" * bool(taken))
            words.append(f"You {' and '.join(filter(None, flows))}.")
        if event := aims.chance_of(policy, units):
            how_likely = chance(float(figures.value)) if figures.value else "nil"
            words.append(f"The chance of {event} is {how_likely}.")
        words.append(income.to_expect(outcome, units))
        if outcome.chance_of_ruin or taken or plan.spending is not None:
            words.append(income.running_out(outcome, units))
        scale = max(abs(float(figures.mean)), float(figures.std))
        words.append(f"On average the plan ends with {units.ending(figures.mean, scale)}.")
        if plan.spending is None and outcome.std > 1e-3 * scale:
            bad = units.ending(outcome.quantile(0.05), scale)
            words.append(f"In 1 future in 20 it ends with {bad}, or worse.")
        return " ".join(filter(None, [*words, outlook.if_worse(self.simulated, units)]))


def write_report(
    policy: Policy,
    path: str | os.PathLike[str],
    *,
    against: Any = None,
    history: History | None = None,
    age: float | None = None,
    below: float | None = None,
    stress: float = STRESS,
    title: str | None = None,
    currency: str = "",
    date: Any = None,
    key: PRNGKeyArray | None = None,
    paths: int = 100_000,
) -> None:
    """Write the page of `jaxmv plan --report`: one HTML file that loads nothing else.

    Args:
        policy: from `solve` or `load_policy`.
        path: the file. It is replaced only by a complete one.
        against: rivals, as for `compare`.
        history: adds a back-test on these returns.
        age: today's age, to give ages in place of years. By default, any that was saved.
        below: adds the chance of ending with less than this.
        stress: the policy is also shown when stocks earn this much less a year, unless it is 0.
        title: the page's heading.
        currency: a sign to put before amounts, such as "$".
        date: the page's date; by default, today.
        key, paths: of the simulation. The key is `jax.random.key(0)` by default.
    """
    if not isinstance(policy, Policy):
        raise TypeError(f"policy={shown(policy)} must be a Policy, from jaxmv.solve")
    for name, text in (("title", "" if title is None else title), ("currency", currency)):
        if not isinstance(text, str):
            raise TypeError(f"{name}={shown(text)} must be text")
    key, market = jax.random.key(0) if key is None else key, policy.market
    below = None if below is None else as_number("below", below)
    units, date = Units(policy._age(age), currency), as_day(date)
    with atomic_write(path) as file:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            simulated = compare(policy, key, paths, against=against, stress=stress)
            money = assumptions.money_basis(market)
            account = Account(
                policy, first_date(policy), simulated, units, money, date, title, below
            )
            blocks = account.blocks()
            if history is not None:
                rivals = [outcome.strategy for outcome in simulated.outcomes[1:]]
                tested = compare(policy, key, paths, against=rivals, history=history)
                blocks += back_test(tested, history, BLOCK_YEARS, below, units)
        facts = assumptions.market_facts(market, assumptions.origin(market))
        facts += [("Caution", caution) for caution in assumptions.market_cautions(market)]
        blocks += account.appendix(facts + assumptions.plan_facts(policy.plan))
        if history is not None:
            blocks += [Heading("What was read"), Facts(assumptions.history_facts(history))]
        raised = list(dict.fromkeys(str(w.message) for w in caught if w.category is UserWarning))
        file.write(
            page(blocks, [*raised, *_doubts(policy), *cautions(policy, simulated.outcomes[0])])
        )
    for message in raised:
        warnings.warn(message, stacklevel=2)


def cautions(policy: Policy, outcome: Outcome, safer: tuple[str, str] = _SAFER_AIMS) -> list[str]:
    """Where following the policy could do harm, each with its remedy.

    `safer` are how the reader asks for a goal of zero, and for guarding the worst outcomes.
    """
    if outcome.chance_of_ruin < HIGH_RUIN:
        return []
    plan, objective = policy.plan, policy.objective
    if has_choice(plan):
        remedy = "lower the least spending, or give the worst outcomes a higher weight"
    elif objective is not None and objective.IS_CHANCE and objective.target == 0:
        remedy = "no strategy ends in debt less often, so take out less"
    else:
        remedy = f"{safer[0]} makes ending in debt least likely"
        if objective is None or not objective.SEEKS_THRESHOLD:
            remedy += f", and {safer[1]} guards the worst outcomes"
        costs = bool(plan.fixed_cost or plan.proportional_cost)
        remedy += " (in a plan without trading costs)" * costs + "; or take out less"
    return [f"the money runs out in {chance(outcome.chance_of_ruin)} of futures: {remedy}"]


def _doubts(policy: Policy) -> list[str]:
    if not int(policy.status):
        return []
    return [f"the solver flagged this policy with status {int(policy.status)}: see jaxmv.Status"]
