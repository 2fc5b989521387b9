"""The calibration plot shows the jumps and the fitted density."""

import io

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import norm

from jaxmv.history.calibrate import fit
from jaxmv.problem import Merton
from tests.history.simulated import history_of, simulated_returns

RETURNS = simulated_returns(Merton(0.08, 0.12, 1.0, -0.1, 0.2), 30, 12)


def test_jumps_are_marked_and_the_file_name_stays_text():
    found = fit(history_of(RETURNS, source=r"$\broken$.csv"), "merton", rate=0, resamples=10)
    ax = found.plot()
    ax.figure.savefig(io.BytesIO(), format="png")
    assert ax.get_title(loc="left") == r"Merton fitted to $\broken$.csv"
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), found.jumps)
    plt.close(ax.figure)


def test_the_density_is_that_of_one_period():
    figure, ax = plt.subplots()
    assert fit(history_of(RETURNS), "gbm", rate=0, resamples=10).plot(ax) is ax
    density, x = figure.axes[1].lines[0].get_data()
    np.testing.assert_allclose(density, norm.pdf(x, RETURNS.mean(), RETURNS.std()), rtol=1e-9)
    plt.close(figure)
