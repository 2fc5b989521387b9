"""The command runs in this process, so that tests share compiled code, and in an empty folder."""

import json
import shlex
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from jaxmv.cli import main, runtime, terminal
from jaxmv.cli.commands import frontier
from jaxmv.cli.problem import read_problem
from jaxmv.strategies import review


class Run(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def text(self):
        """The output without its line breaks, which depend on the terminal."""
        return " ".join(self.out.split())

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def run(capsys, monkeypatch, tmp_path, cache):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("JAXMV_CACHE", str(cache))
    monkeypatch.setattr(runtime, "CACHE_BYTES", -1)  # no limit, as for the other tests' programs
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.delenv("FORCE_COLOR", raising=False)
    monkeypatch.setattr(terminal, "LOG_SECONDS", 1e6)
    monkeypatch.setattr(review, "_STEPS", 0)  # an outlook takes its least number of paths

    def run(line):
        return Run(main(shlex.split(line)), *capsys.readouterr())

    return run


@pytest.fixture
def refused(run):
    def refused(line):
        status, out, err = run(line)
        assert (status, out) == (2, "")
        assert err.startswith("error: ") and err.count("\n") == 1
        return err

    return refused


@pytest.fixture
def problem(run, monkeypatch):
    """The library's objects for some flags of `jaxmv frontier`. Nothing is solved."""

    def problem(flags):
        found = []

        def keep(given):
            found.append(read_problem(given))
            raise ValueError("read")

        with monkeypatch.context() as patch:
            patch.setattr(frontier, "run", keep)
            assert run(f"frontier {flags}").err == "error: read\n"
        return found[0]

    return problem


@pytest.fixture
def funds(tmp_path):
    """The manual's table of funds, in funds.csv."""
    manual = (Path(__file__).parents[2] / "docs/command.md").read_text("utf-8")
    (tmp_path / "funds.csv").write_text(manual.partition("```csv\n")[2].partition("```")[0])


@pytest.fixture
def prices(tmp_path):
    """Sixty years of months with Kou's jumps, in prices.csv, and a CPI that rises 2% a year."""
    random = np.random.default_rng(1)
    sizes = np.where(random.random(720) < 0.3, 1, -1) * (0.15 + random.exponential(0.05, 720))
    returns = random.normal(0.009, 0.035, 720) + (random.random(720) < 0.04) * sizes
    months = pd.date_range("1959-12-01", periods=721, freq="MS", name="Date")
    table = pd.DataFrame({"Close": 100 * np.exp(np.r_[0, returns.cumsum()])}, months)
    table.to_csv(tmp_path / "prices.csv")
    cpi = pd.DataFrame({"CPI": 30 * np.exp(0.02 * np.arange(721) / 12)}, months)
    cpi.to_csv(tmp_path / "cpi.csv")
    return table
