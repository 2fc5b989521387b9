"""`Grid`: the numerical settings."""

import dataclasses
import numbers

from jaxmv.scheme.sizes import DEFAULT_LEVEL, sizes

MAX_LEVEL = 8
# Nodes in one date's table. A sweep holds some thirty arrays of this size.
MAX_NODES = 8_000_000


@dataclasses.dataclass(frozen=True, kw_only=True)
class Grid:
    """How finely to solve. The default suits ordinary problems.

    Args:
        level: the resolution, from 0 to 8. Each level halves every step and takes about four times
            as long. The default is 3, refined outside `jit` if the error estimate is poor.
        rtol: refine, starting from `level`, until the estimated errors of every mean and std are
            within this share of their values. A warning says if that cannot be done. Under `jit`,
            `vmap` or `grad` nothing is refined, and `status` shows whether `rtol` was met.
    """

    level: int | None = None
    rtol: float | None = None

    def __post_init__(self) -> None:
        level, rtol = self.level, self.rtol
        if level is not None:
            if isinstance(level, bool) or not isinstance(level, numbers.Real):
                raise TypeError(f"level={level!r} must be a whole number from 0 to {MAX_LEVEL}")
            if level not in range(MAX_LEVEL + 1):
                raise ValueError(f"level={level} must be a whole number from 0 to {MAX_LEVEL}")
            object.__setattr__(self, "level", int(level))
        if rtol is not None:
            if isinstance(rtol, bool) or not isinstance(rtol, numbers.Real):
                raise TypeError(f"rtol={rtol!r} must be a number, such as 1e-5")
            if not 0 < rtol < 1:
                raise ValueError(f"rtol={rtol} must be between 0 and 1, such as 1e-5")
            object.__setattr__(self, "rtol", float(rtol))


def as_grid(grid: Grid | None) -> Grid:
    """The caller's grid, or the default."""
    if grid is not None and not isinstance(grid, Grid):
        raise TypeError(f"grid={grid!r} must be a jaxmv.Grid, such as Grid(level=4)")
    return grid or Grid()


def table_size(periods: int, level: int, costs: bool) -> int:
    """Nodes in the larger of the two tables that each date fills."""
    counts = sizes(periods, level, costs)
    return counts.columns * max(counts.stock, counts.nodes)


def first_level(grid: Grid, periods: int, costs: bool) -> int:
    """The level to solve on, if it fits in memory."""
    level = DEFAULT_LEVEL if grid.level is None else grid.level
    if (size := table_size(periods, level, costs)) > MAX_NODES:
        raise ValueError(
            f"level={level} with periods={periods} needs {size:,} nodes a date, and the limit is "
            f"{MAX_NODES:,}: lower the level"
        )
    return level
