"""Figures in words, for printing results. Nothing here needs a result to be concrete."""

import math
from typing import Any

import jax
import numpy as np

from jaxmv.frontiers.status import Status
from jaxmv.problem.objectives import Objective
from jaxmv.problem.rules import is_traced

Rows = list[tuple[str, str]]


def is_readable(value: Any) -> bool:
    """Whether this is a number or an array of them, and no tracer or other placeholder."""
    return isinstance(value, float | np.generic | np.ndarray | jax.Array) and not is_traced(value)


def amount(value: Any, digits: int = 5) -> str:
    """A number with its thousands set apart, or the range of an array."""
    values = np.asarray(value, float)
    if values.size != 1:
        known = values[~np.isnan(values)]
        return f"{amount(known.min())} to {amount(known.max())}" if known.size else "none"
    number = values.item()
    return f"{number:,.0f}" if 10 ** (digits - 1) <= abs(number) < 1e15 else f"{number:,.{digits}g}"


def percent(share: Any) -> str:
    """A share to three digits. A chance of a few roundings is none."""
    return (
        f"{round(100 * float(share), 4) + 0.0:.3g}%" if float(share) < 9 else f"{float(share):,.0%}"
    )


def aim(objective: Objective | None) -> str:
    """The objective, as it would be typed."""
    if objective is None:
        return "mean-variance"
    given = [
        f"{name}={amount(x)}"
        for name, x in objective.parameters.items()
        if is_readable(x) and not (name in objective.SCHEDULES and np.all(np.asarray(x) == 1))
    ]
    return type(objective).__name__ + f"({', '.join(given)})" * bool(given)


def money(real: bool | None) -> str:
    """What amounts are measured in."""
    return {
        True: "Amounts are in today's money.",
        False: "Amounts are nominal: inflation is not taken off.",
        None: "Amounts are in today's money only if the market's returns are after inflation.",
    }[real]


def figure_rows(result: Any, objective: Any, errors: bool = False) -> Rows:
    """The figures that apply to one point, with their `errors` if asked."""
    labels = {"mean": "Mean of final wealth", "std": "Standard deviation"}
    labels |= objective.labels() if objective else {}
    if not (objective and objective.FOR_LIFE):  # which never runs out
        labels["chance_of_ruin"] = "Chance of running out"

    rows = []
    for name, label in labels.items():
        if (value := getattr(result, name)) is None:
            continue
        is_chance = name == "chance_of_ruin" or (name == "value" and objective.IS_CHANCE)
        text = percent(value) if is_chance else amount(value)
        if errors and (error := getattr(result, f"{name}_error")) and math.isfinite(error):
            error = float(f"{error:.2g}")
            text += f" +- {percent(error) if is_chance else amount(error)}"
        rows.append((label, text))
    return rows


def aligned(rows: Rows) -> list[str]:
    """Indented lines, with the values in one column."""
    width = max(len(label) for label, _ in rows)
    return [f"  {label:<{width}}  {text}" for label, text in rows]


def summary(result: Any) -> str:
    """A `Frontier` or a `Policy` in one line."""
    kind, shape = type(result).__name__, getattr(result.mean, "shape", ())
    batch = f" of shape {shape}" * bool(shape)
    names = "value", "spending", "expected_shortfall", "mean", "std"
    figures = {name: x for name in names if (x := getattr(result, name)) is not None}
    if not figures or not all(map(is_readable, figures.values())):
        return f"<{kind}{batch}, {'traced' if is_traced(figures) else 'without figures'}>"
    words = ", ".join(f"{name.replace('_', ' ')} {amount(x)}" for name, x in figures.items())
    return f"<{kind}{batch} for {aim(result.objective)}: {words}>"


def is_one_point(result: Any) -> bool:
    """Whether a `Frontier` or a `Policy` has figures that `figure_rows` can read."""
    readable = is_readable(result.mean) and not is_traced(result)
    return readable and np.ndim(result.mean) == 0 and np.asarray(result.mean).dtype.kind == "f"


def point_lines(result: Any) -> list[str]:
    """The figures of one point of a `Frontier` or of a `Policy`, and any flags of its status."""
    rows = figure_rows(result, result.objective)
    if result.gamma is not None:
        rows.append(("Target, gamma / 2", amount(float(result.gamma) / 2)))
    on_menu = getattr(result, "_menu", None) is not None
    rows.append(
        (
            "Place on the menu at the start" if on_menu else "Share in stock at the start",
            percent(result.stock_weight),
        )
    )
    if status := int(result.status):
        rows.append(("Status", str(Status(status).name)))
    return aligned(rows)
