"""The flags that give a plan and its aim."""

from typing import Any

from typer import Option

from jaxmv.cli import ranges, values
from jaxmv.cli.parsing import Group
from jaxmv.cli.values import amount, fraction, number, whole


class Plan(Group):
    """Plan"""

    wealth: float = Option(
        None, parser=amount, metavar="AMOUNT", help="Money today: 250,000, 250k or 1.5m."
    )
    horizon: float = Option(
        None, parser=number, metavar="YEARS", help="Years until the money is counted."
    )
    periods: int = Option(
        None, parser=whole, metavar="COUNT", help="Rebalancing dates in all. Default: one a year."
    )
    contribution: list[Any] = Option(
        None,
        parser=values.schedule,
        metavar="AMOUNT",
        help="Paid in on each date; negative to take out. Or a schedule: 10kx20,-30kx10.",
    )
    spending: Any = Option(
        None,
        parser=ranges.of_amounts,
        metavar="RANGE",
        help="The least and the most to spend on each date, for the plan to choose: 35k:60k.",
    )
    stock_bounds: Any = Option(
        None,
        parser=ranges.of_shares,
        metavar="RANGE",
        help="The least and the most in stock: 20%:80%.",
    )
    max_leverage: float = Option(
        None,
        parser=values.cap,
        metavar="RATIO",
        help="Most stock for each unit of wealth, or none.",
    )
    charge: float = Option(
        None,
        parser=fraction,
        metavar="RATE",
        help="A yearly fee on all that is held: 0.4%. Default: 0.",
    )
    initial_stock: float = Option(
        None,
        parser=amount,
        metavar="AMOUNT",
        help="The part of --wealth already in stock. Default: 0.",
    )
    fixed_cost: float = Option(
        None, parser=amount, metavar="AMOUNT", help="Fee for each trade. Default: 0."
    )
    proportional_cost: float = Option(
        None, parser=fraction, metavar="SHARE", help="Fee on the amount traded. Default: 0."
    )
    withdraw_surplus: bool | None = Option(
        None, "--withdraw-surplus", help="Take out what is not needed to reach the target."
    )
    solvency: bool | None = Option(
        None, "--solvency/--no-solvency", help="Hold no stock once wealth is gone (the default)."
    )


class Ages(Group):
    """Ages and growth"""

    age: float = Option(
        None,
        parser=values.age,
        metavar="YEARS",
        help="Your age today. It gives ages in place of years.",
    )
    retire_at: float = Option(
        None,
        parser=values.age,
        metavar="AGE",
        help="The age at which paying in stops and spending starts.",
    )
    contribution_growth: float = Option(
        None, parser=fraction, metavar="RATE", help="Yearly rise of --contribution, as of a salary."
    )
    spending_growth: float = Option(
        None, parser=fraction, metavar="RATE", help="Yearly rise of --spending, from today."
    )


class Query(Group):
    """Target, for the least spread around an average: give at most one kind"""

    mean: list[Any] = Option(
        None, parser=values.amounts, metavar="AMOUNT", help="Mean of final wealth."
    )
    std: list[Any] = Option(
        None, parser=values.amounts, metavar="AMOUNT", help="Standard deviation of final wealth."
    )
    gamma: list[Any] = Option(
        None, parser=values.amounts, metavar="AMOUNT", help="Twice the wealth that is aimed at."
    )
    risk_aversion: list[Any] = Option(
        None, parser=values.numbers, metavar="NUMBER", help="Maximise mean - this x variance."
    )


class Aim(Group):
    """Or another aim"""

    goal: list[Any] = Option(
        None, parser=values.amounts, metavar="AMOUNT", help="The best chance of ending with this."
    )
    protect_worst: float = Option(
        None,
        parser=fraction,
        metavar="SHARE",
        help="The most wealth, or spending, while guarding the worst outcomes: 5%.",
    )
    expected_shortfall: list[Any] = Option(
        None,
        parser=values.amounts,
        metavar="AMOUNT",
        help="What those worst outcomes must end with, on average.",
    )
    weight: list[Any] = Option(
        None,
        parser=values.numbers,
        metavar="NUMBER",
        help="Or how much they count, against average wealth or spending.",
    )
    discount: Any = Option(
        None,
        parser=ranges.shares,
        metavar="LIST",
        help="What each date's spending counts for, such as the chance of being alive.",
    )
    power_utility: list[Any] = Option(
        None,
        parser=values.numbers,
        metavar="NUMBER",
        help="Power utility with this risk aversion: 1 is bold, 10 very careful.",
    )
    time_consistent: list[Any] = Option(
        None,
        parser=values.numbers,
        metavar="NUMBER",
        help="On every date, maximise mean - this x variance.",
    )


class Glide(Group):
    """Shape of the path"""

    never_rises: bool | None = Option(
        None, "--never-rises", help="Never take more risk than on the date before."
    )
    max_change: float = Option(
        None, parser=fraction, metavar="SHARE", help="The most that it may move in a year: 3%."
    )
