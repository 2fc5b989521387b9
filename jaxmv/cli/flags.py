"""Every flag, declared once in the groups that commands share, and the reading of them."""

import dataclasses
import warnings
from collections.abc import Callable, Iterable
from typing import Any

from jaxmv.cli import values
from jaxmv.cli.values import amount, choice, fraction, number, whole
from jaxmv.history.reading.options import CHOICES
from jaxmv.problem.presets import MODELS, PRESETS
from jaxmv.problem.rules import shown

Given = dict[str, Any]
"""The flags that were typed, by the name of the Python argument. Defaults are not in it."""


@dataclasses.dataclass(frozen=True)
class Flag:
    """`--some-name` for the argument `some_name`.

    A flag with no `metavar` is a switch, and `off` names its opposite. With `many`, `read` returns
    a list and the flag may be repeated.
    """

    name: str
    metavar: str
    help: str
    read: Callable[[str], Any] = str
    many: bool = False
    off: str = ""


@dataclasses.dataclass(frozen=True)
class Group:
    """Flags that the help shows under one title."""

    title: str
    flags: tuple[Flag, ...]

    def only(self, *names: str) -> "Group":
        """The part of the group that a command needs."""
        return Group(self.title, tuple(flag for flag in self.flags if flag.name in names))

    def among(self, given: Given) -> Given:
        """The flags of this group that were typed."""
        return {flag.name: given[flag.name] for flag in self.flags if flag.name in given}


def _group(title: str, *flags: Flag) -> Group:
    return Group(title, flags)


def _one_of(name: str, meaning: str, words: Iterable[str], default: str = "") -> Flag:
    words = tuple(words)
    text = f"{meaning}: {', '.join(words)}." + (f" Default: {default}." if default else "")
    return Flag(name, "NAME", text, choice(*words))


MARKET = _group(
    "Market",
    _one_of("preset", "A market from the paper", PRESETS, "kou"),
    Flag("market", "FILE", "A market saved by jaxmv calibrate --save."),
    _one_of("model", "The stock's model", MODELS, "kou"),
    Flag("rate", "RATE", "What cash earns a year, continuously compounded: 0.02 or 2%.", fraction),
    Flag("borrow_rate", "RATE", "What a loan costs. Default: the same as --rate.", fraction),
)
STOCK = _group(
    "Stock: each flag replaces one of the market's values",
    Flag("mu", "RATE", "Expected return a year, continuously compounded.", fraction),
    Flag("sigma", "RATE", "Volatility a year, without the jumps.", fraction),
    Flag("lam", "NUMBER", "Kou, Merton: expected jumps a year.", number),
    Flag("p_up", "SHARE", "Kou: chance that a jump is upward.", fraction),
    Flag("eta_up", "NUMBER", "Kou: 1 / mean upward log jump; above 2.", number),
    Flag("eta_down", "NUMBER", "Kou: 1 / mean downward log jump.", number),
    Flag("jump_mean", "SHARE", "Merton: mean of the log jump.", fraction),
    Flag("jump_std", "SHARE", "Merton: standard deviation of the log jump.", fraction),
)
PLAN = _group(
    "Plan",
    Flag("wealth", "AMOUNT", "Money today: 250,000, 250k or 1.5m.", amount),
    Flag("horizon", "YEARS", "Years until the money is counted.", number),
    Flag("periods", "COUNT", "Rebalancing dates in all. Default: one a year.", whole),
    Flag(
        "contribution",
        "AMOUNT",
        "Paid in on each date; negative to take out. Or a schedule: 10kx20,-30kx10.",
        values.schedule,
        many=True,
    ),
    Flag("max_leverage", "RATIO", "Most stock for each unit of wealth, or none.", values.cap),
    Flag("initial_stock", "AMOUNT", "The part of --wealth already in stock. Default: 0.", amount),
    Flag("fixed_cost", "AMOUNT", "Fee for each trade. Default: 0.", amount),
    Flag("proportional_cost", "SHARE", "Fee on the amount traded. Default: 0.", fraction),
    Flag("withdraw_surplus", "", "Take out what is not needed to reach the target."),
    Flag("solvency", "", "Hold no stock once wealth is gone (the default).", off="no_solvency"),
)
QUERY = _group(
    "Target: give at most one kind",
    Flag("mean", "AMOUNT", "Mean of final wealth.", values.amounts, many=True),
    Flag("std", "AMOUNT", "Standard deviation of final wealth.", values.amounts, many=True),
    Flag("gamma", "AMOUNT", "Twice the wealth that is aimed at.", values.amounts, many=True),
    Flag("risk_aversion", "NUMBER", "Maximise mean - this x variance.", values.numbers, many=True),
)
ONE_QUERY = _group(
    "Target: give one",
    *(
        dataclasses.replace(flag, many=False, read=amount if flag.metavar == "AMOUNT" else number)
        for flag in QUERY.flags
    ),
)
HISTORY = _group(
    "Calibration",
    Flag("history", "FILE", "Prices or returns to fit the market to: CSV, TSV or xlsx."),
    Flag("cpi", "FILE", "A consumer price index, to take inflation out."),
    _one_of("method", "How jumps are fitted", ("threshold", "mle"), "threshold"),
    Flag("threshold", "NUMBER", "Standard deviations that make a jump. Default: 3.", number),
)
READING = _group(
    "Reading the history: only needed if the file leaves a doubt",
    Flag("start", "DATE", "First row to use: 1990, 1990-06 or 1990-06-29."),
    Flag("end", "DATE", "Last row to use."),
    Flag("column", "NAME", "The stock's column, by name or number, or a sum: 2+5."),
    Flag("date_column", "NAME", "The column of dates."),
    Flag("cash_column", "NAME", "The column of cash returns or yields."),
    _one_of("kind", "What the column holds", CHOICES["kind"][:-1]),
    _one_of("unit", "The unit of returns", CHOICES["unit"]),
    Flag("periods_per_year", "NUMBER", "Rows a year, such as 252 or 12.", number),
    _one_of("resample", "Use a lower frequency", CHOICES["resample"]),
    _one_of("duplicates", "The row to keep of a repeated date", CHOICES["duplicates"]),
    Flag("day_first", "", "01/02/2024 is 1 February, not 2 January.", off="month_first"),
    Flag("decimal", "MARK", "The decimal mark: '.' or ','."),
    Flag("separator", "MARK", "One character, tab or space."),
    Flag("encoding", "NAME", "Such as cp1250."),
    Flag("sheet", "NAME", "A workbook's sheet, by name or number."),
)
SAMPLING = _group(
    "Random sampling",
    Flag("paths", "COUNT", "Futures to simulate. Default: 100,000.", whole),
    Flag("below", "AMOUNT", "Also give the chance of ending below this.", amount),
    Flag("block_years", "YEARS", "Mean run of returns in the back-test. Default: 2.", number),
    Flag("resamples", "COUNT", "Resamples for the standard errors. Default: 200.", whole),
    Flag("seed", "COUNT", "Seed of the random numbers. Default: 0.", whole),
)
OUTPUT = _group(
    "Output: - is standard output",
    Flag("csv", "FILE", "Write the table as CSV."),
    Flag("json", "FILE", "Write the results and assumptions as JSON."),
    Flag("plot", "FILE", "Draw a figure: .png, .svg or .pdf."),
    Flag("report", "FILE", "Write one self-contained HTML page."),
    Flag("save", "FILE", "Write the market, for --market."),
)
COMPUTING = _group(
    "Accuracy and hardware",
    Flag("level", "COUNT", "Grid resolution, 0 to 8. Default: 3, refined if poor.", whole),
    Flag("rtol", "SHARE", "Refine until the relative error is below this.", fraction),
    _one_of("device", "Where to compute", ("cpu", "gpu", "tpu"), "the best one found"),
    _one_of("precision", "Arithmetic", ("float32", "float64"), "float64, but float32 on a TPU"),
)


