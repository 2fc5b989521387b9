"""What may be wrong with a point: flags that survive `jit`, and the warnings made from them."""

import contextlib
import enum
import inspect
import os
import warnings
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxmv.problem import Market
from jaxmv.problem.objectives import Objective

# With no `rtol` given, an estimated error above this share of its figure is called poor.
POOR = 1e-3


class Status(enum.IntFlag):
    """The bits of a point's `status`. Zero means that all is well."""

    OK = 0
    INACCURATE = 1
    """The error estimate exceeds the grid's `rtol`, or 1e-3 if there is none."""
    ON_EDGE = 2
    """The strategy would borrow more than the grid allows."""
    NO_PREMIUM = 4
    """The stock's drift is not above the cash rate, so the point is all cash."""
    OUT_OF_REACH = 8
    """No strategy has the figure that was asked for. The figures are NaN."""
    INVALID = 16
    """A traced argument breaks a rule. The figures are NaN."""


LOST = Status.OUT_OF_REACH | Status.INVALID
"""The flags of a point that has no figures."""


class FrontierWarning(UserWarning):
    """A result that needs a second look."""


def relative_error(found: dict[str, Any], objective: Objective, strict: bool, xp: Any) -> Any:
    """Each point's largest relative error, in the figures that its objective is about.

    Unless `strict`, a mean or std that is near zero is compared with the size of the other. `xp` is
    NumPy or `jax.numpy`.
    """
    tiny = float(np.finfo(np.float32).tiny)
    if objective.JUDGED_BY_VALUE:
        return found["value_error"] / xp.maximum(found["size"], tiny)
    mean, std = abs(found["mean"]), found["std"]
    if not strict:
        mean, std = xp.maximum(mean, std), xp.maximum(std, 0.01 * mean)
    return xp.maximum(
        found["mean_error"] / xp.maximum(mean, tiny), found["std_error"] / xp.maximum(std, tiny)
    )


def flags(found: dict[str, Any], no_premium: Any, rtol: float | None, xp: Any) -> Any:
    """The status of each point of a valid problem."""
    return (
        ~(found["error"] <= (rtol or POOR)) * Status.INACCURATE.value
        + found["on_edge"] * Status.ON_EDGE.value
        + no_premium * Status.NO_PREMIUM.value
        + xp.logical_not(found.get("reached", True)) * Status.OUT_OF_REACH.value
    ).astype(np.int32)


def warn(message: str) -> None:
    """Warn at the caller's line, however deep in this package or in JAX it is."""
    folders = Path(__file__).parents[1], Path(jax.__file__).parent
    inner = *(f"{folder}{os.sep}" for folder in folders), contextlib.__file__
    frame, depth = inspect.currentframe(), 1
    while frame and frame.f_code.co_filename.startswith(inner):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, FrontierWarning, stacklevel=depth)


def warn_of(
    status: np.ndarray,
    error: np.ndarray,
    market: Market,
    level: int,
    rtol: float | None,
    rough: bool,
) -> None:
    """Put the flags of a concrete result into words. A `rough` law has few atoms."""
    if np.any(status & Status.NO_PREMIUM):
        warn(
            f"mu={float(market.stock.mu):g} is not above rate={float(market.rate):g}, so stock "
            "adds risk for no gain and the best strategy is all cash"
        )
    if np.any(poor := status & Status.INACCURATE):
        remedy = "use a grid with a higher level="
        if error.dtype == np.float32:
            remedy += ", or use float64 (in Python, JAX's jax_enable_x64)"
        if rough:
            remedy = (
                "the market has so few different returns that a chance moves in steps, which no "
                "grid mends: use monthly rows, or fit a model such as Kou"
            )
        aim = f"rtol={rtol:g} could not be met: the" if rtol else "the"
        warn(
            f"{aim} estimated relative error is up to {np.max(error):.1e} at level {level} "
            f"({np.count_nonzero(poor)} of {poor.size} points); {remedy}"
        )
    if np.any(status & Status.ON_EDGE):
        warn(
            "the best strategy borrows as much as the grid allows, so the result may be biased by "
            "more than its error estimate; a finite, lower max_leverage avoids this"
        )
