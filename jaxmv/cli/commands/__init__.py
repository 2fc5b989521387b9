"""The commands. Each module has `HELP`, `EXAMPLES`, `FLAGS` and `run(given) -> Result`.

`ARGUMENT` describes a history named without its flag, and `CACHES = False` keeps the cache out.
"""

from jaxmv.cli.commands import calibrate, check, frontier, plan, sensitivity

COMMANDS = {
    "frontier": frontier,
    "plan": plan,
    "sensitivity": sensitivity,
    "calibrate": calibrate,
    "check": check,
}
