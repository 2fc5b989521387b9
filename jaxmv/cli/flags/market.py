"""The flags that give a market, or a history to fit one to."""

from typer import Option

from jaxmv.cli.parsing import Group, one_of
from jaxmv.cli.values import fraction, number
from jaxmv.history.calibrate import METHODS, MODEL_NAMES
from jaxmv.history.reading.options import CHOICES
from jaxmv.problem.presets import MODELS, PRESETS


class Market(Group):
    """Market"""

    preset: str = one_of("A market from the paper", PRESETS, "kou")
    market: str = Option(None, metavar="FILE", help="A market saved by jaxmv calibrate --save.")
    funds: str = Option(
        None, metavar="FILE", help="A table of funds: returns, volatilities and correlations."
    )
    funds_sheet: str = Option(None, metavar="NAME", help="The sheet of --funds.")
    model: str = one_of("The stock's model", MODEL_NAMES, "kou")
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


class History(Group):
    """Calibration"""

    history: str = Option(
        None, metavar="FILE", help="Prices or returns to fit the market to: CSV or a workbook."
    )
    cpi: str = Option(None, metavar="FILE", help="A consumer price index, to take inflation out.")
    bond: str = Option(
        None, metavar="NAME", help="A bond's column, to hold bonds in place of cash."
    )
    bond_model: str = one_of("The bond's model", MODELS, "the stock's")
    method: str = one_of("How jumps are fitted", METHODS, "moments")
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
    cash_kind: str = one_of("What the cash column holds", CHOICES["cash_kind"])
    cash_unit: str = one_of("The unit of the cash column", CHOICES["cash_unit"])
    kind: str = one_of("What the column holds", CHOICES["kind"][:-1])
    unit: str = one_of("The unit of returns", CHOICES["unit"])
    periods_per_year: float = Option(
        None, parser=number, metavar="NUMBER", help="Rows a year, such as 252 or 12."
    )
    resample: str = one_of("Use a lower frequency", CHOICES["resample"])
    duplicates: str = one_of("The row to keep of a repeated date", CHOICES["duplicates"])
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
    dividend_kind: str = one_of("What the column of dividends holds", CHOICES["dividend_kind"])
    averaged: bool | None = Option(
        None, "--averaged/--not-averaged", help="Each price is an average over its period."
    )
    splits: str = one_of("What to do with a move that looks like a split", CHOICES["splits"])
    priced_at: str = one_of("The day of a yearly price dated 1 January", CHOICES["priced_at"])
    cpi_column: str = Option(None, metavar="NAME", help="The column of --cpi, by name or number.")
    cpi_sheet: str = Option(None, metavar="NAME", help="The sheet of --cpi.")
    cpi_kind: str = one_of("What --cpi holds", CHOICES["cpi_kind"])
    cpi_unit: str = one_of("The unit of rates in --cpi", CHOICES["unit"])
    cpi_day_first: bool | None = Option(
        None, "--cpi-day-first/--cpi-month-first", help="The dates of --cpi have the day first."
    )
