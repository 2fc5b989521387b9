"""Groups of Typer options, and the checks of what was typed that Typer does not make."""

import copy
import inspect
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import typer

from jaxmv.cli import values
from jaxmv.problem.rules import shown

Given = dict[str, Any]
"""The flags that were typed, by the name of the Python argument. Defaults are not in it."""

# Targets are often copied from a table with three decimals; a person's own money is not.
_TARGETS = ("mean", "std", "gamma", "goal", "expected_shortfall", "below")


class Group:
    """Typer options that several commands share, written as a function's parameters would be."""

    @classmethod
    def names(cls) -> list[str]:
        """The Python names of its flags."""
        return list(inspect.get_annotations(cls))

    @classmethod
    def among(cls, given: Given) -> Given:
        """Those of its flags that were typed."""
        return picked(given, cls.names())

    @classmethod
    def options(cls, *names: str) -> list[inspect.Parameter]:
        """Some of its options, or all, as parameters for a command's signature."""
        kinds, found = inspect.get_annotations(cls), []
        for name in names or kinds:
            option = copy.copy(getattr(cls, name))
            option.rich_help_panel, option.show_default = cls.__doc__, False
            option.param_decls = option.param_decls or (spelled(name),)
            option.parser = option.parser and _explaining(option.parser)
            keyword = inspect.Parameter.KEYWORD_ONLY
            found.append(inspect.Parameter(name, keyword, default=option, annotation=kinds[name]))
        return found


def one_of(meaning: str, words: Iterable[str], default: str = "") -> Any:
    """An option that takes one of these words."""
    text = f"{meaning}: {', '.join(words)}." + f" Default: {default}." * bool(default)
    return typer.Option(None, parser=values.choice(*words), metavar="NAME", help=text)


def _explaining(parser: Callable[[str], Any]) -> Callable[[str], Any]:
    """Typer drops the message of a parser's ValueError, and keeps that of a BadParameter."""

    def parse(text: str) -> Any:
        try:
            return parser(text)
        except ValueError as error:
            raise typer.BadParameter(f"{shown(text)} {error}") from None

    return parse


def picked(given: Given, names: Iterable[str]) -> Given:
    """Those of these flags that were typed."""
    return {name: given[name] for name in names if name in given}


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


def as_given(context: typer.Context, parsed: dict[str, Any]) -> Given:
    """The values that Typer read, less those left out, and with repeated lists joined.

    The amounts' currency sign, if they have one, is under "currency".
    """
    given = {name: value for name, value in parsed.items() if value is not None and value != []}
    signs: set[str] = set()
    for option in context.command.params:
        if not (typed := _typed(context.obj, [*option.opts, *option.secondary_opts])):
            continue
        name, (flags, texts) = str(option.name), zip(*typed, strict=True)
        if len(set(flags)) > 1:
            raise ValueError(f"{flags[0]} and {flags[-1]} conflict: keep one")
        if len(flags) > 1 and not option.multiple:
            raise ValueError(f"{flags[0]} was given {len(flags)} times: keep one")
        if option.metavar and (bad := [x for x in texts if not x or x.startswith("--")]):
            raise ValueError(f"{flags[0]} needs a value after it, but got {shown(bad[0])}")
        if option.multiple and isinstance(given[name][0], list):
            given[name] = [item for part in given[name] for item in part]
        if option.metavar in ("AMOUNT", "RANGE"):
            signs |= values.currencies("".join(texts))
            for text in filter(values.may_be_thousands, () if name in _TARGETS else texts):
                doubt = f"was read as a decimal; for thousands write {text.replace('.', '')}"
                warnings.warn(f"{flags[0]} {text} {doubt}", stacklevel=1)
        if name == "contribution" and len(given[name]) == 1:
            given[name] = _contribution(texts[0], given.get("periods", given.get("horizon")))
    if len(signs) > 1:
        raise ValueError(f"the amounts are in {' and '.join(sorted(signs))}: use one currency")
    return given | {"currency": signs.pop()} if signs else given


def _typed(words: Sequence[str], flags: Sequence[str]) -> list[tuple[str, str]]:
    """Each use of one of these flags on the command line, with the text that follows it."""
    uses = zip((word.partition("=") for word in words), [*words[1:], ""], strict=True)
    return [
        (flag, text if equals else following)
        for (flag, equals, text), following in uses
        if flag in flags and flag.startswith("--")
    ]


def _contribution(text: str, dates: float | None) -> float | list[float]:
    """One amount is paid on every date, unless it is written as a schedule of one date: 5kx1."""
    if dates == 2:  # then 100,200 could be a whole schedule
        try:
            values.amounts(text)
        except ValueError as error:
            raise ValueError(f"--contribution {shown(text)} {error}") from None
    found = values.schedule(text)
    return found if values.has_count(text) else found[0]
