"""What the studies share: the plan, changing a parameter by name, progress and the command line."""

import argparse
import dataclasses
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import jax
import pandas as pd
from matplotlib.figure import Figure
from rich.console import Console
from rich.progress import track

from jaxmv import Market, Plan
from jaxmv._files import atomic_write

T = TypeVar("T")

PLAN = Plan(horizon=20, periods=20, wealth=10, max_leverage=1.5)
"""The plan of the paper's first table."""


class Findings(NamedTuple):
    """A study's numbers, its figure, and what a reader needs beside them."""

    table: pd.DataFrame
    figure: Figure
    remarks: tuple[str, ...] = ()


def changed(market: Market, plan: Plan, **values: Any) -> tuple[Market, Plan]:
    """The problem with new values for parameters of the model, the market or the plan."""

    def update(part: Any) -> Any:
        return dataclasses.replace(part, **{k: values.pop(k) for k in vars(part) if k in values})

    market, plan = update(dataclasses.replace(market, stock=update(market.stock))), update(plan)
    if values:
        raise ValueError(f"{', '.join(values)} is not a parameter of this problem")
    return market, plan


def with_progress(items: Sequence[T], description: str) -> Iterable[T]:
    """Iterate with a progress bar on standard error."""
    return track(items, description, console=Console(stderr=True))


def main(
    name: str, about: str | None, run: Callable[[bool], Findings], argv: Sequence[str] | None = None
) -> None:
    """Run a study in float64, print its numbers, and write NAME.csv and NAME.png."""
    parser = argparse.ArgumentParser(f"python -m experiments.studies.{name}", description=about)
    parser.add_argument("--quick", action="store_true", help="a small form, to see that it runs")
    parser.add_argument(
        "--output", type=Path, default=Path("results"), help="the folder to write to (results)"
    )
    options = parser.parse_args(argv)
    try:
        options.output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"--output {options.output} must be a folder ({error.strerror})")

    jax.config.update("jax_enable_x64", True)
    findings = run(options.quick)
    print(findings.table.to_string(index=False, float_format="{:.4g}".format, na_rep="-"))
    print(*findings.remarks, sep="\n")
    # A quick run must not replace the results of a full one.
    stem = options.output / (f"{name}_quick" if options.quick else name)
    with atomic_write(f"{stem}.csv") as file:
        findings.table.to_csv(file, index=False)
    with atomic_write(f"{stem}.png", "wb") as file:
        findings.figure.savefig(file, format="png", dpi=90)
    print(f"Wrote {stem}.csv and {stem}.png")
