"""From flags to a market: a preset, a saved file or a fit to a history, then any changes."""

import dataclasses
import math
from pathlib import Path
from typing import Any, cast

import jaxmv
from jaxmv.cli import terminal
from jaxmv.cli.flags import HISTORY, MARKET, READING, STOCK, Given, listed, refuse, spelled
from jaxmv.cli.wording import as_flags, percent, printable
from jaxmv.history.fitted import dividend_reminder
from jaxmv.problem import GBM, PRESETS, Market
from jaxmv.problem.presets import MODELS

_HISTORICAL = "US stocks and bills after inflation, 1926-2014"
_ORIGINS = {
    "kou": f"the paper's Kou calibration to {_HISTORICAL}",
    "merton": f"the paper's Merton calibration to {_HISTORICAL}",
}
_IN_PERCENT = ("mu", "sigma", "p_up")
_FITTING = ("method", "threshold")


@dataclasses.dataclass(frozen=True)
class Source:
    """A market, where it came from, and the history if one was read."""

    market: Market
    origin: str
    history: jaxmv.History | None = None
    fit: jaxmv.Fit | None = None
    notes: tuple[str, ...] = ()
    is_real: bool = False
    """Whether the returns are known to be after inflation."""

    def facts(self) -> list[tuple[str, str]]:
        """The market in words."""
        market, stock = self.market, self.market.stock
        values = ", ".join(
            f"{name} {percent(value) if name in _IN_PERCENT else format(value, '.5g')}"
            for name, value in vars(stock).items()
        )
        if not isinstance(stock, GBM):
            values += f"; volatility with the jumps {percent(_volatility(market), 3)}"
        loans = "the same" if market.borrow_rate is None else percent(market.borrow_rate)
        cash = f"earns {percent(market.rate)} a year and loans cost {loans}"
        return [
            ("Market", self.origin),
            ("Stock", f"{type(stock).__name__}: {values}"),
            ("Cash", f"{cash}; all rates compound continuously"),
            *(("Note", note) for note in (*self.doubt(), *self.notes)),
        ]

    def doubt(self) -> list[str]:
        """A short history can give almost any expected return, and the results follow it."""
        if self.fit is None or math.isnan(error := self.fit.standard_errors["mu"]):
            return []
        estimate = percent(self.fit.market.stock.mu, 3)
        spread = f"give or take {100 * error:.1f} points"
        return [f"The history puts the return of stocks at {estimate} a year, {spread}."]

    def record(self) -> dict[str, Any]:
        """The market and the history, for JSON."""
        market = self.market
        stock = {"model": model_name(market), **vars(market.stock)}
        rates = {"rate": market.rate, "borrow_rate": market.borrow_rate}
        found = {"market": {"origin": self.origin, "stock": stock, **rates, "notes": self.notes}}
        return found | ({} if self.history is None else {"history": history_record(self.history)})


def model_name(market: Market) -> str:
    """The name by which --model knows the market's model."""
    return type(market.stock).__name__.lower()


def read_market(given: Given, back_tests: bool = False) -> Source:
    """The market that the flags describe.

    A command that `back_tests` may take its market from one place and its history from another.
    """
    sources = [name for name in ("preset", "market", "history") if name in given]
    if back_tests and sources[1:] == ["history"]:
        refuse(given, _FITTING, f"has no use, as the market comes from {spelled(sources[0])}")
    elif len(sources) > 1:
        raise ValueError(f"{listed(sources)} each give a market: keep one")
    if "history" not in given:
        refuse(given, [*HISTORY.among(given), *READING.among(given)], "needs --history FILE")
    if sources == ["history"]:
        _require_parameters_of(given.get("model", "kou"), given)
        return _changed(fitted(given), STOCK.among(given))

    source = _ready_made(given)
    model = model_name(source.market)
    if given.get("model", model) != model:
        raise ValueError(
            f"--model {given['model']} conflicts with {spelled(sources[0])}, whose model is "
            f"{model}: keep one"
        )
    _require_parameters_of(model, given)
    source = _changed(source, STOCK.among(given) | MARKET.only("rate", "borrow_rate").among(given))
    if "sigma" in given and not (sources or "model" in given):
        note = "jumps come on top of --sigma; for a stock without them add --model gbm"
        source = dataclasses.replace(source, notes=(note,))
    return dataclasses.replace(source, history=_history(given)) if "history" in given else source


