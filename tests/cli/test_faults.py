"""The command as a process of its own, when something goes wrong around it."""

import json
import os
import signal
import subprocess
import sys

import pytest

import jaxmv
from jaxmv.cli import main
from jaxmv.problem import PRESETS

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs signals")


@pytest.fixture(autouse=True)
def ctrl_c_is_heard():
    """A run in the background ignores it, and so would its children."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def interrupted(arguments, cue, folder):
    """Send Ctrl-C once `cue` is on standard error. Return the status and the rest of that."""
    with subprocess.Popen(
        [sys.executable, *arguments],
        stderr=subprocess.PIPE,
        text=True,
        cwd=folder,
        env=os.environ | {"JAXMV_CACHE": str(folder / "cache")},
    ) as process:
        next(line for line in process.stderr if cue in line)
        process.send_signal(signal.SIGINT)
        rest = process.stderr.read()
    return process.returncode, rest


def test_ctrl_c_during_start_up(tmp_path):
    status, said = interrupted(["-X", "importtime", "-m", "jaxmv", "frontier"], "jaxlib", tmp_path)
    assert status == 130 and "Traceback" not in said and "jaxmv.cli" not in said


def test_ctrl_c_during_a_solve_leaves_nothing_half_written(tmp_path):
    (tmp_path / "kept.csv").write_text("old")
    program = """
from jaxmv import _files, cli
cli.terminal.LOG_SECONDS = 1.5
with _files.atomic_write("kept.csv") as file:
    file.write("half")
    cli.main()
"""
    line = ["-c", program, "frontier", "--gamma", "100", "--level", "8", "--csv", "new.csv"]
    status, said = interrupted(line, "progress: Solving", tmp_path)
    assert status == 130 and "Traceback" not in said
    left = {path.name for path in tmp_path.rglob("*") if "jax" not in path.parent.parts}
    assert left == {"kept.csv", "cache", "jax"}
    assert (tmp_path / "kept.csv").read_text() == "old"


def test_closed_streams(run, refused, monkeypatch):
    with monkeypatch.context() as closed:
        closed.setattr(sys, "stdout", None)
        assert "standard output is closed" in refused("frontier --gamma 100")
        assert "standard output is closed" in refused("frontier --gamma 100 --csv -")
        closed.setattr(sys, "stderr", None)
        assert main(["frontier", "--gamma", "100", "--json", "out.json"]) == 0
    with open("out.json") as file:
        assert json.load(file)["points"][0]["gamma"] == 100
    monkeypatch.setattr(sys, "stderr", None)
    assert run("frontier --mu 8")[:2] == (2, "")


def test_a_fault_in_a_market_file_names_its_field(refused, tmp_path):
    jaxmv.save_market(PRESETS["kou"], path := tmp_path / "m.json")
    path.write_text(path.read_text().replace("4.7941", "1.5"))
    said = refused("frontier --market m.json")
    assert "eta_up=1.5" in said and "--eta-up" not in said
