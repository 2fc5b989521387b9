"""What the two-dimensional baselines share in laying out their grids."""

import numpy as np

from experiments.baselines.inputs import Inputs
from experiments.baselines.returns import moment
from experiments.published import CASH_INTERVALS, STOCK_INTERVALS
from jaxmv.problem import Market

# One beyond the paper's finest. At the next, one dense operator alone takes half a gigabyte.
_FINEST_LEVEL = 5


def level_sizes(level: int) -> tuple[int, int]:
    """The paper's numbers of stock and cash intervals, which double with each level."""
    if level not in range(_FINEST_LEVEL + 1):
        raise ValueError(f"level={level} is out of range; use 0 to {_FINEST_LEVEL}")
    return STOCK_INTERVALS[0] * 2**level, CASH_INTERVALS[0] * 2**level


def spread(intervals: int, stretch: float) -> np.ndarray:
    """Nodes from 0 to 1 whose spacing grows smoothly by about the factor `stretch`."""
    rate = np.log(stretch)
    return np.expm1(rate * np.linspace(0.0, 1.0, intervals + 1)) / np.expm1(rate)


def largest_loan(market: Market, inputs: Inputs, margin: float) -> float:
    """The most that a policy is expected to borrow, as a multiple of the target.

    Unconstrained, the stock held is k (target - wealth), with k = E[X] / E[X^2] for the excess
    return X. A cap q meets that line at a loan of (q - 1) k / (q + k). `margin` multiplies k.
    """
    first, second = (moment(market.stock, n, inputs.dt) / inputs.lend**n for n in (1, 2))
    k = margin * max((first - 1) / (second - 2 * first + 1), 0.0)
    return max(k * (1 - (1 + k) / (inputs.cap + k)), 0.0) if k > 0 else 0.0
