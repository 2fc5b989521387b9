"""What the two-dimensional baselines share in laying out their grids."""

import numpy as np

from experiments.baselines.inputs import Inputs
from experiments.baselines.returns import moment
from experiments.published import CASH_INTERVALS, STOCK_INTERVALS
from jaxmv.problem import Market


def level_sizes(level: int) -> tuple[int, int]:
    """The paper's numbers of stock and cash intervals."""
    if level not in range(len(STOCK_INTERVALS)):
        raise ValueError(f"level={level} is not one of the paper's; use 0 to 4")
    return STOCK_INTERVALS[level], CASH_INTERVALS[level]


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
