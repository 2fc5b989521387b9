"""The `jaxmv` command. It reads flags and writes results; the numerics are all in the library.

`app` runs a command in order. `flags` has every Typer option; `parsing`, `values` and `ranges` read
what was typed. `market`, `schedules`, `aim`, `life`, `lifespan`, `rivals` and `problem` turn flags
into the library's objects, on the device that `runtime` sets up. Each module of `commands` returns
a `result`, which `terminal` and `outputs` write out. The words for a plan come from `jaxmv.report`,
and its JSON from `records`.
"""

from jaxmv.cli.app import main

__all__ = ["main"]
