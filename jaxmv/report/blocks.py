"""The parts of a text, which a terminal or a page sets out."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclasses.dataclass(frozen=True)
class Heading:
    """The title of what follows."""

    text: str


@dataclasses.dataclass(frozen=True)
class Facts:
    """Short labels, each with a text that may wrap."""

    rows: Sequence[tuple[str, str]]


@dataclasses.dataclass(frozen=True)
class Table:
    """Figures, aligned right. If `labelled`, the first column names the rows."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labelled: bool = True


@dataclasses.dataclass(frozen=True)
class Picture:
    """A figure with its caption. Only a report draws it."""

    draw: Callable[[], "Figure"]
    caption: str


@dataclasses.dataclass(frozen=True)
class Alert:
    """A danger in plain words, for a page. A terminal has the warning with its remedy instead."""

    text: str


Block = str | Heading | Alert | Facts | Table | Picture
"""A string is a paragraph."""


def figure_of(drawn: Any) -> "Figure":
    """The figure behind what a `plot` method returned: one Axes, or several."""
    return (drawn if hasattr(drawn, "figure") else drawn[0]).figure
