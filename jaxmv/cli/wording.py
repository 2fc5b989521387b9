"""The library's arguments, as the command line spells them."""

import contextlib
import re
import shlex
from collections.abc import Collection, Iterator
from pathlib import Path

from jaxmv.cli.parsing import spelled
from jaxmv.problem.rules import ArgumentError

_BOUNDS = {"[0]": " (least)", "[1]": " (most)"}
_OPPOSITES = {
    "real": "nominal",
    "solvency": "no_solvency",
    "averaged": "not_averaged",
    "day_first": "month_first",
    "cpi_day_first": "cpi_month_first",
}
_OBJECTIVES = {
    "Goal": "goal",
    "MeanShortfall": "protect_worst",
    "SpendingShortfall": "spending",
    "PowerUtility": "power_utility",
    "TimeConsistent": "time_consistent",
}
_QUOTES, _PUNCTUATION = ("'", '"'), ",;:.)"


def explained(error: Exception, names: Collection[str], files: Collection[str] = ()) -> str:
    """An error's message, for a command that has flags of these `names` and reads these `files`."""
    if isinstance(error, ArgumentError):
        culprits = (_flag(name, value, names) for name, value in error.arguments.items())
        return f"{' with '.join(culprits)} {as_flags(error.demand, names, files)}"
    if isinstance(error.__cause__, ArgumentError):  # about a field of a file, which is no flag
        return str(error)
    return as_flags(str(error), names, files)


@contextlib.contextmanager
def as_flag(**flags: str) -> Iterator[None]:
    """Within the block, an error about one of these arguments is about the flag given for it."""

    def renamed(text: str) -> str:
        return re.sub(r"(?<![^ (])\w+(?==)", lambda name: flags.get(name[0], name[0]), text)

    try:
        yield
    except ArgumentError as error:
        arguments = {flags.get(name, name): value for name, value in error.arguments.items()}
        raise ArgumentError(arguments, renamed(error.demand)) from None
    except ValueError as error:
        error.args = (renamed(str(error)),)
        raise


def as_flags(advice: str, names: Collection[str], files: Collection[str] = ()) -> str:
    """A remedy or a note, in which the library writes each argument as one word, `name=value`.

    Notes are also kept in markets' files, so they are plain text. Quotations and the names of
    `files` are the user's own words, and stay as they are.
    """
    own = {word for file in files for word in Path(file).name.split(" ")}
    words, closing = advice.split(" "), ""
    for index, word in enumerate(words):
        core = word.lstrip("(").rstrip(_PUNCTUATION)
        name, equals, value = core.partition("=")
        if closing or core.startswith(_QUOTES):
            closing = closing or core[0]
        else:
            closing = value[:1] if value.startswith(_QUOTES) else ""
            if core not in own and (equals or "_" in name):
                flag = _flag(name, value, names)
                words[index] = word.replace(core, flag) if flag.startswith("--") else word
        if core.endswith(closing):
            closing = ""
    return " ".join(words)


def _flag(name: str, value: str, names: Collection[str]) -> str:
    """`--day-first` for day_first=True. An argument that has no flag stays as Python has it."""
    bound = _BOUNDS.get(name[-3:], "")
    if name == "objective" and value in _OBJECTIVES:
        return spelled(_OBJECTIVES[value])
    if (bare := name[:-3] if bound else name) not in names:
        return f"{name}={value}" if value else name
    if value in ("True", "False"):
        return spelled(bare if value == "True" else _OPPOSITES.get(bare, bare))
    inside = value[1:-1]
    if value == repr(inside) and inside == shlex.quote(inside) and inside[:1].isalnum():
        value = inside  # quotes stay only where a shell or a reader needs them
    return f"{spelled(bare)}{bound} {value}".rstrip()
