"""From flags to a market: a preset, a saved file or a fit to a history, then any changes."""

import dataclasses
import math
import warnings
from pathlib import Path
from typing import Any

import jaxmv
from jaxmv.cli import flags, terminal
from jaxmv.cli.parsing import Given, listed, picked, refuse, spelled
from jaxmv.cli.wording import as_flag, as_flags
from jaxmv.history.deflation import CPI_ARGUMENTS
from jaxmv.history.fitted import METHOD_NAMES
from jaxmv.history.fund_history import FundHistory
from jaxmv.history.funds_file import read_funds
from jaxmv.problem import GBM, PRESETS, Market, Provenance
from jaxmv.problem.presets import MODELS
from jaxmv.report import assumptions
from jaxmv.report.words import percent, printable

_HISTORICAL = "US stocks and bills after inflation, 1926-2014"
_ORIGINS = {
    "kou": f"the paper's Kou calibration to {_HISTORICAL}",
    "merton": f"the paper's Merton calibration to {_HISTORICAL}",
}
_FITTING = ("method", "threshold", "bond_model")
_OF_ONE_STOCK = ("column", "cash_column", "bond_column", "kind", "unit")


@dataclasses.dataclass(frozen=True)
class Source:
    """A market, where it came from, and the history if one was read."""

    market: Market
    origin: str
    history: jaxmv.History | FundHistory | None = None
    fit: jaxmv.Fit | None = None
    notes: tuple[str, ...] = ()

    def facts(self, money: str = "") -> list[tuple[str, str]]:
        """The market in words."""
        return [
            *assumptions.market_facts(self.market, self.origin, money),
            *(("Caution", caution) for caution in assumptions.market_cautions(self.market)),
            *(("Note", note) for note in (self.doubt(), *self.notes) if note),
        ]

    def doubt(self) -> str:
        """A short history can give almost any expected return, and the results follow it."""
        if (
            self.fit is None
            or self.market.funds
            or math.isnan(error := self.fit.standard_errors["mu"])
        ):
            return ""
        estimate = percent(self.fit.market.stock.mu, 3)
        spread = f"give or take {100 * error:.1f} points"
        return f"The history puts the return of stocks at {estimate} a year, {spread}."

    def record(self) -> dict[str, Any]:
        """The market and the history, for JSON."""
        market, models = self.market, {"stock": self.market.stock, "bond": self.market.bond}
        found = {
            "origin": self.origin,
            **{
                asset: None if model is None else {"model": model_name(model), **model.parameters}
                for asset, model in models.items()
            },
            **{name: getattr(market, name) for name in ("rate", "borrow_rate", "correlation")},
            **({} if market.funds is None else {"funds": dict(vars(market.funds))}),
            "real": market.real,
            "cautions": assumptions.market_cautions(market),
            "notes": self.notes,
        }
        read = {} if self.history is None else {"history": history_record(self.history)}
        return {"market": found} | read


def model_name(model: jaxmv.Model) -> str:
    """The name by which --model knows it."""
    return type(model).__name__.lower()


def read_market(given: Given, back_tests: bool = False) -> Source:
    """The market that the flags describe.

    A command that `back_tests` may take its market from one place and its history from another.
    """
    sources = [name for name in ("preset", "market", "funds", "history") if name in given]
    if back_tests and sources[1:] == ["history"]:
        refuse(given, _FITTING, f"has no use, as the market comes from {spelled(sources[0])}")
    elif len(sources) > 1:
        raise ValueError(f"{listed(sources)} each give a market: keep one")
    if "funds" not in given:
        refuse(given, ["funds_sheet"], "needs --funds FILE")
    if "history" not in given:
        refuse(
            given,
            [*flags.History.among(given), *flags.Reading.among(given)],
            "needs --history FILE",
        )
    if sources == ["history"]:
        _require_parameters_of(given.get("model", "kou"), given)
        return _changed(fitted(given), flags.Stock.among(given) | flags.Bond.among(given))

    source = _ready_made(given)
    rates = picked(given, ["rate", "borrow_rate"])
    changes = flags.Stock.among(given) | flags.Bond.among(given) | rates
    if source.market.funds is not None:
        refuse(given, ["model", *changes], "has no use with funds: change the table of funds")
    elif given.get("model", model := model_name(source.market.stock)) != model:
        raise ValueError(
            f"--model {given['model']} conflicts with {spelled(sources[0])}, whose model is "
            f"{model}: keep one"
        )
    else:
        _require_parameters_of(model, given)
    source = _changed(source, changes)
    if "sigma" in given and not (sources or "model" in given):
        note = "jumps come on top of --sigma; for a stock without them add --model gbm"
        source = dataclasses.replace(source, notes=(note,))
    if "history" in given:
        if "funds" in given and "real" in given:  # then it speaks for both files
            source = dataclasses.replace(
                source, market=_recorded(source.market, real=given["real"])
            )
        return dataclasses.replace(source, history=history_for(source.market, given))
    if "real" not in given:
        return source
    if source.market.real not in (None, given["real"]):
        raise ValueError(
            f"{'--real' if given['real'] else '--nominal'} conflicts with the market, which is "
            f"{'before' if given['real'] else 'after'} inflation: drop it, or give your own "
            "returns with both --mu and --rate"
        )
    return dataclasses.replace(source, market=_recorded(source.market, real=given["real"]))


