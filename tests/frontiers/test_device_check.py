"""`check_device` passes here, and would fail on a device that gave wrong numbers."""

import math

import pytest

import jaxmv
from jaxmv.frontiers import device_check


@pytest.mark.slow
def test_this_device_passes():
    calls = []
    rows = jaxmv.check_device(progress=lambda *counts: calls.append(counts))
    assert [row for row in rows if not (row.passed and row.error <= row.tolerance)] == []
    assert any("Gradient" in row.name for row in rows)
    assert calls == [(k, len(rows)) for k in range(len(rows) + 1)]


@pytest.mark.parametrize(
    ("second", "in_float64", "in_float32"),
    [(2.0001, True, True), (2.0004, False, True), (1.99, False, False), (math.nan, False, False)],
)
def test_the_worst_figure_decides(second, in_float64, in_float32, monkeypatch, request):
    problem = device_check._Problem("made up", lambda: (1.0, second), (1.0, 2.0), 1e-4)
    monkeypatch.setattr(device_check, "_problems", lambda: [problem])
    (row,) = jaxmv.check_device()
    assert row.error == pytest.approx(abs(second / 2 - 1), nan_ok=True)
    assert row.passed is in_float64
    request.getfixturevalue("float32")
    assert jaxmv.check_device()[0].passed is in_float32
