"""Every flag, as a Typer option in one of the groups that commands share.

A group's docstring is its title in the help. A flag that was not typed is None.
"""

from collections.abc import Iterable
from typing import Any

from typer import Option

from jaxmv.cli import ranges, values
from jaxmv.cli.parsing import Group
from jaxmv.cli.values import amount, choice, fraction, number, whole
from jaxmv.history.calibrate import METHODS, MODEL_NAMES
from jaxmv.history.reading.options import CHOICES
from jaxmv.problem.presets import MODELS, PRESETS


def _one_of(meaning: str, words: Iterable[str], default: str = "") -> Any:
    text = f"{meaning}: {', '.join(words)}." + f" Default: {default}." * bool(default)
    return Option(None, parser=choice(*words), metavar="NAME", help=text)


class Market(Group):
    """Market"""

    preset: str = _one_of("A market from the paper", PRESETS, "kou")
    market: str = Option(None, metavar="FILE", help="A market saved by jaxmv calibrate --save.")
    model: str = _one_of("The stock's model", MODEL_NAMES, "kou")
    rate: float = Option(
        None,
        parser=fraction,
        metavar="RATE",
        help="What cash earns a year, continuously compounded: 0.02 or 2%.",
    )
    borrow_rate: float = Option(
        None,
        parser=fraction,
        metavar="RATE",
        help="What a loan costs. Default: the same as --rate.",
    )
    real: bool | None = Option(
        None,
        "--real/--nominal",
        help="The history's returns, or else those typed, are after inflation.",
    )


class Stock(Group):
    """Stock: each flag replaces one of the market's values"""

    mu: float = Option(
        None,
        parser=fraction,
        metavar="RATE",
        help="Expected return a year, continuously compounded.",
    )
    sigma: float = Option(
        None, parser=fraction, metavar="RATE", help="Volatility a year, without the jumps."
    )
    lam: float = Option(
        None, parser=number, metavar="NUMBER", help="Kou, Merton: expected jumps a year."
    )
    p_up: float = Option(
        None, parser=fraction, metavar="SHARE", help="Kou: chance that a jump is upward."
    )
    eta_up: float = Option(
        None, parser=number, metavar="NUMBER", help="Kou: 1 / mean upward log jump; above 2."
    )
    eta_down: float = Option(
        None, parser=number, metavar="NUMBER", help="Kou: 1 / mean downward log jump."
    )
    jump_mean: float = Option(
        None, parser=fraction, metavar="SHARE", help="Merton: mean of the log jump."
    )
    jump_std: float = Option(
        None, parser=fraction, metavar="SHARE", help="Merton: standard deviation of the log jump."
    )


class Bond(Group):
    """Bonds in place of cash: give both of the first two, unless the market has a bond"""

    bond_mu: float = Option(
        None, parser=fraction, metavar="RATE", help="The bond's expected return a year."
    )
    bond_sigma: float = Option(
        None, parser=fraction, metavar="RATE", help="The bond's volatility a year."
    )
    correlation: float = Option(
        None, parser=fraction, metavar="NUMBER", help="Of stock and bond, from -1 to 1. Default: 0."
    )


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


