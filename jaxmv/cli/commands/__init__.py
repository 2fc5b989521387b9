"""The commands. Each module has `HELP`, `EXAMPLES`, `FLAGS` and `run(given) -> Result`.

`ARGUMENT` is a file that is named with no flag, and `CACHES = False` keeps the cache out.
"""

from jaxmv.cli.commands import calibrate, check, frontier, plan, review, sensitivity

COMMANDS = {
    "frontier": frontier,
    "plan": plan,
    "review": review,
    "sensitivity": sensitivity,
    "calibrate": calibrate,
    "check": check,
}