def spelled(name: str) -> str:
    """The flag for a Python argument."""
    return "--" + name.replace("_", "-")


def listed(names: Iterable[str]) -> str:
    """Such as "--mean and --std"."""
    *others, last = map(spelled, names)
    return f"{', '.join(others)} and {last}" if others else last


def refuse(given: Given, names: Iterable[str], reason: str) -> None:
    """Raise ValueError if one of these flags was typed, as it would otherwise be ignored."""
    for name in names:
        if name in given:
            raise ValueError(f"{spelled(name)} {reason}")


def read_flags(flags: Iterable[Flag], typed: dict[str, Any]) -> Given:
    """Turn the text after each flag into its value."""
    given: Given = {}
    signs: set[str] = set()
    for flag in flags:
        texts = typed[flag.name]
        if flag.off and typed[flag.off]:
            if texts:
                raise ValueError(f"{listed([flag.name, flag.off])} conflict: keep one")
            given[flag.name] = False
        elif texts is True:
            given[flag.name] = True
        elif texts:
            if len(texts) > 1 and not flag.many:
                raise ValueError(f"{spelled(flag.name)} was given {len(texts)} times: keep one")
            found = [_read(flag, text) for text in texts]
            given[flag.name] = [x for part in found for x in part] if flag.many else found[0]
            if flag.metavar == "AMOUNT":
                signs |= values.currencies("".join(texts))
    if len(given.get("contribution", ())) == 1:
        dates = given.get("periods", given.get("horizon"))
        given["contribution"] = _contribution(typed["contribution"][0], dates)
    if len(signs) > 1:
        raise ValueError(f"the amounts are in {' and '.join(sorted(signs))}: use one currency")
    return given


def _contribution(text: str, dates: float | None) -> float | list[float]:
    """One amount is paid on every date, unless it is written as a schedule of one date: 5kx1."""
    if dates == 2:  # then 100,200 could be a whole schedule
        _read(Flag("contribution", "", "", values.amounts), text)
    found = values.schedule(text)
    return found if values.has_count(text) else found[0]


def _read(flag: Flag, text: str) -> Any:
    name = spelled(flag.name)
    if not text or text.startswith("--"):
        raise ValueError(f"{name} needs a value after it, but got {shown(text)}")
    try:
        value = flag.read(text)
    except ValueError as error:
        raise ValueError(f"{name} {shown(text)} {error}") from None
    # Targets are often copied from a table with three decimals; a person's own money is not.
    if flag in PLAN.flags and flag.metavar == "AMOUNT" and values.may_be_thousands(text):
        doubt = f"{name} {text} was read as a decimal; for thousands write {text.replace('.', '')}"
        warnings.warn(doubt, stacklevel=1)
    return value
