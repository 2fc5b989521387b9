"""The error at default settings on each problem with a known answer, beside its estimate."""

import argparse
import sys
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np

import jaxmv
from experiments import recording
from experiments.cases import CASES, RELEASED, Case
from experiments.life_cases import FUND_CASES, LIFE_CASES
from experiments.objective_cases import OBJECTIVE_CASES, ObjectiveCase

PAGE = recording.DOCS / "accuracy.md"
# Most of the time is compilation, which runs outside Python's lock.
THREADS = 2


def _solved(market: jaxmv.Market, plan: jaxmv.Plan, float64: bool, **query: Any) -> jaxmv.Frontier:
    with jax.enable_x64(float64):
        return jax.device_get(jaxmv.frontier(market, plan, **query))


def _errors(point: jaxmv.Frontier, answer: Mapping[str, float]) -> list[str]:
    """The worst true and the worst estimated relative error in these figures."""
    true = max(abs(getattr(point, name) / x - 1) for name, x in answer.items())
    estimate = max(getattr(point, f"{name}_error") / abs(x) for name, x in answer.items())
    return [f"{true:.0e}", f"{estimate:.0e}"]


def case_row(case: Case) -> list[str]:
    """The allowed error of the mean and std, and their errors in float64 and in float32."""
    points = (_solved(case.market, case.plan, wide, gamma=case.gamma) for wide in (True, False))
    answer = {"mean": case.mean, "std": case.std}
    return [f"{case.rtol:.0e}", *(cell for point in points for cell in _errors(point, answer))]


def objective_row(case: ObjectiveCase) -> list[str]:
    """The errors of the value, or of the mean and std where the answer has no value."""
    judged = ["value"] if "value" in case.answer else ["mean", "std"]
    answer = {name: case.answer[name] for name in judged}
    points = (_solved(case.market, case.plan, wide, **case.query) for wide in (True, False))
    return [", ".join(judged), *(cell for point in points for cell in _errors(point, answer))]


def gradient_row(case: Case) -> list[str]:
    """The worst error in float64, as a share of the larger of a parameter's two derivatives."""
    with jax.enable_x64(True):
        found = jaxmv.sensitivities(case.market, case.plan, gamma=case.gamma)
    errors = {}
    for name, known in case.gradients.items():
        slopes = np.array([found.derivative(figure, name) for figure in ("mean", "std")])
        errors[name] = np.abs(slopes - known).max() / np.abs(known).max()
    worst = max(errors, key=errors.__getitem__)
    return [str(len(errors)), f"{case.gradient_rtol:.0%}", f"{errors[worst]:.2%}", f"`{worst}`"]


class Table(NamedTuple):
    """The problems of one table, and the columns that follow their names."""

    cases: Mapping[str, Any]
    header: Sequence[str]
    row: Callable[[Any], list[str]]


_PRECISIONS = "float64", "Estimate", "float32", "Estimate"
TABLES = {
    "cases": Table(CASES, ("Allowed", *_PRECISIONS), case_row),
    "objectives": Table(OBJECTIVE_CASES, ("Figures", *_PRECISIONS), objective_row),
    "lives": Table(LIFE_CASES | FUND_CASES, ("Figures", *_PRECISIONS), objective_row),
    "gradients": Table(
        {name: case for name, case in (CASES | RELEASED).items() if case.gradients},
        ("Parameters", "Allowed", "Worst error", "In"),
        gradient_row,
    ),
}


def computed(table: Table) -> str:
    """The table in Markdown."""

    def row(name: str) -> list[str]:
        print(name, file=sys.stderr)
        return [f"`{name}`", *table.row(table.cases[name])]

    with ThreadPoolExecutor(THREADS) as pool:
        return recording.table(("Problem", *table.header), pool.map(row, table.cases))


def main(argv: Sequence[str] | None = None) -> None:
    """Print the tables, and put them in the docs if asked."""
    parser = argparse.ArgumentParser("python -m experiments.accuracy", description=__doc__)
    parser.add_argument("--write-docs", action="store_true", help="rewrite the docs page's tables")
    parser.add_argument("--only", nargs="+", choices=TABLES, default=TABLES, help="these tables")
    options = parser.parse_args(argv)
    for name in options.only:
        print(table := computed(TABLES[name]), end="\n\n", flush=True)
        if options.write_docs:
            recording.write_page(PAGE, {name: table})


if __name__ == "__main__":
    main()
