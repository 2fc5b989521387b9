"""What may be wrong with a point: flags that survive `jit`, and the warnings made from them."""

import enum
import inspect
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from jaxmv.problem import Market
from jaxmv.scheme.queries import Answer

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
    """No strategy has the mean or std asked for. The figures are NaN."""
    INVALID = 16
    """A traced argument breaks a rule. The figures are NaN."""


class FrontierWarning(UserWarning):
    """A result that needs a second look."""


def relative_error(answer: Answer, strict: bool, xp: Any) -> Any:
    """Each point's larger relative error. `xp` is NumPy or `jax.numpy`.

    Unless `strict`, a figure that is near zero is compared with the size of the other.
    """
    mean, std, _, mean_error, std_error, _ = answer.points
    mean = abs(mean)
    if not strict:
        mean, std = xp.maximum(mean, std), xp.maximum(std, 0.01 * mean)
    tiny = float(np.finfo(np.float32).tiny)
    return xp.maximum(mean_error / xp.maximum(mean, tiny), std_error / xp.maximum(std, tiny))


def flags(answer: Answer, market: Market, rtol: float | None, xp: Any) -> Any:
    """The status of each point of a valid problem."""
    accurate = relative_error(answer, rtol is not None, xp) <= (rtol or POOR)
    return (
        ~accurate * Status.INACCURATE.value
        + answer.points.on_edge * Status.ON_EDGE.value
        + (market.stock.mu <= market.rate) * Status.NO_PREMIUM.value
        + ~answer.reached * Status.OUT_OF_REACH.value
    ).astype(np.int32)


def warn(message: str) -> None:
    """Warn at the caller's line, however deep in the package this is."""
    package, frame, depth = str(Path(__file__).parents[1]), inspect.currentframe(), 1
    while frame and frame.f_code.co_filename.startswith(package):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, FrontierWarning, stacklevel=depth)


def warn_of(
    status: np.ndarray, error: np.ndarray, market: Market, level: int, rtol: float | None
) -> None:
    """Put the flags of a concrete result into words."""
    if np.any(status & Status.NO_PREMIUM):
        warn(
            f"mu={float(market.stock.mu):g} is not above rate={float(market.rate):g}, so stock "
            "adds risk for no gain and the best strategy is all cash"
        )
    if np.any(poor := status & Status.INACCURATE):
        remedy = "pass a Grid with a higher level"
        if error.dtype == np.float32:
            remedy += ", or use float64 (jax.config.update('jax_enable_x64', True))"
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
