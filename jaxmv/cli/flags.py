"""Every flag, declared once in the groups that commands share."""

import dataclasses
from collections.abc import Iterable

from jaxmv.cli import ranges, values
from jaxmv.cli.parsing import Flag, Group
from jaxmv.cli.values import amount, choice, fraction, number, whole
from jaxmv.history.calibrate import METHODS, MODEL_NAMES
from jaxmv.history.reading.options import CHOICES
from jaxmv.problem.presets import MODELS, PRESETS


def _group(title: str, *flags: Flag) -> Group:
    return Group(title, flags)


def _one_of(name: str, meaning: str, words: Iterable[str], default: str = "") -> Flag:
    words = tuple(words)
    text = f"{meaning}: {', '.join(words)}." + (f" Default: {default}." if default else "")
    return Flag(name, "NAME", text, choice(*words))


def _money(name: str, meaning: str) -> Flag:
    return Flag(name, "AMOUNT", meaning, amount, own_money=True)


def _single(title: str, group: Group) -> Group:
    """The group for a command that takes one value where others take a list."""

    def one(flag: Flag) -> Flag:
        read = amount if flag.metavar == "AMOUNT" else number
        return dataclasses.replace(flag, many=False, read=read) if flag.many else flag

    return Group(title, tuple(map(one, group.flags)))


