import numpy as np
import pytest

from experiments import derivatives, recording


def test_errors_are_shares_of_the_larger_derivative(monkeypatch):
    monkeypatch.setattr(derivatives, "_true", lambda _, v: np.array([4 * v["mu"], 1 + v["mu"]]))
    found = {"mu": np.array([4.0, 1.2]), "rate": np.array([1e-4, 0])}
    family, values = derivatives.FAMILIES["plain"], {"mu": 1.0, "rate": 0.5}
    errors = derivatives.errors(family, values, {True: lambda _: found})
    assert errors == {"mu": [pytest.approx(0.05)], "rate": [pytest.approx(1e-4 / 4e-3)]}


def test_the_table_counts_what_is_within_each_aim(tmp_path):
    results = recording.Results(tmp_path / "derivatives.json")
    results["plain"] = [{"mu": [0.001, 0.02], "lam": [0.02, 0.001]}]
    rows = [
        [cell.strip() for cell in line.split("|")[2:-1]]
        for line in derivatives.summary(results).splitlines()[2:]
    ]
    assert rows == [
        ["float64", "1.05%", "2.0% (`lam`)", "1%", "1 of 2"],
        ["float32", "1.05%", "2.0% (`mu`)", "3%", "2 of 2"],
    ]
