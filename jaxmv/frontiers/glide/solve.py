"""From a user's problem to the best path's shares and figures: checks, refinement and warnings."""

from typing import NamedTuple

import numpy as np

from jaxmv.frontiers import status
from jaxmv.frontiers.glide.aim import Aim, Trial
from jaxmv.frontiers.glide.allowed import allowed
from jaxmv.frontiers.glide.grids import PathGrids
from jaxmv.frontiers.glide.rows import best_rows
from jaxmv.frontiers.glide.search import best_path
from jaxmv.frontiers.glide.track import Track
from jaxmv.frontiers.grid import Grid, as_grid, settings
from jaxmv.frontiers.points import padded_problem
from jaxmv.frontiers.query import Kind, Query
from jaxmv.frontiers.traits import traits
from jaxmv.problem import Market, Plan
from jaxmv.problem.model import with_fields
from jaxmv.problem.objectives import Objective, TimeConsistent
from jaxmv.problem.objectives.checks import check_objective
from jaxmv.problem.objectives.reach import growth_factors
from jaxmv.problem.padding import as_float, padded
from jaxmv.problem.rules import ArgumentError

# Each step of the climb projects on a dense matrix with a row and a column for each date.
MOST_DATES = 1000


class Options(NamedTuple):
    """Limits on a path's shape."""

    never_rises: bool
    max_change: float | None


def solve_path(
    market: Market, plan: Plan, query: Query, grid: Grid | None, options: Options
) -> tuple[np.ndarray, dict[str, float]]:
    """The shares by date, and the figures that apply."""
    grid, value = as_grid(grid), float(query.values)
    _require_suited(market, plan, query.objective, grid)
    # Of the objectives in the two moments, this one's grid needs no target.
    objective = TimeConsistent(1.0) if query.objective.QUADRATIC else query.objective
    objective = objective.at(value) if query.kind is Kind.OBJECTIVE else objective
    aim = Aim.of(query.kind, value, objective)

    track, (least, most) = None, np.asarray(plan.share_range, float)
    if market.funds is not None:
        by_turnover = options.max_change is not None or market.funds.portfolios is not None
        track = Track.of(market.funds.menu, float(plan.dt), by_turnover)
        most = np.full_like(most, track.knots[-1])
    elif objective.NEEDS_POSITIVE_WEALTH:  # a fixed share that borrows can end in debt
        most = np.minimum(most, 1)
    limits = allowed(least, most, float(plan.dt), *options)
    search = best_rows if market.funds and market.funds.portfolios else best_path

    known = traits(market, plan, objective)
    problem = padded_problem(with_fields(market, borrow_rate=market.loan_rate), plan, objective)
    tried = settings(Grid(level=grid.level, rtol=grid.rtol), market, plan, query, known)
    best: tuple[float, int, Trial] | None = None
    for level in sorted({x.level for x in tried})[: None if grid.rtol else 2]:
        grids = PathGrids(problem, known, level, track)
        found = search(aim, limits, grids)
        error = grids.error(found, grid.rtol is not None)
        if best and error >= best[0]:  # rounding has taken over
            break
        best = error, level, found
        rough = objective.IS_CHANCE and bool(grids.guide.largest_atom > status.POOR)
        if error <= (grid.rtol or status.POOR) or rough:
            break
    assert best is not None
    error, level, found = best

    poor = (error > (grid.rtol or status.POOR)) * status.Status.INACCURATE.value
    status.warn_of(np.array([poor]), as_float(error), market, level, grid.rtol, rough)
    if caution := objective.caution(market, plan):
        status.warn(caution)
    shares = found.path if track is None else track.weights(found.path)
    if query.kind is not Kind.OBJECTIVE:  # the value is then that of a stand-in
        return shares, {x: y for x, y in found.figures.items() if not x.startswith("value")}
    return shares, found.figures


def _require_suited(market: Market, plan: Plan, objective: Objective, grid: Grid) -> None:
    name = type(objective).__name__
    if objective.rewards_spending or objective.FOR_LIFE:
        raise ValueError(
            f"objective={name} chooses what to spend, and a glide path chooses only shares: use "
            "solve, or fix the spending as a negative contribution and aim at final wealth"
        )
    for cost in ("fixed_cost", "proportional_cost"):
        if amount := getattr(plan, cost):
            raise ArgumentError(
                {cost: f"{amount:g}"},
                "cannot go with a glide path, which is solved only with free trading: set it to 0, "
                "or allow for it in the yearly charge",
            )
    if plan.withdraw_surplus:
        raise ValueError(
            "withdraw_surplus=True cannot go with a glide path, which does not look at wealth: "
            "leave it out"
        )
    if not np.isfinite(plan.share_range).all():
        raise ArgumentError(
            {"max_leverage": ""},
            "must be finite for a glide path: give a cap, such as max_leverage=2",
        )
    if plan.periods > MOST_DATES:
        raise ValueError(
            f"periods={plan.periods} is more than the {MOST_DATES:,} dates that a glide path can "
            "have: rebalance once a month or once a year"
        )
    if grid.scheme == "holdings":
        raise ValueError("scheme='holdings' cannot solve for a glide path: leave scheme out")
    check_objective(market, plan, objective)
    if objective.NEEDS_POSITIVE_WEALTH and market.has_cash:
        _require_no_reserve(market, plan, name)


def _require_no_reserve(market: Market, plan: Plan, name: str) -> None:
    """Such an objective sets aside the cash that later withdrawals need, which no share does."""
    dated, needed = padded(plan), 0.0
    lend, loan = growth_factors(market, dated)
    for date in range(plan.periods - 1, -1, -1):
        needed -= float(dated.flows[date + 1])
        needed /= lend if needed > 0 else loan
        if needed > 0 and plan.share_range[1][date] > 0:
            raise ValueError(
                f"objective={name} never risks what later withdrawals need, but any fixed share "
                f"in stock up to date {date} does: aim at a Goal or at MeanShortfall, or use solve"
            )
