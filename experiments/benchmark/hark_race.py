"""HARK's cheapest settings for an accuracy. Run as a module, it prints them as JSON."""

import functools
import itertools
import json
import math

from experiments.benchmark import tasks
from experiments.benchmark.problems import LIFE_ANSWER

# Points on the grids of assets, of shares and of returns. The work follows their product.
Setting = tuple[int, ...]
FINE = 200, 25, 100
_GRIDS = (20, 30, 50, 70, 100, 140, 200), (3, 4, 6, 11, 25), (25, 35, 50, 70, 100)
LADDER = sorted(itertools.product(*_GRIDS), key=math.prod)

SHARE_ERROR, SPENDING_ERROR = 0.002, 5e-4


def errors(found: tasks.Figures) -> tuple[float, float]:
    """The absolute error of today's share in stock, and the relative error of today's spending."""
    share = found["stock_weight"] - LIFE_ANSWER["stock_weight"]
    return abs(share), abs(found["spend"] / LIFE_ANSWER["spend"] - 1)


def cheapest() -> list[Setting]:
    """The first setting whose share is accurate enough, and the first whose spending is too."""
    tried = functools.cache(lambda setting: errors(tasks.hark(setting)()))
    return [
        next((x for x in LADDER if tried(x)[0] <= SHARE_ERROR and tried(x)[1] <= enough), FINE)
        for enough in (math.inf, SPENDING_ERROR)
    ]


if __name__ == "__main__":
    print(json.dumps(cheapest()))
