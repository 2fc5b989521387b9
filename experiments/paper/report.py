"""The paper's tables beside ours, in Markdown, and its figure."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
from matplotlib.figure import Figure

from experiments.cases import CASES
from experiments.paper.rows import FIGURE_MARKETS, Row
from experiments.published import PUBLISHED
from experiments.recording import NOT_RUN, table

FIGURES = ("mean", "std")
_HEADER = ("", "Mean", "Change", "Ratio", "Std", "Change", "Ratio")
_PRINTED_HEADER = ("Printed mean", "Ratio", "Printed std", "Ratio")


def convergence(values: Sequence[float]) -> tuple[list[str], list[str]]:
    """Each value's distance from the last, and the ratio of the distance before to it.

    A value that is missing is NaN, and leaves blanks.
    """
    changes = [np.nan, *(abs(b - a) for a, b in pairwise(values))]
    ratios = [np.nan, *(a / b if b > 0 else np.nan for a, b in pairwise(changes))]
    return (
        ["" if np.isnan(change) else f"{change:.5f}" for change in changes],
        ["" if np.isnan(ratio) else f"{ratio:.1f}" for ratio in ratios],
    )


def _level_rows(name: str, results: Mapping[str, Row]) -> list[Sequence[str]]:
    printed = PUBLISHED[name]
    found = [results.get(f"levels/{name}/{level}", {}) for level in range(len(printed.levels))]
    labels = [
        f"Level {level}"
        + (f", {periods} dates" if len(set(printed.periods)) > 1 else "")
        + (" †" if row.get("status") else "")
        for level, (periods, row) in enumerate(zip(printed.periods, found, strict=True))
    ]
    columns = [labels]
    for figure in FIGURES:
        columns.append([f"{row[figure]:.5f}" if row else NOT_RUN for row in found])
        columns += convergence([row.get(figure, np.nan) for row in found])
    for values in zip(*printed.levels, strict=True):
        columns += [f"{value:.4f}" for value in values], convergence(values)[1]
    return list(zip(*columns, strict=True))


def _line(label: str, ours: Sequence[str], printed: Sequence[str] = ("", "")) -> list[str]:
    return [label, ours[0], "", "", ours[1], "", "", printed[0], "", printed[1], ""]


def _beside(label: str, row: Row, printed: Sequence[float]) -> list[str]:
    ours = [f"{row[figure]:.5f}" if row else NOT_RUN for figure in FIGURES]
    return _line(label, ours, [f"{value:.4f}" for value in printed])


def _half_width(interval: Sequence[float]) -> str:
    return f"±{(interval[1] - interval[0]) / 2:.4f}"


def problem_table(name: str, results: Mapping[str, Row]) -> str:
    """One problem: five levels, the limit, finite differences and Monte Carlo."""
    case, printed = CASES[name], PUBLISHED[name]
    limit = np.array([case.mean, case.std])
    lines = [*_level_rows(name, results), _line("Limit", [f"{value:.5f}" for value in limit])]
    if finest := results.get(f"levels/{name}/{len(printed.levels) - 1}"):
        pairs = [finest[figure] for figure in FIGURES], printed.levels[-1]
        ours, theirs = ([f"{e:+.1e}" for e in np.array(pair) / limit - 1] for pair in pairs)
        lines.append(_line("Level 4 / limit - 1", ours, theirs))

    row = results.get(f"differences/{name}", {})
    label = "Finite differences" + (f", level {row['level']}" if row else "")
    lines.append(_beside(label, row, printed.finite_differences))
    if printed.monte_carlo and printed.monte_carlo_interval:
        row = results.get(f"monte-carlo/{name}", {})
        label = "Monte Carlo" + (f", {row['paths']:,} paths" if row else "")
        widths = [_half_width(row[f"{figure}_interval"]) if row else "" for figure in FIGURES]
        lines.append(_beside(label, row, printed.monte_carlo))
        lines.append(_line("95% interval", widths, [_half_width(printed.monte_carlo_interval), ""]))

    model, years = type(case.market.stock).__name__, case.plan.horizon
    title = f"**{model}, {years:g} years, gamma {case.gamma:g}**"
    return f"{title}\n\n{table(_HEADER + _PRINTED_HEADER, lines)}"


def _curves(results: Mapping[str, Row]) -> dict[str, Row]:
    return {m: results[f"figure/{m}"] for m in FIGURE_MARKETS if f"figure/{m}" in results}


def _caption(results: Mapping[str, Row]) -> str:
    gaps = []
    for model, row in _curves(results).items():
        gap = np.abs(np.array(row["checks"]) / np.array(row["frontier"])[row["places"]] - 1).max()
        gaps.append(f"{gap:.1e} for {model} (level {row['level']})")
    if not gaps:
        return f"The figure was {NOT_RUN}."
    return (
        "![Efficient frontiers for Merton and Kou](figures/paper.png)\n\n"
        "At the same gamma, the largest relative difference of a finite-difference mean or std "
        f"from jaxmv's is {' and '.join(gaps)}."
    )


def blocks(results: Mapping[str, Row], names: Sequence[str]) -> dict[str, str]:
    """The generated parts of the docs page, by the name of their markers."""
    return {name: problem_table(name, results) for name in names} | {"figure": _caption(results)}


def figure(results: Mapping[str, Row]) -> Figure | None:
    """A panel for each model: jaxmv's frontier as a line, and finite differences as circles."""
    if not (curves := _curves(results)):
        return None
    result = Figure(figsize=(4.6 * len(curves), 3.8), layout="constrained")
    panels = result.subplots(1, len(curves), sharex=True, sharey=True, squeeze=False)[0]
    for ax, (model, row) in zip(panels, curves.items(), strict=True):
        ax.plot(*np.transpose(row["frontier"])[::-1], label="jaxmv")
        ax.plot(
            *np.transpose(row["checks"])[::-1], "o", fillstyle="none", label="Finite differences"
        )
        ax.set(title=model, xlabel="Standard deviation of final wealth")
        ax.grid(True, alpha=0.3)
    panels[0].set_ylabel("Mean of final wealth")
    panels[0].legend(loc="lower right")
    return result
