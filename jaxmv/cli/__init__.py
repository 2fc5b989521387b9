"""The `jaxmv` command. It reads flags and writes results; the numerics are all in the library.

`app` runs a command in order. `flags` declares every flag and `values` reads what was typed.
`market` and `problem` turn flags into the library's objects, on the device that `runtime` sets up.
Each module of `commands` returns a `document`, which `terminal`, `outputs` and `report` write out.
"""

from jaxmv.cli.app import main

__all__ = ["main"]
