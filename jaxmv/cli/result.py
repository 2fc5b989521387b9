"""What a command hands back: its text as blocks, and the makings of its files."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmv.frontiers.frontier import Frontier
from jaxmv.problem import Market
from jaxmv.report.blocks import Block
from jaxmv.strategies.policy import Policy

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclasses.dataclass(frozen=True)
class Result:
    """Everything that a command can write. What is slow to make is a function."""

    blocks: Sequence[Block]
    json: dict[str, Any]
    csv: Callable[[], Sequence[dict[str, Any]]]
    plot: Callable[[], "Figure"] | None = None
    save: Callable[[], str] | None = None
    market: Market | None = None
    """Its kind of money and its cautions go with every output."""
    money: str = ""
    """Which money the amounts are in, if the market alone does not say."""
    failure: str = ""
    """If set, the results are written and the command then fails with this message."""


def point_rows(point: Frontier | Policy) -> list[dict[str, Any]]:
    """The figures that apply, a row a point, without the time that pandas takes to load."""
    names = [name for name in Frontier.__dataclass_fields__ if name != "objective"]
    columns = {name: getattr(point, name) for name in names if getattr(point, name) is not None}
    if point.objective is not None and point.objective.SWEPT:
        columns = {point.objective.SWEPT: point.objective.swept} | columns
    values = (np.broadcast_to(x, point.mean.shape).ravel().tolist() for x in columns.values())
    return [dict(zip(columns, row, strict=True)) for row in zip(*values, strict=True)]
