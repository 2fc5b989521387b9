"""The whole account of a policy, in order: what to do, what to expect, and what that rests on."""

import dataclasses
import datetime
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxmv.problem.mortality import ALIVE
from jaxmv.report import (
    advice,
    aims,
    annuity,
    assumptions,
    caution,
    fees,
    funds,
    income,
    life,
    lives,
    outcomes,
    outlook,
    survivor,
)
from jaxmv.report.blocks import Alert, Block, Facts, Heading
from jaxmv.report.dates import last_shown
from jaxmv.report.page import APPENDIX
from jaxmv.report.words import Units, chance, counted, exact, rounded
from jaxmv.strategies.annuity import Annuity
from jaxmv.strategies.comparison import Comparison
from jaxmv.strategies.decided import Today
from jaxmv.strategies.inflation import as_day
from jaxmv.strategies.mixes import ConstantMix
from jaxmv.strategies.outcome import Outcome
from jaxmv.strategies.policy import Policy

HIGH_RUIN = 0.05
"""From this chance of running out, a plan gets a warning."""

LIMITS = (
    "These figures come from a model, and hold only as far as its assumptions do. The expected "
    "return is the least certain of them. Taxes are left out, as is any fee not listed here."
)


@dataclasses.dataclass(frozen=True)
class Account:
    """All that a plan or a review has found, and how to put it.

    Attributes:
        now: the date from which `simulated` starts.
        money: a sentence on which money the amounts are in.
        at_start: in a review, the outcome from the plan's first date.
        doubt: a sentence on the expected return.
        notes: sentences on the rivals.
        state: who of a couple is alive now, as an index into `ALIVE`.
        annuity: the result of `best_annuity`, which the plan has bought.
        levels: the outcomes of a plan for life at several levels of caution.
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
    state: int = 0
    annuity: Annuity | None = None
    levels: Sequence[Outcome] = ()

    @property
    def _for_life(self) -> bool:
        return aims.is_for_life(self.policy.objective)

    @property
    def _premium(self) -> float:
        return 0.0 if self.annuity is None else float(self.annuity.amount)

    def blocks(self) -> list[Block]:
        """What to do and what to expect, most important first."""
        policy, now, simulated, units = self.policy, self.now, self.simulated, self.units
        ours, spends = simulated.outcomes[0], " and spend" * (policy.plan.spending is not None)
        blocks: list[Block] = [*heading(self._what(), self.title, self.date), self._lead()]
        if ours.chance_of_ruin >= HIGH_RUIN:
            remedy = "Spending less, starting later or a more careful aim would lower that."
            blocks.append(Alert(f"{income.running_out(ours, units)} {remedy}"))
        if outlived := lives.outliving(policy.plan):
            blocks.append(Alert(f"Take care: {outlived}."))
        blocks += [
            Heading("What to do now"),
            *advice.holdings(policy, now, units, self.state, self._premium),
            *annuity.section(self.annuity, units),
            Heading("What to expect"),
            *outlook.premise(policy.market, simulated.stress, self.money, self.doubt),
            outlook.expected(simulated, units),
            *caution.section(self.levels, ours, units, bool(self._premium)),
        ]
        if self.at_start is not None and 0 < now.period <= last_shown(self.at_start):
            since = outlook.since_start(self.at_start, ours, now, units)
            blocks += [Heading("Since the plan began"), *since]
        if incomes := (life.by_age if self._for_life else income.by_date)(ours, units):
            blocks += [Heading("The income to expect"), *incomes]
        blocks += [
            Heading(f"What to hold{spends} later"),
            aims.behaviour(policy, units),
            *advice.later(policy, ours, now.period, units, self.state),
            advice.picture(policy, ours, units, self.state),
        ]
        if not self.state:
            blocks += survivor.section(policy, ours, units)
        return blocks + self._beside_rivals()

    def _beside_rivals(self) -> list[Block]:
        simulated, units, paths = self.simulated, self.units, self.simulated.outcomes[0].wealth.size
        title, about = "How it may turn out", f"Wealth at the end, in {paths:,} simulated futures."
        if self._for_life:
            title = "Beside the usual rules"
            about = f"Each is followed through the same {paths:,} simulated lives and markets."
            about += " The rules have the annuity too." * bool(self._premium)
        return [
            Heading(title),
            " ".join([about, *simulated.notes, *self.notes, *self._mixes()]),
            *outcomes.outcomes(simulated, self.below, units),
            *([] if self._for_life else fees.table(simulated)),
            outcomes.picture(simulated, "simulated", units),
        ]

    def _mixes(self) -> list[str]:
        """A mix of funds is named after its largest holding alone."""
        if (menu := self.policy.market.funds) is None:
            return []
        rivals = (outcome.strategy for outcome in self.simulated.outcomes)
        mixes = dict.fromkeys(rival.weight for rival in rivals if isinstance(rival, ConstantMix))
        return [f"The mix has {funds.chiefly(menu, np.array(mix))}." for mix in mixes]

    def _what(self) -> str:
        plan = self.policy.plan
        what = f"plan for {counted(plan.horizon, 'year')}"
        if plan.partner is not None:
            what = f"plan for two lives, from ages {exact(plan.age)} and {exact(plan.partner.age)}"
        elif plan.mortality is not None:
            what = f"plan for life from age {exact(plan.age)}"
        if self.at_start is None:
            return f"A {what}"
        return f"A review at {self.units.when(self.now.period * float(plan.dt))} of a {what}"

    def _lead(self) -> str:
        policy, now, units, outcome = self.policy, self.now, self.units, self.simulated.outcomes[0]
        plan, words = policy.plan, []
        if self.at_start is not None and plan.partner is not None:
            words.append(f"{lives.STATES[ALIVE[self.state]]}.")
        if self._premium:
            words.append(f"Buy an annuity for {units.amount(self._premium)}.")
        span = "This year" if round(float(plan.dt), 6) == 1 else "Today"
        rate = f" ({units.about(now.spend / plan.dt)} a year)" * (
            self._for_life and span == "Today"
        )
        spend = f"spend {units.amount(now.spend)}{rate} and " * bool(now.spend)
        words.append(f"{span}, {spend}hold {advice.in_brief(policy, now, self.state)}.")
        words += [life.to_expect(outcome, units)] if self._for_life else self._to_expect()
        return " ".join(filter(None, [*words, outlook.if_worse(self.simulated, units)]))

    def _to_expect(self) -> list[str]:
        policy, now, units, outcome = self.policy, self.now, self.units, self.simulated.outcomes[0]
        plan, under_way, words = policy.plan, self.at_start is not None, []
        # A mean that was asked for is given exactly, and all else as in the tables.
        figures: Any = policy if policy.objective is None and not under_way else outcome
        paid, taken = assumptions.flows(plan, now.period + 1 if under_way else 0)
        if plan.spending is None:
            start = f"start with {units.stated(plan.wealth)}" * bool(plan.wealth)
            if under_way:
                start = f"have {units.amount(now.stock + now.cash + now.surplus + now.cost)}"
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
        return words


def heading(what: str, title: str | None, date: Any) -> list[Block]:
    """A page's title, and the line under it."""
    day = datetime.date.fromisoformat(str(as_day(date)))
    made = f"{day.day} {day:%B %Y}"
    return [Heading(title), f"{what}, {made}."] if title else [Heading(what), made]


def appendix(simulated: Comparison, facts: Sequence[tuple[str, str]]) -> list[Block]:
    """The market's and the plan's `facts`, and then the objective and the precision."""
    ours = simulated.outcomes[0]
    low, high = ours.mean_interval()
    precision = f"sampling may move the average ending by about {rounded((high - low) / 2, 1)}"
    policy = outcomes.policy_of(simulated.outcomes)
    solved = aims.facts(policy, "Solved" if ours.strategy is policy else "Adaptive")
    rows = [*facts, *solved, ("Precision", precision)]
    return [Heading(APPENDIX), LIMITS, Facts(rows)]
