"""What the benchmark runs: a job is one process, and has one contender and a list of runs."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from jaxmv.scheme.sizes import DEFAULT_LEVEL

from experiments.benchmark.tasks import FIXED_COST, OURS, RIVALS

COMPARED = ("point", "frontier", "gradient", "contributions", "costs")
_LONG = {"horizon": 30, "periods": 360}
# Gradients that are timed beside the solve that they differentiate.
IN_SOLVES: dict[str, dict[str, Any]] = {
    "jit-gradient": {},
    "plain-gradient": {"jit": False},
    "spread-gradient": {"borrow_rate": 0.02},
    "costly-gradient": {"fixed_cost": FIXED_COST},
    "long-gradient": _LONG,
    "long-plain-gradient": _LONG | {"jit": False},
    "long-spread-gradient": _LONG | {"borrow_rate": 0.02},
    "long-costly-gradient": _LONG | {"fixed_cost": FIXED_COST},
}
SECTIONS = (
    *COMPARED,
    "curves",
    "paper-level-4",
    *IN_SOLVES,
    "pension",
    "gammas",
    "dates",
    "scenarios",
    "paths",
    "command",
)
CONTENDERS = (*OURS, *RIVALS)

# Levels at which a task takes the two slow rivals seconds: one solve, or the dozens of solves in a
# frontier or a gradient.
_LEVELS = {"paper": (2, 1), "differences": (3, 2)}
# Nodes, and quadrature points per sigma.
_WEALTH = (60, 3)
_WEALTH_CURVE = ((12, 2), (20, 2), (30, 3), (120, 6), (240, 12))
# The setting in the table is on each curve too, and is not run again.
_CURVE_LEVELS = {
    "jaxmv": tuple(DEFAULT_LEVEL + k for k in (-2, -1, 1, 2)),
    "jaxmv32": (DEFAULT_LEVEL - 1, DEFAULT_LEVEL + 1),
    "paper": (0, 1),
    "differences": (0, 1, 2, 4),
}
# The smaller of two counts, large enough that a call's fixed cost does not flatter the ratio.
_COUNTS = {"gammas": 5, "dates": 20, "scenarios": 32}
GROWTH = 10


class Job(NamedTuple):
    """Runs that share a process. Only the first has a true first call and its own peak memory."""

    section: str
    contender: str
    runs: list[dict[str, Any]]

    @property
    def name(self) -> str:
        """The key of its results."""
        return f"{self.section}/{self.contender}"


def _wealth(nodes: int, points_per_sigma: int) -> dict[str, int]:
    return {"nodes": nodes, "points_per_sigma": points_per_sigma}


def _setting(contender: str, task: str, quick: bool) -> dict[str, int]:
    if contender in _LEVELS:
        return {"level": 0 if quick else _LEVELS[contender][task in ("frontier", "gradient")]}
    return _wealth(*_WEALTH) if contender == "wealth" else {}


def _curve(contender: str, quick: bool) -> list[dict[str, Any]]:
    if contender == "wealth":
        settings = [_wealth(*pair) for pair in _WEALTH_CURVE]
    else:
        settings = [{"level": level} for level in _CURVE_LEVELS[contender]]
    tasks = ("point",) if contender in _LEVELS else ("point", "frontier")
    return [{"task": task} | s for s in (settings[1:2] if quick else settings) for task in tasks]


def jobs(quick: bool) -> Iterator[Job]:
    """Every job, in the order of `SECTIONS`. The quick form has small sizes and less float32."""
    for task in COMPARED:
        for contender in CONTENDERS:
            if not (quick and contender == "jaxmv32" and task != "frontier"):
                runs: list[dict[str, Any]] = [{"task": task} | _setting(contender, task, quick)]
                # The profile reuses the program that the frontier has just compiled.
                profiled = (task, contender) == ("frontier", "jaxmv")
                yield Job(task, contender, runs + [{"task": "profile"}] * profiled)
    for contender in CONTENDERS:
        if not (quick and contender == "jaxmv32"):
            yield Job("curves", contender, _curve(contender, quick))
    yield Job("paper-level-4", "paper", [{"task": "point", "level": 2 if quick else 4}])

    for name, setting in IN_SOLVES.items():
        yield Job(
            name, "jaxmv", [{"task": "in-solves"} | setting | ({"periods": 3} if quick else {})]
        )
    yield Job("pension", "jaxmv", [{"task": "pension-frontier"}, {"task": "pension-mean"}])
    for task, count in _COUNTS.items():
        least = 2 if quick else count
        yield Job(task, "jaxmv", [{"task": task, "count": n} for n in (least, GROWTH * least)])
    yield Job("paths", "jaxmv", [{"task": "paths", "count": 10_000 if quick else 1_000_000}])
    yield Job("command", "jaxmv", [{"task": "command"}])
