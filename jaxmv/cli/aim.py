"""From flags to what is maximised: a mean-variance query, or another objective."""

from collections.abc import Callable

import jaxmv
from jaxmv.cli import flags
from jaxmv.cli.parsing import Given, listed, refuse
from jaxmv.cli.wording import as_flag

_SIMPLE: dict[str, Callable[..., object]] = {
    "goal": jaxmv.Goal,
    "power_utility": jaxmv.PowerUtility,
    "time_consistent": jaxmv.TimeConsistent,
}
_SHORTFALL = ("protect_worst", "expected_shortfall", "weight", "discount")


def read_aim(given: Given) -> Given:
    """The arguments of `frontier` and `solve` that say what is wanted."""
    guards = [name for name in _SHORTFALL if name in given]
    aims = [*flags.Query.among(given), *(name for name in _SIMPLE if name in given)]
    if len(asked := aims + guards[:1]) > 1:
        raise ValueError(f"{listed(asked)} were given together: ask for one of them at a time")
    if not aims:
        return _shortfall(given) if guards or "spending" in given else {}
    if "spending" in given and not _is_fixed(given["spending"]):
        raise ValueError(
            f"{listed(aims)} gives spending no reward, so the plan would spend the least: drop it, "
            "or give --spending a single amount"
        )
    if (name := aims[0]) not in _SIMPLE:
        return flags.Query.among(given)
    with as_flag(amount=name, risk_aversion=name):
        return {"objective": _SIMPLE[name](given[name])}


def _shortfall(given: Given) -> Given:
    if given.keys() >= {"weight", "expected_shortfall"}:
        raise ValueError("--expected-shortfall finds the weight, so --weight has no use: keep one")
    settings = {"weight": given.get("weight"), "level": given.get("protect_worst", 0.05)}
    if "spending" in given and "discount" in given:
        weights = given["discount"]
        settings["discount"] = weights if len(weights) > 1 else weights[0]
    else:
        refuse(given, ["discount"], "weighs spending, so it needs --spending")
    chooses = "discount" in given or ("spending" in given and not _is_fixed(given["spending"]))
    with as_flag(level="protect_worst"):
        objective = (jaxmv.SpendingShortfall if chooses else jaxmv.MeanShortfall)(**settings)
    stated = {name: given[name] for name in ["expected_shortfall"] if name in given}
    return {"objective": objective} | stated


def _is_fixed(spending: tuple[object, object]) -> bool:
    return spending[0] == spending[1]