MARKET = _group(
    "Market",
    _one_of("preset", "A market from the paper", PRESETS, "kou"),
    Flag("market", "FILE", "A market saved by jaxmv calibrate --save."),
    _one_of("model", "The stock's model", MODEL_NAMES, "kou"),
    Flag("rate", "RATE", "What cash earns a year, continuously compounded: 0.02 or 2%.", fraction),
    Flag("borrow_rate", "RATE", "What a loan costs. Default: the same as --rate.", fraction),
    Flag(
        "real",
        "",
        "The history's returns, or else those typed, are after inflation.",
        off="nominal",
    ),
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
BOND = _group(
    "Bonds in place of cash: give both of the first two, unless the market has a bond",
    Flag("bond_mu", "RATE", "The bond's expected return a year.", fraction),
    Flag("bond_sigma", "RATE", "The bond's volatility a year.", fraction),
    Flag("correlation", "NUMBER", "Of stock and bond, from -1 to 1. Default: 0.", fraction),
)
PLAN = _group(
    "Plan",
    _money("wealth", "Money today: 250,000, 250k or 1.5m."),
    Flag("horizon", "YEARS", "Years until the money is counted.", number),
    Flag("periods", "COUNT", "Rebalancing dates in all. Default: one a year.", whole),
    Flag(
        "contribution",
        "AMOUNT",
        "Paid in on each date; negative to take out. Or a schedule: 10kx20,-30kx10.",
        values.schedule,
        many=True,
        own_money=True,
    ),
    Flag(
        "spending",
        "RANGE",
        "The least and the most to spend on each date: 35k:60k. The plan chooses between them.",
        ranges.of_amounts,
        own_money=True,
    ),
    Flag("stock_bounds", "RANGE", "The least and the most in stock: 20%:80%.", ranges.of_shares),
    Flag("max_leverage", "RATIO", "Most stock for each unit of wealth, or none.", values.cap),
    Flag("charge", "RATE", "A yearly fee on all that is held: 0.4%. Default: 0.", fraction),
    _money("initial_stock", "The part of --wealth already in stock. Default: 0."),
    _money("fixed_cost", "Fee for each trade. Default: 0."),
    Flag("proportional_cost", "SHARE", "Fee on the amount traded. Default: 0.", fraction),
    Flag("withdraw_surplus", "", "Take out what is not needed to reach the target."),
    Flag("solvency", "", "Hold no stock once wealth is gone (the default).", off="no_solvency"),
)
LIFE = _group(
    "Ages and growth",
    Flag("age", "YEARS", "Your age today, to give ages in place of years.", values.age),
    Flag("retire_at", "AGE", "The age at which paying in stops and spending starts.", values.age),
    Flag("contribution_growth", "RATE", "Yearly rise of --contribution, as of a salary.", fraction),
    Flag("spending_growth", "RATE", "Yearly rise of --spending, from today.", fraction),
)
QUERY = _group(
    "Target, for the least spread around an average: give at most one kind",
    Flag("mean", "AMOUNT", "Mean of final wealth.", values.amounts, many=True),
    Flag("std", "AMOUNT", "Standard deviation of final wealth.", values.amounts, many=True),
    Flag("gamma", "AMOUNT", "Twice the wealth that is aimed at.", values.amounts, many=True),
    Flag("risk_aversion", "NUMBER", "Maximise mean - this x variance.", values.numbers, many=True),
)
AIM = _group(
    "Or another aim",
    Flag("goal", "AMOUNT", "The best chance of ending with this.", values.amounts, many=True),
    Flag(
        "protect_worst",
        "SHARE",
        "The most wealth, or spending, while guarding the worst outcomes: 5%.",
        fraction,
    ),
    Flag(
        "expected_shortfall",
        "AMOUNT",
        "What those worst outcomes must end with, on average.",
        values.amounts,
        many=True,
    ),
    Flag(
        "weight",
        "NUMBER",
        "Or how much they count, against average wealth or spending.",
        values.numbers,
        many=True,
    ),
    Flag(
        "discount",
        "LIST",
        "What each date's spending counts for, such as the chance of being alive.",
        ranges.shares,
    ),
    Flag(
        "power_utility",
        "NUMBER",
        "Power utility with this risk aversion: 1 is bold, 10 very careful.",
        values.numbers,
        many=True,
    ),
    Flag(
        "time_consistent",
        "NUMBER",
        "On every date, maximise mean - this x variance.",
        values.numbers,
        many=True,
    ),
)
ONE_QUERY = _single("Target, for the least spread around an average: give one", QUERY)
ONE_AIM = _single(AIM.title, AIM)
HISTORY = _group(
    "Calibration",
    Flag("history", "FILE", "Prices or returns to fit the market to: CSV or a workbook."),
    Flag("cpi", "FILE", "A consumer price index, to take inflation out."),
    Flag("bond", "NAME", "A bond's column, to hold bonds in place of cash."),
    _one_of("bond_model", "The bond's model", MODELS, "the stock's"),
    _one_of("method", "How jumps are fitted", METHODS, "moments"),
    Flag("threshold", "NUMBER", "Standard deviations that make a jump. Default: 3.", number),
)
READING = _group(
    "Reading the history: only needed if the file leaves a doubt",
    Flag("start", "DATE", "First row to use: 1990, 1990-06 or 1990-06-29."),
    Flag("end", "DATE", "Last row to use."),
    Flag("column", "NAME", "The stock's column, by name or number, or a sum: 2+5."),
    Flag("date_column", "NAME", "The column of dates."),
    Flag("cash_column", "NAME", "The column of cash returns or yields."),
    _one_of("cash_kind", "What the cash column holds", CHOICES["cash_kind"]),
    _one_of("cash_unit", "The unit of the cash column", CHOICES["cash_unit"]),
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
    Flag("dividend_yield", "RATE", "A yearly yield to add to prices without dividends.", fraction),
    _one_of("dividend_kind", "What the column of dividends holds", CHOICES["dividend_kind"]),
    Flag("averaged", "", "Each price is an average over its period.", off="not_averaged"),
    _one_of("splits", "What to do with a move that looks like a split", CHOICES["splits"]),
    _one_of("priced_at", "The day of a yearly price dated 1 January", CHOICES["priced_at"]),
    Flag("cpi_column", "NAME", "The column of --cpi, by name or number."),
    Flag("cpi_sheet", "NAME", "The sheet of --cpi."),
    _one_of("cpi_kind", "What --cpi holds", CHOICES["cpi_kind"]),
    _one_of("cpi_unit", "The unit of rates in --cpi", CHOICES["unit"]),
    Flag("cpi_day_first", "", "The dates of --cpi have the day first.", off="cpi_month_first"),
)
SAMPLING = _group(
    "Random sampling",
    Flag(
        "against",
        "RIVAL",
        "Also run a mix (60%), a glide path (90%:30%) or a file with a share a date. Repeatable.",
        lambda text: [text],
        many=True,
    ),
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
    Flag("save", "FILE", "Write the market for --market, or the plan for jaxmv review."),
)
TODAY = _group(
    "Today",
    Flag("year", "YEARS", "Years since the plan started.", number),
    Flag("period", "COUNT", "Or the date's number, counted from 0.", whole),
    _money("stock", "Held in stock."),
    _money("cash", "Held in cash or bonds, after today's contribution and before spending."),
    *LIFE.only("age").flags,
)
COMPUTING = _group(
    "Accuracy and hardware",
    Flag("level", "COUNT", "Grid resolution, 0 to 8. Default: 3, refined if poor.", whole),
    Flag("rtol", "SHARE", "Refine until the relative error is below this.", fraction),
    _one_of("scheme", "The solver", ("holdings", "wealth"), "the one that suits the problem"),
    _one_of("device", "Where to compute", ("cpu", "gpu", "tpu"), "the best one found"),
    _one_of("precision", "Arithmetic", ("float32", "float64"), "float64, but float32 on a TPU"),
)
