"""Several devices, in two processes joined over loopback, give the answers of one device."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.frontiers.sweep_problem import gradient, markets, solved

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def processes(tmp_path_factory):
    """What each process found."""
    folder = tmp_path_factory.mktemp("processes")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = str(probe.getsockname()[1])
    # A proxy would carry the loopback traffic away. The problem is too small to repay optimising.
    env = {name: x for name, x in os.environ.items() if not name.lower().endswith("_proxy")}
    env["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"
    command = [sys.executable, "-m", "tests.frontiers.sweep_worker"]
    workers = [
        subprocess.Popen(
            [*command, str(rank), port, folder / f"{rank}.npz"],
            cwd=Path(__file__).parents[2],
            env=env,
        )
        for rank in range(2)
    ]
    try:
        assert [worker.wait(280) for worker in workers] == [0, 0]
    finally:
        for worker in workers:
            worker.kill()
            worker.wait()
    return [dict(np.load(folder / f"{rank}.npz")) for rank in range(2)]


def test_every_process_gets_the_whole_answer(processes):
    alone = solved(markets())
    for found in processes:
        for name, expected in alone.table().items():
            np.testing.assert_allclose(found[name], expected, rtol=1e-9, atol=1e-10)


def test_all_four_devices_take_a_share(processes):
    assert list(processes[1]["progress"]) == [0, 32, 37]


def test_there_may_be_fewer_scenarios_than_devices(processes):
    np.testing.assert_allclose(processes[1]["few"], solved(markets()).std[:3], rtol=1e-9)


def test_a_mesh_of_one_host_needs_no_other_process(processes):
    np.testing.assert_allclose(processes[0]["one_host"], solved(markets()).std, rtol=1e-9)


def test_every_process_gets_the_whole_gradient(processes):
    for found in processes:
        np.testing.assert_allclose(found["gradient"], gradient(), rtol=1e-7)


def test_processes_with_different_scenarios_are_refused(processes):
    for found in processes:
        assert "differs between processes" in str(found["disagreement"])
