"""What a flag is, and the reading of those that were typed."""

import dataclasses
import warnings
from collections.abc import Callable, Iterable
from typing import Any

from jaxmv.cli import values
from jaxmv.problem.rules import shown

Given = dict[str, Any]
"""The flags that were typed, by the name of the Python argument. Defaults are not in it."""


@dataclasses.dataclass(frozen=True)
class Flag:
    """`--some-name` for the argument `some_name`.

    A flag with no `metavar` is a switch, and `off` names its opposite. With `many`, `read` returns
    a list and the flag may be repeated.
    """

    name: str
    metavar: str
    help: str
    read: Callable[[str], Any] = str
    many: bool = False
    off: str = ""
    own_money: bool = False


@dataclasses.dataclass(frozen=True)
class Group:
    """Flags that the help shows under one title."""

    title: str
    flags: tuple[Flag, ...]

    def only(self, *names: str) -> "Group":
        """The part of the group that a command needs."""
        return Group(self.title, tuple(flag for flag in self.flags if flag.name in names))

    def among(self, given: Given) -> Given:
        """The flags of this group that were typed."""
        return {flag.name: given[flag.name] for flag in self.flags if flag.name in given}


def spelled(name: str) -> str:
    """The flag for a Python argument."""
    return "--" + name.replace("_", "-")


def listed(names: Iterable[str]) -> str:
    """Such as "--mean and --std"."""
    *others, last = map(spelled, names)
    return f"{', '.join(others)} and {last}" if others else last


def refuse(given: Given, names: Iterable[str], reason: str) -> None:
    """Raise ValueError if one of these flags was typed, as it would otherwise be ignored."""
    for name in names:
        if name in given:
            raise ValueError(f"{spelled(name)} {reason}")


def read_flags(flags: Iterable[Flag], typed: dict[str, Any]) -> Given:
    """Turn the text after each flag into its value."""
    given: Given = {}
    signs: set[str] = set()
    for flag in flags:
        texts = typed[flag.name]
        if flag.off and typed[flag.off]:
            if texts:
                raise ValueError(f"{listed([flag.name, flag.off])} conflict: keep one")
            given[flag.name] = False
        elif texts is True:
            given[flag.name] = True
        elif texts:
            if len(texts) > 1 and not flag.many:
                raise ValueError(f"{spelled(flag.name)} was given {len(texts)} times: keep one")
            found = [_read(flag, text) for text in texts]
            given[flag.name] = [x for part in found for x in part] if flag.many else found[0]
            if flag.metavar == "AMOUNT" or flag.own_money:
                signs |= values.currencies("".join(texts))
    if len(given.get("contribution", ())) == 1:
        dates = given.get("periods", given.get("horizon"))
        given["contribution"] = _contribution(typed["contribution"][0], dates)
    if len(signs) > 1:
        raise ValueError(f"the amounts are in {' and '.join(sorted(signs))}: use one currency")
    return given


def _contribution(text: str, dates: float | None) -> float | list[float]:
    """One amount is paid on every date, unless it is written as a schedule of one date: 5kx1."""
    if dates == 2:  # then 100,200 could be a whole schedule
        _read(Flag("contribution", "", "", values.amounts), text)
    found = values.schedule(text)
    return found if values.has_count(text) else found[0]


def _read(flag: Flag, text: str) -> Any:
    name = spelled(flag.name)
    if not text or text.startswith("--"):
        raise ValueError(f"{name} needs a value after it, but got {shown(text)}")
    try:
        value = flag.read(text)
    except ValueError as error:
        raise ValueError(f"{name} {shown(text)} {error}") from None
    # Targets are often copied from a table with three decimals; a person's own money is not.
    if flag.own_money and values.may_be_thousands(text):
        doubt = f"{name} {text} was read as a decimal; for thousands write {text.replace('.', '')}"
        warnings.warn(doubt, stacklevel=1)
    return value
