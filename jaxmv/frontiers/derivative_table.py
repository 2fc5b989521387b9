"""`Sensitivities`: the derivatives of some frontier points, as numbers, a table or a plot."""

import dataclasses
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmv.frontiers import partials
from jaxmv.frontiers.result import Frontier
from jaxmv.problem.rules import shown

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Sensitivities:
    """Derivatives of frontier points. Print it to read everything.

    Attributes:
        point: the `Frontier` at which they were taken.
        held: what stays fixed as a parameter moves, such as "gamma", "mean" or "weight". It is also
            the last of the parameters. A `Utility` has none, and this is None.
        parameters: each parameter's value, by name. For a schedule it is the mean.
        notes: by parameter, what to know before using its derivative. The note under `held` is
            about points that are all cash.
    """

    point: Frontier
    held: str | None
    parameters: dict[str, Any]
    notes: dict[str, str]
    # By figure and parameter, shaped like the query, with a last axis of dates for a schedule.
    _derivatives: dict[str, dict[str, np.ndarray]]
    _coarse: dict[str, dict[str, np.ndarray]]
    _schedules: dict[str, np.ndarray]

    @property
    def figures(self) -> tuple[str, ...]:
        """What was differentiated: for mean-variance, "mean", "std" and "gamma"."""
        return tuple(self._derivatives)

    def derivative(self, of: str, parameter: str) -> np.ndarray:
        """d `of` / d `parameter`, shaped like the query. `of` is one of `figures`."""
        found = self._find(of, parameter)
        return found.sum(-1) if parameter in self._schedules else found

    def error(self, of: str, parameter: str) -> np.ndarray:
        """The estimated absolute error of `derivative`, from its change between two grids."""
        change = self._find(of, parameter) - self._coarse[of][parameter]
        change = change.sum(-1) if parameter in self._schedules else change
        return partials.ERROR_SHARE * np.abs(change)

    def elasticity(self, of: str, parameter: str) -> np.ndarray:
        """The percentage change in `of` for 1% more of `parameter`; 0 where either is 0."""
        found, value = self._find(of, parameter), self.parameters[parameter]
        if parameter in self._schedules:
            change = found @ self._schedules[parameter]
        else:
            change = found * np.where(np.isfinite(value), value, 0)
        return _ratio(change, np.asarray(getattr(self.point, of)))[()]

    def by_date(self, of: str) -> np.ndarray:
        """The derivative of `of` in each date's contribution, shaped (*query, periods)."""
        return self._find(of, "contribution")

    def table(self) -> "pd.DataFrame":
        """One row for each point and parameter."""
        import pandas as pd

        shape, names = self.point.mean.shape, list(self.parameters)

        def column(values: list[Any]) -> np.ndarray:
            return np.stack([np.broadcast_to(value, shape) for value in values], -1).ravel()

        columns: dict[str, Any] = {"point": np.repeat(np.arange(math.prod(shape)), len(names))}
        for of in self.figures:  # the column "value" is the parameter's
            figure = column([getattr(self.point, of)] * len(names))
            columns["objective_value" if of == "value" else of] = figure
        columns |= {"held": self.held, "parameter": column(names)}
        columns["value"] = column(list(self.parameters.values()))
        measures = {"d": self.derivative, "elasticity": self.elasticity, "error": self.error}
        for prefix, measure in measures.items():
            columns |= {
                f"{prefix}_{of}": column([measure(of, n) for n in names]) for of in self.figures
            }
        columns["note"] = column([self.notes.get(name, "") for name in names])
        return pd.DataFrame(columns)

    def plot(self, ax: "Axes | None" = None, *, of: str | None = None) -> "Axes":
        """Draw a tornado for one point, or a curve for each parameter along several.

        `of` is the figure whose changes are drawn: an objective's value, or else the std, or
        the mean if the std is held.
        """
        from jaxmv.plot.sensitivities import plot_curves, plot_tornado

        usual = {"std": "mean", "expected_shortfall": self.figures[1]}.get(self.held or "")
        of, held = (
            of or usual or ("value" if "value" in self.figures else "std"),
            self.held or "nothing",
        )
        elasticities = {name: np.ravel(self.elasticity(of, name)) for name in self.parameters}
        if of == self.held:
            raise ValueError(f"of={of!r} is the figure that is held fixed: choose another")
        mean, level = np.ravel(self.point.mean), np.ravel(getattr(self.point, of))
        if mean.size > 1:
            return plot_curves(mean, level, elasticities, of, held, ax)
        title = f"At mean {mean[0]:.4g}, std {np.ravel(self.point.std)[0]:.4g}"
        return plot_tornado({k: v[0] for k, v in elasticities.items()}, of, held, title, ax)

    def __repr__(self) -> str:
        table = self.table().drop(columns=["held", "note"])
        table = table.drop(columns=[c for c in table if c.endswith(f"_{self.held}")])
        title = "Sensitivities" + f" with {self.held} held fixed" * bool(self.held)
        if self.point.mean.size == 1:
            title += ", at " + ", ".join(
                f"{of} {getattr(self.point, of).item():.6g}" for of in self.figures
            )
            table = table.drop(columns=table.columns[: len(self.figures) + 1])
        rows = table.to_string(index=False, float_format="{:.4g}".format, max_rows=60)
        return "\n".join([title, rows, *(f"{name}: {note}" for name, note in self.notes.items())])

    def _find(self, of: str, parameter: str) -> np.ndarray:
        if of not in self.figures:
            raise ValueError(f"of={shown(of)} must be one of {', '.join(self.figures)}")
        if parameter not in self.parameters:
            raise ValueError(
                f"parameter={shown(parameter)} must be one of {', '.join(self.parameters)}"
            )
        return self._derivatives[of][parameter]


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.where(bottom != 0, top / np.where(bottom != 0, bottom, 1), 0) + 0.0
