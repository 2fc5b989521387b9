"""Finding the derivatives that trading costs make rough, by comparing two grids.

Cash is certain between trades. A small change can then move a whole path of it across an edge of
the no-trade band, and no grid follows every such crossing.
"""

from typing import Any

import numpy as np

from jaxmv.frontiers import status
from jaxmv.frontiers.frontier import Frontier
from jaxmv.frontiers.grid import Grid, table_size
from jaxmv.problem import Plan
from jaxmv.scheme.derivatives import traits

# Two grids disagree if they differ by this share of a parameter's larger derivative,
TOLERANCE = 0.03
# or of the derivative that has this elasticity, if that is more.
LEAST_ELASTICITY = 1e-3
# Nodes over all dates and points up to which a finer grid is used unasked: about a minute's work.
UNASKED_WORK = 1.5e7


def levels(plan: Plan, grid: Grid, level: int, points: int) -> tuple[int, ...]:
    """The level for derivatives of points solved on `level`, then any level that checks them."""
    if not traits(plan).costs or level == 0:
        return (level,)
    work = points * plan.periods * table_size(plan.periods, level + 1, True)
    level += grid.level is None and work <= UNASKED_WORK
    return level, level - 1


def cautions(
    point: Frontier,
    parameters: dict[str, Any],
    fine: dict[str, np.ndarray],
    coarse: dict[str, np.ndarray],
    level: int,
) -> dict[str, str]:
    """Warn of the parameters in which the mean's or the std's derivatives disagree, and note each.

    `fine` is from `level`, and `coarse` from the one under it.
    """
    # All cash has no std to measure rounding by.
    scale = np.maximum(np.asarray(point.std), LEAST_ELASTICITY * np.abs(np.asarray(point.mean)))
    notes = {}
    for name, value in parameters.items():
        both = np.stack([fine[name][:2], coarse[name][:2]])
        both = both.sum(-1) if name == "contribution" else both
        least = LEAST_ELASTICITY * scale / np.where(value != 0, np.abs(value), np.inf)
        size = np.maximum(np.abs(both[0]).max(0), least)
        share = np.abs(both[0] - both[1]).max(0) / np.where(size > 0, size, np.inf)
        if count := np.count_nonzero(share > TOLERANCE):
            amount = f"{share.max():.0%}"
            if share.size > 1:
                amount = f"up to {amount}, at {count} of {share.size} points"
            notes[name] = f"uncertain, as grid levels {level - 1} and {level} differ by {amount}"
    if notes:
        status.warn(
            f"trading costs make the derivatives in {', '.join(notes)} uncertain by over "
            f"{TOLERANCE:.0%} at level {level}; read the notes, or pass a Grid with a higher level"
        )
    return notes
