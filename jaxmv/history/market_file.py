"""A market as a small JSON file with a format version. docs/calibration.md gives the format."""

import dataclasses
import json
import os
from collections.abc import Collection
from pathlib import Path
from typing import Any

from jaxmv._files import atomic_write
from jaxmv.problem import Market
from jaxmv.problem.presets import MODELS
from jaxmv.problem.rules import as_parameter, shown

VERSION = 1

_MOST_BYTES = 65_536
"""A market takes about 300 bytes, so anything larger than this is some other file."""


def save_market(market: Market, path: str | os.PathLike[str]) -> None:
    """Write `market` to a JSON file, from which `load_market` restores it exactly."""
    if not isinstance(market, Market):
        raise TypeError(f"market={shown(market)} must be a jaxmv.Market, such as a Fit's .market")
    model = next((name for name, kind in MODELS.items() if type(market.stock) is kind), None)
    if model is None:
        raise TypeError(
            f"market.stock must be GBM, Merton or Kou, not {type(market.stock).__name__}"
        )
    stock = dataclasses.asdict(market.stock)
    borrow_rate = market.borrow_rate
    document = {
        "version": VERSION,
        "stock": {"model": model, **{name: _number(name, value) for name, value in stock.items()}},
        "rate": _number("rate", market.rate),
        "borrow_rate": None if borrow_rate is None else _number("borrow_rate", borrow_rate),
    }
    _market(document)  # never write a file that would not load
    with atomic_write(path) as file:
        file.write(json.dumps(document, indent=2) + "\n")


def load_market(path: str | os.PathLike[str]) -> Market:
    """Read a market that `save_market` wrote. Any fault is a ValueError that names the file."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path={shown(path)} must be a file name")
    try:
        with Path(path).expanduser().open("rb") as file:
            content = file.read(_MOST_BYTES + 1)
        return _market(_parse(content))
    except (OSError, TypeError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise ValueError(f"cannot load a market from {os.fspath(path)!r}: {reason}") from error


def _parse(content: bytes) -> Any:
    advice = "write one with jaxmv calibrate --save or jaxmv.save_market"
    if len(content) > _MOST_BYTES:
        raise ValueError(f"it is over {_MOST_BYTES // 1024} KB, so no market file; {advice}")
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


def _market(document: Any) -> Market:
    if not isinstance(document, dict) or "version" not in document:
        raise ValueError(f'it must be a JSON object with the field "version": {VERSION}')
    version = document["version"]
    if type(version) in (int, float) and version > VERSION:
        raise ValueError(f"version={version} is newer than this jaxmv reads; upgrade jaxmv")
    if isinstance(version, bool) or version != VERSION:
        raise ValueError(f"version={shown(version)} must be the number {VERSION}")
    _require_fields("the file", document, ("version", "stock", "rate"), optional=("borrow_rate",))
    stock = document["stock"]
    if not isinstance(stock, dict) or "model" not in stock:
        raise ValueError('"stock" must be a JSON object with the field "model"')
    kind = MODELS.get(str(stock["model"]).strip().lower())
    if kind is None:
        raise ValueError(f"model={shown(stock['model'])} must be one of {', '.join(MODELS)}")
    names = [field.name for field in dataclasses.fields(kind)]
    _require_fields('"stock"', stock, ("model", *names))
    borrow_rate = document.get("borrow_rate")
    return Market(
        kind(*(_number(name, stock[name]) for name in names)),
        _number("rate", document["rate"]),
        None if borrow_rate is None else _number("borrow_rate", borrow_rate),
    )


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


def _number(name: str, value: Any) -> float:
    if isinstance(value, str):
        raise TypeError(f"{name}={shown(value)} must be a number without quotes, such as 0.02")
    number = None if isinstance(value, list) else as_parameter(name, value)
    if not isinstance(number, float):
        raise ValueError(f"{name}={shown(value)} must be a single number: a file holds one market")
    return number
