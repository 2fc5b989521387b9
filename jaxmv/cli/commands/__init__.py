"""The commands. Each module has `HELP`, `EXAMPLES`, `FLAGS` and `run(given) -> Result`."""

from jaxmv.cli.commands import calibrate, frontier, sensitivity

COMMANDS = {
    "frontier": frontier,
    "sensitivity": sensitivity,
    "calibrate": calibrate,
}
