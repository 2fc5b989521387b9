import re
from pathlib import Path

import pytest

from jaxmv.cli import app, parsing
from jaxmv.cli.commands import COMMANDS
from jaxmv.frontiers import points

MANUAL = (Path(__file__).parents[2] / "docs/command.md").read_text("utf-8")


def test_version(run):
    assert re.fullmatch(r"jaxmv \d+\.\d+\.\d+\S*\n", run("--version").out)


@pytest.mark.parametrize("name", COMMANDS)
def test_help_shows_every_flag_and_each_example_on_one_line(run, name):
    assert name in run("").text
    found = run(f"{name} --help")
    assert all(parsing.spelled(option.name) in found.out for option in COMMANDS[name].OPTIONS)
    assert all(example in found.out for example in COMMANDS[name].EXAMPLES)


class Accepted(BaseException):
    """The command has checked its input, and would now compile a program that no test shares."""


def accepted(*_, **__):
    raise Accepted


@pytest.mark.slow
def test_examples_work(run, prices, funds, monkeypatch):
    """Those that save or review run to their end, and the others as far as the solver."""
    Path("fund.csv").write_text("age,share\n" + "".join(f"{45 + k},{80 - k}%\n" for k in range(20)))
    examples = re.findall(r"^jaxmv [^#\n]*", MANUAL.replace("\\\n", ""), re.MULTILINE)
    examples += [line for name in COMMANDS.keys() - {"check"} for line in COMMANDS[name].EXAMPLES]
    for example in dict.fromkeys([*examples, *app.EXAMPLES]):
        simulates = example.startswith(("jaxmv plan", "jaxmv review", "jaxmv glide"))
        with monkeypatch.context() as patch:
            if "--save" not in example and not example.startswith("jaxmv review"):
                patch.setattr(points, "concrete", accepted)
                patch.setattr(COMMANDS["glide"], "best_glide_path", accepted)
            try:
                found = run(example.removeprefix("jaxmv") + " --paths 1k" * simulates)
            except Accepted:
                continue
        assert found.status == 0, (example, found.err)
        assert max(map(len, found.out.splitlines())) <= 80 or "--csv -" in example, example
