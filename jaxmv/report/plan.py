"""`write_report`, which makes the account of a policy a page, and the warnings on that page."""

import os
import warnings
from typing import Any

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxmv._files import atomic_write
from jaxmv.history.fund_history import FundHistory
from jaxmv.history.history import History
from jaxmv.problem.rules import shown
from jaxmv.report import aims, assumptions, caution, lives
from jaxmv.report.account import HIGH_RUIN, Account, appendix
from jaxmv.report.annuity import facts as annuity_facts
from jaxmv.report.back_test import back_test
from jaxmv.report.blocks import Facts, Heading
from jaxmv.report.page import page
from jaxmv.report.words import Units, chance
from jaxmv.strategies.annuity import Annuity
from jaxmv.strategies.comparison import compare
from jaxmv.strategies.decided import first_date
from jaxmv.strategies.inflation import as_day
from jaxmv.strategies.outcome import Outcome
from jaxmv.strategies.policy import Policy
from jaxmv.strategies.sample import as_number
from jaxmv.strategies.spending import has_choice
from jaxmv.strategies.trial import BLOCK_YEARS, STRESS

_SAFER_AIMS = "objective=Goal(0)", "objective=MeanShortfall()"


def write_report(
    policy: Policy,
    path: str | os.PathLike[str],
    *,
    against: Any = None,
    history: History | FundHistory | None = None,
    age: float | None = None,
    below: float | None = None,
    stress: float = STRESS,
    title: str | None = None,
    currency: str = "",
    date: Any = None,
    key: PRNGKeyArray | None = None,
    paths: int = 100_000,
    annuity: Annuity | None = None,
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
        annuity: the result of `best_annuity`, if the policy was solved for its `plan`.
    """
    if not isinstance(policy, Policy):
        raise TypeError(f"policy={shown(policy)} must be a Policy, from jaxmv.solve")
    for name, text in (("title", "" if title is None else title), ("currency", currency)):
        if not isinstance(text, str):
            raise TypeError(f"{name}={shown(text)} must be text")
    if annuity is not None and not _is_bought(annuity, policy):
        raise ValueError(
            f"annuity={shown(annuity)} must be from jaxmv.best_annuity, and the policy from its "
            "plan: solve(market, annuity.plan, objective=aim)"
        )
    key, market = jax.random.key(0) if key is None else key, policy.market
    below = None if below is None else as_number("below", below)
    units, date = Units(policy._age(age), currency), as_day(date)
    with atomic_write(path) as file:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            simulated = compare(policy, key, paths, against=against, stress=stress)
            money = assumptions.money_basis(market)
            levels = caution.at_three_levels(simulated.outcomes[0], key)
            terms = simulated, units, money, date, title, below
            blocks = Account(
                policy, first_date(policy), *terms, annuity=annuity, levels=levels
            ).blocks()
            if history is not None:
                rivals = [outcome.strategy for outcome in simulated.outcomes[1:]]
                tested = compare(policy, key, paths, against=rivals, history=history)
                blocks += back_test(tested, history, BLOCK_YEARS, below, units)
        facts = assumptions.market_facts(market, assumptions.origin(market))
        facts += [("Caution", caution) for caution in assumptions.market_cautions(market)]
        facts += assumptions.plan_facts(policy.plan, market) + annuity_facts(annuity)
        blocks += appendix(simulated, facts + aims.aim_facts(policy.objective))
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
    if aims.is_for_life(objective):
        remedy = "lower the essentials, or buy an annuity"
    elif has_choice(plan):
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


def _is_bought(annuity: Any, policy: Policy) -> bool:
    return isinstance(annuity, Annuity) and all(
        np.array_equal(getattr(annuity.plan, name), getattr(policy.plan, name))
        for name in ("wealth", "contribution")
    )


def _doubts(policy: Policy) -> list[str]:
    status, outlived = int(policy.status), lives.outliving(policy.plan)
    flagged = f"the solver flagged this policy with status {status}: see jaxmv.Status"
    return [flagged] * bool(status) + [f"{outlived}: give a longer horizon"] * bool(outlived)