class Life(Group):
    """Ages and growth"""

    age: float = Option(
        None,
        parser=values.age,
        metavar="YEARS",
        help="Your age today, to give ages in place of years.",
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


class History(Group):
    """Calibration"""

    history: str = Option(
        None, metavar="FILE", help="Prices or returns to fit the market to: CSV or a workbook."
    )
    cpi: str = Option(None, metavar="FILE", help="A consumer price index, to take inflation out.")
    bond: str = Option(
        None, metavar="NAME", help="A bond's column, to hold bonds in place of cash."
    )
    bond_model: str = _one_of("The bond's model", MODELS, "the stock's")
    method: str = _one_of("How jumps are fitted", METHODS, "moments")
    threshold: float = Option(
        None,
        parser=number,
        metavar="NUMBER",
        help="Standard deviations that make a jump. Default: 3.",
    )


class Reading(Group):
    """Reading the history: only needed if the file leaves a doubt"""

    start: str = Option(None, metavar="DATE", help="First row to use: 1990, 1990-06 or 1990-06-29.")
    end: str = Option(None, metavar="DATE", help="Last row to use.")
    column: str = Option(
        None, metavar="NAME", help="The stock's column, by name or number, or a sum: 2+5."
    )
    date_column: str = Option(None, metavar="NAME", help="The column of dates.")
    cash_column: str = Option(None, metavar="NAME", help="The column of cash returns or yields.")
    cash_kind: str = _one_of("What the cash column holds", CHOICES["cash_kind"])
    cash_unit: str = _one_of("The unit of the cash column", CHOICES["cash_unit"])
    kind: str = _one_of("What the column holds", CHOICES["kind"][:-1])
    unit: str = _one_of("The unit of returns", CHOICES["unit"])
    periods_per_year: float = Option(
        None, parser=number, metavar="NUMBER", help="Rows a year, such as 252 or 12."
    )
    resample: str = _one_of("Use a lower frequency", CHOICES["resample"])
    duplicates: str = _one_of("The row to keep of a repeated date", CHOICES["duplicates"])
    day_first: bool | None = Option(
        None, "--day-first/--month-first", help="01/02/2024 is 1 February, not 2 January."
    )
    decimal: str = Option(None, metavar="MARK", help="The decimal mark: '.' or ','.")
    separator: str = Option(None, metavar="MARK", help="One character, tab or space.")
    encoding: str = Option(None, metavar="NAME", help="Such as cp1250.")
    sheet: str = Option(None, metavar="NAME", help="A workbook's sheet, by name or number.")
    dividend_yield: float = Option(
        None,
        parser=fraction,
        metavar="RATE",
        help="A yearly yield to add to prices without dividends.",
    )
    dividend_kind: str = _one_of("What the column of dividends holds", CHOICES["dividend_kind"])
    averaged: bool | None = Option(
        None, "--averaged/--not-averaged", help="Each price is an average over its period."
    )
    splits: str = _one_of("What to do with a move that looks like a split", CHOICES["splits"])
    priced_at: str = _one_of("The day of a yearly price dated 1 January", CHOICES["priced_at"])
    cpi_column: str = Option(None, metavar="NAME", help="The column of --cpi, by name or number.")
    cpi_sheet: str = Option(None, metavar="NAME", help="The sheet of --cpi.")
    cpi_kind: str = _one_of("What --cpi holds", CHOICES["cpi_kind"])
    cpi_unit: str = _one_of("The unit of rates in --cpi", CHOICES["unit"])
    cpi_day_first: bool | None = Option(
        None, "--cpi-day-first/--cpi-month-first", help="The dates of --cpi have the day first."
    )


class Sampling(Group):
    """Random sampling"""

    against: list[str] = Option(
        None,
        metavar="RIVAL",
        help="Also run a mix (60%), a glide path (90%:30%) or a file of shares. Repeatable.",
    )
    paths: int = Option(
        None, parser=whole, metavar="COUNT", help="Futures to simulate. Default: 100,000."
    )
    below: float = Option(
        None, parser=amount, metavar="AMOUNT", help="Also give the chance of ending below this."
    )
    stress: float = Option(
        None,
        parser=fraction,
        metavar="RATE",
        help="Also show the plan when stocks earn this much less a year, or 0. Default: 2%.",
    )
    block_years: float = Option(
        None,
        parser=number,
        metavar="YEARS",
        help="Mean run of returns in the back-test. Default: 2.",
    )
    resamples: int = Option(
        None, parser=whole, metavar="COUNT", help="Resamples for the standard errors. Default: 200."
    )
    seed: int = Option(
        None, parser=whole, metavar="COUNT", help="Seed of the random numbers. Default: 0."
    )


class Output(Group):
    """Output: - is standard output"""

    csv: str = Option(None, metavar="FILE", help="Write the table as CSV.")
    json: str = Option(None, metavar="FILE", help="Write the results and assumptions as JSON.")
    plot: str = Option(None, metavar="FILE", help="Draw a figure: .png, .svg or .pdf.")
    report: str = Option(None, metavar="FILE", help="Write one self-contained HTML page.")
    save: str = Option(
        None, metavar="FILE", help="Write the market for --market, or the plan for jaxmv review."
    )


class Report(Group):
    """Heading"""

    title: str = Option(None, metavar="TEXT", help="A title, such as the client's name.")
    date: str = Option(None, metavar="DATE", help="The day of the plan or review. Default: today.")


class Today(Group):
    """Today"""

    year: float = Option(None, parser=number, metavar="YEARS", help="Years since the plan started.")
    period: int = Option(
        None, parser=whole, metavar="COUNT", help="Or the date's number, counted from 0."
    )
    stock: float = Option(None, parser=amount, metavar="AMOUNT", help="Held in stock.")
    cash: float = Option(
        None,
        parser=amount,
        metavar="AMOUNT",
        help="Held in cash or bonds, after today's contribution and before spending.",
    )
    inflation: float = Option(
        None,
        parser=fraction,
        metavar="RATE",
        help="The yearly rise in prices since a real plan started: 3%. Or give --cpi FILE.",
    )
    age: float = Option(
        None, parser=values.age, metavar="YEARS", help="Your age today, if the plan has none saved."
    )


class Computing(Group):
    """Accuracy and hardware"""

    level: int = Option(
        None,
        parser=whole,
        metavar="COUNT",
        help="Grid resolution, 0 to 8. Default: 3, refined if poor.",
    )
    rtol: float = Option(
        None,
        parser=fraction,
        metavar="SHARE",
        help="Refine until the relative error is below this.",
    )
    scheme: str = _one_of("The solver", ("holdings", "wealth"), "the one that suits the problem")
    device: str = _one_of("Where to compute", ("cpu", "gpu", "tpu"), "the best one found")
    precision: str = _one_of("Arithmetic", ("float32", "float64"), "float64, but float32 on a TPU")
