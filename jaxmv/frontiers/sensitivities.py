"""`sensitivities`: how frontier points move with every parameter of the market and the plan."""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import ArrayLike

from jaxmv.frontiers import partials, roughness
from jaxmv.frontiers.frontier import Frontier, from_solved
from jaxmv.frontiers.grid import Grid, as_grid
from jaxmv.frontiers.partials import FIGURES
from jaxmv.frontiers.query import is_traced, read_query
from jaxmv.frontiers.refinement import Progress, solve_concrete
from jaxmv.problem import Market, Plan, check_problem
from jaxmv.problem.rules import shown
from jaxmv.scheme.queries import Kind

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

# Points times dates. Each takes a derivative in its own contribution; this many take about an hour.
MAX_POINT_DATES = 1_000_000


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Sensitivities:
    """Derivatives of frontier points. Print it to read everything.

    Attributes:
        point: the `Frontier` at which they were taken.
        held: the figure that stays fixed as a parameter moves: "gamma", "mean", "std" or
            "risk_aversion". It is also the last of the parameters.
        parameters: each parameter's value, by name. For a schedule it is the mean contribution.
        notes: by parameter, what to know before using its derivative. The note under `held` is
            about points that are all cash.
    """

    point: Frontier
    held: str
    parameters: dict[str, Any]
    notes: dict[str, str]
    _derivatives: dict[str, np.ndarray]  # [figure, *query], and a last axis of dates for a schedule
    _schedule: np.ndarray

    def derivative(self, of: str, parameter: str) -> np.ndarray:
        """d `of` / d `parameter`, shaped like the query. `of` is "mean", "std" or "gamma"."""
        found = self._find(of, parameter)
        return found.sum(-1) if parameter == "contribution" else found

    def elasticity(self, of: str, parameter: str) -> np.ndarray:
        """The percentage change in `of` for 1% more of `parameter`; 0 where either is 0."""
        found, value = self._find(of, parameter), self.parameters[parameter]
        if parameter == "contribution":
            change = found @ self._schedule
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
        columns |= {of: column([getattr(self.point, of)] * len(names)) for of in FIGURES}
        columns |= {"held": self.held, "parameter": column(names)}
        columns["value"] = column(list(self.parameters.values()))
        for prefix, measure in (("d", self.derivative), ("elasticity", self.elasticity)):
            columns |= {f"{prefix}_{of}": column([measure(of, n) for n in names]) for of in FIGURES}
        columns["note"] = column([self.notes.get(name, "") for name in names])
        return pd.DataFrame(columns)

    def plot(self, ax: "Axes | None" = None, *, of: str | None = None) -> "Axes":
        """Draw a tornado for one point, or a curve for each parameter along several.

        `of` is the figure whose changes are drawn: the std, or the mean if the std is held.
        """
        from jaxmv.plot.sensitivities import plot_curves, plot_tornado

        of = of or ("mean" if self.held == "std" else "std")
        elasticities = {name: np.ravel(self.elasticity(of, name)) for name in self.parameters}
        if of == self.held:
            raise ValueError(f"of={of!r} is the figure that is held fixed: choose another")
        mean, level = np.ravel(self.point.mean), np.ravel(getattr(self.point, of))
        if mean.size > 1:
            return plot_curves(mean, level, elasticities, of, self.held, ax)
        title = f"At mean {mean[0]:.4g}, std {np.ravel(self.point.std)[0]:.4g}"
        return plot_tornado({k: v[0] for k, v in elasticities.items()}, of, self.held, title, ax)

    def __repr__(self) -> str:
        table = self.table().drop(columns=["held", "note"])
        table = table.drop(columns=[c for c in table if c.endswith(f"_{self.held}")])
        title = f"Sensitivities with {self.held} held fixed"
        if self.point.mean.size == 1:
            title += ", at " + ", ".join(f"{of} {table[of][0]:.6g}" for of in FIGURES)
            table = table.drop(columns=["point", *FIGURES])
        rows = table.to_string(index=False, float_format="{:.4g}".format, max_rows=60)
        return "\n".join([title, rows, *(f"{name}: {note}" for name, note in self.notes.items())])

    def _find(self, of: str, parameter: str) -> np.ndarray:
        if of not in FIGURES:
            raise ValueError(f"of={shown(of)} must be 'mean', 'std' or 'gamma'")
        if parameter not in self.parameters:
            raise ValueError(
                f"parameter={shown(parameter)} must be one of {', '.join(self.parameters)}"
            )
        return self._derivatives[parameter][FIGURES.index(of)]


