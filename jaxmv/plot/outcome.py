"""Simulated outcomes: fan charts through time, final wealth, and the chance of ruin by date."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from jaxmv.strategies.outcome import QUANTILES, Outcome, clock

Outcomes = Mapping[str, Outcome]

_BINS = 80
# Paths beyond these quantiles are gathered in the end bins. Far more of the left tail is shown.
_LOWEST, _HIGHEST = 1e-4, 0.99
# Rivals may stretch an axis by this share of the first strategy's range, beyond their medians.
_STRETCH = 0.5
# A smaller chance of ruin gets no panel of its own, unless the plan spends.
_NOTABLE_RUIN = 0.01
_MIDDLE = QUANTILES.index(0.5)


def plot_outcomes(
    outcomes: Outcomes, axes: Sequence[Axes] | None, age: float | None = None
) -> tuple[Axes, Axes]:
    """Draw the first outcome's fans, with some quantiles of the others, and all distributions."""
    first = next(iter(outcomes.values()))
    unit, offset = clock(first, age)
    place: dict[str, Any] = {"loc": "best"}
    if axes is None:
        # Our own figure has room for legends below the axes, where they cannot cover a tail.
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.16), "ncols": 2}
        axes = _new_axes(outcomes)
    panels = np.ravel(np.asarray(axes, object))
    if not 2 <= panels.size <= 3 + (first.income is not None):
        raise TypeError(
            "axes must be two Matplotlib Axes, as from plt.subplots(1, 2), with a third for the "
            "chance of ruin and, if the plan has spending, a fourth for that"
        )

    fan, distribution, *more = panels
    _plot_wealth(fan, outcomes, offset)
    _plot_distribution(distribution, outcomes)
    for ax, draw in zip(more, (_plot_ruin, _plot_spending), strict=False):
        draw(ax, outcomes, offset)
    years = first._fan.years
    label = "Years from the plan's start" if years[0] else "Years from now"
    for ax in (fan, *more):
        ax.set(xlabel="Age" if unit == "age" else label, xlim=years[[0, -1]] + offset)
        ax.xaxis.set_major_locator(MaxNLocator(steps=[1, 2, 5, 10]))
    for ax in panels:
        ax.grid(True, alpha=0.3)
        ax.legend(fontsize="small", **place)
    return fan, distribution


def _new_axes(outcomes: Outcomes) -> list[Axes]:
    if next(iter(outcomes.values())).income is not None:
        layout = [["spending", "ruin"], ["fan", "final"]]
    elif max(outcome.chance_of_ruin for outcome in outcomes.values()) >= _NOTABLE_RUIN:
        layout = [["fan", "final"], ["ruin", "ruin"]]
    else:
        layout = [["fan", "final"]]
    mosaic: Any = layout
    _, axes = plt.subplot_mosaic(mosaic, figsize=(11.5, 4.8 * len(layout)), layout="constrained")
    return [axes[name] for name in ("fan", "final", "ruin", "spending") if name in axes]


def _money(amount: float, _: Any = None) -> str:
    """A tick label that stays short: 2,500, 250k, 2.5M."""
    for least, unit, suffix in (
        (1e12, 1e12, "T"),
        (1e9, 1e9, "B"),
        (1e6, 1e6, "M"),
        (1e4, 1e3, "k"),
    ):
        if abs(amount) >= least:
            return f"{amount / unit:,.8g}{suffix}"
    return f"{amount:,.8g}"


def _plot_bands(ax: Axes, name: str, times: Any, quantiles: Any) -> None:
    ax.plot(times, quantiles[_MIDDLE], color="C0", label=f"{name}: median")
    for low in reversed(range(_MIDDLE)):
        label = f"{QUANTILES[low]:.0%} to {QUANTILES[-1 - low]:.0%} of paths"
        bottom, top = quantiles[low], quantiles[-1 - low]
        ax.fill_between(times, bottom, top, label=label, color="C0", alpha=0.12 * (low + 1), lw=0)
    ax.yaxis.set_major_formatter(_money)


