"""The record of a reading: what was left out, and what its user should know."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np


class Doubt(NamedTuple):
    """An open question that bars a fit, with its remedy. If it has a `date`, a cut can avoid it."""

    text: str
    date: np.datetime64 | None = None


@dataclass
class Log:
    """The rows dropped, by reason, the notes for the summary, and the doubts."""

    dropped: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)

    def drop(self, count: int | np.integer, why: str) -> None:
        if count:
            self.dropped[why] += int(count)

    def note(self, text: str | None) -> None:
        if text and text not in self.notes:
            self.notes.append(text)

    def caution(self, text: str) -> None:
        """Add a note that should follow the data into a fit and a plan."""
        self.note(text)
        self.cautions.append(text)
