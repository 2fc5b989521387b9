"""A policy's share in stock by date and wealth, and its no-trade band."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter
from mpl_toolkits.axes_grid1 import make_axes_locatable

from jaxmv.strategies.shares import Shares

# With no cap the share grows without bound as wealth falls, and would wash out the other colours.
_MOST_COLOURED = 3.0
_BAND = "tab:orange"


def plot_policy(
    years: np.ndarray, wealth: np.ndarray, shares: Shares, targets: np.ndarray, ax: Axes | None
) -> Axes:
    """Draw the heat map, and with costs the band of the middle date beside it.

    `years` are the dates and the horizon; `wealth` are the middles of equal cells.
    """
    banded = shares.buy_below is not None
    if ax is None:
        _, ax = plt.subplots(figsize=(8.6 if banded else 6.8, 4.4), layout="constrained")
    half = (wealth[1] - wealth[0]) / 2
    edges = np.append(wealth - half, wealth[-1] + half)
    most = float(shares.stock_share.max())
    top = min(most, _MOST_COLOURED) if most > 0 else 1.0
    mesh = ax.pcolormesh(
        years, edges, shares.stock_share.T, cmap="Blues", vmin=0, vmax=top, rasterized=True
    )
    ax.stairs(targets, years, baseline=None, color="black", label="Reaches the target in cash")
    ax.set(xlabel="Years from now", ylabel="Wealth", ylim=(edges[0], edges[-1]))
    ax.xaxis.set_major_locator(MaxNLocator(steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))

    if banded:
        period = (years.size - 1) // 2
        ax.axvline(years[period], color=_BAND, linestyle="--", label="Date of the band shown")
        band = Shares(*(share[period] for share in shares))
        # It takes its room from `ax`, and so fits any figure that `ax` is in.
        beside = make_axes_locatable(ax).append_axes("right", size="50%", pad=0.3, sharey=ax)
        _plot_band(beside, wealth, band, years[period])
    ax.figure.colorbar(
        mesh,
        ax=ax,
        format=PercentFormatter(1, decimals=0 if top > 0.1 else None),
        extend="max" if most > top else "neither",
        label="Share in stock" + (", buying from all cash" if banded else ""),
    )
    ax.legend(loc="upper left" if targets[0] <= targets[-1] else "upper right", fontsize="small")
    return ax


def _plot_band(ax: Axes, wealth: np.ndarray, band: Shares, year: float) -> None:
    ax.fill_betweenx(
        wealth, band.buy_below, band.sell_above, color=_BAND, alpha=0.35, label="No trade"
    )
    ax.plot(band.stock_share, wealth, color="tab:blue", linewidth=1, label="Buy to")
    ax.plot(band.sell_to, wealth, color="tab:red", linewidth=1, linestyle=":", label="Sell to")
    widest = min(max(float(band.sell_above.max()), 0.01), _MOST_COLOURED)
    ax.set(xlabel=f"Share in stock, year {year:.3g}", xlim=(-0.03 * widest, 1.05 * widest))
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0 if widest > 0.1 else None))
    ax.tick_params(labelleft=False)
    ax.grid(True, alpha=0.3)
    ax.legend(loc="best", fontsize="small")