def history_for(market: Market, given: Given) -> jaxmv.History | FundHistory:
    """The history on which to test a plan for this market. Both must be real, or both nominal."""
    if market.funds is not None:
        refuse(given, ["column", "bond"], "has no use, as the funds' names choose the columns")
        given = given | {"column": list(market.funds.names)}
    history = read_history(given)
    history.check()
    name = repr(history.source)
    if (market.real, history.real) == (True, False):
        raise ValueError(
            f"the market is after inflation but the returns in {name} are not, so the back-test "
            "would be far too good: add --cpi FILE, or --real if they already are"
        )
    if (market.real, history.real) == (False, True):
        remedy = "drop --cpi, or " * ("cpi" in given)
        raise ValueError(
            f"the market is before inflation but the returns in {name} are after it, so the "
            f"back-test would be too poor: {remedy}calibrate the market again with --cpi"
        )
    if None in (market.real, history.real):
        unknown = "the market" if market.real is None else name
        warnings.warn(
            f"it is not known whether {unknown} is after inflation, and the back-test holds only "
            "if market and history agree: --cpi takes inflation out of a history",
            stacklevel=1,
        )
    return history


def fitted(given: Given) -> Source:
    """Read the history and calibrate to it."""
    if (model := given.get("model")) in ("gbm", "empirical") and "bond_model" not in given:
        refuse(given, _FITTING, f"is for models with jumps: drop it, or --model {model}")
    names = ("model", "rate", "borrow_rate", *_FITTING, "resamples", "seed")
    history = read_history(given)
    with terminal.working("Fitting"):
        fit = jaxmv.fit(history, **{name: given[name] for name in names if name in given})
    origin = f"fitted to {history.source} by {method_name(fit)}"
    # The cautions and the kind of money have places of their own.
    cautions = assumptions.market_cautions(fit.market)
    notes = tuple(
        about_history(note)
        for note in fit.notes
        if note not in cautions and not note.endswith("in today's money.")
    )
    return Source(reworded(fit.market), origin, fit.history, fit, notes)


def reworded(market: Market) -> Market:
    """The market, with flags in its cautions."""
    cautions = tuple(map(about_history, assumptions.market_cautions(market)))
    return _recorded(market, cautions=cautions) if cautions else market


def method_name(fit: jaxmv.Fit) -> str:
    """How the fit was made."""
    return METHOD_NAMES[fit.method]


def history_record(history: jaxmv.History | FundHistory) -> dict[str, Any]:
    """What was read, for JSON."""
    own = ["names"] if isinstance(history, FundHistory) else _OF_ONE_STOCK
    names = ["source", *own, "periods_per_year", "deflator", "real", "averaged"]
    return {name: getattr(history, name) for name in names} | {
        "returns": len(history),
        "first": str(history.dates[0]),
        "last": str(history.dates[-1]),
        "dropped": history.dropped,
        "notes": list(map(about_history, history.notes)),
    }


def about_history(note: str) -> str:
    """A note of the reader or the fit, with flags for arguments."""
    return as_flags(note, [*flags.Market.names(), *flags.History.names(), *flags.Reading.names()])


