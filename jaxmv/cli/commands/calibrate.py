"""`jaxmv calibrate`: a market from a file of prices or returns."""

import csv
import math
from pathlib import Path
from typing import Any

from typer import Option

import jaxmv
from jaxmv.cli import flags, market, ranges, terminal, values
from jaxmv.cli.parsing import Given, Group, picked, refuse
from jaxmv.cli.problem import what_was_read
from jaxmv.cli.result import Result
from jaxmv.cli.wording import as_flag
from jaxmv.history.market_file import market_as_text
from jaxmv.report.assumptions import market_cautions, money_basis
from jaxmv.report.blocks import Block, Facts, Heading, Table, figure_of


def _items(text: str) -> list[str]:
    """The parts between commas. Double quotes keep a comma inside a name."""
    items = [item.strip() for item in next(csv.reader([text], skipinitialspace=True), [])]
    if not (items and all(items)):
        raise ValueError("has an empty item: put one comma between each two")
    return items


def _means(text: str) -> list[tuple[str, float]]:
    pairs = (item.rpartition("=") for item in _items(text))
    return [(name.strip(), values.fraction(mean)) for name, _, mean in pairs]


def _bounds(text: str) -> list[tuple[float, ...]]:
    pairs = [ranges.sides(item) for item in _items(text)]
    if any(len(pair) != 2 for pair in pairs):
        raise ValueError("must give a least and a most share, as 0:60%")
    return [tuple(map(values.fraction, pair)) for pair in pairs]


class Several(Group):
    """Several funds"""

    columns: list[Any] = Option(
        None, parser=_items, metavar="LIST", help="A column for each fund: Stocks,Bonds,Bills."
    )
    means: list[Any] = Option(
        None,
        parser=_means,
        metavar="LIST",
        help="Your own expected returns: 7%,3%,1%, or Stocks=7%.",
    )
    bounds: list[Any] = Option(
        None,
        parser=_bounds,
        metavar="LIST",
        help="The least and the most share of each fund, or of all: 0:60%.",
    )


HELP = """Fit a market to a file of prices or returns.

It says what it read, and gives each parameter with its bootstrap standard error. Give --rate \
unless the file has cash returns, or a bond's column is named with --bond. \
With --columns it fits several funds. \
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
    *Several.options(),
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
    if saved and saved.funds is not None and "columns" not in given:
        given = given | {"columns": list(saved.funds.names)}
    if "columns" in given:
        return _funds(given, saved)
    refuse(given, Several.names(), "is for several funds: name them with --columns")
    source = market.fitted({"model": market.model_name(saved.stock)} | given if saved else given)
    assert source.fit is not None
    fit, history = source.fit, source.fit.history

    rows, facts = _estimates(fit, saved), [_errors(given)]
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
        _table(rows),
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


def _funds(given: Given, saved: jaxmv.Market | None) -> Result:
    refuse(given, ["column"], "and --columns conflict: keep one")
    means = given.get("means", [])
    if any(name for name, _ in means) and len({name for name, _ in means} - {""}) < len(means):
        raise ValueError("--means must name every fund that it gives, each once, or name none")
    mu = dict(means) if means and means[0][0] else [mean for _, mean in means] or None
    bounds = given["bounds"][0] if len(given.get("bounds", ())) == 1 else given.get("bounds")
    names = (
        "model",
        "rate",
        "borrow_rate",
        "method",
        "threshold",
        "bond_model",
        "resamples",
        "seed",
    )
    with as_flag(column="columns", mu="means"):
        history = market.read_history(given | {"column": given["columns"]})
        with terminal.working("Fitting"):
            fit = jaxmv.fit(history, mu=mu, bounds=bounds, **picked(given, names))

    fitted, rows = market.reworded(fit.market), _estimates(fit, saved)
    cautions = market_cautions(fit.market)
    notes = tuple(n for n in fit.notes if n not in cautions and not n.endswith("today's money."))
    facts = [_errors(given), ("Rates", "are yearly, and compound continuously")]
    facts += [("Means", "those with no error are as given" if mu else "--means replaces them")]
    facts += [("Money", money_basis(fitted))]
    facts += [("Caution", caution) for caution in market_cautions(fitted)]
    facts += [("Saved", f"the market in {Path(given['market']).name}")] if saved else []
    origin = f"fitted to {history.source} by {market.method_name(fit)}"
    source = market.Source(fitted, origin, history, fit, notes)
    blocks: list[Block] = [
        *what_was_read(source),
        Heading(f"{len(history.names)} funds fitted by {market.method_name(fit)}"),
        _table(rows),
        Facts(facts + [("Note", note) for note in notes]),
    ]
    return Result(
        blocks,
        source.record() | {"method": fit.method, "parameters": rows},
        lambda: [row | {"source": history.source} for row in rows],
        lambda: figure_of(fit.plot()),
        save=lambda: market_as_text(fit.market),
        market=fitted,
    )


def _estimates(fit: jaxmv.Fit, saved: jaxmv.Market | None) -> list[dict[str, Any]]:
    errors, before = fit.standard_errors, saved.parameters if saved else {}
    return [
        {"parameter": name, "estimate": float(value), "standard_error": errors.get(name)}
        | ({"saved": float(before[name]) if name in before else None} if saved else {})
        for name, value in fit.market.parameters.items()
    ]


def _table(rows: list[dict[str, Any]]) -> Table:
    cells = []
    for name, *figures in map(dict.values, rows):
        meaning = _MEANINGS.get(name.removeprefix("bond_"))
        cells.append([f"{name}: {meaning}" if meaning else name, *map(_figure, figures)])
    return Table(["Parameter", "Estimate", "Standard\nerror", "Saved"][: len(rows[0])], cells)


def _errors(given: Given) -> tuple[str, str]:
    return "Errors", f"from {given.get('resamples', 200):,} block bootstrap resamples"


def _figure(value: float | None) -> str:
    return "-" if value is None or math.isnan(value) else f"{value:.4f}"
