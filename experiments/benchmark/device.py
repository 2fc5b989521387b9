"""First and warm times on JAX's default device, in its default precision and in one process.

Each checksum is the mean of one figure of the answer, to compare between devices.
"""

import argparse
import sys
from collections.abc import Callable, Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from experiments import recording
from experiments.benchmark import measure, tasks
from experiments.benchmark.sections import seconds

HEADER = "", "Figure", "Checksum", "First call", "Warm"
# Each has a label, a task, and the figure behind its checksum.
ROWS: dict[str, tuple[str, Callable[[], tasks.Call], str]] = {
    "paper": ("The paper's frontier", partial(tasks.solve, "paper"), "std"),
    "gradient": ("`jit(grad)` of its std", partial(tasks.gradient, "paper point", True), "mu"),
    "saver": ("A saver's frontier", partial(tasks.solve, "pension"), "std"),
    "retiree": ("A retiree's point", partial(tasks.solve, "spending point"), "value"),
    "couple": ("A couple's life", partial(tasks.solve, "couple"), "value"),
    "funds": ("Five funds", partial(tasks.solve, "five funds"), "value"),
    "sweep": ("A sweep of 1,000 markets", partial(tasks.sweep, False), "std"),
    "sweep-gradient": ("`grad` of that sweep", partial(tasks.sweep, True), "rate"),
}


def row(name: str) -> list[str]:
    """Measure one of `ROWS`. It is also shown at once, in case a later one is interrupted."""
    label, task, figure = ROWS[name]
    found = measure.here(task())
    checksum = f"{np.mean(found.figures[figure]):.7g}"
    cells = [label, f"`{figure}`", checksum, seconds(found.first), seconds(found.warm)]
    print(*cells, sep="; ", file=sys.stderr, flush=True)
    return cells


def main(argv: Sequence[str] | None = None) -> None:
    """Print the device and a Markdown table."""
    parser = argparse.ArgumentParser("python -m experiments.benchmark.device", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=ROWS, default=ROWS, help="these rows alone")
    names = parser.parse_args(argv).only
    jax.config.update("jax_enable_compilation_cache", False)
    precision = jnp.zeros(()).dtype  # this also starts the device, before any time is taken
    table = recording.table(HEADER, [row(name) for name in names], text_columns=2)
    device = f"{jax.device_count()} x {jax.devices()[0].device_kind}"
    print(f"{device}, {precision}, JAX {jax.__version__}.\n\n{table}")


if __name__ == "__main__":
    main()
