"""The program: it builds the commands from their flags, runs one, and reports what went wrong."""

import contextlib
import importlib.metadata
import inspect
import io
import logging
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from types import ModuleType
from typing import Annotated, Any

import typer

from jaxmv import _process
from jaxmv.cli import flags, outputs, runtime, terminal
from jaxmv.cli.commands import COMMANDS
from jaxmv.cli.parsing import Given, as_given, spelled
from jaxmv.cli.wording import as_flags, explained
from jaxmv.report.assumptions import market_cautions, money_basis

FAILED, BAD_INPUT = 1, 2
EXAMPLES = (
    "jaxmv frontier",
    "jaxmv plan --wealth 250k --horizon 20 --mean 600k --report plan.html",
    "jaxmv plan --age 65 --wealth 1m --pension 30k",
    "jaxmv glide --funds funds.csv --contribution 6k --horizon 30 --mean 400k",
    "jaxmv calibrate prices.csv --rate 2% --save market.json",
    "jaxmv plan --help",
)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, or `arguments`, and return the exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the locale cannot show
    if arguments is None:
        _process.take_over()
        runtime.tune_process()
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    try:
        return _app()(arguments, prog_name="jaxmv", standalone_mode=False, obj=arguments) or 0
    except Exception as error:
        if isinstance(error, typer.BadParameter) and error.param is not None:
            terminal.say("error", f"{error.param.opts[0]} {error.message}")
            return BAD_INPUT
        # Typer's usage errors have no public base class in all of its versions.
        if usage := getattr(error, "format_message", None):
            terminal.say("error", usage())
            return BAD_INPUT
        terminal.say("error", f"{type(error).__name__}: {error}")
        terminal.abandon(sys.stdout)
        return FAILED


def _run(command: ModuleType, context: typer.Context, file: str | None, parsed: Given) -> int:
    given: Given = {}
    with _collected_warnings() as caught:
        try:
            given = as_given(context, parsed)
            if file is not None:
                if (name := command.ARGUMENT[0]) in given:
                    raise ValueError(f"{spelled(name)} was given 2 times: keep one")
                given[name] = file
            outputs.check(given)
            with runtime.configured(given, getattr(command, "CACHES", True)):
                result = command.run(given)
                known = _flag_names(parsed, given), outputs.inputs(given)
                cautions = [as_flags(message, *known) for message in caught()]
                with terminal.working("Writing"):
                    contents = outputs.render(result, given, cautions)
            outputs.write(contents, given)
        except (ValueError, TypeError) as error:
            terminal.say(
                "error", explained(error, _flag_names(parsed, given), outputs.inputs(given))
            )
            return BAD_INPUT
    if not outputs.takes_stdout(given):
        written = ", ".join(flags.Output.among(given).values())
        terminal.show([*result.blocks, *([f"Wrote {written}"] if written else [])])
    elif result.market is not None and outputs.takes_stdout(given) == ["csv"]:
        # A table has no room for these, and the text that gives them is not shown.
        for note in (result.money or money_basis(result.market), *market_cautions(result.market)):
            terminal.say("note", note)
    for caution in cautions:
        terminal.say("warning", caution)
    if result.failure:
        terminal.say("error", result.failure)
    return FAILED if result.failure else 0


def _flag_names(parsed: Given, given: Given) -> set[str]:
    """The arguments that the user could have typed. A fitted value is not one of them."""
    fitted = set(flags.Stock.names()) - given.keys() if "history" in given else set()
    return parsed.keys() - fitted


@contextlib.contextmanager
def _collected_warnings() -> Iterator[Callable[[], list[str]]]:
    """Hold warnings back, so that they follow the results and an error stands alone."""
    # Matplotlib logs that it is building its font cache, or has nowhere to keep it.
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        for category in (UserWarning, RuntimeWarning):
            warnings.simplefilter("always", category)
        yield lambda: list(dict.fromkeys(str(warning.message) for warning in caught))


def _app() -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode="rich",
        context_settings={"help_option_names": ["-h", "--help"]},
        epilog=_epilog(EXAMPLES),
    )
    app.callback()(_top)
    for name, command in COMMANDS.items():
        app.command(name, help=command.HELP, epilog=_epilog(command.EXAMPLES))(_callback(command))
    return app


def _epilog(examples: Sequence[str]) -> str:
    return "\n\n".join(["Examples:", *examples])


def _show_version(asked: bool) -> None:
    if asked:
        print(f"jaxmv {importlib.metadata.version('jaxmv')}")
        raise typer.Exit


def _top(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Long-horizon investing: frontiers, plans for saving and spending, and calibration."""


def _callback(command: ModuleType) -> Callable[..., int]:
    """`_run`, with the command's options in its signature, where Typer looks for them."""

    def callback(context: typer.Context, file: str | None = None, **parsed: Any) -> int:
        return _run(command, context, file, parsed)

    context, file, _ = inspect.signature(callback).parameters.values()
    first = [context]
    if hasattr(command, "ARGUMENT"):
        argument = typer.Argument(None, metavar="FILE", help=command.ARGUMENT[1])
        first.append(file.replace(default=argument))
    callback.__signature__ = inspect.Signature([*first, *command.OPTIONS])  # type: ignore[attr-defined]
    return callback
