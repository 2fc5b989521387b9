"""Time and memory of calls, each list of them in a process that has compiled nothing yet."""

import contextlib
import json
import os
import re
import resource
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np

from experiments.benchmark import profiling, tasks
from experiments.recording import ROOT
from jaxmv import FrontierWarning

Run = dict[str, Any]

# Warm calls are repeated for this many seconds, and the median is taken.
REPEAT_SECONDS = 0.7
# Calls that are compared take turns, for at least this many rounds and seconds.
LEAST_ROUNDS, ROUNDS_SECONDS = 5, 5.0
# No round starts after this many seconds.
MOST_SECONDS = 120.0
# A rival that computes for longer is run once: its warm time is its first less its compilation.
LONG_SECONDS = 4.0
_JAX_STAGES = {
    "/jax/core/compile/jaxpr_trace_duration": "trace",
    "/jax/core/compile/jaxpr_to_mlir_module_duration": "lower",
    "/jax/core/compile/backend_compile_duration": "compile",
}
# Settings of the caller's shell that would spare compilation or tie a contender to fewer cores.
_CLEARED = re.compile(r"XLA_FLAGS|JAX_COMPILATION_CACHE_DIR|JAXMV_.*|\w+_NUM_THREADS")


def peak_memory() -> int:
    """The most bytes that this process has had resident."""
    # On Linux, getrusage would report the parent's peak if that is higher.
    with contextlib.suppress(OSError):
        if found := re.search(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text()):
            return 1024 * int(found[1])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


@contextlib.contextmanager
def _compilation() -> Iterator[dict[str, float]]:
    """Seconds that JAX and Numba say they spent in each stage of compiling."""
    stages = dict.fromkeys(_JAX_STAGES.values(), 0.0)

    def add(stage: str, seconds: float) -> None:
        stages[stage] += seconds

    def listen(event: str, duration_secs: float, **_: Any) -> None:
        if event in _JAX_STAGES:
            add(_JAX_STAGES[event], duration_secs)

    with contextlib.ExitStack() as stack:
        jax.monitoring.register_event_duration_secs_listener(listen)
        stack.callback(jax.monitoring.unregister_event_duration_listener, listen)
        # Importing Numba would add to the memory of contenders that do not use it.
        if events := sys.modules.get("numba.core.event"):
            stack.enter_context(events.install_timer("numba:compile", partial(add, "compile")))
        yield stages


def _timed(call: tasks.Call) -> tuple[float, Any]:
    start = time.perf_counter()
    values = call()
    return time.perf_counter() - start, values


def in_solves(calls: dict[str, tasks.Call]) -> Run:
    """The first call's peak memory, and its warm time over that of each other call.

    The calls take turns, so that a slow spell of the machine falls on all of them.
    """
    gradient, *solves = calls.values()
    gradient()
    memory, rounds = peak_memory(), list[list[float]]()
    for solve in solves:
        solve()
    while np.sum(rounds) < (MOST_SECONDS if len(rounds) < LEAST_ROUNDS else ROUNDS_SECONDS):
        rounds.append([_timed(call)[0] for call in calls.values()])
    ratios = np.median([np.divide(times[0], times[1:]) for times in rounds], axis=0)
    return {"memory": memory} | dict(zip(list(calls)[1:], ratios.tolist(), strict=True))


def measure(contender: str, run: Run) -> Run:
    """Seconds, bytes and the answer of one task, or why the contender cannot do it."""
    setting = dict(run)
    task = setting.pop("task")
    if task == "profile":
        return run | profiling.profile(tasks.prepare(contender, "frontier"))
    if task == "in-solves":
        return run | in_solves(tasks.gradient_and_solves(**setting))
    call = tasks.prepare(contender, task, **setting)
    try:
        with _compilation() as stages:
            first, values = _timed(call)
    except NotImplementedError as refusal:
        if contender in tasks.OURS:
            raise
        return run | {"refused": str(refusal)}

    computing = first - sum(stages.values())
    times: list[float] = []
    while (contender in tasks.OURS or computing < LONG_SECONDS) and sum(times) < REPEAT_SECONDS:
        times.append(_timed(call)[0])
    return run | {
        "first": first,
        "warm": statistics.median(times or [computing]),
        "repeats": len(times),
        "stages": stages,
        "memory": peak_memory(),
        "values": np.asarray(values, float).tolist(),
    }


def _python(arguments: Sequence[str], given: str = "", **settings: str) -> str:
    clean = {name: value for name, value in os.environ.items() if not _CLEARED.fullmatch(name)}
    done = subprocess.run(
        [sys.executable, *arguments],
        input=given,
        capture_output=True,
        text=True,
        cwd=ROOT,
        env=clean | settings,
    )
    if done.returncode:
        raise RuntimeError(done.stderr.strip() or f"the process ended with {done.returncode}")
    return done.stdout


def _command_twice() -> Run:
    """The whole of `jaxmv frontier`, from starting Python: with an empty cache, and then again."""
    arguments = "-c", "from jaxmv.cli import main; main()", "frontier"
    with tempfile.TemporaryDirectory() as cache:
        first, second = (_timed(lambda: _python(arguments, JAXMV_CACHE=cache))[0] for _ in range(2))
    return {"task": "command", "first": first, "warm": second}


def in_new_process(contender: str, runs: Sequence[Run]) -> list[Run]:
    """`measure` each run in turn. Raises RuntimeError with the process's message if it fails."""
    if runs[0]["task"] == "command":
        return [_command_twice()]
    printed = _python(
        ["-m", "experiments.benchmark.measure", contender],
        json.dumps(runs),
        JAX_ENABLE_X64=str(contender != "jaxmv32"),
        JAX_ENABLE_COMPILATION_CACHE="False",
    )
    return json.loads(printed.splitlines()[-1])


if __name__ == "__main__":
    # Coarse grids are run on purpose, and their true errors are reported.
    warnings.simplefilter("ignore", FrontierWarning)
    print(json.dumps([measure(sys.argv[1], run) for run in json.load(sys.stdin)]))
