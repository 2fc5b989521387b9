"""Simulated outcomes: wealth and spending through time, final wealth, and the chance of ruin."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator, PercentFormatter

from jaxmv.plot.text import literal, money_ticks

_BINS = 80
# Paths beyond these quantiles are gathered in the end bins. Far more of the left tail is shown.
_LOWEST, _HIGHEST = 1e-4, 0.99
# Rivals may stretch an axis by this share of the first strategy's range, beyond their medians.
_STRETCH = 0.5
# A smaller chance of ruin gets no panel of its own, unless the plan spends.
_NOTABLE_RUIN = 0.01
_BELOW: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.16), "ncols": 2}


class Curves(NamedTuple):
    """One strategy's outcome. Quantiles are by their share, from 1% to 99%."""

    name: str
    times: np.ndarray
    wealth: dict[float, np.ndarray]
    spending: (
        tuple[np.ndarray, np.ndarray, dict[float, np.ndarray]] | None
    )  # times, mean, quantiles
    ruin: tuple[np.ndarray, np.ndarray]  # times and chances
    final: np.ndarray  # the wealth on every path, rising
    worst: float  # the mean of the worst 5% of that


def plot_outcomes(
    every: Sequence[Curves], axes: Sequence[Axes] | None, clock: str
) -> tuple[Axes, Axes]:
    """Draw the first outcome in full, and the chief curves of the others. `clock` names time."""
    # Our own figure has room for legends below the axes, where they cannot cover a tail.
    place = _BELOW if axes is None else {"loc": "best"}
    if axes is None:
        names = _panels(every)
        rows = [["fan", "final"]] + [["ruin", "ruin"]] * ("ruin" in names)
        mosaic: Any = [["spending", "ruin"], rows[0]] if "spending" in names else rows
        _, made = plt.subplot_mosaic(
            mosaic, figsize=(11.5, 4.8 * len(mosaic)), layout="constrained"
        )
        axes = [made[name] for name in names]
    panels = np.ravel(np.asarray(axes, object))
    if not 2 <= panels.size <= 3 + (every[0].spending is not None):
        raise TypeError(
            "axes must be two Matplotlib Axes, as from plt.subplots(1, 2), with a third for the "
            "chance of ruin and, if the plan has spending, a fourth for that"
        )
    for name, ax in zip(_DRAW, panels, strict=False):
        _draw(name, ax, every, clock, "")
        ax.legend(fontsize="small", **place)
    return panels[0], panels[1]


