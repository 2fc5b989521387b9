"""Where a warm solve spends its time: XLA's operations, grouped by the source that made them."""

import collections
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax

from jaxmv.frontiers import compiled

CALLS = 10
OTHER = "Copies and the rest"
# An operation belongs to the first group that matches a "file:function" on its call stack.
GROUPS = {
    "Search": r"scheme/(search|control)\.py:|:search_nodes$",
    "Convolution outside the FFT": r"scheme/convolution\.py:convolution$",
    "Interpolation": r":(rebalancing|interest|step)$|scheme/(frictionless|costly)\.py:",
    "Set-up: density, grid": r"/problem/|scheme/(kernel|domain|setting|calendar)\.py:",
    "Queries and extrapolation": r"scheme/(queries|given|searched|points|roots)\.py:",
}
_OPERATION = re.compile(r"^\s*(?:ROOT )?%(\S+) = .*? ([a-z-]+)\((.*)$", re.MULTILINE)
# These only run other operations, which have their own events.
_CONTAINERS = ("while", "conditional", "call")


def _listing(text: str, title: str) -> dict[int, str]:
    """One of the numbered tables at the head of a compiled program's text."""
    lines = text.partition(f"\n{title}\n")[2].partition("\n\n")[0].splitlines()
    return {int(number): rest for number, rest in (line.split(" ", 1) for line in lines)}


def _field(name: str, line: str) -> int:
    found = re.search(rf"{name}=(\d+)", line)
    return int(found[1]) if found else 0


def groups(text: str) -> dict[str, str]:
    """The group of each operation in the text of a compiled program."""
    titles = "FileNames", "FunctionNames", "FileLocations", "StackFrames"
    files, functions, locations, frames = (_listing(text, title) for title in titles)

    def group(frame: int) -> str:
        stack = []
        while frame in frames:
            place = locations[_field("file_location_id", frames[frame])]
            file = files[_field("file_name_id", place)]
            stack.append(f"{file}:{functions[_field('function_name_id', place)]}".replace('"', ""))
            # XLA prints a parent's number one too high. A parent comes before its children.
            frame = min(_field("parent_frame_id", frames[frame]), frame) - 1
        matches = (n for n, pattern in GROUPS.items() if any(re.search(pattern, s) for s in stack))
        return next(matches, OTHER)

    return {
        name: "FFT" if kind == "fft" else group(_field("stack_frame_id", rest))
        for name, kind, rest in _OPERATION.findall(text)
        if kind not in _CONTAINERS
    }


def profile(call: Callable[[], Any]) -> dict[str, Any]:
    """Each group's share of the time in operations. `call` must be the latest to have compiled."""
    call()
    program: Any = list(compiled._programs.values())[-1]
    group_of = groups(program.as_text())
    options = jax.profiler.ProfileOptions()
    options.python_tracer_level = 0
    with tempfile.TemporaryDirectory() as folder:
        with jax.profiler.trace(folder, profiler_options=options):
            for _ in range(CALLS):
                call()
        trace = jax.profiler.ProfileData.from_file(str(next(Path(folder).rglob("*.xplane.pb"))))

    lines = (line for plane in trace.planes for line in plane.lines)
    events = [event for line in lines for event in line.events if event.name in group_of]
    spent: dict[str, float] = collections.defaultdict(float)
    for event in events:
        spent[group_of[event.name]] += event.duration_ns
    total = sum(spent.values())
    return {
        "operations": len(events) // CALLS,
        "shares": {name: time / total for name, time in spent.items()},
    }
