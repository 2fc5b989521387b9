"""How the benchmark writes names and measurements, and reads a run from its results."""

from collections.abc import Mapping
from typing import Any

Run = Mapping[str, Any]
Stored = Mapping[str, Any]

NAMES = {
    "jaxmv": "jaxmv, float64",
    "jaxmv32": "jaxmv, float32",
    "paper": "Paper's algorithm",
    "differences": "Finite differences",
    "wealth": "Wealth programme",
}
TASKS = {
    "point": "A point",
    "frontier": "A frontier",
    "gradient": "A gradient",
    "contributions": "Contributions",
    "costs": "Costs",
}


def run_of(results: Stored, name: str, index: int = 0) -> Run:
    """One run of the job `name`, which is empty if there is no result for it."""
    runs = results[name]["runs"] if name in results else []
    return runs[index] if index < len(runs) else {}


def plain(value: float) -> str:
    """Three significant figures at least, and no exponent."""
    return f"{value:,.0f}" if value >= 99.95 else f"{value:#.3g}"


def seconds(value: float) -> str:
    """A time."""
    return f"{plain(value)} s" if value >= 0.9995 else f"{plain(1e3 * value)} ms"


def memory(value: float) -> str:
    """A number of bytes."""
    return f"{value / 1e6:,.0f} MB"


def error(value: float) -> str:
    """A relative error."""
    return f"{value:.1e}"


def setting(run: Run) -> str:
    """The resolution of a run."""
    if "nodes" in run:
        return f"{run['nodes']} nodes, {run['points_per_sigma']} points"
    return f"level {run['level']}" if "level" in run else "default"
