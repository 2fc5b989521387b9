"""The whole account of a policy, and `write_report`, which makes it a page."""

import os
import warnings
from collections.abc import Sequence
from typing import Any

import jax
from jaxtyping import PRNGKeyArray

from jaxmv._files import atomic_write
from jaxmv.history.history import History
from jaxmv.problem.objectives import Goal, Shortfall
from jaxmv.problem.rules import shown
from jaxmv.report import advice, aims, assumptions, income, outcomes, steps
from jaxmv.report.blocks import Block, Facts, Heading, Picture, figure_of
from jaxmv.report.page import page
from jaxmv.report.steps import Today
from jaxmv.report.words import (
    chance,
    counted,
    exact,
    money,
    payment,
    rounded,
    when,
)
from jaxmv.strategies.comparison import Comparison, compare
from jaxmv.strategies.outcome import Outcome, as_number, clock
from jaxmv.strategies.policy import Policy
from jaxmv.strategies.spending import has_choice
from jaxmv.strategies.trial import BLOCK_YEARS

HIGH_RUIN = 0.05
"""From this chance of running out, a plan gets a warning."""

LIMITS = (
    "These figures come from a model, and hold only as far as its assumptions do. The expected "
    "return is the least certain of them. Taxes are left out, as is any fee not listed above."
)


def write_report(
    policy: Policy,
    path: str | os.PathLike[str],
    *,
    against: Any = None,
    history: History | None = None,
    age: float | None = None,
    below: float | None = None,
    key: PRNGKeyArray | None = None,
    paths: int = 100_000,
) -> None:
    """Write the page of `jaxmv plan --report`: one HTML file that loads nothing else.

    Args:
        policy: from `solve` or `load_policy`.
        path: the file. It is replaced only by a complete one.
        against: rivals, as for `compare`.
        history: adds a back-test on these returns.
        age: today's age, to give ages in place of years.
        below: adds the chance of ending with less than this.
        key, paths: of the simulation. The key is `jax.random.key(0)` by default.
    """
    if not isinstance(policy, Policy):
        raise TypeError(f"policy={shown(policy)} must be a Policy, from jaxmv.solve")
    key = jax.random.key(0) if key is None else key
    below = None if below is None else as_number("below", below)
    with atomic_write(path) as file:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            simulated = compare(policy, key, paths, against=against)
            age = None if age is None else clock(simulated.outcomes[0], age)[1]
            blocks = account(policy, steps.first_date(policy), simulated, age, below)
            if history is not None:
                rivals = [outcome.strategy for outcome in simulated.outcomes[1:]]
                tested = compare(policy, key, paths, against=rivals, history=history)
                blocks += outcomes.back_test(tested, history, BLOCK_YEARS, below, age)
        market = policy.market
        facts = assumptions.market_facts(market, assumptions.origin(market))
        blocks += [Heading("Assumptions"), Facts(facts + assumptions.plan_facts(policy.plan))]
        if history is not None:
            blocks += [Heading("What was read"), Facts(assumptions.history_facts(history))]
        raised = list(dict.fromkeys(str(w.message) for w in caught if w.category is UserWarning))
        said = [*raised, *_doubts(policy), *cautions(policy, simulated.outcomes[0])]
        file.write(page([*blocks, LIMITS], said))
    for message in raised:
        warnings.warn(message, stacklevel=2)


