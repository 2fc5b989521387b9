"""Measure jaxmv beside other methods, each in a new process. Keep the machine idle."""

import contextlib
import os
import platform
import re
import shutil
import sys
import time
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

import jax

from experiments import recording
from experiments.benchmark.sections import HEADER, INTERPRETERS, SECTIONS

PAGE = recording.DOCS / "benchmarks.md"
PACKAGES = ("jaxmv", "jax", "jaxlib", "numba", "numpy", "scipy")


def machine() -> str:
    """The hardware and the versions, in words."""
    processor = platform.processor() or platform.machine()
    with contextlib.suppress(OSError):
        if found := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text()):
            processor = found[1]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9
    return (
        f"{processor}, {cores} cores, {memory:.0f} GB, {platform.system()} {platform.machine()}; "
        f"JAX device: {jax.devices()[0].device_kind}. Python {platform.python_version()}, "
        f"{', '.join(f'{name} {version(name)}' for name in PACKAGES)}."
    )


def table(rows: Sequence[Sequence[str]]) -> str:
    """A section's rows in Markdown, without the columns that it leaves empty."""
    header, *body = zip(*(c for c in zip(HEADER, *rows, strict=True) if any(c[1:])), strict=True)
    return recording.table(header, body)


def blocks(results: recording.Results) -> dict[str, str]:
    """The tables of the sections that have results, and the machines that gave them."""
    kept = {name: results[name] for name in SECTIONS if name in results}
    machines = dict.fromkeys(section["machine"] for section in kept.values())
    tables = {name: table(section["rows"]) for name, section in kept.items()}
    return {"machine": "\n\n".join(machines)} | tables if kept else {}


def main(argv: Sequence[str] | None = None) -> None:
    """Run the chosen sections one after another, and report all results so far."""
    parser = recording.parser("benchmark", __doc__, list(SECTIONS))
    for name, words in INTERPRETERS.items():
        parser.add_argument(f"--{name}", metavar="PATH", help=f"{words}, for the section `{name}`")
    options, pythons = parser.parse_args(argv), {}
    for name in INTERPRETERS:
        path = getattr(options, name) or ""
        if python := path and shutil.which(path):
            pythons[name] = os.path.abspath(python)
        elif path or options.only == [name]:
            parser.error(f"--{name} {path} must be the path of an interpreter")
    results = recording.open_results("benchmark", parser, options)

    chosen = [name for name in options.only if name not in INTERPRETERS or name in pythons]
    failed, start = [], time.monotonic()
    for name in chosen[:1] if options.quick else chosen:
        print(f"[{time.monotonic() - start:.0f} s] {name}", file=sys.stderr)
        given = [pythons[name]] if name in pythons else []
        try:
            results.keep(name, {"machine": machine(), "rows": list(SECTIONS[name](*given))})
        except RuntimeError as error:
            print(error, file=sys.stderr)
            failed.append(name)

    found = blocks(results)
    for name, block in found.items():
        print(f"{name}:\n{block}\n")
    if failed:
        sys.exit(f"Failed: {', '.join(failed)}. Run them again with --only; the rest are kept.")
    if options.write_docs:
        recording.write_page(PAGE, found)


if __name__ == "__main__":
    main()
