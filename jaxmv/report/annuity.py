"""The best annuity: how much to buy, and what it is worth."""

import math

from jaxmv.report.blocks import Block, Heading, Table
from jaxmv.report.words import Units, payment, percent
from jaxmv.strategies.annuity import Annuity


def section(best: Annuity | None, units: Units) -> list[Block]:
    """The purchase that `best_annuity` found, beside none."""
    if best is None:
        return []
    rate = percent(1 / best.price, 3)
    offer = f"An annuity that rises with prices pays {rate} of its cost a year, {_start(best)}."
    if (partner := best.plan.partner) is not None:
        offer += f" A survivor keeps {percent(partner.survivor_income)} of that."
    if not best.amount:
        return [Heading("The annuity"), f"{offer} At that price, it is best to buy none."]
    value, without = best.value, best.value_without
    worth = f"That is worth {units.about(value - without, 3, value)} a year more than buying none."
    if math.isnan(without):
        worth = "Without it, your essentials cannot be made certain."
    words = (
        f"{offer} It is best to spend {units.amount(best.amount)} on it, for "
        f"{units.amount(best.income)} a year for life. {worth} The purchase cannot be undone, and "
        "leaves nothing to heirs. All other figures here count it as bought."
    )
    wealth = float(best.plan.wealth)
    rows = [
        ["Savings today", units.amount(wealth), units.amount(wealth + best.amount)],
        ["Annuity, a year", units.amount(best.income), units.signed("0")],
        [
            "As good as a certain yearly spending of",
            units.about(value),
            "-" if math.isnan(without) else units.about(without),
        ],
    ]
    return [Heading("The annuity"), words, Table(["", "With it", "Without"], rows)]


def facts(best: Annuity | None) -> list[tuple[str, str]]:
    """The purchase as one of the assumptions."""
    if best is None:
        return []
    price = f"{best.price:.4g} for each 1 a year, {_start(best)}"
    if not best.amount:
        return [("Annuity", f"none is bought, at {price}")]
    bought = f"{payment(best.amount)} buys {payment(best.income)} a year, at {price}"
    return [("Annuity", f"{bought}; the wealth and income above are after that")]


def _start(best: Annuity) -> str:
    waits = best.start_age is not None and best.start_age > best.plan.age
    return f"from age {best.start_age:g}" if waits else "from today"
