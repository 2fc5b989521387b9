"""The flags of a plan for life. Their amounts are a year, however many dates the plan has."""

from typing import Any

from typer import Option

from jaxmv.cli import values
from jaxmv.cli.parsing import Group, one_of
from jaxmv.cli.values import age, amount, fraction

_SEXES = ("female", "male")


class Living(Group):
    """A plan for life: amounts are a year, after tax and in today's money"""

    pension: list[float] = Option(
        None, parser=amount, metavar="AMOUNT", help="Income for life. Repeat it for several."
    )
    pension_at: list[float] = Option(
        None,
        parser=age,
        metavar="AGE",
        help="Your age when each pension starts. Default: --retire-at, or today.",
    )
    salary: float = Option(
        None,
        parser=amount,
        metavar="AMOUNT",
        help="Earned until --retire-at. The plan chooses spending from today.",
    )
    savings: float = Option(
        None,
        parser=amount,
        metavar="AMOUNT",
        help="Or what you put aside until --retire-at. Spending starts then.",
    )
    salary_growth: float = Option(
        None, parser=fraction, metavar="RATE", help="Yearly rise of either, above inflation."
    )
    essentials: float = Option(
        None, parser=amount, metavar="AMOUNT", help="Spending that must be certain. Default: 0."
    )
    most_spending: float = Option(
        None, parser=amount, metavar="AMOUNT", help="The most that you would spend."
    )
    heirs: float = Option(
        None,
        parser=amount,
        metavar="YEARS",
        help="The estate counts as this many more years of spending. Default: 0.",
    )
    heirs_have: float = Option(
        None,
        parser=amount,
        metavar="AMOUNT",
        help="What the heirs live on anyway, so that an estate is a luxury. Default: 0.",
    )
    caution: list[Any] = Option(
        None,
        parser=values.numbers,
        metavar="NUMBER",
        help="Relative risk aversion: 2 is bold, 8 very careful. Default: 4.",
    )
    impatience: float = Option(
        None,
        parser=fraction,
        metavar="RATE",
        help="How much less each later year counts. Default: 1%.",
    )


class Lifespan(Group):
    """How long you may live"""

    modal_age: float = Option(
        None, parser=age, metavar="AGE", help="The commonest age at death. Default: 88."
    )
    life_table: str = Option(
        None, metavar="FILE", help="Or a life table, as from the SSA, ONS, CDC or HMD."
    )
    sex: str = one_of("Yours, if the table has both", _SEXES)
    life_table_year: int = Option(
        None, parser=values.whole, metavar="YEAR", help="The table's year, if it has several."
    )
    life_table_sheet: str = Option(None, metavar="NAME", help="The table's sheet.")


class Partner(Group):
    """A partner: wealth, income and spending are then the couple's"""

    partner_age: float = Option(None, parser=age, metavar="YEARS", help="Their age today.")
    survivor_income: float = Option(
        None,
        parser=fraction,
        metavar="SHARE",
        help="The share of all income that goes on after a death. Default: 65%.",
    )
    survivor_need: float = Option(
        None,
        parser=fraction,
        metavar="SHARE",
        help="What one needs to live as well as two. Default: 70%.",
    )
    partner_life_table: str = Option(None, metavar="FILE", help="Their own. Default: yours.")
    partner_sex: str = one_of("Theirs, if the table has both", _SEXES)


class Annuity(Group):
    """An annuity that rises with prices: any of these buys the best amount"""

    annuity: bool | None = Option(None, "--annuity", help="Consider one that pays from today.")
    annuity_at: float = Option(
        None, parser=age, metavar="AGE", help="Your age when it starts to pay. Default: today."
    )
    annuity_load: float = Option(
        None, parser=fraction, metavar="SHARE", help="Its cost above a fair price. Default: 10%."
    )
    annuity_quote: float = Option(
        None,
        parser=fraction,
        metavar="RATE",
        help="Or a quote: its yearly income as a share of its cost, as in 5.2%.",
    )


FOR_LIFE = (Living, Lifespan, Partner, Annuity)
"""The groups that only a plan for life takes."""
