"""The time and memory of one task, in a process that has compiled nothing yet."""

import contextlib
import functools
import json
import os
import platform
import re
import resource
import statistics
import subprocess
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from experiments.benchmark import tasks
from experiments.recording import ROOT

# Warm calls are repeated for this many seconds, and the median is taken.
REPEAT_SECONDS = 1.0
# Settings of the caller's shell that would spare compilation or tie a method to fewer cores.
_CLEARED = re.compile(r"XLA_FLAGS|JAX_COMPILATION_CACHE_DIR|JAXMV_.*|\w+_NUM_THREADS")


class Measured(NamedTuple):
    """Seconds, peak bytes, the answer, and the versions of Python and JAX."""

    first: float
    warm: float
    memory: int
    figures: tasks.Figures
    versions: str


def peak_memory() -> int:
    """The most bytes that this process has had resident."""
    # On Linux, getrusage would report the parent's peak if that is higher.
    with contextlib.suppress(OSError):
        if found := re.search(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text()):
            return 1024 * int(found[1])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak


def _timed(call: tasks.Call) -> tuple[float, tasks.Figures]:
    start = time.perf_counter()
    figures = call()
    return time.perf_counter() - start, figures


def here(call: tasks.Call) -> Measured:
    """Make a first call and some warm ones in this process."""
    first, figures = _timed(call)
    times = [_timed(call)[0]]
    while sum(times) < REPEAT_SECONDS:
        times.append(_timed(call)[0])
    plain = {name: np.asarray(values, float).tolist() for name, values in figures.items()}
    versions = f"Python {platform.python_version()}, JAX {jax.__version__}"
    return Measured(first, statistics.median(times), peak_memory(), plain, versions)


def output(python: str, module: str, *arguments: str) -> Any:
    """The JSON that a module of the benchmark prints last. RuntimeError if its process fails."""
    clean = {name: value for name, value in os.environ.items() if not _CLEARED.fullmatch(name)}
    done = subprocess.run(
        [python, "-m", f"experiments.benchmark.{module}", *arguments],
        capture_output=True,
        text=True,
        cwd=ROOT,
        env=clean | {"JAX_ENABLE_X64": "True", "JAX_ENABLE_COMPILATION_CACHE": "False"},
    )
    if done.returncode:
        raise RuntimeError(done.stderr.strip() or f"the process ended with {done.returncode}")
    return json.loads(done.stdout.splitlines()[-1])


@functools.cache
def fresh(task: str, *arguments: Any, python: str = sys.executable) -> Measured:
    """Measure a function of `tasks` in a new process, once a run."""
    print(f"  {task} {' '.join(map(str, arguments[:2]))}", file=sys.stderr)
    return Measured(*output(python, "measure", task, json.dumps(arguments)))


if __name__ == "__main__":
    print(json.dumps(here(getattr(tasks, sys.argv[1])(*json.loads(sys.argv[2])))))
