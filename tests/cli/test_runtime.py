import os
import subprocess
import sys
import time

import jax
import pytest

import jaxmv
from jaxmv.cli import runtime, terminal
from jaxmv.frontiers import device_check
from jaxmv.problem import PRESETS


def test_a_later_process_runs_stored_code_quietly_in_any_locale(run):
    jaxmv.save_market(PRESETS["kou"], "märkte.json")
    line = "frontier --market märkte.json --gamma 100"
    first = run(line)  # which leaves its programs in JAXMV_CACHE, if no other test has
    program = """
import sys, jax
from jaxmv import cli
cli.runtime.CACHE_BYTES, events = -1, []
jax.monitoring.register_event_listener(lambda name, **_: events.append(name.split("/")[-1]))
sys.exit(cli.main() or "cache_misses" in events or "cache_hits" not in events)
"""
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    later = subprocess.run(
        [sys.executable, "-X", "importtime", "-c", program, *line.split()],
        env=os.environ | ascii_only,
        capture_output=True,
        encoding="ascii",
    )
    assert later.returncode == 0, later.stderr[-500:]
    assert later.stdout.splitlines()[-3:] == first.out.splitlines()[-3:]
    lines = [line for line in later.stderr.splitlines() if not line.startswith("progress:")]
    assert all(line.startswith("import time:") for line in lines)
    loaded = {line.split("|")[-1].strip() for line in lines}
    assert not loaded & {"pandas", "matplotlib", "jinja2", "optax", "scipy"}


def test_an_unusable_cache_does_not_fail_the_run(run, tmp_path, monkeypatch):
    run("frontier --gamma 100")  # so that the shared cache gets the programs
    (tmp_path / "file").touch()
    monkeypatch.setenv("JAXMV_CACHE", str(tmp_path / "file/cache"))
    found = run("frontier --gamma 100")
    assert (found.status, found.err) == (0, "")


def test_the_cache_is_private(run, tmp_path, monkeypatch):
    run("frontier --gamma 100")
    monkeypatch.delenv("JAXMV_CACHE")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert run("frontier --gamma 100").err == ""
    assert (tmp_path / "jaxmv/jax").stat().st_mode & 0o777 == 0o700
    (tmp_path / "jaxmv/jax").chmod(0o777)
    assert "other users can write to the cache" in run("frontier --gamma 100").err


def test_the_cache_drops_its_oldest_programs_and_no_other_files(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXMV_CACHE", str(tmp_path))
    monkeypatch.setattr(runtime, "CACHE_BYTES", 12_000)
    (folder := tmp_path / "jax").mkdir(mode=0o700)
    (folder / "notes.txt").write_bytes(bytes(100))
    with runtime.configured({}, caches=True):
        for power in range(2, 12):

            def function(x, power=power):
                return x**power

            function.__name__ = f"power{power}"
            jax.jit(function)(2.0)
    kept = {path.name.split("-")[0]: path.stat().st_size for path in folder.glob("*-cache")}
    assert "jit_power11" in kept and "jit_power2" not in kept and sum(kept.values()) <= 12_000
    assert (folder / "notes.txt").exists()


def test_float64_is_the_default_and_jax_is_left_as_it_was():
    names = ("jax_enable_x64", "jax_default_device", "jax_platforms", "jax_compilation_cache_dir")
    before = [getattr(jax.config, name) for name in names]
    with runtime.configured({"device": "cpu", "precision": "float32"}, caches=False):
        assert runtime.described() == {"device": "cpu", "precision": "float32"}
        with runtime.configured({"device": "cpu"}, caches=False):
            assert runtime.described()["precision"] == "float64"
    assert [getattr(jax.config, name) for name in names] == before


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="an accelerator is present")
@pytest.mark.parametrize(("device", "extra"), [("gpu", "cuda"), ("tpu", "tpu")])
def test_an_absent_device(refused, device, extra):
    assert f"jaxmv[{extra}]" in refused(f"frontier --device {device}")


def test_long_work_shows_progress_in_a_log(capsys, monkeypatch):
    monkeypatch.setattr(terminal, "LOG_SECONDS", 0.01)
    seen = ""
    with terminal.working("Solving") as progress:
        progress(3, 50)
        while "progress: Solving, 3 of 50" not in seen:
            time.sleep(0.01)
            out, err = capsys.readouterr()
            seen += err
            assert out == ""


def test_check_fails_if_an_answer_does(run, monkeypatch):
    rows = [device_check.DeviceCheck("One date", 2e-5, 1e-4, True, 3.0, 0.012)]
    monkeypatch.setattr(device_check, "check_device", lambda progress: rows)
    found = run("check --device cpu")
    assert found.status == 0 and "One date 2.0e-05 1.0e-04 pass 3.0 s 12.0 ms" in found.text
    rows.append(device_check.DeviceCheck("Costs", float("nan"), 1e-4, False, 3.0, 0.012))
    found = run("check")
    assert (found.status, found.err) == (1, "error: 1 of 2 answers are out of tolerance\n")
    assert "FAIL" in found.text
