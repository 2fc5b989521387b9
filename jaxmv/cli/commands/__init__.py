"""The commands. Each module has `HELP`, `EXAMPLES`, `OPTIONS` and `run(given) -> Result`.

`ARGUMENT` is the name and the help of a file that is given with no flag. `CACHES = False` keeps the
cache out.
"""

from jaxmv.cli.commands import calibrate, check, frontier, glide, plan, review, sensitivity

COMMANDS = {
    "frontier": frontier,
    "plan": plan,
    "review": review,
    "glide": glide,
    "sensitivity": sensitivity,
    "calibrate": calibrate,
    "check": check,
}
