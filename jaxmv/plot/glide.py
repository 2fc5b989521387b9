"""A glide path: the share in stock by date, or the shares of its funds stacked."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from jaxmv.plot.text import literal

# A fund that never has this share is left out.
_LEAST_SHOWN = 5e-4


def plot_glide_path(
    years: np.ndarray,
    shares: np.ndarray,
    names: Sequence[str] | None,
    title: str,
    ax: Axes | None,
    age: float | None,
) -> Axes:
    """`years` are the dates and the horizon. With the `names` of funds, `shares` has their rows."""
    if ax is None:
        ax = plt.figure(figsize=(6.4 if names is None else 7.6, 4), layout="constrained").gca()
    times = years + (age or 0)
    if names is None:
        ax.stairs(shares, times, baseline=None, linewidth=2)
        ax.set(ylabel="Share in stock", ylim=(0, 1.03 * max(shares.max(), 1)))
        ax.grid(True, alpha=0.3)
    else:
        _stack(ax, times, shares, names)
    ax.set(title=literal(title), xlim=(times[0], times[-1]))
    ax.set_xlabel("Years from the start" if age is None else "Age")
    ax.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    return ax


def _stack(ax: Axes, times: np.ndarray, shares: np.ndarray, names: Sequence[str]) -> None:
    """Short sales are stacked below zero."""
    held = np.flatnonzero(np.abs(shares).max(axis=0) >= _LEAST_SHOWN)
    many = len(names) > 10
    colours = plt.get_cmap("tab20" if many else "tab10")
    above, below = np.zeros((2, len(shares)))
    for count, fund in enumerate(held.tolist()):
        share, label = shares[:, fund], literal(names[fund])
        base = np.where(share < 0, below, above)
        colour, hatch = colours(count % 20 if many else fund), "//" * (count // 20)
        ax.stairs(
            base + share, times, baseline=base, fill=True, label=label, color=colour, hatch=hatch
        )
        above, below = above + np.maximum(share, 0), below + np.minimum(share, 0)
    ax.set(ylabel="Share of wealth", ylim=(below.min(), above.max()))
    style: dict[str, Any] = {"frameon": False, "fontsize": "small", "ncols": 1 + held.size // 18}
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), reverse=True, **style)
