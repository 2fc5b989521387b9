"""What the studies share: the plan, progress and the command line."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeVar

import jax
import pandas as pd
from matplotlib.figure import Figure
from rich.console import Console
from rich.progress import track

from experiments import recording
from jaxmv import Plan
from jaxmv._files import atomic_write

T = TypeVar("T")

PLAN = Plan(horizon=20, periods=20, wealth=10, max_leverage=1.5)
"""The plan of the paper's first table."""


class Findings(NamedTuple):
    """A study's numbers, its figure, and what a reader needs beside them."""

    table: pd.DataFrame
    figure: Figure
    remarks: tuple[str, ...] = ()


def with_progress(items: Sequence[T], description: str) -> Iterable[T]:
    """Iterate with a progress bar on standard error."""
    return track(items, description, console=Console(stderr=True))


def main(
    name: str, about: str | None, run: Callable[[bool], Findings], argv: Sequence[str] | None = None
) -> None:
    """Run a study in float64, print its numbers, and write NAME.csv and NAME.png."""
    parser = recording.command(f"studies.{name}", about)
    options = parser.parse_args(argv)
    stem = recording.output_stem(name, parser, options)

    jax.config.update("jax_enable_x64", True)
    findings = run(options.quick)
    print(findings.table.to_string(index=False, float_format="{:.4g}".format, na_rep="-"))
    print(*findings.remarks, sep="\n")
    with atomic_write(f"{stem}.csv") as file:
        findings.table.to_csv(file, index=False)
    with atomic_write(f"{stem}.png", "wb") as file:
        findings.figure.savefig(file, format="png", dpi=90)
    print(f"Wrote {stem}.csv and {stem}.png")
