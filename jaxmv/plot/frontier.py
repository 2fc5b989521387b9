"""The efficient frontier."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from jaxmv.problem.objectives import Goal, Objective

_LABELS = {
    "mean": "Mean of final wealth",
    "std": "Standard deviation of final wealth",
    "spending": "Expected total spending",
    "amount": "Goal for final wealth",
    "risk_aversion": "Relative risk aversion",
    "value": "Certainty equivalent of final wealth",
}


def _label(name: str, objective: Objective | None) -> str:
    if name == "expected_shortfall":
        level = 100 * float(getattr(objective, "level"))  # noqa: B009
        return f"Expected shortfall: mean final wealth in the worst {level:.4g}%"
    return (
        "Chance of reaching the goal"
        if name == "value" and isinstance(objective, Goal)
        else _LABELS[name]
    )


def plot_frontier(
    across: np.ndarray,
    up: np.ndarray,
    names: tuple[str, str],
    objective: Objective | None,
    ax: Axes | None,
    **style: Any,
) -> Axes:
    """Draw one figure against another: a curve along the last axis for each index of the others."""
    if ax is None:
        _, ax = plt.subplots(figsize=(6.4, 4.2), layout="constrained")
    style.setdefault("marker", ".")
    curves = (np.reshape(x, (-1, np.atleast_1d(x).shape[-1])) for x in (across, up))
    for x, y in zip(*curves, strict=True):
        order = np.argsort(x)
        ax.plot(x[order], y[order], **style)
    ax.set(xlabel=_label(names[0], objective), ylabel=_label(names[1], objective))
    ax.grid(True, alpha=0.3)
    if "label" in style:
        ax.legend()
    return ax