def fitted(given: Given) -> Source:
    """Read the history and calibrate to it."""
    if given.get("model") == "gbm":
        refuse(given, _FITTING, "is for models with jumps: drop it, or --model gbm")
    names = ("model", "rate", "borrow_rate", *_FITTING, "resamples", "seed")
    history = _history(given)
    with terminal.working("Fitting"):
        fit = jaxmv.fit(history, **{name: given[name] for name in names if name in given})
    origin = f"fitted to {history.source} by {method_name(fit)}"
    # The reminder about dividends is among the history's own notes.
    notes = tuple(_about_history(note) for note in fit.notes if note != dividend_reminder(history))
    return Source(fit.market, origin, fit.history, fit, notes, history.deflator is not None)


def method_name(fit: jaxmv.Fit) -> str:
    """How the fit was made."""
    return "thresholding" if fit.method == "threshold" else "maximum likelihood"


def history_facts(history: jaxmv.History) -> list[tuple[str, str]]:
    """What was read. The file's own names stay as they are."""
    # Notes are added below, and a line break in a name must not pass for the next label.
    names = {name: printable(text) for name, text in vars(history).items() if isinstance(text, str)}
    plain = dataclasses.replace(history, notes=(), **cast(Any, names))
    lines = plain.summary().split("\n")
    rows = [(label, text.strip()) for label, _, text in (line.partition(" ") for line in lines)]
    return rows + [("Note", _about_history(note)) for note in history.notes]


def history_record(history: jaxmv.History) -> dict[str, Any]:
    """What was read, for JSON."""
    names = ("source", "column", "cash_column", "kind", "unit", "periods_per_year", "deflator")
    return {name: getattr(history, name) for name in names} | {
        "returns": len(history),
        "first": str(history.dates[0]),
        "last": str(history.dates[-1]),
        "dropped": history.dropped,
        "notes": list(map(_about_history, history.notes)),
    }


def _about_history(note: str) -> str:
    return as_flags(note, (*MARKET.flags, *HISTORY.flags, *READING.flags))


def _history(given: Given) -> jaxmv.History:
    with terminal.working("Reading"):
        history = jaxmv.read_history(given["history"], **READING.among(given))
        # A name in another encoding holds stand-in characters that no font or file takes.
        history = dataclasses.replace(history, source=printable(history.source))
        return history.deflated(given["cpi"]) if "cpi" in given else history


def _ready_made(given: Given) -> Source:
    if "market" in given:
        return Source(jaxmv.load_market(given["market"]), f"from {Path(given['market']).name}")
    name: str = given.get("preset") or given.get("model", "kou")
    if name == "gbm":
        # The paper has no GBM calibration, and Kou's sigma alone would drop half of the variance.
        kou = PRESETS["kou"]
        market = Market(GBM(kou.stock.mu, round(_volatility(kou), 4)), kou.rate)
        origin = f"the drift, total volatility and rate of {_ORIGINS['kou']}"
        return Source(market, origin, is_real=True)
    origin = _ORIGINS.get(name, f"the paper's test market {name}")
    return Source(PRESETS[name], origin, is_real=name in _ORIGINS)


def _require_parameters_of(model: str, given: Given) -> None:
    for name in STOCK.among(given):
        owners = [key for key, kind in MODELS.items() if name in kind.__dataclass_fields__]
        if model not in owners:
            raise ValueError(
                f"{spelled(name)} does not apply to the model {model}: drop it, or use "
                f"--model {' or '.join(owners)}"
            )


def _changed(source: Source, changes: Given) -> Source:
    if not changes:
        return source
    market = source.market
    stock = {name: changes.get(name, value) for name, value in vars(market.stock).items()}
    rates = (changes.get(name, getattr(market, name)) for name in ("rate", "borrow_rate"))
    if changes.keys() >= {*stock, "rate"} and market.borrow_rate is None:
        origin = "as given"
    else:
        origin = f"{listed(changes)} as given; the rest is {source.origin}"
    market = Market(type(market.stock)(**stock), *rates)
    is_real = source.is_real and not changes.keys() & {"mu", "rate"}
    return dataclasses.replace(source, market=market, origin=origin, is_real=is_real)


def _volatility(market: Market) -> float:
    return math.sqrt(market.stock.log_variance(1.0))
