"""The benchmark measures the right answers and reports them fairly. No test here judges a time."""

import json
import sys

import numpy as np
import pytest

from experiments.benchmark import __main__ as command
from experiments.benchmark import device, hark_race, measure, problems, races, sections, tasks
from experiments.benchmark.measure import Measured

KOU = problems.KOU


def test_a_frontier_is_scored_by_its_worst_point():
    truth = {"mean": np.array([10.0, 20.0]), "std": np.array([0.0, 5.0])}
    found = {"mean": [10.0, 99.0, 20.0], "std": [0.01, 99.0, 5.1]}
    assert races.error(found, truth, np.array([0, 2])) == pytest.approx(0.02)


def test_the_rival_gets_the_cheapest_setting_that_is_accurate_enough():
    ours = {"mean": [KOU.mean], "std": [KOU.std * 1.0002], "gamma": [KOU.gamma]}
    match = races.matched("paper", ours, 0.0)
    assert match.rival_error <= match.our_error == pytest.approx(2e-4, rel=0.02)
    cheaper = races.WEALTH.ladder[races.WEALTH.ladder.index(match.setting) - 1]
    found = tasks.rival("paper", cheaper, [KOU.gamma])()
    assert races.error(found, {"mean": KOU.mean, "std": KOU.std}) > match.our_error
    assert races.matched("paper", ours, 1.0).setting == races.WEALTH.ladder[0]


def test_hark_gets_the_cheapest_setting_for_each_accuracy(monkeypatch):
    def hark(setting):
        assets, _, returns = setting
        share, spend = (problems.LIFE_ANSWER[name] for name in ("stock_weight", "spend"))
        return lambda: {
            "stock_weight": share + 0.09 / returns,
            "spend": spend * (1 - 0.04 / assets),
        }

    monkeypatch.setattr(tasks, "hark", hark)
    assert hark_race.cheapest() == [(20, 3, 50), (100, 3, 50)]


def test_no_call_can_reuse_the_menu_of_another(monkeypatch):
    means = []
    monkeypatch.setattr(tasks.jaxmv, "frontier", lambda m, *_, **__: means.append(m.funds.mu[0]))
    monkeypatch.setattr(tasks, "_figures", lambda _: {})
    call = tasks.menu("50 funds", "Shortfall")
    call(), call()
    assert means[0] != means[1]


def test_the_device_table_has_a_checksum_for_each_row(monkeypatch, capsys):
    found = Measured(2.0, 0.01, 4e8, {"std": [1.0, 2.0]}, "")
    monkeypatch.setattr(measure, "here", lambda _: found)
    monkeypatch.setattr(device.jax.config, "update", lambda *_: None)
    device.main(["--only", "paper", "sweep"])
    assert capsys.readouterr().out.count(" 1.5 |     2.00 s | 10.0 ms |") == 2


@pytest.mark.slow
def test_a_new_process_leaves_out_the_callers_flags(monkeypatch):
    monkeypatch.setenv("XLA_FLAGS", "--a_flag_that_would_stop_the_process")
    found = measure.fresh("published_method", "paper_scheme", 0)
    assert found.figures == pytest.approx({"mean": KOU.mean, "std": KOU.std}, rel=0.06)
    assert found.memory > 5e7


@pytest.fixture
def run(tmp_path, monkeypatch):
    """The command on a copy of its page, with rivals that take four times as long as jaxmv."""
    figures = {name: std for name, (_, std) in KOU.gradients.items()}
    figures |= {"mean": KOU.mean, "std": KOU.std} | problems.LIFE_ANSWER

    def fresh(task, *arguments, python=None):
        assert callable(getattr(tasks, task))
        return Measured(2.0, 0.04 if task == "rival" else 0.01, 4e8, figures, "Python 3")

    def main(*arguments):
        command.main(["--write-docs", "--output", str(tmp_path), *arguments])
        return page.read_text("utf-8")

    page = tmp_path / "benchmarks.md"
    page.write_bytes(command.PAGE.read_bytes())
    monkeypatch.setattr(command, "PAGE", page)
    monkeypatch.setattr(measure, "fresh", fresh)
    monkeypatch.setattr(measure, "output", lambda *_: [[20, 4, 35], list(hark_race.FINE)])
    monkeypatch.setattr(races, "matched", lambda *_: races.Match((1, 1), "a", (1,), 1e-5, 2e-5))
    return main


def test_sections_keep_each_other_and_all_have_a_place_on_the_page(run, tmp_path):
    run("--only", "python", "hark", "--python", sys.executable, "--hark", sys.executable)
    page = run()
    results = json.loads((tmp_path / "benchmark.json").read_text())
    assert results.keys() == sections.SECTIONS.keys()
    ours = ["2.00 s", "1.00", "10.0 ms", "0.250", "400 MB", "1.0e-05"]
    assert results["paper"]["rows"][0][1:] == ours
    assert all(command.table(section["rows"]) in page for section in results.values())


def test_a_failure_leaves_the_page_and_the_results_as_they_were(run, tmp_path, monkeypatch):
    def fail(*_):
        raise RuntimeError("out of memory")

    page, results = run("--only", "costs"), (tmp_path / "benchmark.json").read_text()
    monkeypatch.setattr(measure, "fresh", fail)
    with pytest.raises(SystemExit, match="costs"):
        run("--only", "costs")
    assert command.PAGE.read_text("utf-8") == page
    assert (tmp_path / "benchmark.json").read_text() == results


@pytest.mark.parametrize("options", [("--python", "no/such/python"), ("--only", "hark")])
def test_a_missing_interpreter_is_refused_before_any_work(run, capsys, options):
    with pytest.raises(SystemExit):
        run(*options)
    assert "must be the path of an interpreter" in capsys.readouterr().err
