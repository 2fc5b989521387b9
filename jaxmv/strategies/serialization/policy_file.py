"""A policy as one JSON file, with a format version and a checksum."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from jaxmv.problem import Funds, Market
from jaxmv.problem.menu import Menu
from jaxmv.problem.rules import shown
from jaxmv.strategies.inflation import in_prices
from jaxmv.strategies.returns import on_device
from jaxmv.strategies.serialization import assumptions
from jaxmv.strategies.serialization.dates import dates_from_json, dates_to_json
from jaxmv.strategies.solved import Solved, as_age, require_concrete

FORMAT, VERSION = "jaxmv policy", 3
MOST_BYTES = 256 * 2**20
# Parsing takes 30 to 60 bytes for each value, so a file larger than this is first looked over.
_SMALL_BYTES = 2**20
# A policy's numbers have many digits, so it has at least this many bytes for each of its values.
_BYTES_A_VALUE = 4

_FIGURES = (
    "mean",
    "std",
    "gamma",
    "risk_aversion",
    "stock_weight",
    "mean_error",
    "std_error",
    "status",
    "chance_of_ruin",
    "value",
    "value_error",
    "expected_shortfall",
    "threshold",
    "spending",
    "chance_of_ruin_error",
    "estate",
)
_MENU = "portfolios", "places"
_WRITE_ONE = "write one with policy.save or jaxmv plan --save"
_DAMAGED = "restore it from a copy"


def as_text(policy: Solved) -> str:
    """The content of a policy's file, whose amounts are in the money of the plan's first date."""
    require_concrete("policy", policy, policy.mean)
    policy = in_prices(policy, 1.0)
    document: dict[str, Any] = {
        "format": FORMAT,
        "version": VERSION,
        "market": assumptions.any_market_to_json(policy.market),
        "plan": assumptions.plan_to_json(policy.plan),
        "age": policy.age,
        "objective": assumptions.objective_to_json(policy.objective),
        "figures": {name: assumptions.plain(getattr(policy, name)) for name in _FIGURES},
        "menu": policy._menu and {n: assumptions.plain(getattr(policy._menu, n)) for n in _MENU},
        "survivors": [list(dates_to_json(rules, policy.plan)) for rules in policy._survivors],
    }
    fields = [f'"{name}": {json.dumps(value)}' for name, value in document.items()]
    lines, size = [], sum(map(len, fields)) + 200
    for date in dates_to_json(policy._strategy, policy.plan):
        lines.append(json.dumps(date, separators=(",", ":")))
        if (size := size + len(lines[-1]) + 2) > MOST_BYTES:
            raise ValueError(
                f"periods={policy.plan.periods} makes a file of over {MOST_BYTES >> 20} MB, "
                "which is the limit: solve with fewer periods or a lower grid level"
            )
    text = "{\n" + ",\n".join([*fields, '"dates": [\n' + ",\n".join(lines) + "\n]"])
    written = json.loads(text + "}", parse_int=float)
    _from_json(written)  # never write a file that would not load
    return f'{text},\n"checksum": "{checksum(written)}"\n}}\n'


def read_fields(path: str | os.PathLike[str], market: Market | None) -> dict[str, Any]:
    """The fields of the policy in a file. See `load_policy`."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path={shown(path)} must be a file name")
    try:
        fields = _from_json(_verified(_parsed(Path(path).expanduser())))
    except (OSError, TypeError, ValueError, LookupError, AttributeError) as error:
        reason = getattr(error, "strerror", None) or error
        if isinstance(error, KeyError):
            reason = f"it is missing the field {error}"
        raise ValueError(f"cannot load a policy from {os.fspath(path)!r}: {reason}") from error
    if market is not None:
        fields["market"] = assumptions.with_code(fields["market"], market)
    return fields


def checksum(document: dict[str, Any]) -> str:
    """Of the content, with every number a float. Layout, order and encoding play no part."""
    content = {name: value for name, value in document.items() if name != "checksum"}
    text = json.dumps(content, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def _parsed(path: Path) -> Any:
    size = path.stat().st_size
    with path.open("rb") as file:  # a pipe has no size to check beforehand
        content = b"" if size > MOST_BYTES else file.read((size or MOST_BYTES) + 1)
    if max(len(content), size) > MOST_BYTES:
        raise ValueError(f"it is over {MOST_BYTES >> 20} MB, so no policy file; {_WRITE_ONE}")
    narrow = content.replace(b"\0", b"")  # UTF-16 and UTF-32 spread the same letters out
    if len(content) > _SMALL_BYTES:
        values = narrow.count(b",") + 2 * (narrow.count(b"[") + narrow.count(b"{"))
        if f'"{FORMAT}"'.encode() not in narrow or values * _BYTES_A_VALUE > len(narrow):
            raise ValueError(f"it is not a policy; {_WRITE_ONE}")
    try:
        return json.loads(content, parse_int=float)
    except (ValueError, RecursionError) as error:
        if FORMAT.encode() in narrow[:200]:
            raise ValueError(f"it is damaged or cut short ({error}); {_DAMAGED}") from error
        raise ValueError(f"it is not JSON text; {_WRITE_ONE}") from error


def _verified(document: Any) -> dict[str, Any]:
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        is_market = isinstance(document, dict) and "stock" in document
        raise ValueError(f"it is {'a market, ' * is_market}not a policy; {_WRITE_ONE}")
    version = document.get("version")
    if isinstance(version, float) and version > VERSION:
        raise ValueError(f"version={version:g} is newer than this jaxmv reads; upgrade jaxmv")
    if version not in range(1, VERSION + 1) or document.get("checksum") != checksum(document):
        raise ValueError(f"it is damaged or was edited, as its checksum does not match; {_DAMAGED}")
    return document


def _menu(fields: dict[str, Any], funds: Funds) -> Menu:
    """The menu as it was solved on, whatever another release would make of the same funds."""
    rows, places = (np.array(fields[name], float) for name in _MENU)
    if rows.shape != (places.size, len(funds.names)) or not np.isfinite(rows).all():
        raise ValueError('"menu" must have a share of each fund at each place')
    given = funds.mu, funds.sigma, funds.correlation
    return on_device(Menu(*given, rows, places, funds.portfolios is not None))


def _from_json(document: dict[str, Any]) -> dict[str, Any]:
    plan, stored = assumptions.plan_from_json(document["plan"]), document["figures"]
    if document["version"] == 1:
        stored, document = {"chance_of_ruin_error": None} | stored, document | {"age": None}
    if document["version"] < 3:
        stored, document = {"estate": None} | stored, document | {"menu": None, "survivors": []}
    if len(document["survivors"]) != plan.states - 1:
        raise ValueError('"survivors" must have the decisions of each survivor of a couple')
    market = assumptions.any_market_from_json(document["market"])
    figures = {name: None if stored[name] is None else float(stored[name]) for name in _FIGURES}
    return on_device(figures | {"status": np.int32(stored["status"])}) | {
        "market": market,
        "_menu": market.funds and _menu(document["menu"], market.funds),
        "_survivors": tuple(dates_from_json(dates, plan) for dates in document["survivors"]),
        "plan": plan,
        "_strategy": dates_from_json(document["dates"], plan),
        "objective": assumptions.objective_from_json(document["objective"]),
        "age": as_age(document["age"]),
    }
