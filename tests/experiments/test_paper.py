"""The reproduction of the paper's tables: its rows, its report and its docs page."""

import argparse
import json

import numpy as np
import pytest

from experiments import recording
from experiments.cases import CASES
from experiments.paper import __main__ as command
from experiments.paper import report, rows
from experiments.published import PUBLISHED

KOU = CASES["paper_kou_20"]


def cells(table, label):
    (line,) = (line for line in table.splitlines() if line.startswith(f"| {label}"))
    return [cell.strip() for cell in line.split("|")[2:-1]]


def test_the_printed_values_give_the_printed_changes_and_ratios():
    results = {
        f"levels/paper_kou_20/{level}": {"mean": mean, "std": std, "status": level == 0}
        for level, (mean, std) in enumerate(PUBLISHED["paper_kou_20"].levels)
    }
    table = report.problem_table("paper_kou_20", results)
    assert cells(table, "Level 0 †")[:3] == ["35.77680", "", ""]
    assert cells(table, "Level 3") == [
        *("36.18930", "0.08420", "1.5", "15.59950", "0.01970", "8.2"),
        *("36.1893", "1.5", "15.5995", "8.2"),
    ]
    assert cells(table, "Level 4 / limit")[0] == "-2.4e-04"
    assert cells(table, "Monte Carlo")[0] == recording.NOT_RUN


def test_values_that_stop_changing_have_no_ratio():
    assert report.convergence([1.0, 2.0, 2.0]) == (["", "1.00000", "0.00000"], ["", "", ""])


def test_the_default_level_meets_the_limit():
    row = rows.at_level("paper_kou_20", 3)
    assert (row["mean"], row["std"]) == pytest.approx((KOU.mean, KOU.std), rel=KOU.rtol)


def test_the_full_form_has_every_row_of_the_paper():
    options = argparse.Namespace(quick=False, fd_level=None, only=command.SECTIONS)
    work = command.steps(options, list(PUBLISHED))
    sections = [key.split("/")[0] for key in work]
    assert [sections.count(section) for section in command.SECTIONS] == [30, 4, 6, 2]
    assert work["differences/paper_merton_30"].args[1] == 5
    assert work["differences/paper_gbm_160_dates"].args[1] == 4


def test_sections_run_singly_and_keep_each_other(tmp_path, capsys):
    for section in ("monte-carlo", "differences", "figure"):
        command.main(["--quick", "--output", str(tmp_path), "--only", section])
    results = json.loads((tmp_path / "paper_quick.json").read_text())

    sampled = results["monte-carlo/paper_kou_20"]
    for figure in report.FIGURES:
        low, high = sampled[f"{figure}_interval"]
        assert abs(sampled[figure] - getattr(KOU, figure)) < high - low < 0.3 * KOU.std
    assert results["differences/paper_kou_20"]["mean"] == pytest.approx(KOU.mean, rel=5e-3)
    curve = results["figure/Kou"]
    np.testing.assert_allclose(curve["checks"], np.array(curve["frontier"])[curve["places"]], 2e-2)
    assert "20,000 paths" in capsys.readouterr().out
    assert (tmp_path / "paper_quick.png").read_bytes().startswith(b"\x89PNG")


def test_writing_the_docs_changes_only_the_marked_blocks(tmp_path, monkeypatch):
    page, before = tmp_path / "paper.md", command.PAGE.read_text("utf-8")
    page.write_text(before, "utf-8")
    monkeypatch.setattr(command, "PAGE", page)
    command.main(["--write-docs", "--output", str(tmp_path), "--only"])
    after, blank = page.read_text("utf-8"), dict.fromkeys([*PUBLISHED, "figure"], "")
    assert after.count("Printed mean") == len(PUBLISHED)
    assert recording.filled(after, blank) == recording.filled(before, blank)


def test_a_page_without_the_markers_is_refused():
    with pytest.raises(ValueError, match="no place for 'figure'"):
        recording.filled("# A page\n", {"figure": "text"})


def test_a_damaged_results_file_is_refused_and_kept(tmp_path, capsys):
    (tmp_path / "paper.json").write_text("{")
    with pytest.raises(SystemExit):
        command.main(["--output", str(tmp_path)])
    assert "not a results file" in capsys.readouterr().err
    assert (tmp_path / "paper.json").read_text() == "{"


def test_quick_results_cannot_reach_the_docs(capsys):
    with pytest.raises(SystemExit):
        command.main(["--quick", "--write-docs"])
    assert "not allowed with" in capsys.readouterr().err
