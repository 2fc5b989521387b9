"""Measure jaxmv beside three other methods, and against its targets. Keep the machine idle."""

import contextlib
import functools
import os
import platform
import re
import sys
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

import jax
import numpy as np

import jaxmv
from experiments import recording
from experiments.benchmark import measure, report, truth
from experiments.benchmark.jobs import CONTENDERS, SECTIONS, Job, jobs
from experiments.benchmark.tasks import KOU, RIVALS

PAGE = recording.DOCS / "benchmarks.md"
PACKAGES = ("jaxmv", "jax", "jaxlib", "numba", "numpy")


@functools.cache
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


@functools.cache
def _default_gammas() -> list[float]:
    with jax.enable_x64(True):
        return np.asarray(jaxmv.frontier(KOU.market, KOU.plan).gamma).tolist()


def run_job(job: Job) -> list[measure.Run]:
    """Measure a job in a process of its own, and then find the errors of its answers."""
    runs = [
        run | {"gammas": _default_gammas()}
        if job.contender in RIVALS and run["task"] == "frontier"
        else run
        for run in job.runs
    ]
    measured = measure.in_new_process(job.contender, runs)
    for run in measured:
        run.pop("gammas", None)
        if "values" in run and (error := truth.error(run["task"], run.pop("values"))) is not None:
            run["error"] = error
    return measured


def main(argv: Sequence[str] | None = None) -> None:
    """Run the chosen jobs one after another, and report all results so far."""
    parser = recording.parser("benchmark", __doc__, SECTIONS)
    parser.add_argument(
        "--contenders",
        nargs="+",
        choices=CONTENDERS,
        default=CONTENDERS,
        metavar="NAME",
        help=f"run only these: {', '.join(CONTENDERS)}",
    )
    parser.add_argument(
        "--profile",
        action="store_true",
        help="run only jaxmv's frontier, and show where its time goes",
    )
    options = parser.parse_args(argv)
    if options.profile:
        options.only, options.contenders = ["frontier"], ["jaxmv"]
    results = recording.open_results("benchmark", parser, options)

    chosen = [job for job in jobs(options.quick) if job.section in options.only]
    chosen = [job for job in chosen if job.contender in options.contenders]
    failed = []
    for count, job in enumerate(chosen, 1):
        print(f"[{count}/{len(chosen)}] {job.name}", file=sys.stderr)
        try:
            results.keep(job.name, {"machine": machine(), "runs": run_job(job)})
        except RuntimeError as error:
            print(error, file=sys.stderr)
            failed.append(job.name)

    page = PAGE if options.write_docs and not failed else None
    recording.publish(results, report.blocks(results), report.figure(results), page)
    if options.quick:
        print("The quick form has smaller problems than the targets name: ignore its verdicts.")
    if failed:
        sys.exit(f"Failed, so any results shown for them are older: {', '.join(failed)}")


if __name__ == "__main__":
    main()
