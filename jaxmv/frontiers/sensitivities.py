"""`sensitivities`: how frontier points move with every parameter of the market and the plan."""

from typing import Any

import numpy as np
from jaxtyping import ArrayLike

from jaxmv.frontiers import partials, status
from jaxmv.frontiers.cautions import notes_on, rough_derivatives
from jaxmv.frontiers.derivative_table import Sensitivities
from jaxmv.frontiers.frontier import from_solved, prepared
from jaxmv.frontiers.grid import Grid
from jaxmv.frontiers.query import Kind, as_arrays
from jaxmv.frontiers.refinement import Progress, solve_concrete
from jaxmv.problem import Market, Plan
from jaxmv.problem.objectives import Objective
from jaxmv.problem.rules import is_traced

# Points times dates. Each takes a derivative in its own contribution; this many take about an hour.
MAX_POINT_DATES = 1_000_000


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
    objective: Objective | None = None,
    expected_shortfall: ArrayLike | None = None,
) -> Sensitivities:
    """Differentiate the figures of frontier points in every parameter, with error estimates.

    What the query gives is held fixed, and the strategy is optimised anew. With no query, the
    points are the default frontier's, and each one's mean or weight is held. The arguments, errors
    and warnings are those of `frontier`, but all values must be concrete: under `jit` or `vmap`,
    apply `jax.grad` to `frontier`, which gives the same numbers.

    A warning and `notes` name the parameters whose derivatives are uncertain by more than 3%.
    """
    asked = {"gamma": gamma, "mean": mean, "std": std, "risk_aversion": risk_aversion}
    query, tried = prepared(
        market, plan, grid, objective, expected_shortfall=expected_shortfall, **asked
    )
    if is_traced(market, plan, query.objective, query.values):
        raise TypeError(
            "sensitivities needs concrete values for market, plan and the query: "
            "under jit, vmap or grad, apply jax.grad to jaxmv.frontier"
        )
    count, shape, aim = query.values.size, query.values.shape, query.objective
    if count * plan.periods > MAX_POINT_DATES:
        raise ValueError(
            f"{query.name} has {count:,} values, and with periods={plan.periods} the limit is "
            f"{MAX_POINT_DATES // plan.periods:,}: split it"
        )
    report = progress or (lambda done, total: None)
    report(0, count)
    given = partials.parameters(market, plan, aim, tried[0].known.only_wealth)
    given["contribution"] = np.broadcast_to(given["contribution"], plan.periods)
    kind = query.kind
    if kind is Kind.DEFAULT:
        kind = Kind.MEAN if objective is None else Kind.OBJECTIVE
    derivatives = partials.Partials((market, plan, aim), list(given), kind, tried[0])
    solved = solve_concrete(market, plan, query, tried, None)
    point, found = from_solved(solved, query), solved.figures
    if query.kind is Kind.DEFAULT:
        fixed = found["mean" if objective is None else "weight"]
        query = query._replace(kind=kind, values=fixed.reshape(shape))
    held = None if query.kind is Kind.OBJECTIVE and not aim.SWEPT else query.name

    values, rows = as_arrays(query.values.ravel()), []
    for k in range(count):
        rows.append(derivatives(values[k : k + 1], {n: x[k : k + 1] for n, x in found.items()}))
        report(k + 1, count)

    def stacked(grid: int) -> dict[str, dict[str, np.ndarray]]:
        def joined(of: str, name: str) -> np.ndarray:
            each = np.concatenate([row[grid][of][name] for row in rows]) + 0.0  # no negative zeros
            return each.reshape(shape + each.shape[1:])

        names = {name: name for name in given} | ({held: ""} if held else {})
        return {of: {n: joined(of, key) for n, key in names.items()} for of in aim.FIGURES}

    parameters: dict[str, Any] = {name: float(np.mean(x)) for name, x in given.items()}
    parameters |= {held: query.values.astype(float)[()]} if held else {}
    schedules = {name: x for name, x in given.items() if x.ndim}
    result = Sensitivities(point, held, parameters, {}, stacked(0), stacked(1), schedules)
    notes, rough = notes_on(market, plan, result), rough_derivatives(result)
    for name in parameters:
        if both := [each[name] for each in (rough, notes) if name in each]:
            result.notes[name] = "; ".join(both)
    if rough:
        cause = "trading costs make" if tried[0].known.costs else "the grid leaves"
        status.warn(
            f"{cause} the derivatives in {', '.join(rough)} uncertain by over 3% at level "
            f"{tried[0].level}; read the notes, or use a grid with a higher level="
        )
    return result
