"""The benchmark measures the right answers and reports them fairly. No test here judges a time."""

import json

import pytest

from experiments import recording
from experiments.baselines import wealth_programme
from experiments.benchmark import __main__ as command
from experiments.benchmark import jobs, measure, profiling, report, targets, tasks, truth


def job(*runs):
    return {"machine": "A machine.", "runs": list(runs)}


def run(task, warm, error, first=3.0, memory=4e8, **setting):
    stages = {"trace": 0.5, "lower": 0.5, "compile": 1.0}
    figures = {"warm": warm, "first": first, "memory": memory, "error": error, "stages": stages}
    return {"task": task} | figures | setting


WEALTH = {"nodes": 60, "points_per_sigma": 3, "first": 5.0, "memory": 5e8}
RESULTS = {
    "point/jaxmv": job(run("point", 0.010, 2e-6)),
    "frontier/jaxmv": job(run("frontier", 0.012, 3e-5)),
    "point/wealth": job(run("point", 0.008, 2e-5, **WEALTH)),
    "curves/wealth": job(run("point", 0.002, 5e-4, **WEALTH), run("point", 0.5, 1e-7, **WEALTH)),
    "point/paper": job(run("point", 2.0, 1e-2, first=4.0, memory=6e8, level=2)),
    "paper-level-4/paper": job(run("point", 120.0, 2e-3, level=4)),
    "costs/wealth": job({"task": "costs", "refused": "no costs"}),
}


def test_wins_are_stated_and_losses_are_not():
    text = report.wins(RESULTS)
    assert "warm time (8.00 ms against 10.0 ms), with 10.0 times the error" in text
    assert "1e-03 (5.00 x as fast), 1e-04 (1.25 x as fast), 1e-06 (jaxmv did not reach" in text
    assert "1e-05" not in text
    assert "Paper" not in text
    assert "No rival" in report.wins({"point/jaxmv": RESULTS["point/jaxmv"]})


@pytest.mark.parametrize(
    ("target", "expected"),
    [
        ("Kou frontier: warm", ["12.0 ms", "met"]),
        ("Kou frontier / one point", ["1.50 x", "**not met**"]),
        ("One point of the paper's", ["10,000 x", "met"]),
        ("Pension frontier: warm", [recording.NOT_RUN, ""]),
    ],
)
def test_verdicts(target, expected):
    lines = targets.targets_table(RESULTS).splitlines()
    (line,) = (line for line in lines if line.startswith(f"| {target}"))
    assert [cell.strip() for cell in line.split("|")[3:5]] == expected


@pytest.mark.parametrize("quick", [False, True])
def test_every_target_has_a_job(quick):
    planned = {job.name: job.runs for job in jobs.jobs(quick)}
    assert {name.split("/")[0] for name in planned} == set(jobs.SECTIONS)
    any_run = run("any", 1.0, 1.0, traced=1.0, direct=1.0)
    results = {name: job(*[any_run] * len(runs)) for name, runs in planned.items()}
    assert all(target.measured(results, "jaxmv") for target in targets.TARGETS)


def test_a_slow_spell_does_not_move_a_ratio(monkeypatch):
    times = iter([6, 2, 3, 12, 4, 6, 60, 2, 3, 6, 2, 3, 6, 20, 3])
    monkeypatch.setattr(measure, "_timed", lambda call: (next(times), None))
    found = measure.in_solves(dict.fromkeys(("gradient", "traced", "direct"), list))
    assert (found["traced"], found["direct"]) == (3, 2)


def test_a_frontier_is_scored_by_its_worst_point():
    mean, std, gamma = tasks.prepare("jaxmv", "frontier")()
    assert truth.error("frontier", [mean, std, gamma]) < 1e-4
    spoilt = std.copy()
    spoilt[1] *= 1.01
    assert truth.error("frontier", [mean, spoilt, gamma]) == pytest.approx(0.01, rel=0.02)


def test_central_differences_meet_the_reference():
    slopes = tasks.central_differences(wealth_programme.point, tasks.DIFFERENCE_STEP)
    found = dict(zip(tasks.PARAMETERS, slopes, strict=True))
    for name, (_, expected) in tasks.KOU.gradients.items():
        assert found[name] == pytest.approx(expected, rel=tasks.DIFFERENCE_STEP)


def test_a_rival_that_cannot_solve_a_plan_gets_a_dash():
    assert "costs" in measure.measure("wealth", {"task": "costs"})["refused"]
    assert report.comparison(RESULTS).splitlines()[-1].count(report.DASH) == 4


@pytest.mark.slow
def test_the_command_measures_in_a_new_process(tmp_path, monkeypatch):
    monkeypatch.setenv("XLA_FLAGS", "--a_flag_that_would_stop_the_process")
    command.main(["--quick", "--output", str(tmp_path), "--profile"])
    results = json.loads((tmp_path / "benchmark_quick.json").read_text())
    frontier, profile = results["frontier/jaxmv"]["runs"]
    assert frontier["error"] < 1e-4
    assert all(frontier["stages"].values())
    assert sum(profile["shares"].values()) == pytest.approx(1)
    assert set(profile["shares"]) >= {"FFT", *profiling.GROUPS}


def test_a_failed_job_keeps_older_results_out_of_the_docs(tmp_path, monkeypatch):
    def fail(*_):
        raise RuntimeError("out of memory")

    monkeypatch.setattr(measure, "in_new_process", fail)
    monkeypatch.setattr(command, "PAGE", tmp_path / "never written.md")
    (tmp_path / "benchmark.json").write_text(json.dumps(RESULTS))
    with pytest.raises(SystemExit, match="point/jaxmv"):
        command.main(["--write-docs", "--output", str(tmp_path), "--only", "point"])
    assert json.loads((tmp_path / "benchmark.json").read_text()) == RESULTS


def test_the_docs_page_has_a_place_for_every_block(tmp_path, monkeypatch):
    page = tmp_path / "benchmarks.md"
    page.write_bytes(command.PAGE.read_bytes())
    monkeypatch.setattr(command, "PAGE", page)
    (tmp_path / "benchmark.json").write_text(json.dumps(RESULTS))
    command.main(["--write-docs", "--output", str(tmp_path), "--only"])
    assert all(block in page.read_text("utf-8") for block in report.blocks(RESULTS).values())
    assert (tmp_path / "figures" / "benchmark.png").exists()
