"""What each survivor of a couple would spend and hold."""

import numpy as np

from jaxmv.report import funds, life
from jaxmv.report.advice import in_stock
from jaxmv.report.blocks import Block, Heading, Table
from jaxmv.report.dates import middle_wealth, spending_dates, spread
from jaxmv.report.words import Units, percent
from jaxmv.strategies.decided import Decider
from jaxmv.strategies.sample import Sample
from jaxmv.strategies.solved import Solved


def section(policy: Solved, outcome: Sample, units: Units) -> list[Block]:
    """The couple's decisions beside each survivor's, from the same savings at a few ages."""
    plan, partner, dates = policy.plan, policy.plan.partner, spending_dates(outcome)
    dates = dates[(dates > outcome._fan.periods[0]) & (dates < plan.periods)]
    if partner is None or plan.lives is None or not dates.size:
        return []
    dt, paid = float(plan.dt), np.broadcast_to(plan.contribution, plan.periods)
    deciders, incomes = [Decider(policy, state) for state in range(3)], plan.lives.shares[0]

    def row(date: int) -> list[str]:
        savings = float(f"{middle_wealth(outcome, date):.2g}")
        cells = [units.when(date * dt).capitalize(), life.savings(outcome, savings, units)]
        for state, decide in enumerate(deciders):
            spend, _, stock, cash = map(
                float, decide(date, 0.0, savings + incomes[state] * paid[date])
            )
            risk = in_stock(spend, stock, cash)
            if policy.market.funds is not None and risk != "-":
                risk = f"{funds.volatility(policy, date, stock + cash, state):.0%}"
            cells += [units.about(spend / dt), risk]
        return cells

    risk = "stock" if policy.market.funds is None else "risk"
    header = [
        "",
        "Savings",
        "Both\nspend",
        risk,
        "You alone\nspend",
        risk,
        "Partner\nalone spends",
        risk,
    ]
    words = (
        f"A survivor keeps the savings and {percent(partner.survivor_income)} of the income, and "
        f"needs {percent(partner.survivor_need)} as much to live as well. Here is a year's "
        "spending from the same savings, before that date's income, with the "
        f"{'share in stock' if risk == 'stock' else 'volatility of the funds to hold'}. The ages "
        "are those that you have or would have."
    )
    return [Heading("If one of you dies"), words, Table(header, list(map(row, spread(dates))))]
