"""The targets for speed and memory, each beside what was measured."""

from collections.abc import Callable
from typing import NamedTuple

from experiments.benchmark import words
from experiments.benchmark.words import Stored, run_of
from experiments.recording import NOT_RUN, table

GB = 1e9
# Memory counts as bounded if ten times the work raises the peak by no more than this factor.
BOUNDED = 1.25


class Reading(NamedTuple):
    """One figure of one run of a job. With no contender named, it is jaxmv's."""

    section: str
    figure: str = "warm"
    run: int = 0
    contender: str | None = None
    is_ratio: bool = False

    def read(self, results: Stored, ours: str) -> float | None:
        """The figure, if it was measured."""
        name = f"{self.section}/{self.contender or ours}"
        return run_of(results, name, self.run).get(self.figure)


class Target(NamedTuple):
    """A limit on a reading, or on its ratio to another."""

    what: str
    limit: float
    reading: Reading
    per: Reading | None = None
    at_least: bool = False

    def measured(self, results: Stored, ours: str) -> float | None:
        """The value to hold against the limit, if all its parts were measured."""
        value = self.reading.read(results, ours)
        unit = self.per.read(results, ours) if self.per else 1.0
        return None if value is None or unit is None else value / unit

    def is_met(self, value: float) -> bool:
        """False for NaN."""
        return value >= self.limit if self.at_least else value <= self.limit

    def show(self, value: float) -> str:
        """A value with its unit."""
        units: dict[str, Callable[[float], str]] = {"memory": words.memory, "error": words.error}
        if self.per or self.reading.is_ratio:
            return f"{words.plain(value)} x"
        return units.get(self.reading.figure, words.seconds)(value)


def _growth(section: str, what: str) -> list[Target]:
    return [
        Target(f"{what}: {label}", limit, Reading(section, figure, 1), Reading(section, figure))
        for label, figure, limit in (("time", "warm", 12), ("peak memory", "memory", BOUNDED))
    ]


def _in_solves(what: str, section: str, solve: str = "traced") -> Target:
    return Target(what, 4, Reading(section, solve, is_ratio=True))


_FRONTIER = Reading("frontier")
_WEALTH_POINT = Reading("point", contender="wealth")
TARGETS = (
    Target("Kou frontier: warm", 0.15, _FRONTIER),
    Target("Kou frontier: first call", 3, Reading("frontier", "first")),
    Target("Kou frontier: peak memory", GB, Reading("frontier", "memory")),
    Target("Kou frontier: worst error", 1e-4, Reading("frontier", "error")),
    Target("Kou frontier / one point of the wealth programme", 1, _FRONTIER, _WEALTH_POINT),
    Target("The same, the further goal", 1 / 3, _FRONTIER, _WEALTH_POINT),
    Target(
        "One point of the paper's algorithm at level 4 / Kou frontier",
        2000,
        Reading("paper-level-4", contender="paper"),
        _FRONTIER,
        at_least=True,
    ),
    _in_solves("Gradient in all parameters / one solve, both under `jit`", "jit-gradient"),
    _in_solves("The same, but the solve called directly", "jit-gradient", "direct"),
    _in_solves("The same, but the gradient with no `jit`", "plain-gradient"),
    _in_solves("The same, but with a borrowing spread", "spread-gradient"),
    _in_solves("The same, but with a fixed cost", "costly-gradient"),
    _in_solves("The same, but with 360 dates", "long-gradient"),
    _in_solves("The same, but with 360 dates and a fixed cost", "long-costly-gradient"),
    *(
        Target(f"Gradient with 360 dates{how}: peak memory", 2 * GB, Reading(section, "memory"))
        for how, section in (
            ("", "long-gradient"),
            (", no `jit`", "long-plain-gradient"),
            (" and a spread", "long-spread-gradient"),
            (" and a fixed cost", "long-costly-gradient"),
        )
    ),
    Target("Pension frontier: warm", 3, Reading("pension")),
    Target("Pension frontier: peak memory", 2 * GB, Reading("pension", "memory")),
    Target("Pension, a `mean=` query: warm", 1, Reading("pension", run=1)),
    Target("A million paths of 30 dates: warm", 5, Reading("paths")),
    Target("`jaxmv frontier`, second run, in all", 2, Reading("command")),
    *_growth("dates", "Ten times the dates"),
    *_growth("gammas", "Ten times the gammas"),
    *_growth("scenarios", "Ten times the scenarios"),
)


def targets_table(results: Stored) -> str:
    """Every target, with its verdict in float64, and in float32 where that was run."""
    rows = []
    for target in TARGETS:
        row = [target.what, f"{'≥' if target.at_least else '≤'} {target.show(target.limit)}"]
        for ours, missing in (("jaxmv", NOT_RUN), ("jaxmv32", "")):
            if (value := target.measured(results, ours)) is None:
                row += missing, ""
            else:
                row += target.show(value), "met" if target.is_met(value) else "**not met**"
        rows.append(row)
    return table(["Target", "Limit", "float64", "", "float32", ""], rows)
