"""The efficient frontier."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes


def plot_frontier(std: np.ndarray, mean: np.ndarray, ax: Axes | None, **style: Any) -> Axes:
    """Draw mean against std: one curve along the last axis for each index of the others."""
    if ax is None:
        _, ax = plt.subplots(figsize=(6.4, 4.2), layout="constrained")
    style.setdefault("marker", ".")
    std, mean = (np.atleast_1d(values) for values in (std, mean))
    for x, y in zip(std.reshape(-1, std.shape[-1]), mean.reshape(-1, std.shape[-1]), strict=True):
        order = np.argsort(x)
        ax.plot(x[order], y[order], **style)
    ax.set(xlabel="Standard deviation of final wealth", ylabel="Mean of final wealth")
    ax.grid(True, alpha=0.3)
    if "label" in style:
        ax.legend()
    return ax
