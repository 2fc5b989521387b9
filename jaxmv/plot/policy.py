"""A policy's share in stock by date and wealth, and its spending or its no-trade band."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from jaxmv.plot.text import money_ticks

# With no cap the share grows without bound as wealth falls, and would wash out the other colours.
_MOST_COLOURED = 3.0
_BAND = "tab:orange"


def plot_policy(
    years: np.ndarray,
    wealth: np.ndarray,
    columns: dict[str, Any],
    target: tuple[str, np.ndarray] | None,
    ax: Axes | None,
    age: float | None = None,
    currency: str = "",
) -> Axes:
    """Draw the heat map, and beside it that of spending or the band of the middle date.

    `years` are the dates and the horizon; `wealth` are the middles of equal cells. `columns` are
    those of a policy's table, by date and wealth, or None. `target` is the name of a line, and its
    wealth on each date.
    """
    banded, spending = columns["buy_below"] is not None, columns["spending"]
    ax, beside = with_axes_beside(ax, 0.5 if banded else 0 if spending is None else 1)
    times, clock = years + (age or 0), "Years from the start" if age is None else "Age"
    share, money = columns["stock_share"][: years.size - 1], money_ticks(currency)
    most = float(share.max())
    top = min(most, _MOST_COLOURED) if most > 0 else 1.0
    bar = {
        "format": PercentFormatter(1, decimals=0 if top > 0.1 else None),
        "extend": "max" if most > top else "neither",
    }
    _heat_map(ax, times, wealth, share, bar, cmap="Blues", vmin=0, vmax=top)
    ax.set(title="Share in stock" + ", buying from all cash" * banded, xlabel=clock)
    ax.set_ylabel("Wealth" if spending is None else "Wealth before spending")
    ax.yaxis.set_major_formatter(money)
    if target is not None:
        ax.stairs(target[1], times, baseline=None, color="black", label=target[0])
    if spending is not None:
        # Spending at the horizon gets a cell of its own.
        ends = np.append(times, 2 * times[-1] - times[-2])[: len(spending) + 1]
        amounts = np.ma.masked_equal(spending, 0)  # the years of saving stay blank
        _heat_map(beside, ends, wealth, amounts, {"format": money}, cmap="YlGn")
        beside.set(title="Spending on each date", xlabel=clock)
    elif banded:
        period = (years.size - 1) // 2
        ax.axvline(times[period], color=_BAND, linestyle="--", label="Date of the band shown")
        band = {name: column[period] for name, column in columns.items() if column is not None}
        _plot_band(beside, wealth, band, f"{'year' if age is None else 'age'} {times[period]:.3g}")
    if target is not None or banded:
        falls = target is not None and target[1][0] > target[1][-1]
        ax.legend(loc="upper right" if falls else "upper left", fontsize="small")
    return ax


def with_axes_beside(ax: Axes | None, width: float, gap: float = 0.3) -> tuple[Axes, Any]:
    """The map's Axes, and one beside it that is `width` times as wide, unless that is 0."""
    if ax is None:  # with fixed margins, as a layout engine would take longer than the drawing
        inches = 6.8 + 2.7 * width
        figure = plt.figure(figsize=(inches, 4.3))
        ax = figure.add_subplot()
        figure.subplots_adjust(
            0.85 / inches, 0.12, 1 - (0.2 if 0 < width < 1 else 0.9) / inches, 0.92
        )
    if not width:
        return ax, None
    if (place := ax.get_subplotspec()) is None:
        beside = ax.inset_axes((1 + gap, 0, width, 1), sharey=ax)
    else:
        halves = place.subgridspec(1, 2, width_ratios=(1, width), wspace=gap)
        ax.set_subplotspec(halves[0])
        beside = ax.figure.add_subplot(halves[1], sharey=ax)
    beside.tick_params(labelleft=False)
    return ax, beside


def _heat_map(
    ax: Axes, times: np.ndarray, wealth: np.ndarray, values: Any, bar: dict[str, Any], **style: Any
) -> None:
    """A map with its colour bar, which is fixed to its side and so cannot stray to another map."""
    half = (wealth[1] - wealth[0]) / 2
    edges = np.append(wealth - half, wealth[-1] + half)
    ax.set_ylim(edges[0], edges[-1])
    ax.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    mesh = ax.pcolormesh(times, edges, values.T, rasterized=True, **style)
    ax.figure.colorbar(mesh, cax=ax.inset_axes((1.02, 0, 0.035, 1)), **bar)


def _plot_band(ax: Axes, wealth: np.ndarray, band: dict[str, np.ndarray], when: str) -> None:
    ax.fill_betweenx(
        wealth, band["buy_below"], band["sell_above"], color=_BAND, alpha=0.35, label="No trade"
    )
    ax.plot(band["stock_share"], wealth, color="tab:blue", linewidth=1, label="Buy to")
    ax.plot(band["sell_to"], wealth, color="tab:red", linewidth=1, linestyle=":", label="Sell to")
    widest = min(max(float(band["sell_above"].max()), 0.01), _MOST_COLOURED)
    ax.set(xlabel=f"Share in stock, {when}", xlim=(-0.03 * widest, 1.05 * widest))
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0 if widest > 0.1 else None))
    ax.grid(True, alpha=0.3)
    ax.legend(loc="best", fontsize="small")
