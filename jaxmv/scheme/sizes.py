"""How many nodes a grid has. Compiled code depends on no other numerical setting."""

import math
from typing import NamedTuple

import numpy as np

DEFAULT_LEVEL = 3

# Counts at the default level for up to `BASE_PERIODS` dates.
STOCK_NODES = 160
WEALTH_CELLS = 96
CASH_CELLS = 48
BASE_PERIODS = 20
# Long plans magnify the error from the cash columns, which grow in number up to this factor.
MOST_CASH_FACTOR = 5 / 3
# With costs, stock nodes and cash columns must resolve the edges of the no-trade band as well.
COSTLY_FACTOR = 2
# Derivatives have this many times the cells in debt,
DEBT_FACTOR = 3
# and in cash: with costs, when they are dense, and else over all sweeps of the envelope.
CROWDING, DENSITY, ENVELOPE = 5 / 3, 5 / 2, 4 / 3
LEAST_CASH_CELLS = 12
# Of crowded cells, this share are in debt if the cap allows any. Many dates raise it to the second.
LOAN_SHARES = 0.35, 0.65
# Many dates also trade stock and wealth nodes for crowded cells, by these powers of the returns'
# narrowing. The second is the smaller, to pay for the sweep that a long plan's derivative redoes.
NODE_POWER, CASH_POWER = -1 / 3, 1 / 4


class Sizes(NamedTuple):
    """Node counts of a grid.

    All are even. A coarser grid fills part of the same arrays, so one compiled sweep serves both.
    """

    stock: int  # the FFT length
    debt: int  # wealth cells below zero,
    wealth: int  # from there to the target,
    surplus: int  # and above it
    cash: int  # cells between cash columns, up to the target
    spare_cash: int  # cells above the target, where only costs make stock worth holding
    crowded: bool = False  # most cash cells are kept for holdings at or near the cap
    fewest_loans: int = 4  # of the cash cells, if the cap allows any debt

    def for_derivatives(self, periods: int, costs: bool, dense: bool, envelope: int) -> "Sizes":
        """These sizes, with nodes where derivatives need them.

        Contributions bring a small debt back into play, and a high cap matters mostly through that.
        A fee bends the fields sharply in cash at the cap, where the convolution does not smooth
        them because cash is certain. Those bends are as narrow as one period's returns. A fee also
        makes the best trade jump in wealth. With no costs, the envelope theorem needs only a smooth
        V, unless the derivatives are to be `dense`. `envelope` counts its sweeps, if it is used.
        """
        factor = CROWDING if costs else DENSITY if dense else ENVELOPE / envelope if envelope else 1
        narrowing = _narrowing(periods) if costs else 1.0
        half = max(round(self.cash * factor * narrowing**CASH_POWER / 2), LEAST_CASH_CELLS // 2)
        loan_share = min(LOAN_SHARES[0] * narrowing, LOAN_SHARES[1]) if costs else 0
        wealth = self.wealth * (COSTLY_FACTOR if costs else 1)
        return self._replace(
            stock=2 * _smooth(self.stock / 2 * narrowing**NODE_POWER),
            debt=DEBT_FACTOR * self.debt,
            wealth=2 * round(wealth / 2 * narrowing**NODE_POWER),
            cash=2 * half,
            crowded=costs,
            fewest_loans=max(2 * round(loan_share * half), self.fewest_loans),
        )

    @property
    def stretches(self) -> tuple[int, int, int]:
        """Cells in each stretch of wealth."""
        return self.debt, self.wealth, self.surplus

    def stretch_and_count(self) -> tuple[np.ndarray, np.ndarray]:
        """For each wealth node, its stretch and its number within it."""
        counts = [np.arange(cells + 1, dtype=np.int32) for cells in self.stretches]
        stretch = [np.full_like(count, k) for k, count in enumerate(counts)]
        return np.concatenate(stretch), np.concatenate(counts)

    @property
    def nodes(self) -> int:
        """Wealth nodes in all."""
        return sum(self.stretches) + 3

    @property
    def corners(self) -> int:
        """The most corners that get columns of their own."""
        return self.cash // 5

    @property
    def columns(self) -> int:
        """Cash columns in all. The last stands for all cash."""
        return self.cash + self.spare_cash + 2


def _smooth(count: float) -> int:
    """The least product of 2, 3 and 5 that is at least `count`: FFTs of such lengths are fast."""
    candidate = math.ceil(count - 1e-9)
    while True:
        rest = candidate
        for prime in (2, 3, 5):
            while rest % prime == 0:
                rest //= prime
        if rest == 1:
            return candidate
        candidate += 1


def _narrowing(periods: int) -> float:
    """How many times narrower one period's returns are than with `BASE_PERIODS` dates."""
    return math.sqrt(max(periods / BASE_PERIODS, 1))


def sizes(periods: int, level: int, costs: bool) -> Sizes:
    """The grid at `level`. Each level halves every step, down to the least usable counts.

    One period's returns narrow as 1 / sqrt(periods), and the stock and wealth steps follow them.
    """
    narrowing = _narrowing(periods)

    def count(at_default: float, least: int) -> int:
        return max(2 * round(at_default * 2.0 ** (level - DEFAULT_LEVEL - 1)), least)

    stock = STOCK_NODES * narrowing * (COSTLY_FACTOR if costs else 1)
    return Sizes(
        stock=max(_smooth(stock / 2 ** (DEFAULT_LEVEL + 1)) * 2 ** (level + 1), 32),
        debt=count(12, 6),
        wealth=count(WEALTH_CELLS * narrowing, 6),
        surplus=count(32 if costs else 12, 6),
        cash=count(
            CASH_CELLS * (COSTLY_FACTOR if costs else min(narrowing**2, MOST_CASH_FACTOR)),
            LEAST_CASH_CELLS,
        ),
        spare_cash=count(12, 4) if costs else 0,
    )
