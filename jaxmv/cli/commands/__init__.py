"""The commands. Each module has `HELP`, `EXAMPLES`, `FLAGS` and `run(given) -> Result`.

`ARGUMENT` describes a history named without its flag, and `CACHES = False` keeps the cache out.
"""

from jaxmv.cli.commands import calibrate, check, frontier, sensitivity

COMMANDS = {
    "frontier": frontier,
    "sensitivity": sensitivity,
    "calibrate": calibrate,
    "check": check,
}
