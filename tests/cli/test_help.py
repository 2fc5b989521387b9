import re
from pathlib import Path

import pytest

from jaxmv.cli import app, flags
from jaxmv.cli.commands import COMMANDS

MANUAL = (Path(__file__).parents[2] / "docs/command.md").read_text("utf-8")


def test_version(run):
    assert re.fullmatch(r"jaxmv \d+\.\d+\.\d+\S*\n", run("--version").out)


@pytest.mark.parametrize("name", COMMANDS)
def test_help_shows_every_flag_and_each_example_on_one_line(run, name):
    assert name in run("").text
    found = run(f"{name} --help")
    for group in COMMANDS[name].FLAGS:
        assert all(flags.spelled(flag.name) in found.out for flag in group.flags)
    assert all(example in found.out for example in COMMANDS[name].EXAMPLES)


@pytest.mark.parametrize(
    "examples",
    [
        app.EXAMPLES,
        *(command.EXAMPLES for name, command in COMMANDS.items() if name != "check"),
        re.findall(r"^jaxmv [^#\n]*", MANUAL, re.MULTILINE),
    ],
    ids=["jaxmv", "frontier", "plan", "sensitivity", "calibrate", "manual"],
)
def test_examples_work(run, prices, examples):
    assert examples
    for example in examples:
        fewer = " --paths 1k" if example.startswith("jaxmv plan") else ""
        found = run(example.removeprefix("jaxmv") + fewer)
        assert (found.status, found.err) == (0, ""), example
