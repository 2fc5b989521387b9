import io
from pathlib import Path

import pandas as pd
import pytest

pytestmark = pytest.mark.slow


def test_one_point_gives_the_true_derivatives(run):
    found = run("sensitivity --gamma 100 --plot t.png --json -").json
    sigma = found["points"][0]["parameters"]["sigma"]
    assert found["held"] == "gamma"
    assert (sigma["d_mean"], sigma["d_std"]) == pytest.approx((-64.9, 19.94), rel=0.01)
    assert sigma["elasticity_std"] == pytest.approx(19.94 * 0.1452 / 15.588, rel=0.01)
    assert Path("t.png").read_bytes().startswith(b"\x89PNG")

    shown = run("sensitivity --gamma 100")
    assert "With gamma held fixed" in shown.text
    assert f"sigma 0.1452 {sigma['d_mean']:.4g} {sigma['elasticity_mean']:.4g}" in shown.text
    assert max(map(len, shown.out.splitlines())) <= 80


def test_along_the_frontier(run):
    found = run(
        "sensitivity --wealth 1m --max-leverage 1.5 --mean 1.5m,2m,2.5m,3m,3.5m,4m --csv s.csv"
    )
    assert "Elasticity of std along the frontier, with mean held fixed" in found.text
    assert max(map(len, found.out.splitlines())) <= 80
    table = pd.read_csv(io.StringIO(Path("s.csv").read_text()))
    rows = table.pivot(index="point", columns="parameter", values="elasticity_std")
    # Scaling the wealth and the mean together scales the std.
    assert list(rows["wealth"] + rows["mean"]) == pytest.approx([1] * 6, rel=0.01)
