"""Simulated wealth: a fan chart through time, and the distribution at the horizon."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from jaxmv.strategies.outcome import QUANTILES, Outcome

_BINS = 80
# Paths beyond these quantiles are gathered in the end bins. Far more of the left tail is shown.
_LOWEST, _HIGHEST = 1e-4, 0.99
_MONEY = "{x:,.10g}"


def plot_outcomes(
    outcomes: Mapping[str, Outcome], axes: Sequence[Axes] | None
) -> tuple[Axes, Axes]:
    """Draw the first outcome's fan, with some quantiles of the others, and all distributions."""
    place: dict[str, Any] = {"loc": "best"}
    if axes is None:
        # Our own figure has room for legends below the axes, where they cannot cover a tail.
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.16), "ncols": 2}
        _, axes = plt.subplots(1, 2, figsize=(11, 4.8), layout="constrained")
    if np.shape(np.asarray(axes, object)) != (2,):
        raise TypeError("axes must be two Matplotlib Axes, as from plt.subplots(1, 2)")
    fan, distribution = axes
    _plot_fan(fan, outcomes)
    _plot_distribution(distribution, outcomes)
    for ax in axes:
        ax.grid(True, alpha=0.3)
        ax.legend(fontsize="small", **place)
    return fan, distribution


def _plot_fan(ax: Axes, outcomes: Mapping[str, Outcome]) -> None:
    (name, first), *others = outcomes.items()
    (years, wealth), middle = first._fan, len(QUANTILES) // 2
    ax.plot(years, wealth[middle], color="C0", label=f"{name}: median")
    for low in reversed(range(middle)):
        label = f"{QUANTILES[low]:.0%} to {QUANTILES[-1 - low]:.0%} of paths"
        bottom, top = wealth[low], wealth[-1 - low]
        ax.fill_between(years, bottom, top, label=label, color="C0", alpha=0.12 * (low + 1), lw=0)
    for number, (name, outcome) in enumerate(others, 1):
        lines = outcome._fan.wealth[[QUANTILES.index(share) for share in (0.05, 0.5, 0.95)]]
        drawn = ax.plot(years, lines.T, color=f"C{number}", linestyle="--", linewidth=1)
        drawn[0].set_label(f"{name}: 5%, median, 95%")
    ax.axhline(0, color="black", linewidth=0.8)
    ax.set(xlabel="Years from now", ylabel="Wealth", xlim=(0, years[-1]))
    ax.xaxis.set_major_locator(MaxNLocator(steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(StrMethodFormatter(_MONEY))


def _plot_distribution(ax: Axes, outcomes: Mapping[str, Outcome]) -> None:
    low = min(outcome.quantile(_LOWEST) for outcome in outcomes.values())
    high = max(outcome.quantile(_HIGHEST) for outcome in outcomes.values())
    margin = max(high - low, 0.1 * abs(high)) / _BINS or 1.0
    edges = np.linspace(low - margin, high + margin, _BINS + 1)
    for number, (name, outcome) in enumerate(outcomes.items()):
        gathered = np.clip(outcome.wealth.astype(float), edges[0], edges[-1])
        shares = np.histogram(gathered, edges)[0] / gathered.size
        colour, worst = f"C{number}", outcome.expected_shortfall()
        if number == 0:
            ax.stairs(shares, edges, fill=True, color=colour, alpha=0.3)
        ax.stairs(shares, edges, color=colour, label=f"{name}: ruin {outcome.chance_of_ruin:.2%}")
        ax.axvline(worst, color=colour, linestyle=":", linewidth=1.2)
    ax.plot([], [], color="grey", linestyle=":", label="Mean of the worst 5%")
    # On a linear scale the peak near the target would flatten the left tail out of sight.
    ax.set_yscale("log")
    ax.set_ylim(top=1.5)
    ax.set(xlabel="Final wealth (the end bins hold all beyond them)", ylabel="Share of paths")
    ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    ax.xaxis.set_major_formatter(StrMethodFormatter(_MONEY))
    ax.xaxis.set_major_locator(MaxNLocator(5))
