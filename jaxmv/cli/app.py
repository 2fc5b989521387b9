"""The program: it builds the commands from their flags, runs one, and reports what went wrong."""

import contextlib
import functools
import gc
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
from jaxmv.cli import outputs, runtime, terminal
from jaxmv.cli.commands import COMMANDS
from jaxmv.cli.flags import OUTPUT, STOCK
from jaxmv.cli.parsing import Flag, Given, read_flags, spelled
from jaxmv.cli.wording import as_flags, in_plain_words
from jaxmv.report.assumptions import market_cautions, money_basis

FAILED, BAD_INPUT = 1, 2
EXAMPLES = (
    "jaxmv frontier",
    "jaxmv plan --wealth 250k --horizon 20 --mean 600k --report plan.html",
    "jaxmv plan --wealth 1m --horizon 30 --age 65 --spending 35k:60k",
    "jaxmv calibrate prices.csv --rate 2% --save market.json",
    "jaxmv plan --help",
)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, or `arguments`, and return the exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the locale cannot show
    if arguments is None:
        _process.take_over()
        gc.freeze()  # spares the collector JAX's many objects, which is much of the time to exit
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    try:
        return _app()(arguments, prog_name="jaxmv", standalone_mode=False) or 0
    except Exception as error:
        # Typer's usage errors have no public base class in all of its versions.
        if usage := getattr(error, "format_message", None):
            terminal.say("error", usage())
            return BAD_INPUT
        terminal.say("error", f"{type(error).__name__}: {error}")
        terminal.abandon(sys.stdout)
        return FAILED


def _run(command: ModuleType, **typed: Any) -> int:
    flags = [flag for group in command.FLAGS for flag in group.flags]
    given: Given = {}
    with _collected_warnings() as caught:
        try:
            given = read_flags(flags, typed)
            if typed.get("file") is not None:
                if (name := command.ARGUMENT.name) in given:
                    raise ValueError(f"{spelled(name)} was given 2 times: keep one")
                given[name] = typed["file"]
            outputs.check(given)
            with runtime.configured(given, getattr(command, "CACHES", True)):
                result = command.run(given)
                cautions = [_reworded(message, flags, given) for message in caught()]
                with terminal.working("Writing"):
                    contents = outputs.render(result, given, cautions)
            outputs.write(contents, given)
        except (ValueError, TypeError) as error:
            terminal.say("error", _reworded(str(error), flags, given))
            return BAD_INPUT
    if not outputs.takes_stdout(given):
        written = ", ".join(OUTPUT.among(given).values())
        terminal.show([*result.blocks, *([f"Wrote {written}"] if written else [])])
    elif result.market is not None and outputs.takes_stdout(given) == ["csv"]:
        # A table has no room for these, and the text that gives them is not shown.
        for note in (money_basis(result.market), *market_cautions(result.market)):
            terminal.say("note", note)
    for caution in cautions:
        terminal.say("warning", caution)
    if result.failure:
        terminal.say("error", result.failure)
    return FAILED if result.failure else 0


def _reworded(message: str, flags: list[Flag], given: Given) -> str:
    if message.startswith("cannot load"):  # about the fields of a file, which are not flags
        return in_plain_words(message)
    if "history" in given:  # a fitted value is not one that the user typed
        flags = [flag for flag in flags if flag not in STOCK.flags or flag.name in given]
    return as_flags(message, flags, outputs.inputs(given))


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
    """`_run` with the signature from which Typer makes the command's options."""
    parameters = []

    def add(name: str, kind: Any, default: Any) -> None:
        keyword = inspect.Parameter.KEYWORD_ONLY
        parameters.append(inspect.Parameter(name, keyword, default=default, annotation=kind))

    if hasattr(command, "ARGUMENT"):
        add("file", str | None, typer.Argument(None, metavar="FILE", help=command.ARGUMENT.help))
    for group in command.FLAGS:
        option = functools.partial(typer.Option, rich_help_panel=group.title, show_default=False)
        for flag in group.flags:
            name = spelled(flag.name)
            if flag.metavar:  # a list, so that a repeat is seen and not overwritten
                text = option(None, name, metavar=flag.metavar, help=flag.help)
                add(flag.name, list[str] | None, text)
            else:
                add(flag.name, bool, option(False, name, metavar="", help=flag.help))
            if flag.off:
                opposite = f"The opposite of {name}."
                add(flag.off, bool, option(False, spelled(flag.off), metavar="", help=opposite))

    def callback(**typed: Any) -> int:
        return _run(command, **typed)

    callback.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return callback
