import os
from pathlib import Path

import pytest

import jaxmv
from jaxmv.cli import outputs


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--csv absent/a.csv", "does not exist"),
        ("--csv .", "names a folder"),
        ("--plot a.txt", "must end in .png"),
        ("--csv - --json -", "cannot share standard output"),
        ("--csv a --json ./a", "is also --csv"),
        ("--history prices.csv --csv prices.csv", "is read by this run"),
        ("--history prices.csv --csv link.csv", "is read by this run"),
    ],
)
def test_outputs_are_checked_before_the_work(refused, prices, monkeypatch, flags, said):
    monkeypatch.setattr(jaxmv, "frontier", pytest.fail)
    Path("link.csv").symlink_to("prices.csv")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert said in refused(f"frontier {flags}")
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize(
    ("fault", "status"), [(RuntimeError("no\nink"), 1), (KeyboardInterrupt, 130)]
)
def test_a_late_failure_leaves_every_file_as_it_was(run, monkeypatch, fault, status):
    def fail(*_):
        raise fault

    monkeypatch.setattr(outputs, "image", fail)
    Path("a.csv").write_text("old")
    found = run("frontier --csv a.csv --json b.json --plot c.png")
    assert (found.status, found.out) == (status, "")
    assert found.err.strip() == ("error: RuntimeError: no ink" if status == 1 else "")
    assert os.listdir() == ["a.csv"] and Path("a.csv").read_text() == "old"


def test_files_and_standard_output_together(run):
    found = run("frontier --gamma 100 --csv a.csv --json -").json
    assert Path("a.csv").read_text().splitlines()[1].startswith(str(found["points"][0]["mean"]))