def read_history(given: Given) -> Any:
    """The `History` that the flags describe, or the `FundHistory` if "column" is a list."""
    if "cpi" in given and given.get("real"):
        raise ValueError(
            "--real says that inflation is already out, and --cpi takes it out: keep one"
        )
    if "cpi" not in given:
        refuse(given, CPI_ARGUMENTS, "needs --cpi FILE")
    options = flags.Reading.among(given) | picked(given, ["bond"])
    of_cpi = {name: options.pop(name) for name in CPI_ARGUMENTS if name in options}
    with terminal.working("Reading"):
        history = jaxmv.read_history(given["history"], real=given.get("real"), **options)
        # A name in another encoding holds stand-in characters that no font or file takes.
        history = dataclasses.replace(history, source=printable(history.source))
        return history.deflated(given["cpi"], **of_cpi) if "cpi" in given else history


def _ready_made(given: Given) -> Source:
    if "funds" in given:
        with as_flag(sheet="funds_sheet"):
            funds = read_funds(given["funds"], sheet=given.get("funds_sheet"))
        origin = f"the funds in {printable(Path(given['funds']).name)}"
        return Source(_recorded(Market(funds=funds), source=origin), origin)
    if "market" in given:
        market, origin = jaxmv.load_market(given["market"]), f"from {Path(given['market']).name}"
        if market.provenance and market.provenance.source:
            origin += f" ({assumptions.origin(market)})"
        return Source(reworded(market), origin)
    name: str = given.get("preset") or given.get("model", "kou")
    if name == "empirical":
        raise ValueError("--model empirical takes its returns from --history FILE, and no other")
    if name == "gbm":
        # The paper has no GBM calibration, and Kou's sigma alone would drop half of the variance.
        kou = PRESETS["kou"]
        market = Market(GBM(kou.stock.mu, round(assumptions.volatility(kou.stock), 4)), kou.rate)
        origin = f"the drift, total volatility and rate of {_ORIGINS['kou']}"
    else:
        market, origin = PRESETS[name], _ORIGINS.get(name, f"the paper's test market {name}")
    real = True if name in (*_ORIGINS, "gbm") else None
    return Source(_recorded(market, real=real, source=origin), origin)


def _require_parameters_of(model: str, given: Given) -> None:
    for name in flags.Stock.among(given):
        owners = [key for key, kind in MODELS.items() if name in kind.__dataclass_fields__]
        if model not in owners and name not in ("mu", "sigma"):
            raise ValueError(
                f"{spelled(name)} does not apply to the model {model}: drop it, or use "
                f"--model {' or '.join(owners)}"
            )


def _changed(source: Source, changes: Given) -> Source:
    if not changes:
        return source
    market = source.market
    bond = {name.removeprefix("bond_"): changes[name] for name in changes if "bond_" in name}
    other: dict[str, Any] = {}
    if market.bond is not None:
        with as_flag(mu="bond_mu", sigma="bond_sigma"):
            other = {"bond": dataclasses.replace(market.bond, **bond)}
    elif bond:
        if len(bond) < 2:
            raise ValueError("a bond needs both --bond-mu and --bond-sigma")
        with as_flag(mu="bond_mu", sigma="bond_sigma"):
            other = {"bond": GBM(**bond), "rate": None, "borrow_rate": None}
    else:
        refuse(changes, ["correlation"], "needs a bond: add --bond-mu and --bond-sigma")
    other |= {
        name: changes[name] for name in ("rate", "borrow_rate", "correlation") if name in changes
    }
    stock = dataclasses.replace(market.stock, **flags.Stock.among(changes))
    market = dataclasses.replace(market, stock=stock, **other)
    if changes.keys() >= market.parameters.keys() - {"correlation"}:
        return dataclasses.replace(source, market=market.without_provenance(), origin="as given")
    origin = f"{listed(changes)} as given; the rest is {source.origin}"
    # One return that is typed is taken in the terms of the other. Two say nothing of inflation.
    both = "mu" in changes and changes.keys() & {"rate", "bond_mu"}
    market = _recorded(market, real=None if both else market.real, source=origin)
    return dataclasses.replace(source, market=market, origin=origin)


def _recorded(market: Market, **changes: Any) -> Market:
    provenance = dataclasses.replace(market.provenance or Provenance(), **changes)
    return dataclasses.replace(market, provenance=provenance)