def account(
    policy: Policy,
    now: Today,
    simulated: Comparison,
    age: float | None,
    below: float | None,
    *,
    review: Any = None,
    doubt: str = "",
    notes: Sequence[str] = (),
) -> list[Block]:
    """What to do and what to expect, most important first.

    Args:
        now: the date from which `simulated` starts.
        age: at the start of the plan, which is not today in a review.
        review: the policy's `Review` of today's holdings, if it is under way.
        doubt: a sentence on the expected return.
        notes: sentences on the rivals.
    """
    plan, ours = policy.plan, simulated.outcomes[0]
    title = f"plan for {counted(plan.horizon, 'year')}"
    year = when(now.period * float(plan.dt), age)
    spends = " and spend" * (plan.spending is not None)
    about_rivals = [*simulated.notes, *notes]
    blocks: list[Block] = [
        Heading(f"A {title}" if review is None else f"A review at {year} of a {title}"),
        _lead(policy, now, ours, age, review),
        *advice.premise(policy.market, doubt),
        Heading("What to do now"),
        *advice.holdings(policy, now),
        Heading("What the plan aims for" + ", as seen at its start" * (review is not None)),
        *aims.explained(policy),
        Heading(f"What to hold{spends} later"),
        *advice.later(policy, ours, now.period, age),
        Picture(
            lambda: figure_of(policy.plot() if age is None else policy.plot(age=age)),
            f"What to hold{spends}, by date and wealth.",
        ),
    ]
    if incomes := income.by_date(ours, age):
        blocks += [Heading("The income to expect"), *incomes]
    return [
        *blocks,
        Heading("How it may turn out"),
        " ".join([f"Wealth at the end, in {ours.wealth.size:,} simulated futures.", *about_rivals]),
        *outcomes.outcomes(simulated, below),
        outcomes.picture(simulated, "simulated", age),
    ]


def cautions(policy: Policy, outcome: Outcome) -> list[str]:
    """Where following the policy could do harm, each with its remedy."""
    plan, objective, found = policy.plan, policy.objective, []
    costs = bool(plan.fixed_cost or plan.proportional_cost)
    if outcome.chance_of_ruin >= HIGH_RUIN:
        if has_choice(plan):
            remedy = "lower the least spending, or give the worst outcomes a higher weight"
        elif isinstance(objective, Goal) and objective.amount == 0:
            remedy = "no strategy ends in debt less often, so take out less"
        else:
            remedy = "objective=Goal(0) makes ending in debt least likely"
            if not isinstance(objective, Shortfall):
                remedy += ", and objective=MeanShortfall() guards the worst outcomes"
            remedy += " (in a plan without trading costs)" * costs + "; or take out less"
        found.append(f"the money runs out in {chance(outcome.chance_of_ruin)} of futures: {remedy}")
    if costs and not plan.withdraw_surplus:
        how = "pay the fee for no trade" if plan.fixed_cost else "trade"
        found.append(
            f"once past its target, this plan may {how} only to lose money: "
            "withdraw_surplus=True takes the extra money out instead"
        )
    return found


def _doubts(policy: Policy) -> list[str]:
    if not int(policy.status):
        return []
    return [f"the solver flagged this policy with status {int(policy.status)}: see jaxmv.Status"]


def _lead(policy: Policy, now: Today, outcome: Outcome, age: float | None, review: Any) -> str:
    plan, figures = policy.plan, policy if review is None else review
    ends = (
        f"On average the plan ends with {rounded(float(figures.mean), 4)}, give or take "
        f"{rounded(float(figures.std), 4)} (the standard deviation)."
    )
    paid, taken = assumptions.flows(plan, 0 if review is None else now.period + 1)
    fails = outcome.chance_of_ruin or taken or plan.spending is not None
    ruin = income.running_out(outcome, age) if fails else ""
    wealth = now.stock + now.cash
    if plan.spending is not None:
        span = "This year" if round(float(plan.dt), 6) == 1 else "Today"
        hold = f"hold {now.stock / wealth if now.stock else 0:.0%} in stock"
        spend = f"spend {money(now.spend, now.spend, 4)} and " * bool(now.spend)
        words = [f"{span}, {spend}{hold}.", income.to_expect(outcome, age), ruin, ends]
    else:
        start = f"start with {exact(plan.wealth)}" * bool(plan.wealth)
        if review is not None:
            held = wealth + now.surplus + now.cost
            start = f"have {money(held, held, 4)}"
        flows = [start, f"pay in {payment(paid)} over the years" * bool(paid)]
        flows.append(f"take out {payment(taken)} over the years" * bool(taken))
        words = [f"You {' and '.join(filter(None, flows))}.", ruin, ends]
    if isinstance(policy.objective, Goal):
        words.insert(1, aims.goal(policy.objective.amount, figures.value))
    return " ".join(filter(None, words))
