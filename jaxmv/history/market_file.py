"""A market as a small JSON file with a format version. docs/calibration.md gives the format."""

import contextlib
import dataclasses
import json
import os
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jaxmv._files import atomic_write
from jaxmv.problem import Empirical, Funds, Market, Model, Provenance
from jaxmv.problem.presets import MODELS
from jaxmv.problem.rules import as_parameter, shown

VERSION = 3
"""The newest. Only a market with funds needs it, so others are written as version 2."""

_KINDS: dict[str, type[Model]] = {**MODELS, "empirical": Empirical}

_FUND_AXES = {"mu": 1, "sigma": 1, "correlation": 2, "bounds": 2, "portfolios": 2}

_MOST_BYTES = 32 * 2**20
"""Room for the longest empirical stock and bond, even in UTF-32."""

_VERSION_1 = Provenance(
    cautions=(
        "This market's file does not say whether its returns are real or nominal; "
        "fit and save it again to record that.",
    )
)


def save_market(market: Market, path: str | os.PathLike[str]) -> None:
    """Write `market` to a JSON file, from which `load_market` restores it exactly."""
    text = market_as_text(market)
    with atomic_write(path) as file:
        file.write(text)


def market_as_text(market: Market) -> str:
    """The content of a market's file."""
    document = market_to_json(market)
    market_from_json(document)  # never write a file that would not load
    return json.dumps(document, indent=2) + "\n"


def load_market(path: str | os.PathLike[str]) -> Market:
    """Read a market that `save_market` wrote. Any fault is a ValueError that names the file."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path={shown(path)} must be a file name")
    try:
        with Path(path).expanduser().open("rb") as file:
            content = file.read(_MOST_BYTES + 1)
        return market_from_json(_parse(content))
    except (OSError, TypeError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise ValueError(f"cannot load a market from {os.fspath(path)!r}: {reason}") from error


def _parse(content: bytes) -> Any:
    advice = "write one with jaxmv calibrate --save or jaxmv.save_market"
    if len(content) > _MOST_BYTES:
        raise ValueError(f"it is over {_MOST_BYTES >> 20} MB, so no market file; {advice}")
    try:
        # Given bytes, the parser detects UTF-8, UTF-16 and UTF-32, with or without their mark.
        return json.loads(content, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise ValueError(f"it is not valid JSON ({error.msg}: {place}); {advice}") from error
    except (UnicodeDecodeError, RecursionError) as error:
        raise ValueError(f"it is not JSON text; {advice}") from error


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name, value in pairs:
        if name in fields:
            raise ValueError(f"the field {shown(name)} appears twice; keep one")
        fields[name] = value
    return fields


def market_to_json(market: Market) -> dict[str, Any]:
    """The content of a market's file."""
    if not isinstance(market, Market):
        raise TypeError(f"market={shown(market)} must be a jaxmv.Market, such as a Fit's .market")
    document: dict[str, Any] = {"version": 2}
    if market.funds is not None:
        document = {"version": 3, "funds": _funds_to_json(market.funds)}
    elif market.bond is None:
        document["stock"] = _model_to_json("stock", market.stock)
        document["rate"] = _number("rate", market.rate)
        document["borrow_rate"] = _optional_number("borrow_rate", market.borrow_rate)
    else:
        document["stock"] = _model_to_json("stock", market.stock)
        document["bond"] = _model_to_json("bond", market.bond)
        document["correlation"] = _number("correlation", market.correlation)
    if (origin := market.provenance) is not None:
        document["provenance"] = dataclasses.asdict(origin) | {"cautions": list(origin.cautions)}
    return document


def market_from_json(document: Any) -> Market:
    """The market in the content of a file of any version. Errors name the field at fault."""
    if not isinstance(document, dict) or "version" not in document:
        raise ValueError('it must be a JSON object with the field "version": 2, or 3 for funds')
    version = document["version"]
    if type(version) in (int, float) and version > VERSION:
        raise ValueError(f"version={version} is newer than this jaxmv reads; upgrade jaxmv")
    if isinstance(version, bool) or version not in (1, 2, 3):
        raise ValueError(f"version={shown(version)} must be the number 1, 2 or 3")
    if "funds" in document:
        if version < 3:
            raise ValueError(f'version={version} has no field "funds"; make the version 3')
        _require_fields("the file", document, ("version", "funds"), ("provenance",))
        origin = _provenance(document.get("provenance"))
        return Market(funds=_funds_from_json(document["funds"]), provenance=origin)
    newer = () if version == 1 else ("bond", "correlation", "provenance")
    has_bond = bool(newer) and document.get("bond") is not None
    required = ("version", "stock", "bond" if has_bond else "rate")
    optional = tuple(name for name in ("rate", "borrow_rate", *newer) if name not in required)
    _require_fields("the file", document, required, optional)
    return Market(
        _model_from_json("stock", document["stock"]),
        _optional_number("rate", document.get("rate")),
        _optional_number("borrow_rate", document.get("borrow_rate")),
        _model_from_json("bond", document["bond"]) if has_bond else None,
        _optional_number("correlation", document.get("correlation")),
        _VERSION_1 if version == 1 else _provenance(document.get("provenance")),
    )


