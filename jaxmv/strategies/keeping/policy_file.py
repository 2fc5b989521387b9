"""A policy as one JSON file, with a format version and a checksum."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from jaxmv._files import atomic_write
from jaxmv.problem import Market
from jaxmv.problem.rules import shown
from jaxmv.strategies.keeping import assumptions
from jaxmv.strategies.keeping.dates import dates_from_json, dates_to_json
from jaxmv.strategies.policy import Policy, require_concrete
from jaxmv.strategies.returns import on_device

FORMAT, VERSION = "jaxmv policy", 1
MOST_BYTES = 256 * 2**20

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
)
_WRITE_ONE = "write one with policy.save or jaxmv plan --save"
_DAMAGED = "restore it from a copy"


def save_policy(policy: Policy, path: str | os.PathLike[str]) -> None:
    """Write the policy's decisions and assumptions, all or nothing."""
    require_concrete("policy", policy, policy.mean)
    document: dict[str, Any] = {
        "format": FORMAT,
        "version": VERSION,
        "market": assumptions.any_market_to_json(policy.market),
        "plan": assumptions.plan_to_json(policy.plan),
        "objective": assumptions.objective_to_json(policy.objective),
        "figures": {name: assumptions.plain(getattr(policy, name)) for name in _FIGURES},
    }
    with atomic_write(path) as file:  # first, so that a bad path costs no work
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
        file.write(f'{text},\n"checksum": "{checksum(written)}"\n}}\n')


def load_policy(path: str | os.PathLike[str], market: Market | None = None) -> Policy:
    """Read a policy that `Policy.save` wrote. Any fault of the file is a ValueError that names it.

    Args:
        path: the file.
        market: the policy's own market, if that has a `Model` class of yours, which a file cannot
            hold. Without it such a policy trades and spends, but cannot be simulated or reviewed.
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path={shown(path)} must be a file name")
    try:
        policy = _from_json(_verified(_parsed(Path(path).expanduser())))
    except (OSError, TypeError, ValueError, LookupError, AttributeError) as error:
        reason = getattr(error, "strerror", None) or error
        if isinstance(error, KeyError):
            reason = f"it is missing the field {error}"
        raise ValueError(f"cannot load a policy from {os.fspath(path)!r}: {reason}") from error
    if market is None:
        return policy
    fields: dict[str, Any] = vars(policy) | {"market": assumptions.with_code(policy.market, market)}
    return Policy(**fields)


def checksum(document: dict[str, Any]) -> str:
    """Of the content, with every number a float. Layout, order and encoding play no part."""
    content = {name: value for name, value in document.items() if name != "checksum"}
    text = json.dumps(content, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def _parsed(path: Path) -> Any:
    with path.open("rb") as file:
        content = b"" if path.stat().st_size > MOST_BYTES else file.read(MOST_BYTES + 1)
    if max(len(content), path.stat().st_size) > MOST_BYTES:
        raise ValueError(f"it is over {MOST_BYTES >> 20} MB, so no policy file; {_WRITE_ONE}")
    try:
        return json.loads(content, parse_int=float)
    except (ValueError, RecursionError) as error:
        if FORMAT.encode() in content[:200]:
            raise ValueError(f"it is damaged or cut short ({error}); {_DAMAGED}") from error
        raise ValueError(f"it is not JSON text; {_WRITE_ONE}") from error


def _verified(document: Any) -> dict[str, Any]:
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        is_market = isinstance(document, dict) and "stock" in document
        raise ValueError(f"it is {'a market, ' * is_market}not a policy; {_WRITE_ONE}")
    version = document.get("version")
    if isinstance(version, float) and version > VERSION:
        raise ValueError(f"version={version:g} is newer than this jaxmv reads; upgrade jaxmv")
    if version != VERSION or document.get("checksum") != checksum(document):
        raise ValueError(f"it is damaged or was edited, as its checksum does not match; {_DAMAGED}")
    return document


def _from_json(document: dict[str, Any]) -> Policy:
    plan, stored = assumptions.plan_from_json(document["plan"]), document["figures"]
    stored = {"chance_of_ruin_error": None} | stored  # the first files have none
    figures = {name: None if stored[name] is None else float(stored[name]) for name in _FIGURES}
    return Policy(
        assumptions.any_market_from_json(document["market"]),
        plan,
        **on_device(figures | {"status": np.int32(stored["status"])}),
        _strategy=dates_from_json(document["dates"], plan),
        objective=assumptions.objective_from_json(document["objective"]),
    )
