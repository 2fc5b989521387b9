"""`Frontier`: the figures of some optimal strategies."""

import dataclasses
from typing import TYPE_CHECKING, Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, Int

from jaxmv.frontiers import wording
from jaxmv.frontiers.execution import Figures
from jaxmv.frontiers.query import Kind, Query
from jaxmv.frontiers.traits import Traits
from jaxmv.problem.model import of_fields
from jaxmv.problem.objectives import MeanVariance, Objective
from jaxmv.problem.rules import is_traced

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

Figure = Float[Array, "*query"]


class Frontier(eqx.Module):
    """Optimal strategies' figures, each shaped like the query. One that does not apply is None.

    Attributes:
        mean, std: of final wealth.
        gamma: for mean-variance, twice the target: the strategy minimises E[(W - gamma/2)^2].
        risk_aversion: for mean-variance, 1 / (gamma - 2 mean), infinite at all cash.
        stock_weight: the share of wealth in stock after the first date's trade. With funds, the
            place on their menu, from 0 for the least variance to 1.
        mean_error, std_error, value_error, chance_of_ruin_error: estimated absolute errors.
        status: 0, or a sum of `Status` flags.
        chance_of_ruin: that the money runs out on some date. None with trading costs.
        value: what an `objective` maximises, as its class describes.
        expected_shortfall: the mean of the objective's worst `level` of final wealth,
        threshold: and the wealth at which that worst share begins.
        spending: the expected total, with the objective's `discount` weights, or while alive.
        estate: for a life, the expected wealth that is left. It is also the `mean`.
        objective: the one that was given, with the weights that were used.
    """

    mean: Figure
    std: Figure
    gamma: Figure  # None with an objective, as is the next
    risk_aversion: Figure
    stock_weight: Figure
    mean_error: Figure
    std_error: Figure
    status: Int[Array, "*query"]
    chance_of_ruin: Figure | None = None
    value: Figure | None = None
    value_error: Figure | None = None
    expected_shortfall: Figure | None = None
    threshold: Figure | None = None
    spending: Figure | None = None
    objective: Objective | None = None
    chance_of_ruin_error: Figure | None = None
    estate: Figure | None = None

    def __repr__(self) -> str:
        return wording.summary(self)

    def __str__(self) -> str:
        if not wording.is_one_point(self):
            return repr(self)
        title = f"Frontier point for {wording.aim(self.objective)}"
        return "\n".join([title, *wording.point_lines(self)])

    def table(self) -> "pd.DataFrame":
        """One row a point. The chance of ruin is there if the plan can fail."""
        import pandas as pd

        columns = {name: x for name, x in vars(self).items() if x is not None}
        columns.pop("objective", None)
        if not np.any(columns.get("chance_of_ruin", 0)):
            columns = {name: x for name, x in columns.items() if "ruin" not in name}
        if (aim := self.objective) is not None:
            lead = "value", "spending", "expected_shortfall", "threshold", "mean", "std"
            first = {aim.SWEPT: np.broadcast_to(aim.swept, self.mean.shape)} if aim.SWEPT else {}
            first |= {name: columns[name] for name in (*lead, "chance_of_ruin") if name in columns}
            columns = first | columns
            columns["status"] = columns.pop("status")
        return pd.DataFrame({name: np.ravel(values) for name, values in columns.items()})

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw the frontier on the axes that suit its objective, on `ax` or a new figure.

        `style` goes to Matplotlib's `plot`.
        """
        from jaxmv.plot.frontier import plot_frontier

        labels, columns = (self.objective or MeanVariance(1.0)).axes(), self.table()
        x, y = (columns[name].to_numpy().reshape(self.mean.shape) for name in labels)
        return plot_frontier(x, y, tuple(labels.values()), ax, **style)


_FIGURES = {field.name for field in dataclasses.fields(Frontier)}


def assembled(found: Figures, query: Query, known: Traits) -> Frontier:
    """The result, from figures that are shaped like it."""
    fields: dict[str, Any] = {name: found.get(name) for name in _FIGURES}
    if known.costs:
        fields["chance_of_ruin"] = fields["chance_of_ruin_error"] = None
    if not query.objective.QUADRATIC:
        given = query.values if is_traced(query.values) else np.asarray(query.values)[()]
        fields["objective"] = query.objective.at(
            given if query.kind is Kind.OBJECTIVE else found["weight"]
        )
    return of_fields(Frontier, **fields)
