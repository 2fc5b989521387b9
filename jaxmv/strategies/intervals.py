"""Confidence intervals for the mean and the standard deviation of a skewed, heavy-tailed sample.

Normal theory puts the std's error at std / sqrt(2 n), several times too small for final wealth.
The variance is the mean of the squared deviations, so it gets the interval of a mean, whose width
follows the sample's own fourth moment. A sample that misses the far tail also understates that
width, and Hall's cubic transformation of the t statistic (1992) lengthens the side of the tail.
"""

import math
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray


def of_mean(sample: NDArray[np.floating], level: float) -> tuple[float, float]:
    """An interval that holds the true mean with chance `level`."""
    count, mean = sample.size, float(sample.mean(dtype=float))
    deviations = sample.astype(float) - mean
    spread = float(deviations.std(ddof=1))
    if spread == 0:
        return mean, mean
    deviations /= spread
    skew = float(np.mean(deviations * deviations * deviations))
    z = NormalDist().inv_cdf((1 + level) / 2)

    def end(quantile: float) -> float:
        shifted = quantile / math.sqrt(count) - skew / (6 * count)
        root = math.cbrt(1 + skew * shifted)
        return mean - spread * 3 * shifted / (root**2 + root + 1)

    return end(z), end(-z)


def of_std(sample: NDArray[np.floating], level: float) -> tuple[float, float]:
    """An interval that holds the true standard deviation with chance `level`."""
    squares = (sample.astype(float) - sample.mean(dtype=float)) ** 2
    low, high = of_mean(squares * (sample.size / (sample.size - 1)), level)
    return math.sqrt(max(low, 0)), math.sqrt(high)
