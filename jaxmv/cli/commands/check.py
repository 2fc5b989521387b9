"""`jaxmv check`: accuracy and speed on the user's device."""

from jaxmv._jit import device
from jaxmv.cli import flags, runtime, terminal
from jaxmv.cli.parsing import Given
from jaxmv.cli.result import Result
from jaxmv.frontiers import device_check
from jaxmv.report.blocks import Heading, Table

HELP = """Check accuracy and speed on this machine.

It solves problems with known answers, compiling each afresh, and fails if one is out of tolerance.
"""
EXAMPLES = ("jaxmv check", "jaxmv check --precision float32 --json check.json")
OPTIONS = (*flags.Computing.options("device", "precision"), *flags.Output.options("csv", "json"))
CACHES = False
"""The time of a first call is meant to include its compilation."""


def run(given: Given) -> Result:
    """Solve the known problems, and set the errors and times out."""
    with terminal.working("Checking") as progress:
        checks = device_check.check_device(progress=progress)
    computing = runtime.described() | {"device_kind": device().device_kind}
    cells = [
        [
            check.name,
            f"{check.error:.1e}",
            f"{check.tolerance:.1e}",
            "pass" if check.passed else "FAIL",
            f"{check.first_seconds:.1f} s",
            f"{1000 * check.warm_seconds:,.1f} ms",
        ]
        for check in checks
    ]
    header = ["Problem", "Relative\nerror", "Allowed", "Result", "First\ncall", "Later\ncalls"]
    title = f"Known answers in {computing['precision']} on {computing['device_kind']}"
    rows = [check._asdict() for check in checks]
    failed = sum(not check.passed for check in checks)
    return Result(
        [Heading(title), Table(header, cells)],
        computing | {"checks": rows},
        lambda: rows,
        failure=f"{failed} of {len(checks)} answers are out of tolerance" if failed else "",
    )
