"""A calibration's picture: the returns with the jumps marked, beside the fitted density."""

from __future__ import annotations

from typing import TYPE_CHECKING

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter
from mpl_toolkits.axes_grid1 import make_axes_locatable

from jaxmv.history.history import frequency_name

if TYPE_CHECKING:
    from jaxmv.history.fitted import Fit

_CALM, _JUMP, _MODEL = "#9aa5b1", "#d55e00", "#0072b2"  # told apart with any colour vision
_BINS = 60


def plot_fit(fit: Fit, ax: Axes | None = None) -> Axes:
    """Draw the returns in time on `ax`, and their distribution in a panel on its right."""
    if ax is None:
        figure = plt.figure(figsize=(9, 4.5), layout="constrained")
        ax, side = figure.subplots(1, 2, sharey=True, width_ratios=(3, 1))
    else:
        side = make_axes_locatable(ax).append_axes("right", "33%", pad=0.2, sharey=ax)
    history, name = fit.history, type(fit.market.stock).__name__
    ax.vlines(history.dates, 0, history.log_returns, color=_CALM, linewidth=0.6)
    if len(fit.jumps):
        label = f"{len(fit.jumps):,} jumps"
        ax.plot(fit.jumps.index, fit.jumps.to_numpy(), "o", color=_JUMP, markersize=4, label=label)
        ax.legend(loc="best", fontsize="small")
    real = "real " if history.deflator else ""
    ax.set_ylabel(f"{frequency_name(history.periods_per_year)} {real}log return".capitalize())
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    # A file's name is the user's text: a dollar sign in it must not start a formula.
    ax.set_title(f"{name} fitted to {history.source}", loc="left", parse_math=False)
    ax.spines[["top", "right"]].set_visible(False)
    _draw_distribution(fit, side)
    return ax


def _draw_distribution(fit: Fit, ax: Axes) -> None:
    """On a log scale, where the tails that the jumps explain can be seen."""
    returns, stock = fit.history.log_returns, fit.market.stock
    heights, edges = np.histogram(returns, _BINS, density=True)
    ax.stairs(heights, edges, orientation="horizontal", fill=True, color=_CALM, label="Data")
    x = np.linspace(edges[0], edges[-1], 400)
    density = np.asarray(stock.density(x, 1 / fit.history.periods_per_year))
    ax.plot(density, x, color=_MODEL, label=type(stock).__name__)
    ax.set_xscale("log")
    ax.set_xlim(heights[heights > 0].min() / 30, 2 * max(heights.max(), density.max()))
    ax.set_xlabel("Density")
    ax.tick_params(labelleft=False)
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(loc="upper right", fontsize="small")
