"""Shares of funds, stacked."""

from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from jaxmv.plot.policy import with_axes_beside
from jaxmv.plot.text import literal, money_ticks

# A fund that never has this share is left out, and beyond so many the smallest are pooled.
_LEAST_SHARE, _MOST_BANDS = 1e-3, 10


def plot_funds(
    names: Sequence[str],
    by_date: tuple[np.ndarray, np.ndarray],
    by_wealth: tuple[np.ndarray, np.ndarray],
    words: tuple[str, str],
    ax: Axes | None,
    currency: str = "",
) -> Axes:
    """Draw the shares through time at the middle wealth, and by wealth on one date.

    Each of those is places and (places, funds) shares. `words` name the clock, and that date.
    """
    if ax is None:
        figure, ax = plt.subplots(figsize=(9.5, 4.8))
        figure.subplots_adjust(0.08, 0.27, 0.97, 0.93)
    ax, beside = with_axes_beside(ax, 1, gap=0.08)
    sizes = np.abs(np.concatenate([by_date[1], by_wealth[1]])).max(axis=0)
    shown = np.sort([k for k in np.argsort(-sizes) if sizes[k] > _LEAST_SHARE][:_MOST_BANDS])
    labels = [literal(names[k]) for k in shown]
    for panel, (places, shares) in ((ax, by_date), (beside, by_wealth)):
        bands = [*shares[:, shown].T, 1 - shares[:, shown].sum(axis=1)]
        colours = [*(f"C{k}" for k in range(len(shown))), "0.85"]
        rest = "Others" if np.count_nonzero(sizes > _LEAST_SHARE) > len(shown) else "_"
        panel.stackplot(places, np.maximum(bands, 0), colors=colours, labels=[*labels, rest], lw=0)
        panel.stackplot(places, np.minimum(bands, 0), colors=colours, lw=0)  # any short sales
        panel.margins(0)
    ax.set(title="At the middle future's wealth", xlabel=words[0], ylabel="Share of wealth")
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    beside.set(title=f"At {words[1]}", xlabel="Wealth")
    beside.xaxis.set_major_formatter(money_ticks(currency))
    ax.legend(
        loc="upper center", bbox_to_anchor=(1.04, -0.15), ncols=5, frameon=False, fontsize="small"
    )
    return ax
