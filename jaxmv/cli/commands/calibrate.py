"""`jaxmv calibrate`: a market from a file of prices or returns."""

import math
from pathlib import Path
from typing import Any

import jaxmv
from jaxmv.cli import flags, market
from jaxmv.cli.parsing import Given
from jaxmv.cli.problem import what_was_read
from jaxmv.cli.result import Result
from jaxmv.history.market_file import market_as_text
from jaxmv.report.assumptions import market_cautions, money_basis
from jaxmv.report.blocks import Block, Facts, Heading, Table, figure_of

HELP = """Fit a market to a file of prices or returns.

It says what it read, and gives each parameter with its bootstrap standard error. Give --rate \
unless the file has cash returns, or a bond's column is named with --bond. \
With --market it fits that market's model, and shows the saved \
values beside the new ones.
"""
ARGUMENT = "history", "The history: a CSV file or a workbook, as downloaded."
EXAMPLES = (
    "jaxmv calibrate prices.csv --rate 2% --save market.json",
    "jaxmv calibrate prices.csv --rate 2% --model merton --plot fit.png",
    "jaxmv calibrate prices.csv --rate 0.5% --cpi cpi.csv --end 2014-12",
)
OPTIONS = (
    *flags.Market.options("model", "rate", "borrow_rate", "real", "market"),
    *flags.History.options(),
    *flags.Output.options("save", "csv", "json", "plot"),
    *flags.Sampling.options("resamples", "seed"),
    *flags.Reading.options(),
    *flags.Computing.options("device"),
)

_MEANINGS = {
    "mu": "expected return a year",
    "sigma": "volatility without jumps",
    "lam": "jumps a year",
    "p_up": "chance that a jump is up",
    "eta_up": "1 / mean upward jump",
    "eta_down": "1 / mean downward jump",
    "jump_mean": "mean log jump",
    "jump_std": "std of the log jump",
    "rate": "what cash earns",
    "borrow_rate": "what a loan costs",
    "correlation": "of stock and bond",
}


def run(given: Given) -> Result:
    """Fit, and set the estimates out."""
    if "history" not in given:
        raise ValueError("the history is missing: name a file, as in jaxmv calibrate prices.csv")
    saved = jaxmv.load_market(given["market"]) if "market" in given else None
    source = market.fitted({"model": market.model_name(saved.stock)} | given if saved else given)
    fit, history = source.fit, source.history
    assert fit is not None and history is not None

    errors = fit.standard_errors
    rows: list[dict[str, Any]] = [
        {"parameter": name, "estimate": value, "standard_error": errors.get(name)}
        | ({"saved": saved.parameters.get(name)} if saved else {})
        for name, value in fit.market.parameters.items()
    ]
    header = ["Parameter", "Estimate", "Standard\nerror"] + ["Saved"] * bool(saved)
    cells = [
        [f"{name}: {_MEANINGS[name.removeprefix('bond_')]}", *map(_figure, figures)]
        for name, *figures in map(dict.values, rows)
    ]
    facts = [("Errors", f"from {given.get('resamples', 200):,} block bootstrap resamples")]
    if hasattr(fit.market.stock, "lam"):
        beyond = f"beyond {given.get('threshold', 3):g} standard deviations"
        facts.insert(0, ("Jumps", f"{len(fit.jumps):,} of {len(history):,} returns lie {beyond}"))
    if fit.market.bond is None:
        origin = "as given" if "rate" in given else f"the mean of {history.cash_column}"
        facts += [("Rate", f"{origin}; all rates compound continuously")]
    facts += [("Money", money_basis(fit.market))]
    facts += [("Caution", caution) for caution in market_cautions(source.market)]
    facts += [("Saved", f"the market in {Path(given['market']).name}")] if saved else []
    blocks: list[Block] = [
        *what_was_read(source),
        Heading(f"{type(fit.market.stock).__name__} fitted by {market.method_name(fit)}"),
        Table(header, cells),
        Facts(facts + [("Note", note) for note in source.notes]),
    ]
    jumps = [{"date": str(day.date()), "log_return": size} for day, size in fit.jumps.items()]
    document = source.record() | {"method": fit.method, "parameters": rows, "jumps": jumps}
    names = {"source": history.source, "column": history.column}
    return Result(
        blocks,
        document,
        lambda: [row | names for row in rows],
        lambda: figure_of(fit.plot()),
        save=lambda: market_as_text(fit.market),
        market=source.market,
    )


def _figure(value: float | None) -> str:
    return "-" if value is None or math.isnan(value) else f"{value:.4f}"
