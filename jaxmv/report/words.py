"""Numbers and names, as a saver reads them."""

import dataclasses
import math
import re
from collections.abc import Sequence
from typing import Any


def printable(text: str) -> str:
    """One line, with control characters and undecodable bytes shown as escapes."""
    text = re.sub(r"\s*[\r\n]\s*", " ", text)
    return "".join(mark if mark.isprintable() else ascii(mark)[1:-1] for mark in text)


def exact(value: float) -> str:
    """A number that the user gave, in full."""
    return f"{float(value):,.12g}"


def payment(value: float) -> str:
    """An amount of a schedule, which if it was computed has digits that nobody pays."""
    return exact(
        round(float(value), 2 if value < 1e4 else 0) if value >= 100 else float(f"{value:.6g}")
    )


def percent(value: Any, digits: int = 4) -> str:
    """A rate, to `digits` significant digits."""
    return f"{100 * float(value):.{digits}g}%"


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


def marked(text: str, name: str, defaults: frozenset[str]) -> str:
    """The text of an assumption, which says so if the user left it to us."""
    return text + " (default)" * (name in defaults)


def counted(count: float, noun: str) -> str:
    """Such as "1 year" and "20 years"."""
    return f"{exact(count)} {noun}{'' if count == 1 else 's'}"


def chance(share: float) -> str:
    """Rare is not the same as never."""
    if share in (0, 1):
        return "100%" if share else "none seen"
    return "under 0.1%" if share < 0.001 else "over 99.9%" if share > 0.999 else f"{share:.1%}"


def points(rate: float) -> str:
    """A difference of rates, such as "2 points"."""
    return counted(round(100 * rate, 6), "point")


def runs(rows: Sequence[Sequence[str]]) -> list[tuple[int, int]]:
    """The first and last index of each run of rows that differ only in their first cell."""
    starts = [k for k in range(len(rows)) if not k or rows[k][1:] != rows[k - 1][1:]]
    return [(first, end - 1) for first, end in zip(starts, [*starts[1:], len(rows)], strict=True)]


def merged_by_date(rows: Sequence[Sequence[str]]) -> list[list[str]]:
    """One row for each run of equal ones, under a label such as "Age 70 to 80"."""
    return [
        [rows[a][0].capitalize() + f" to {rows[b][0].split()[1]}" * (b > a), *rows[a][1:]]
        for a, b in runs(rows)
    ]


@dataclasses.dataclass(frozen=True)
class Units:
    """How a reader counts time and money: by their age at the plan's start, and in a currency.

    The `survivor` of a couple counts spending for one.
    """

    age: float | None = None
    currency: str = ""
    survivor: bool = False

    def when(self, year: float) -> str:
        """A time in the plan."""
        unit, offset = ("year", 0) if self.age is None else ("age", self.age)
        return f"{unit} {round(offset + year, 2):g}"

    def signed(self, amount: str) -> str:
        """An amount that is already in figures, with the currency's sign."""
        return "-" * amount.startswith("-") + self.currency + amount.removeprefix("-")

    def about(self, value: Any, digits: int = 3, scale: float = 0.0) -> str:
        """An estimate: see `rounded`."""
        return self.signed(rounded(float(value), digits, scale))

    def ending(self, value: Any, scale: float = 0.0) -> str:
        """What a plan ends with, in a sentence, where a minus sign would be missed."""
        amount = self.about(value, 3, scale)
        return f"a debt of {amount[1:]}" if amount.startswith("-") else amount

    def amount(self, value: float, scale: float = 0.0) -> str:
        """A sum to pay or to hold, to at least four digits of `scale` or of itself."""
        return self.signed(money(value, scale or value, 4))

    def stated(self, value: float) -> str:
        """An amount of the plan's own."""
        return self.signed("-" * bool(value < 0) + payment(abs(value)))
