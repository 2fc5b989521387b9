"""A policy's share in stock by date and wealth, and its spending or its no-trade band."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter
from mpl_toolkits.axes_grid1 import make_axes_locatable

from jaxmv.strategies.shares import Shares

# With no cap the share grows without bound as wealth falls, and would wash out the other colours.
_MOST_COLOURED = 3.0
_BAND = "tab:orange"
_MONEY = StrMethodFormatter("{x:,.10g}")


def plot_policy(
    years: np.ndarray,
    wealth: np.ndarray,
    shares: Shares,
    target: tuple[str, np.ndarray] | None,
    ax: Axes | None,
    age: float | None = None,
) -> Axes:
    """Draw the heat map, and beside it that of spending or the band of the middle date.

    `years` are the dates and the horizon; `wealth` are the middles of equal cells. `target` is the
    name of a line, and its wealth on each date.
    """
    banded, spends = shares.buy_below is not None, shares.spending is not None
    if ax is None:
        width = 10.5 if spends else 8.6 if banded else 6.8
        _, ax = plt.subplots(figsize=(width, 4.4), layout="constrained")
    times, clock = years + (age or 0), "Years from now" if age is None else "Age"
    share = shares.stock_share[: years.size - 1]
    most = float(share.max())
    top = min(most, _MOST_COLOURED) if most > 0 else 1.0
    mesh = _heat_map(ax, times, wealth, share, clock, cmap="Blues", vmin=0, vmax=top)
    ax.set_ylabel("Wealth before spending" if spends else "Wealth")
    ax.yaxis.set_major_formatter(_MONEY)
    if target is not None:
        ax.stairs(target[1], times, baseline=None, color="black", label=target[0])
    bar: dict[str, Any] = {
        "format": PercentFormatter(1, decimals=0 if top > 0.1 else None),
        "extend": "max" if most > top else "neither",
        "label": "Share in stock" + ", buying from all cash" * banded,
    }

    # What stands beside the map takes its room from `ax`, and so fits any figure that `ax` is in.
    if spends:
        room = make_axes_locatable(ax)
        ax.figure.colorbar(mesh, cax=room.append_axes("right", size="5%", pad=0.1), **bar)
        beside = room.append_axes("right", size="100%", pad=0.95, sharey=ax)
        # Spending at the horizon gets a cell of its own.
        ends = np.append(times, 2 * times[-1] - times[-2])[: len(shares.spending) + 1]
        mesh = _heat_map(beside, ends, wealth, shares.spending, clock, cmap="Greens")
        beside.tick_params(labelleft=False)
        ax.figure.colorbar(mesh, ax=ax, format=_MONEY, label="Spending on each date", pad=0.015)
    else:
        if banded:
            period = (years.size - 1) // 2
            ax.axvline(times[period], color=_BAND, linestyle="--", label="Date of the band shown")
            beside = make_axes_locatable(ax).append_axes("right", size="50%", pad=0.3, sharey=ax)
            when = f"{'year' if age is None else 'age'} {times[period]:.3g}"
            _plot_band(beside, wealth, Shares(*(each[period] for each in shares[:4])), when)
        ax.figure.colorbar(mesh, ax=ax, **bar)
    if target is not None or banded:
        falls = target is not None and target[1][0] > target[1][-1]
        ax.legend(loc="upper right" if falls else "upper left", fontsize="small")
    return ax


def _heat_map(
    ax: Axes, times: np.ndarray, wealth: np.ndarray, values: np.ndarray, clock: str, **style: Any
) -> QuadMesh:
    half = (wealth[1] - wealth[0]) / 2
    edges = np.append(wealth - half, wealth[-1] + half)
    ax.set(xlabel=clock, ylim=(edges[0], edges[-1]))
    ax.xaxis.set_major_locator(MaxNLocator(steps=[1, 2, 5, 10]))
    return ax.pcolormesh(times, edges, values.T, rasterized=True, **style)


def _plot_band(ax: Axes, wealth: np.ndarray, band: Shares, when: str) -> None:
    ax.fill_betweenx(
        wealth, band.buy_below, band.sell_above, color=_BAND, alpha=0.35, label="No trade"
    )
    ax.plot(band.stock_share, wealth, color="tab:blue", linewidth=1, label="Buy to")
    ax.plot(band.sell_to, wealth, color="tab:red", linewidth=1, linestyle=":", label="Sell to")
    widest = min(max(float(band.sell_above.max()), 0.01), _MOST_COLOURED)
    ax.set(xlabel=f"Share in stock, {when}", xlim=(-0.03 * widest, 1.05 * widest))
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0 if widest > 0.1 else None))
    ax.tick_params(labelleft=False)
    ax.grid(True, alpha=0.3)
    ax.legend(loc="best", fontsize="small")
