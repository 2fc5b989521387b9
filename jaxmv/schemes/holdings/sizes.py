"""How many nodes a grid has (section 4.1). Compiled code depends on no other numerical setting."""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from jaxmv.problem.padding import LEAST_CAPACITY

DEFAULT_LEVEL = 3

# Counts at the default level, for the shortest plans.
STOCK_NODES, WEALTH_CELLS, CASH_CELLS = 160, 108, 44
# Long plans magnify the error from the cash columns, which grow in number up to this factor.
MOST_CASH_FACTOR = 5 / 3
# With costs, stock nodes and cash columns must resolve the edges of the no-trade band as well.
WITH_COSTS = 320, 96, 96


class Sizes(NamedTuple):
    """Node counts of a grid.

    All are even. A coarser grid fills part of the same arrays, so one compiled program serves both.
    """

    stock: int  # the FFT length
    debt: int  # wealth cells below zero,
    wealth: int  # from there to the target,
    surplus: int  # and above it
    cash: int  # cells between cash columns, up to the target
    spare_cash: int  # cells above the target, where only costs make stock worth holding

    @property
    def segments(self) -> tuple[int, int, int]:
        """Cells in each segment of the wealth axis."""
        return self.debt, self.wealth, self.surplus

    def segment_and_count(self) -> tuple[np.ndarray, np.ndarray]:
        """For each wealth node, its segment and its number within it."""
        counts = [np.arange(cells + 1, dtype=np.int32) for cells in self.segments]
        segment = [np.full_like(count, k) for k, count in enumerate(counts)]
        return np.concatenate(segment), np.concatenate(counts)

    @property
    def nodes(self) -> int:
        """Wealth nodes in all."""
        return sum(self.segments) + 3

    @property
    def returns(self) -> int:
        """Points in the quadrature for the chance of ruin."""
        return max(self.cash // 2, 12)

    @property
    def corners(self) -> int:
        """The most corners that get columns of their own."""
        return self.cash // 5

    @property
    def columns(self) -> int:
        """Cash columns in all. The last stands for all cash."""
        return self.cash + self.spare_cash + 2


def _fast_length(count: float) -> int:
    """The least product of 2, 3 and 5 that is at least `count`: FFTs of such lengths are fast."""
    return next(n for n in itertools.count(math.ceil(count - 1e-9)) if 30**32 % n == 0)


@functools.cache
def sizes(capacity: int, level: int, costs: bool) -> Sizes:
    """The grid for plans of up to `capacity` dates. Each level halves every step, if it can.

    One period's returns narrow as 1 / sqrt(periods), and the stock and wealth steps follow them.
    """
    narrowing = math.sqrt(capacity / LEAST_CAPACITY)

    def count(at_default: float, least: int) -> int:
        return max(2 * round(at_default * 2.0 ** (level - DEFAULT_LEVEL - 1)), least)

    free = STOCK_NODES, WEALTH_CELLS, CASH_CELLS * min(narrowing**2, MOST_CASH_FACTOR)
    stock, wealth, cash = WITH_COSTS if costs else free
    return Sizes(
        stock=max(
            _fast_length(stock * narrowing / 2 ** (DEFAULT_LEVEL + 1)) * 2 ** (level + 1), 32
        ),
        debt=count(12, 6),
        wealth=count(wealth * narrowing, 6),
        surplus=count(32 if costs else 12, 6),
        cash=count(cash, 12),
        spare_cash=count(12, 4) if costs else 0,
    )


def table_size(capacity: int, level: int, costs: bool) -> int:
    """Nodes in the larger of the two tables that each date fills."""
    counts = sizes(capacity, level, costs)
    return counts.columns * max(counts.stock, counts.nodes)
