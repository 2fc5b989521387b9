"""What a simpler strategy costs, as the yearly fee that would bring the optimal one down to it."""

import math
from typing import Any

from jaxmv.report.blocks import Block, Table
from jaxmv.strategies.comparison import Comparison

MEANING = (
    "The fee is the yearly charge on savings at which the plan would be only as good as that "
    "strategy."
)


def table(comparison: Comparison, optimal: str = "the plan") -> list[Block]:
    """Each rival's fee, if the comparison has any."""
    if not comparison.fees:
        return []
    pairs = zip(comparison.outcomes[1:], comparison.fees, strict=True)
    policy: Any = comparison.outcomes[0].strategy
    level = "be only as good, by its own aim"
    if policy.objective is None:
        level = "need as wide a spread for the same average"
    words = f"What each simpler strategy costs, as the yearly fee at which {optimal} would {level}:"
    return [words, Table(["", "As a fee"], [[str(x.strategy), cell(fee)] for x, fee in pairs])]


def cell(fee: float) -> str:
    """One of `Comparison.fees`, for a table."""
    if math.isnan(fee):
        return "-"
    return "over 10%" if math.isinf(fee) else f"{fee:.2%}" if fee else "none"
