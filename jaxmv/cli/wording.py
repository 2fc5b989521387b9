"""The library's messages, in the words of the command line."""

import contextlib
import re
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from jaxmv.cli.parsing import Flag, spelled
from jaxmv.report.words import without_exponents

_OBJECTIVE = r"(?:objective=)?(?:jaxmv\.)?\b"
_PHRASES = {
    r"pass a Grid with a higher level": "pass a higher --level",
    r"use float64 \(.*?\)\)": "use --precision float64",
    r"(?:grid=)?Grid\((\w+=[^)]*)\)": r"\1",
    r", or a History from read_history": "",
    r" or jaxmv\.save_market": "",
    r"\bNone for no cap": "none for no cap",
    r"^(rate|periods) (?=is needed|must be given)": r"--\1 ",
    r"^(?:history|cpi): ": "",
    r"^(contribution|discount) has": r"--\1 has",
    _OBJECTIVE + r"Goal\((\d+)\)": r"--goal \1",
    _OBJECTIVE + r"(?:Mean|Spending)Shortfall(?:\(\))?": "--protect-worst",
    r"--protect-worst(?= guards)": "--protect-worst 5%",
    r"(?:objective=|jaxmv\.)+Goal\b": "--goal",
    _OBJECTIVE + "PowerUtility": "--power-utility",
    _OBJECTIVE + "TimeConsistent": "--time-consistent",
    r"leave it False|leave scheme out": "leave it out",
    r"(spending|stock_bounds)=\(least, most\)": r"\1=LEAST:MOST",
    r"\b(spending|stock_bounds)\[0\]": r"\1=(least)",
    r"\b(spending|stock_bounds)\[1\]": r"\1=(most)",
    r"\((least|most)\)=": r"(\1) ",
    r"give shares as fractions, \(0.2, 0.8\) for 20% to 80%": "write it as 20%:80%",
    r"read the history with its bond column, or give market=.*": "name its column with --bond",
}
_QUOTED = r"""(?<!\w)(?:'[^']*'|"[^"]*")(?!\w)"""


def as_flags(message: str, flags: Iterable[Flag], files: Collection[str] = ()) -> str:
    """Rewrite Python arguments as flags: `day_first=True` becomes `--day-first`.

    Quoted text and the names of `files` are the user's own, and stay as they are.
    """
    message = in_plain_words(message)
    known = {flag.name: flag for flag in flags}
    own = [rf"(?<!\w){re.escape(Path(file).name)}(?![\w=])" for file in files if Path(file).name]
    argument = rf"(?<![\w./-])(?P<name>{'|'.join(known)})"
    ending = rf"(?:(?P<equals>=)(?P<value>{_QUOTED}|True|False|(?=[^\s,;:)]))?|(?![\w/-]|\.\w))"

    def rewrite(match: re.Match[str]) -> str:
        name, value = match["name"], match["value"]
        if not name or not (match["equals"] or "_" in name):
            return match[0]
        if value in ("True", "False"):
            return spelled(name if value == "True" else known[name].off or name)
        if value is None:
            return spelled(name)
        # Quotes stay where a shell needs them.
        return (
            f"{spelled(name)} {value[1:-1] if re.fullmatch(r'.[A-Za-z0-9_+-]+.', value) else value}"
        )

    return re.sub("|".join([*own, _QUOTED, argument + ending]), rewrite, message)


@contextlib.contextmanager
def as_flag(**flags: str) -> Iterator[None]:
    """Within the block, an error about one of these arguments is about the flag given for it."""
    try:
        yield
    except ValueError as error:
        name, equals, rest = str(error).partition("=")
        raise ValueError(flags.get(name, name) + equals + rest) from None


def in_plain_words(message: str) -> str:
    """A message without the advice that only Python can follow."""
    for phrase, replacement in _PHRASES.items():
        message = re.sub(phrase, replacement, message)
    return without_exponents(message)
