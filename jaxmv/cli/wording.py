"""Numbers and the library's messages, in the words of the command line."""

import math
import re
from collections.abc import Collection, Iterable
from pathlib import Path

from jaxmv.cli.flags import Flag, spelled

_PHRASES = {
    r"pass a Grid with a higher level": "pass a higher --level",
    r"use float64 \(.*?\)\)": "use --precision float64",
    r"(?:grid=)?Grid\((\w+=[^)]*)\)": r"\1",
    r", or a History from read_history": "",
    r" or jaxmv\.save_market": "",
    r"\bNone for no cap": "none for no cap",
    r"^(rate|periods) (?=is needed|must be given)": r"--\1 ",
    r"^(?:history|cpi): ": "",
    r"^contribution has": "--contribution has",
}
_LARGE = r"(?<=[ =-])\d(?:\.\d+)?e\+(?:0\d|1[0-2])\b"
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


def in_plain_words(message: str) -> str:
    """A message without the advice that only Python can follow."""
    for phrase, replacement in _PHRASES.items():
        message = re.sub(phrase, replacement, message)
    return without_exponents(message)


def without_exponents(message: str) -> str:
    """A message with 1.5e+06 written as 1,500,000."""
    return re.sub(_LARGE, lambda match: f"{float(match[0]):,.0f}", message)


def printable(text: str) -> str:
    """One line, with control characters and undecodable bytes shown as escapes."""
    text = re.sub(r"\s*[\r\n]\s*", " ", text)
    return "".join(mark if mark.isprintable() else ascii(mark)[1:-1] for mark in text)


def exact(value: float) -> str:
    """A number that the user gave, in full."""
    return f"{value:,.12g}"


def percent(value: float, digits: int = 4) -> str:
    """A rate, to `digits` significant digits."""
    return f"{100 * value:.{digits}g}%"


def money(value: float, scale: float, digits: int = 6) -> str:
    """An amount, with the decimals that give `digits` digits to an amount the size of `scale`."""
    decimals = max(0, digits - 1 - math.floor(math.log10(abs(scale)))) if scale else 0
    # Three decimals would look like thousands to much of the world, and to our own flags.
    decimals += decimals == 3
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"


def rounded(value: float, digits: int = 3, scale: float = 0.0) -> str:
    """An estimate to `digits` digits, and no finer than a thousandth of `scale`."""
    if not (size := max(abs(value), scale / 10 ** (4 - digits))):
        return "0"
    decimals = digits - 1 - math.floor(math.log10(size))
    return f"{round(value, decimals) + 0.0:,.{max(decimals, 0)}f}"


def counted(count: float, noun: str) -> str:
    """Such as "1 year" and "20 years"."""
    return f"{exact(count)} {noun}{'' if count == 1 else 's'}"
