"""Sensitivities: a tornado for one point, and curves along the frontier."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

# A parameter whose effect is under this share of the largest would draw as nothing.
VISIBLE = 1e-4
RISE, FALL = "#1f77b4", "#f2a65a"


def plot_tornado(
    elasticities: dict[str, float], of: str, held: str, title: str, ax: Axes | None
) -> Axes:
    """Bars for a rise and a fall of 1% in each parameter, the longest on top."""
    names = _by_size({name: abs(value) for name, value in elasticities.items()})[::-1]
    if ax is None:
        _, ax = plt.subplots(figsize=(6.4, 1.6 + 0.28 * max(len(names), 4)), layout="constrained")
    ax.set(title=f"{title}; {held} held fixed", xlabel=f"Change in {of} (%)")
    if not names:
        return _say_nothing_moves(ax, of)
    values = np.array([elasticities[name] for name in names])
    rises = ax.barh(names, values, color=RISE, label="Parameter 1% larger")
    ax.barh(names, -values, color=FALL, label="Parameter 1% smaller")
    ax.bar_label(rises, fmt="{:+.3g}", padding=3, fontsize="small")
    ax.axvline(0, color="black", linewidth=0.8)
    ax.margins(x=0.15)
    ax.legend(loc="lower right", fontsize="small")
    return ax


def plot_curves(
    mean: np.ndarray,
    level: np.ndarray,
    elasticities: dict[str, np.ndarray],
    of: str,
    held: str,
    ax: Axes | None,
) -> Axes:
    """The change in a figure for 1% more of each parameter, against each point's mean.

    It is drawn in money, as the elasticity of a std grows without bound towards all cash.
    """
    if ax is None:
        _, ax = plt.subplots(figsize=(7.2, 4.4), layout="constrained")
    ax.set(
        title=f"Along the frontier; {held} held fixed",
        xlabel="Mean of final wealth",
        ylabel=f"Change in {of} for a parameter 1% larger",
    )
    order = np.array([k for k in np.argsort(mean) if level[k] != 0], int)
    changes = {name: (values * level / 100)[order] for name, values in elasticities.items()}
    names = _by_size({name: np.abs(change).max(initial=0) for name, change in changes.items()})
    if not names:
        return _say_nothing_moves(ax, of)
    for rank, name in enumerate(names):
        # Matplotlib has ten colours.
        ax.plot(mean[order], changes[name], ".-" if rank < 10 else ".--", ms=3, label=name)
    ax.axhline(0, color="black", linewidth=0.8)
    ax.grid(True, alpha=0.3)
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize="small", frameon=False)
    return ax


def _by_size(sizes: dict[str, float]) -> list[str]:
    """The names of the effects that can be seen, the largest first."""
    least = VISIBLE * max(sizes.values())
    return sorted((name for name in sizes if sizes[name] > least), key=lambda name: -sizes[name])


def _say_nothing_moves(ax: Axes, of: str) -> Axes:
    text = f"All cash: the {of} has no percentage change"
    ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])
    return ax
