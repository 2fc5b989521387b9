"""The flags that say from when to run, how to compute, and what to write."""

from typer import Option

from jaxmv.cli import values
from jaxmv.cli.parsing import Group, one_of
from jaxmv.cli.values import amount, fraction, number, whole
from jaxmv.problem.mortality import ALIVE


class Sampling(Group):
    """Random sampling"""

    against: list[str] = Option(
        None,
        metavar="RIVAL",
        help="Also run a mix (60%, or Bonds=40%,Stocks=60%), a glide path (90%:30%) or a file "
        "of shares. Repeatable.",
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
    wealth: float = Option(
        None, parser=amount, metavar="AMOUNT", help="Or, in a plan with funds, all that is held."
    )
    alive: str = one_of("Who of a couple is alive", ALIVE, "both")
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
    scheme: str = one_of("The solver", ("holdings", "wealth"), "the one that suits the problem")
    device: str = one_of("Where to compute", ("cpu", "gpu", "tpu"), "the best one found")
    precision: str = one_of("Arithmetic", ("float32", "float64"), "float64, but float32 on a TPU")
