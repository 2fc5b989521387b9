"""The sweep experiment runs, and its map has the shape that it must."""

import numpy as np
import pandas as pd
import pytest

from experiments import sweep


@pytest.mark.filterwarnings("ignore::jaxmv.FrontierWarning")
@pytest.mark.slow
def test_risk_falls_with_drift_and_rises_with_volatility(tmp_path):
    sweep.main(["--quick", "--output", str(tmp_path)])
    table = pd.read_csv(tmp_path / "sweep_quick.csv")
    std = table.pivot(index="mu", columns="sigma", values="std").to_numpy()
    assert np.all(np.diff(std, axis=0) < 0)
    assert np.all(np.diff(std, axis=1) > 0)
    assert (tmp_path / "sweep_quick.png").read_bytes().startswith(b"\x89PNG")


def test_half_a_cluster_is_refused(capsys):
    with pytest.raises(SystemExit):
        sweep.main(["--rank", "1"])
    assert "go together" in capsys.readouterr().err
