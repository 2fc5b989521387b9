"""The value V = min E[(W - gamma/2)^2] with costs, and its derivatives in reverse mode.

V is a minimum over strategies, so by the envelope theorem its derivative is that of the recursion
with the strategy held still. Only a control on a bound moves, with its bound, and so does the edge
at which the cap forces a fee.
"""

import equinox.internal as eqxi
from jaxtyping import Array

from jaxmv._jit import standard_promotion
from jaxmv.problem import Market
from jaxmv.problem.padding import PaddedPlan, Scalar
from jaxmv.schemes.calendar import Guide, money, outlook
from jaxmv.schemes.dated_loop import Known, back_over_dates, on_date
from jaxmv.schemes.holdings.discretisation import Discretisation
from jaxmv.schemes.holdings.fields import SHORTFALL_SQUARED
from jaxmv.schemes.holdings.recursion import Day, Stage, calendar, horizon, step
from jaxmv.schemes.holdings.solver import FINE, Method, costly_first_trade, discretised

# Reverse mode keeps every date's table up to this many numbers, and beyond that only checkpoints.
MOST_KEPT = 80_000_000


@standard_promotion()
def value(market: Market, plan: PaddedPlan, gamma: Scalar, level: int) -> tuple[Scalar, Scalar]:
    """V in money squared, and the first stock weight, which follows the minimum of today's V."""
    method, guide = (
        Method(level, costs=True, homogeneous=False),
        Guide(money(market, plan), outlook(market, plan)),
    )
    grid, dates, unit = discretised(market, plan, guide, gamma, FINE, method, fields=1)
    days = calendar(grid, dates)
    end = horizon(grid, *on_date(days, plan.count - 1))
    if plan.capacity * end.post.table.coefficients.size <= MOST_KEPT:
        first = back_over_dates(_step, (grid, days), end, plan.count, plan.capacity)
    else:
        first = _checkpointed(grid, days, end, plan)
    fields, weight = costly_first_trade(
        plan, grid, first.post, unit / first.post.date.stretch[None]
    )
    return unit**2 * fields[SHORTFALL_SQUARED, 0], weight[0]


def _step(
    inputs: tuple[Discretisation, Day], later: Stage, date: Array, known: Known | None
) -> Stage:
    """One date. When it is redone for its derivatives, the search is skipped."""
    today, columns = on_date(inputs[1], date)
    return step(inputs[0], later, today, columns, known.state.trades.cell if known else None)


def _checkpointed(grid: Discretisation, days: Day, end: Stage, plan: PaddedPlan) -> Stage:
    """The first date's stage, in memory that grows with the square root of the number of dates."""

    def turn(state: tuple[Array, Stage]) -> tuple[Array, Stage]:
        date, later = state
        return date - 1, _step((grid, days), later, date, None)

    start = plan.count - 1, end
    limit = {"max_steps": plan.capacity, "kind": "checkpointed"}
    return eqxi.while_loop(lambda state: state[0] >= 0, turn, start, **limit)[1]  # type: ignore[arg-type]