def plot_for_page(every: Sequence[Curves], clock: str, currency: str) -> Axes:
    """The panels through time, one above the other, so that they stay legible on a phone.

    The layout is fixed in inches, as a layout engine would take longer than the drawing.
    """
    names: list[str] = [name for name in ("spending", "ruin", "fan") if name in _panels(every)]
    names += ["final"] * (every[0].spending is None)
    entries = {"spending": 2, "ruin": 0, "fan": 3 + (len(every) > 1), "final": 1}
    heights = [3.15 + 0.2 * -(-(len(every) + entries[name]) // 2) for name in names]
    figure, top = plt.figure(figsize=(7.2, sum(heights))), sum(heights)
    for name, height in zip(names, heights, strict=True):
        ax = figure.add_axes((0.12, (top - 2.5) / sum(heights), 0.85, 2.4 / sum(heights)))
        _draw(name, ax, every, clock, currency)
        ax.legend(fontsize="small", frameon=False, **_BELOW | {"bbox_to_anchor": (0.47, -0.2)})
        top -= height
    return ax


def _panels(every: Sequence[Curves]) -> list[str]:
    fails = max(each.ruin[1][-1] for each in every) >= _NOTABLE_RUIN
    return list(_DRAW)[: 4 if every[0].spending is not None else 2 + int(fails)]


def _draw(name: str, ax: Axes, every: Sequence[Curves], clock: str, currency: str) -> None:
    _DRAW[name](ax, [each._replace(name=literal(each.name)) for each in every])
    if name != "ruin":
        (ax.xaxis if name == "final" else ax.yaxis).set_major_formatter(money_ticks(currency))
    if name != "final":
        ax.set(xlabel=clock, xlim=every[0].times[[0, -1]])
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    ax.grid(True, alpha=0.3)


def _in_view(own: Any, medians: Any, wanted: Any) -> tuple[float, float]:
    """A range with all of `own` and `medians`, and as much of `wanted` as leaves them readable."""
    low, high = min(np.min(own), np.min(medians)), max(np.max(own), np.max(medians))
    room = _STRETCH * (high - low) or np.inf
    least, most = (
        np.clip(np.min(wanted), low - room, low),
        np.clip(np.max(wanted), high, high + room),
    )
    return float(least), float(most)


def _plot_wealth(ax: Axes, every: Sequence[Curves]) -> None:
    first, *others = every
    ax.plot(first.times, first.wealth[0.5], color="C0", label=f"{first.name}: median")
    for low, high, alpha in ((0.25, 0.75, 0.36), (0.05, 0.95, 0.24), (0.01, 0.99, 0.12)):
        band, label = (first.wealth[low], first.wealth[high]), f"{low:.0%} to {high:.0%} of paths"
        ax.fill_between(first.times, *band, label=label, color="C0", alpha=alpha, lw=0)
    rivals = np.array([[each.wealth[q] for q in (0.05, 0.5, 0.95)] for each in others])
    for number, (each, lines) in enumerate(zip(others, rivals, strict=True), 1):
        drawn = ax.plot(first.times, lines.T, color=f"C{number}", linestyle=":", linewidth=1)
        drawn[1].set(linestyle="--", linewidth=1.3, label=f"{each.name}: median")
    ax.axhline(0, color="black", linewidth=0.8)
    ax.set(ylabel="Wealth")
    if others:
        ax.plot([], [], color="grey", linestyle=":", label="The others: 5% and 95%")
        low, high = _in_view(np.append(list(first.wealth.values()), 0), rivals[:, 1], rivals)
        if high > low:
            ax.set_ylim(low - 0.04 * (high - low), high + 0.04 * (high - low))


def _plot_spending(ax: Axes, every: Sequence[Curves]) -> None:
    """Spending is mostly at its least or its most, so bands of quantiles would be one block."""
    for number, each in enumerate(every):
        if each.spending is None:
            continue
        times, mean, quantiles = each.spending
        style: dict[str, Any] = {"linestyle": "--", "lw": 1.3} if number else {"lw": 2.4}
        ax.plot(times, mean, color=f"C{number}", label=f"{each.name}: average", **style)
        if number == 0:
            ax.plot(times, quantiles[0.95], "C0-.", lw=1, label="1 future in 20 has this or more")
            ax.plot(times, quantiles[0.05], "C0:", lw=1.5, label="1 future in 20 has this or less")
    ax.set(ylabel="Spending on each date")


def _plot_ruin(ax: Axes, every: Sequence[Curves]) -> None:
    for number, each in enumerate(every):
        ax.plot(*each.ruin, color=f"C{number}", linestyle="--" if number else "-", label=each.name)
    top = max(_NOTABLE_RUIN, *(each.ruin[1][-1] for each in every))
    ax.set(ylabel="Chance of having run out", ylim=(-0.02 * top, 1.05 * top))
    ax.yaxis.set_major_formatter(PercentFormatter(1))


def _plot_distribution(ax: Axes, every: Sequence[Curves]) -> None:
    shares = np.array([_LOWEST, 0.5, _HIGHEST])
    marks = np.array([x.final[(shares * (x.final.size - 1)).astype(int)] for x in every])
    low, high = _in_view(marks[0], [*marks[:, 1], *(each.worst for each in every)], marks)
    margin = max(high - low, 0.1 * abs(high)) / _BINS or 1.0
    edges = np.linspace(low - margin, high + margin, _BINS + 1)
    for number, each in enumerate(every):
        below = np.searchsorted(each.final, edges[1:-1]) / each.final.size
        heights, colour = np.diff(below, prepend=0, append=1), f"C{number}"
        if number == 0:
            ax.stairs(heights, edges, fill=True, color=colour, alpha=0.3)
        ax.stairs(heights, edges, color=colour, label=f"{each.name}: ruin {each.ruin[1][-1]:.2%}")
        ax.axvline(each.worst, color=colour, linestyle=":", linewidth=1.2)
    ax.plot([], [], color="grey", linestyle=":", label="Mean of the worst 5%")
    # On a linear scale the peak near the target would flatten the left tail out of sight.
    ax.set_yscale("log")
    ax.set_ylim(top=1.5)
    ax.set(xlabel="Final wealth (the end bins hold all beyond them)", ylabel="Share of paths")
    ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    ax.yaxis.set_minor_locator(NullLocator())
    ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))


_DRAW = {
    "fan": _plot_wealth,
    "final": _plot_distribution,
    "ruin": _plot_ruin,
    "spending": _plot_spending,
}
