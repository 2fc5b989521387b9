"""A calibration's picture: the returns with the jumps marked, beside the fitted density."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter, PercentFormatter
from mpl_toolkits.axes_grid1 import make_axes_locatable

from jaxmv.history.asset import Column
from jaxmv.history.fund_history import FundHistory
from jaxmv.history.history import History
from jaxmv.history.periods import Floats, frequency_name
from jaxmv.problem import Empirical, Market, Model

if TYPE_CHECKING:
    import pandas as pd

_CALM, _JUMP, _MODEL = "#9aa5b1", "#d55e00", "#0072b2"  # told apart with any colour vision
_BINS = 60


def plot_fit(
    history: History,
    market: Market,
    marked: tuple[pd.Series, pd.Series | None],
    ax: Axes | None = None,
) -> Axes:
    """Draw the stock's returns in time on `ax`, and their distribution in a panel on its right.

    A new figure has a second row for the bond, if there is one. `marked` holds the jumps of each.
    """
    assets = [("", market.stock, Column.stock(history).returns, marked[0])]
    if market.bond is not None and history.bond_log_returns is not None:
        assets = [
            ("Stock: ", *assets[0][1:]),
            ("Bond: ", market.bond, Column.bond(history).returns, marked[1]),
        ]
    rows: Any
    if ax is None:
        figure = plt.figure(figsize=(9, 2 + 2.5 * len(assets)), layout="constrained")
        rows = figure.subplots(len(assets), 2, sharey="row", squeeze=False, width_ratios=(3, 1))
    else:
        rows = [(ax, make_axes_locatable(ax).append_axes("right", "33%", pad=0.2, sharey=ax))]
    for (main, side), (label, model, returns, jumps) in zip(rows, assets, strict=False):
        _draw_returns(main, history, returns, jumps)
        # A file's name is the user's text: a dollar sign in it must not start a formula.
        title = f"{label}{type(model).__name__} fitted to {history.source}"
        main.set_title(title, loc="left", parse_math=False)
        _draw_distribution(side, model, returns, 1 / history.periods_per_year)
    return rows[0][0]


def plot_funds(history: FundHistory, ax: Axes | None = None) -> Axes:
    """Draw what one unit in each fund has grown to, on a log scale."""
    if ax is None:
        ax = plt.figure(figsize=(9, 5), layout="constrained").subplots()
    growth, styles = np.exp(history.log_returns.cumsum(axis=0)), ("-", "--", ":", "-.")
    lines = [
        ax.plot(history.dates, column, color=f"C{k}", linestyle=styles[k // 10 % 4])[0]
        for k, column in enumerate(growth.T)
    ]
    ax.set_yscale("log")
    span = growth.max() / growth.min()
    ax.yaxis.set_major_locator(LogLocator(subs=(1,) if span > 1e3 else (1, 2, 5)))
    ax.yaxis.set_major_formatter("{x:,g}")
    ax.yaxis.set_minor_formatter("{x:,g}" if span < 4 else NullFormatter())
    ax.set_ylabel("Value of 1 invested" + ", after inflation" * bool(history.real))
    ax.set_title(f"Funds in {history.source}", loc="left", parse_math=False)
    ax.spines[["top", "right"]].set_visible(False)
    legend = ax.legend(lines, history.names, fontsize="small", ncols=-(-len(lines) // 17))
    for text in legend.get_texts():
        text.set_parse_math(False)
    return ax


def _draw_returns(ax: Axes, history: History, returns: Floats, jumps: pd.Series) -> None:
    ax.vlines(history.dates, 0, returns, color=_CALM, linewidth=0.6)
    if len(jumps):
        label = f"{len(jumps):,} jumps"
        ax.plot(jumps.index, jumps.to_numpy(), "o", color=_JUMP, markersize=4, label=label)
        ax.legend(loc="best", fontsize="small")
    real = "real " if history.real else ""
    ax.set_ylabel(f"{frequency_name(history.periods_per_year)} {real}log return".capitalize())
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.spines[["top", "right"]].set_visible(False)


def _draw_distribution(ax: Axes, model: Model, returns: Floats, dt: float) -> None:
    """On a log scale, where the tails that the jumps explain can be seen."""
    heights, edges = np.histogram(returns, _BINS, density=True)
    ax.stairs(heights, edges, orientation="horizontal", fill=True, color=_CALM, label="Data")
    peak = heights.max()
    if not isinstance(model, Empirical):  # whose law is the histogram itself
        x = np.linspace(edges[0], edges[-1], 400)
        density = np.asarray(model.density(x, dt))
        ax.plot(density, x, color=_MODEL, label=type(model).__name__)
        peak = max(peak, density.max())
    ax.set_xscale("log")
    ax.set_xlim(heights[heights > 0].min() / 30, 2 * peak)
    ax.set_xlabel("Density")
    ax.tick_params(labelleft=False)
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(loc="upper right", fontsize="small")
