"""Reading a least and a most, as in 35k:60k or 20%:80%. Each side may be a schedule."""

import re
from collections.abc import Callable

from jaxmv.cli import values
from jaxmv.problem.plan import MAX_PERIODS

Bound = float | list[float]

_BETWEEN = re.compile(r":|\.\.|\sto\s|(?<=[\dkmb%])\s?[-\u2013]\s?(?=[^\s-])", re.IGNORECASE)
_SUFFIX = re.compile(r"[kmb]", re.IGNORECASE)


def sides(text: str) -> list[str]:
    """The text on each side of a colon, two points, a dash or the word "to"."""
    return _BETWEEN.split(text)


def of_amounts(text: str) -> tuple[Bound, Bound]:
    """A range of money. One side alone fixes the amount."""
    least, most = _range(text, values.schedule, "35k:60k")
    first, *others = sides(text)
    only_last_has_unit = others and _SUFFIX.search(others[0]) and not _SUFFIX.search(first)
    if only_last_has_unit and isinstance(least, float) and 0 < least < 1000:
        raise ValueError("could be read in two ways: write both amounts in full, as in 35k:60k")
    return least, most


def of_shares(text: str) -> tuple[Bound, Bound]:
    """A range of shares."""
    if len(sides(text)) == 1:
        raise ValueError("must be a least and a most, as in 20%:80%, or 0:80% for only a most")
    return _range(text, shares, "20%:80%")


def shares(text: str) -> list[float]:
    """Shares by date, where 80%x20 is 80% on each of 20 dates."""
    found: list[float] = []
    for item in re.split(r"[,;\s]+", re.sub(r" +%", "%", text.strip())):
        share, *times = re.split(r"[x*\u00d7]", item, maxsplit=1)
        count = values.whole(times[0]) if times else 1
        if not 0 < count <= MAX_PERIODS + 1 - len(found):
            raise ValueError(f"must cover from 1 to {MAX_PERIODS:,} dates")
        found += [values.fraction(share)] * count
    return found


def _range(text: str, read: Callable[[str], list[float]], example: str) -> tuple[Bound, Bound]:
    parts = sides(text)
    if len(parts) > 2 or not all(map(str.strip, parts)):
        raise ValueError(f"must be a least and a most, as in {example}")
    lists = [read(part) for part in parts]
    if [len(items) for items in lists] == [2] and not values.has_count(text):
        raise ValueError(f"could be a range or a schedule: write a range as in {example}")
    bounds = [
        items if len(items) > 1 or values.has_count(part) else items[0]
        for items, part in zip(lists, parts, strict=True)
    ]
    return bounds[0], bounds[-1]