def sensitivities(
    market: Market,
    plan: Plan,
    *,
    gamma: ArrayLike | None = None,
    mean: ArrayLike | None = None,
    std: ArrayLike | None = None,
    risk_aversion: ArrayLike | None = None,
    grid: Grid | None = None,
    progress: Progress | None = None,
) -> Sensitivities:
    """Differentiate the mean, std and gamma of frontier points in every parameter.

    The figure that the query gives is held fixed, and the strategy is optimised anew. With no
    query, the points are the default frontier's and each one's mean is held. The arguments, errors
    and warnings are those of `frontier`, but all values must be concrete: under `jit` or `vmap`,
    apply `jax.grad` to `frontier`.

    Trading costs can make derivatives rough, so they are then taken on two grids. A warning and
    `notes` name those that differ by more than 3%.
    """
    check_problem(market, plan)
    query = read_query(gamma=gamma, mean=mean, std=std, risk_aversion=risk_aversion)
    if is_traced(market, plan, query.values):
        raise TypeError(
            "sensitivities needs concrete values for market, plan and the query: "
            "under jit, vmap or grad, apply jax.grad to jaxmv.frontier"
        )
    count, shape = query.values.size, query.values.shape
    if count * plan.periods > MAX_POINT_DATES:
        raise ValueError(
            f"{query.name} has {count:,} values, and with periods={plan.periods} the limit is "
            f"{MAX_POINT_DATES // plan.periods:,}: split it"
        )
    grid, report = as_grid(grid), progress or (lambda done, total: None)
    report(0, count)
    solved = solve_concrete(market, plan, query, grid)
    point = from_solved(solved, query)
    held = "mean" if query.kind is Kind.SWEEP else query.name

    asked = np.asarray(getattr(point, held)) if query.kind is Kind.SWEEP else query.values
    parameters = _parameters(market, plan) | {held: asked.astype(float)[()]}
    levels = roughness.levels(plan, grid, solved.method.level, count)
    rows = []
    for value, at in zip(asked.flat, solved.answer.gamma, strict=True):
        rows.append([partials.row(market, plan, at, held, float(value), k) for k in levels])
        report(len(rows), count)

    finest, *coarser = zip(*rows, strict=True)
    found, notes = _stacked(finest, parameters, shape), _notes(market, plan)
    if not all(row.movable for row in finest):
        notes[held] = "no efficient point adjoins all cash, so there the strategy is held instead"
    elif any(row.corner for row in finest):
        notes[held] = "at all cash, derivatives are one-sided: the limits from along the frontier"
    if coarser:
        check = _stacked(coarser[0], parameters, shape)
        for name, note in roughness.cautions(point, parameters, found, check, levels[0]).items():
            notes[name] = f"{note}; {notes[name]}" if name in notes else note
    schedule = np.full(plan.periods, plan.contribution, float)
    return Sensitivities(point, held, parameters, notes, found, schedule)


def _stacked(
    rows: Sequence[partials.Row], names: Iterable[str], shape: tuple[int, ...]
) -> dict[str, np.ndarray]:
    """Each parameter's derivatives, as `Sensitivities` keeps them."""
    found = {}
    for name in names:
        stacked = np.stack([row.derivatives[name] for row in rows], 1) + 0.0  # no negative zeros
        found[name] = stacked.reshape(len(FIGURES), *shape, *stacked.shape[2:])
    return found


def _parameters(market: Market, plan: Plan) -> dict[str, Any]:
    """The values of the parameters that this problem has: no absent loan rate or cap."""
    given = {name: x for name, x in partials.by_name(market, plan).items() if x is not None}
    values = {name: float(np.mean(np.asarray(x))) for name, x in given.items()}
    return {name: value for name, value in values.items() if math.isfinite(value)}


def _notes(market: Market, plan: Plan) -> dict[str, str]:
    """What is special about the derivative in each parameter."""
    values, notes = _parameters(market, plan), {}
    for name in ("lam", "p_up", "jump_std", "initial_stock", "proportional_cost"):
        if values.get(name) == 0:
            notes[name] = "one-sided, as it cannot fall below 0"
    if values.get("p_up") == 1:
        notes["p_up"] = "one-sided, as it cannot rise above 1"
    if market.borrow_rate is None:
        notes["rate"] = "moves the lending and the borrowing rate together"
    elif market.borrow_rate <= market.rate:
        notes["rate"] = notes["borrow_rate"] = "one-sided, as borrow_rate cannot fall below rate"
    elif plan.max_leverage == 1:
        notes["max_leverage"] = "has a kink at 1, where loans begin: ask just above or below it"
    if plan.max_leverage == 1 and plan.fixed_cost > 0:
        notes["max_leverage"] = "not reliable at 1 with a fixed cost: ask just above or below it"
    notes["horizon"] = f"the {plan.periods} dates spread out, and their number stays"
    if np.ndim(plan.contribution):
        notes["contribution"] = (
            "the derivative adds the same amount to every date, and the elasticity scales them all"
        )
    if plan.fixed_cost == 0:
        notes["fixed_cost"] = "one-sided and only approximate at 0: even a small fee stops trades"
    else:
        notes["fixed_cost"] = "a fee can make any derivative rough"
    return {name: notes[name] for name in values if name in notes}


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.where(bottom != 0, top / np.where(bottom != 0, bottom, 1), 0) + 0.0
