import numpy as np
import pytest

from experiments import derivatives, recording


def test_errors_are_shares_of_the_larger_derivative(monkeypatch):
    monkeypatch.setattr(derivatives, "_true", lambda _, v: np.array([4 * v["mu"], 1 + v["mu"]]))
    found = {"mu": np.array([4.0, 1.2]), "rate": np.array([1e-4, 0])}
    monkeypatch.setattr(derivatives, "_jacobian", lambda _: lambda _: found)
    family, values = derivatives.FAMILIES["plain"], {"mu": 1.0, "rate": 0.5}
    errors = derivatives.errors(family, values, [True])
    assert errors == {"mu": [pytest.approx(0.05)], "rate": [pytest.approx(1e-4 / 4e-3)]}


def test_rough_problems_are_held_to_a_finer_grid_in_the_parameters_that_they_have(monkeypatch):
    def jacobian(family, level=3):
        return lambda values: dict.fromkeys(values, np.array([level, 1.0]))

    monkeypatch.setattr(derivatives, "_true", lambda _, v: np.array([20, v["mu"]]))
    monkeypatch.setattr(derivatives, "_jacobian", jacobian)
    family = derivatives.FAMILIES["rough"]
    assert derivatives.errors(family, {"mu": 1.0, "contribution": 0.0}, [True]) == {"mu": [0.4]}
    assert derivatives.errors(family, {"mu": 0.0, "rate": 0.5}, [True]) == {}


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
