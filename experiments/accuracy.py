"""The error at default settings on each problem with a known answer, beside its estimate."""

import argparse
import sys
from collections.abc import Sequence

import jax

import jaxmv
from experiments import recording
from experiments.cases import CASES, Case
from jaxmv._files import atomic_write

PAGE = recording.DOCS / "accuracy.md"


def errors(case: Case, float64: bool) -> list[str]:
    """The true and the estimated relative error."""
    with jax.enable_x64(float64):
        point = jax.device_get(jaxmv.frontier(case.market, case.plan, gamma=case.gamma))
    true = max(abs(point.mean / case.mean - 1), abs(point.std / case.std - 1))
    estimate = max(point.mean_error / case.mean, point.std_error / case.std)
    return [f"{true:.0e}", f"{estimate:.0e}"]


def main(argv: Sequence[str] | None = None) -> None:
    """Print the table, and put it in the docs if asked."""
    parser = argparse.ArgumentParser("python -m experiments.accuracy", description=__doc__)
    parser.add_argument("--write-docs", action="store_true", help="rewrite the docs page's table")
    options = parser.parse_args(argv)
    rows = []
    for count, (name, case) in enumerate(CASES.items(), 1):
        print(f"[{count}/{len(CASES)}] {name}", file=sys.stderr)
        rows.append([f"`{name}`", f"{case.rtol:.0e}", *errors(case, True), *errors(case, False)])
    header = "Problem", "Allowed", "float64", "Estimate", "float32", "Estimate"
    print(table := recording.table(header, rows))
    if options.write_docs:
        text = recording.filled(PAGE.read_text("utf-8"), {"cases": table})
        with atomic_write(PAGE) as file:
            file.write(text)


if __name__ == "__main__":
    main()
