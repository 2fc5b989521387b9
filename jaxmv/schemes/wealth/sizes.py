"""The choices that compiled code depends on, and the size of the grid that follows from them."""

from typing import NamedTuple

from jaxmv.problem.objectives import Objective

DEFAULT_LEVEL = 3
# Errors of interpolation add up over the dates, so plans with more than this get more nodes.
BASE_PERIODS = 30


class Method(NamedTuple):
    """What is known of a problem before it is compiled. Each flag that is off saves work."""

    level: int
    debt: bool  # wealth may be negative
    borrows: bool  # loans may buy stock, on other terms than cash is lent
    stops_at_target: bool  # mean-variance where all cash is allowed: no stock above the target
    homogeneous: bool = False  # that, with no cash flows: one recursion serves every target
    uncapped: bool = False  # a nearly bankrupt investor may then bet anything
    dear_loans: bool = False  # those terms differ, and not only in a derivative
    marginal_costs: bool = False  # derivatives are wanted in costs that are zero


class Sizes(NamedTuple):
    """The grid. Wealth is in units of the date's target."""

    cells: tuple[int, int, int, int]  # of wealth under -1, under 0, under 1, and above
    near_zero: float  # nodes are evenly spaced this near zero, and geometrically further off
    near_target: float  # the same around -1 and 1
    far: float  # from here they thin out faster than geometrically
    reach: float  # the last node
    most_exposure: float  # see `columns.columns`
    columns: int  # controls at each node
    returns: int  # points in the quadrature of one period's return

    @property
    def nodes(self) -> int:
        """Wealth nodes in all."""
        return sum(cells + 1 for cells in self.cells if cells)


def sizes(objective: Objective, periods: int, method: Method, cash: bool = True) -> Sizes:
    """Each level halves the steps in wealth, and those in stock and returns every second time."""
    fineness = 2.0 ** (method.level - DEFAULT_LEVEL)
    dates = max(periods / BASE_PERIODS, 1) ** 0.25
    if method.stops_at_target:  # above the target V is quadratic, unless there are debts to come
        cells, scales = (40, 24, 76, 12 * method.debt), (0.01, 0.3, 100.0, 300.0)
        columns, returns = (24, 96) if method.uncapped else (10, 64)
        if method.dear_loans:  # V'' jumps where loans begin and end, and derivatives would see it
            returns = 256
    elif objective.BENDS:  # where cash flows take the target near zero, wealth is thousands of it
        cells, scales = (16, 16, 72, 104), (0.1, 0.03 if cash else 0.1, 500.0, 5000.0)
        columns, returns = 16, 128
    else:
        cells, scales = (16, 32, 200, 140), (2e-3, 1.0, 100.0, 300.0)
        columns, returns = 12, 64

    def count(at_default: float, least: int) -> int:
        return max(round(at_default), least)

    deep, debt, short, surplus = (count(n * fineness * dates, 4) for n in cells)
    return Sizes(
        (deep * method.debt, debt * method.debt, short, surplus),
        *scales,
        2.2 * fineness**0.25,
        count(columns * fineness**0.5, 5),
        count(returns * fineness**0.5, 24),
    )


def table_size(objective: Objective, periods: int, method: Method) -> int:
    """About how many numbers the tabulated expectation holds."""
    counts = sizes(objective, periods, method)
    return counts.nodes**2 * counts.columns * (1 + method.borrows)