def _in_view(own: Any, medians: Any, wanted: Any) -> tuple[float, float]:
    """A range with all of `own` and `medians`, and as much of `wanted` as leaves them readable."""
    low, high = min(np.min(own), np.min(medians)), max(np.max(own), np.max(medians))
    room = _STRETCH * (high - low) or np.inf
    return float(np.clip(np.min(wanted), low - room, low)), float(
        np.clip(np.max(wanted), high, high + room)
    )


def _plot_wealth(ax: Axes, outcomes: Outcomes, offset: float) -> None:
    (name, first), *others = outcomes.items()
    times, shown = first._fan.years + offset, [QUANTILES.index(q) for q in (0.05, 0.5, 0.95)]
    _plot_bands(ax, name, times, first._fan.wealth)
    for number, (name, outcome) in enumerate(others, 1):
        lines = outcome._fan.wealth[shown]
        drawn = ax.plot(times, lines.T, color=f"C{number}", linestyle=":", linewidth=1)
        drawn[1].set(linestyle="--", linewidth=1.3, label=f"{name}: median")
    ax.axhline(0, color="black", linewidth=0.8)
    ax.set(ylabel="Wealth")
    if others:
        ax.plot([], [], color="grey", linestyle=":", label="Rivals: 5% and 95%")
        rivals = np.array([outcome._fan.wealth[shown] for _, outcome in others])
        low, high = _in_view(np.append(first._fan.wealth, 0), rivals[:, 1], rivals)
        if high > low:
            ax.set_ylim(low - 0.04 * (high - low), high + 0.04 * (high - low))


def _plot_spending(ax: Axes, outcomes: Outcomes, offset: float) -> None:
    for number, (name, outcome) in enumerate(outcomes.items()):
        if (fan := outcome._fan).spending is None:
            continue
        dates = fan.periods < outcome.strategy.plan.spending_dates
        times, quantiles = fan.years[dates] + offset, fan.spending[:, dates]
        if number == 0:
            _plot_bands(ax, name, times, quantiles)
        else:
            label = f"{name}: median"
            ax.plot(times, quantiles[_MIDDLE], f"C{number}--", linewidth=1.3, label=label)
    ax.set(ylabel="Spending on each date", ylim=(0, 1.05 * ax.get_ylim()[1]))


def _plot_ruin(ax: Axes, outcomes: Outcomes, offset: float) -> None:
    for number, (name, outcome) in enumerate(outcomes.items()):
        chances = outcome.chance_of_ruin_by_date
        times = np.arange(chances.size) * float(outcome.strategy.plan.dt) + offset
        ax.plot(times, chances, color=f"C{number}", linestyle="--" if number else "-", label=name)
    top = max(_NOTABLE_RUIN, *(outcome.chance_of_ruin for outcome in outcomes.values()))
    ax.set(ylabel="Chance that the money has run out", ylim=(-0.02 * top, 1.05 * top))
    ax.yaxis.set_major_formatter(PercentFormatter(1))


def _plot_distribution(ax: Axes, outcomes: Outcomes) -> None:
    marks = np.array([each.quantile([_LOWEST, 0.5, _HIGHEST]) for each in outcomes.values()])
    worst = [outcome.expected_shortfall() for outcome in outcomes.values()]
    low, high = _in_view(marks[0], [*marks[:, 1], *worst], marks)
    margin = max(high - low, 0.1 * abs(high)) / _BINS or 1.0
    edges = np.linspace(low - margin, high + margin, _BINS + 1)
    for number, (name, outcome) in enumerate(outcomes.items()):
        gathered = np.clip(outcome.wealth.astype(float), edges[0], edges[-1])
        shares = np.histogram(gathered, edges)[0] / gathered.size
        colour = f"C{number}"
        if number == 0:
            ax.stairs(shares, edges, fill=True, color=colour, alpha=0.3)
        ax.stairs(shares, edges, color=colour, label=f"{name}: ruin {outcome.chance_of_ruin:.2%}")
        ax.axvline(worst[number], color=colour, linestyle=":", linewidth=1.2)
    ax.plot([], [], color="grey", linestyle=":", label="Mean of the worst 5%")
    # On a linear scale the peak near the target would flatten the left tail out of sight.
    ax.set_yscale("log")
    ax.set_ylim(top=1.5)
    ax.set(xlabel="Final wealth (the end bins hold all beyond them)", ylabel="Share of paths")
    ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    ax.xaxis.set_major_formatter(_money)
    ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))