def _model_to_json(asset: str, model: Model) -> dict[str, Any]:
    name = next((name for name, kind in _KINDS.items() if type(model) is kind), None)
    if name is None:
        raise TypeError(
            f"market.{asset} must be GBM, Merton, Kou or Empirical, not {type(model).__name__}: "
            "a file holds no code"
        )
    fields = {key: _number(f"{asset}.{key}", value) for key, value in model.parameters.items()}
    if isinstance(model, Empirical):
        rows = {"periods_per_year": model.periods_per_year, "log_returns": list(model.log_returns)}
        return {"model": name, **fields, **rows}
    return {"model": name, **fields}


def _model_from_json(asset: str, fields: Any) -> Model:
    if not isinstance(fields, dict) or "model" not in fields:
        raise ValueError(f'"{asset}" must be a JSON object with the field "model"')
    kind = _KINDS.get(str(fields["model"]).strip().lower())
    if kind is None:
        raise ValueError(
            f"{asset}.model={shown(fields['model'])} must be one of {', '.join(_KINDS)}"
        )
    names = [field.name for field in dataclasses.fields(kind)]
    _require_fields(f'"{asset}"', fields, ("model", *names))
    with _inside(asset):
        read = {name: _numbers if name == "log_returns" else _number for name in names}
        arguments: dict[str, Any] = {name: read[name](name, fields[name]) for name in names}
        return kind(**arguments)


def _funds_to_json(funds: Funds) -> dict[str, Any]:
    fields: dict[str, Any] = {"names": list(funds.names)}
    for name, axes in _FUND_AXES.items():
        value = getattr(funds, name)
        if value is not None and np.ndim(value) != axes:
            raise ValueError(f"funds.{name} has shape {np.shape(value)}: a file holds one market")
        fields[name] = None if value is None else np.asarray(value, float).tolist()
    return fields


def _funds_from_json(fields: Any) -> Funds:
    if not isinstance(fields, dict):
        raise ValueError('"funds" must be a JSON object with the field "names"')
    optional = ("bounds", "portfolios")
    _require_fields('"funds"', fields, ("names", "mu", "sigma", "correlation"), optional)
    with _inside("funds"):
        if not isinstance(fields["names"], list):
            raise TypeError(f"names={shown(fields['names'])} must be a list of names")
        arguments = {
            name: (_numbers if axes == 1 else _rows)(name, fields[name])
            for name, axes in _FUND_AXES.items()
            if name not in optional or fields.get(name) is not None
        }
        return Funds(fields["names"], **arguments)


def _provenance(fields: Any) -> Provenance | None:
    if fields is None:
        return None
    if not isinstance(fields, dict):
        raise ValueError('"provenance" must be a JSON object, or left out')
    _require_fields(
        '"provenance"', fields, (), tuple(f.name for f in dataclasses.fields(Provenance))
    )
    with _inside("provenance"):
        return Provenance(**fields)


@contextlib.contextmanager
def _inside(parent: str) -> Iterator[None]:
    """Give the whole path of the field with which an error's message starts."""
    try:
        yield
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"{parent}.{error}") from None


def _require_fields(
    where: str, found: Collection[str], required: tuple[str, ...], optional: tuple[str, ...] = ()
) -> None:
    for name in found:
        if name not in required + optional:
            known = ", ".join(required + optional)
            raise ValueError(f"{where} has the unknown field {shown(name)}; it takes {known}")
    for name in required:
        if name not in found:
            raise ValueError(f"{where} is missing the field {name!r}")


def _numbers(name: str, values: Any) -> list[float]:
    if not isinstance(values, list):
        raise TypeError(f"{name}={shown(values)} must be a list of numbers")
    return [_number(f"{name}[{index}]", value) for index, value in enumerate(values)]


def _rows(name: str, values: Any) -> list[list[float]]:
    if not isinstance(values, list):
        raise TypeError(f"{name}={shown(values)} must be a list of rows of numbers")
    rows = [_numbers(f"{name}[{index}]", row) for index, row in enumerate(values)]
    if len(set(map(len, rows))) > 1:
        raise ValueError(f"{name} has rows of different lengths; give each row in full")
    return rows


def _optional_number(name: str, value: Any) -> float | None:
    return None if value is None else _number(name, value)


def _number(name: str, value: Any) -> float:
    if isinstance(value, str):
        raise TypeError(f"{name}={shown(value)} must be a number without quotes, such as 0.02")
    number = None if isinstance(value, list) else as_parameter(name, value)
    if not isinstance(number, float):
        raise ValueError(f"{name}={shown(value)} must be a single number: a file holds one market")
    return number
