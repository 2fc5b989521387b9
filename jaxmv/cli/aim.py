"""From flags to what is maximised: a mean-variance query, or another objective."""

from collections.abc import Callable

import jaxmv
from jaxmv.cli import flags
from jaxmv.cli.parsing import Given, listed, picked, refuse, spelled
from jaxmv.cli.wording import as_flag

_SIMPLE: dict[str, Callable[..., object]] = {
    "goal": jaxmv.Goal,
    "power_utility": jaxmv.PowerUtility,
    "time_consistent": jaxmv.TimeConsistent,
}
_SHORTFALL = ("protect_worst", "expected_shortfall", "weight", "discount")
# The flags that pick one point of a frontier.
_POINTS = {*flags.Query.names(), *flags.Aim.names()} - {"protect_worst", "discount"}
AIMS = _POINTS | {"protect_worst", "spending"}
"""Any one of these flags says what a plan is for."""
# Unless the user says otherwise, the worst outcomes count as much as the average.
_WEIGHT = 1.0


def require_basics(given: Given, targets: str) -> None:
    """A saver's own figures have no defaults."""
    needs = {
        "--wealth or --contribution": {"wealth", "contribution"},
        "--horizon": {"horizon"},
        f"a target, such as {targets}": AIMS,
    }
    if missing := [words for words, names in needs.items() if not names & given.keys()]:
        raise ValueError(
            f"a plan needs {'; and '.join(missing)} (as in --wealth 250k --horizon 20 --mean 600k)"
        )


def one_point(given: Given, weighs: bool = True) -> tuple[Given, list[tuple[str, str]]]:
    """The flags with one value for the aim, and as an assumption any default weight."""
    for name, (first, *others) in picked(given, [*_POINTS, "caution"]).items():
        if others:
            raise ValueError(
                f"{spelled(name)} has {1 + len(others)} values, but a plan is for one: keep one, "
                "or use jaxmv frontier"
            )
        given = given | {name: first}
    if given.keys() & _POINTS or not weighs:
        return given, []
    words = f"{_WEIGHT:g} (default); --expected-shortfall or --weight changes it"
    return given | {"weight": _WEIGHT}, [("Weight", words)]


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
