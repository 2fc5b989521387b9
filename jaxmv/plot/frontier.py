"""The efficient frontier."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes


def plot_frontier(
    across: np.ndarray,
    up: np.ndarray,
    labels: tuple[str, ...],
    ax: Axes | None,
    **style: Any,
) -> Axes:
    """Draw one figure against another: a curve along the last axis for each index of the others."""
    if ax is None:
        _, ax = plt.subplots(figsize=(6.4, 4.2), layout="constrained")
    style.setdefault("marker", ".")
    curves = (np.reshape(x, (-1, np.atleast_1d(x).shape[-1])) for x in (across, up))
    for x, y in zip(*curves, strict=True):
        order = np.argsort(x)
        ax.plot(x[order], y[order], **style)
    ax.set(xlabel=labels[0], ylabel=labels[1])
    ax.grid(True, alpha=0.3)
    if "label" in style:
        ax.legend()
    return ax
