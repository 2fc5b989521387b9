"""The choices that compiled code depends on, and the size of the grid that follows from them."""

from typing import NamedTuple

from jaxmv.problem.padding import LEAST_CAPACITY

DEFAULT_LEVEL = 3


class Method(NamedTuple):
    """What is known of a problem before it is compiled. Each flag that is off saves work."""

    level: int
    capacity: int  # the most dates
    bends: bool  # the payoff has a kink or a jump at its target
    positive: bool  # the objective needs positive wealth
    stops_at_target: bool  # mean-variance where all cash is allowed: no stock above the target
    borrows: bool = False  # loans may buy stock, on other terms than cash is lent
    borrowing_spread: bool = False  # those terms differ, and not only in a derivative
    uncapped: bool = False  # a nearly bankrupt investor may bet anything
    homogeneous: bool = False  # no cash flows, so that one recursion serves every target
    for_life: bool = False  # spending is chosen by Euler's equation, down to no wealth
    on_menu: bool = False  # the control is a place on a menu of funds,
    portfolios: int = 0  # which has only so many if there is nothing between them


class Sizes(NamedTuple):
    """The grid. Wealth is in units of the date's target."""

    cells: tuple[int, int, int, int]  # of wealth under -1, under 0, under 1, and above
    near_zero: float  # nodes are evenly spaced this near zero, and geometrically further off
    near_target: float  # the same around -1 and 1
    far: float  # from here they thin out faster than geometrically
    reach: float  # the last node
    most_exposure: float  # see `columns.columns`
    columns: int  # amounts of stock that are tried at each node
    returns: int  # points in the quadrature of one period's return

    @property
    def nodes(self) -> int:
        """Wealth nodes in all."""
        return sum(self.cells) + len(self.cells)


def sizes(method: Method, cash: bool = True) -> Sizes:
    """Each level halves the steps in wealth, and those in stock and returns every second time."""
    columns: float
    fineness = 2.0 ** (method.level - DEFAULT_LEVEL)
    if method.stops_at_target:  # above the target V is quadratic, unless there are debts to come
        cells, scales = (40, 24, 76, 12), (0.01, 0.3, 100.0, 300.0)
        columns, returns = (24, 96) if method.uncapped else (10, 64)
        if method.borrowing_spread:  # V'' jumps where loans begin and end, and derivatives see it
            returns = 256
    elif method.bends:  # where cash flows take the target near zero, wealth is thousands of it
        cells, scales = (48, 16, 72, 104), (0.1, 0.03 if cash else 0.1, 500.0, 5000.0)
        columns, returns = 16, 128
    elif method.for_life:  # there is no debt, and small savings count
        cells, scales = (4, 4, 46, 36), (1e-3, 1.0, 1e4, 300.0)
        columns, returns = 14, 36
    elif method.positive:  # a certainty equivalent is nearly linear
        cells, scales = (8, 16, 48, 24), (0.03, 1.0, 100.0, 300.0)
        columns, returns = 18, 40
    else:
        cells, scales = (16, 32, 200, 140), (2e-3, 1.0, 100.0, 300.0)
        columns, returns = 12, 64

    if method.on_menu:  # the score bends where a fund meets a bound
        columns *= 1.5

    def count(at_default: float, least: int) -> int:
        return max(round(at_default), least)

    # Errors of interpolation add up over the dates, so long plans get more nodes.
    dates = (method.capacity / LEAST_CAPACITY) ** 0.25
    deep, debt, short, surplus = (count(n * fineness * dates, 4) for n in cells)
    return Sizes(
        (deep, debt, short, surplus),
        *scales,
        2.2 * fineness**0.25,
        count(method.portfolios or columns * fineness**0.5, 5),
        count(returns * fineness**0.5, 24),
    )


def table_size(method: Method) -> int:
    """About how many numbers the transition matrix holds."""
    counts = sizes(method)
    return counts.nodes * sum(counts.cells[2:]) * counts.columns * (1 + method.borrows)
