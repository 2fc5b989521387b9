"""The value V = min E[(W - gamma/2)^2] with costs, and its derivatives in reverse mode.

V is a minimum over strategies, so by the envelope theorem its derivative is that of the recursion
with the strategy held still. Only a control on a bound moves, with its bound, and so does the edge
at which the cap forces a fee.
"""

import functools
from typing import Any

import equinox as eqx
import equinox.internal as eqxi
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxmv import _loops
from jaxmv._jit import standard_promotion
from jaxmv.problem import Market
from jaxmv.problem.padding import PaddedPlan, Scalar
from jaxmv.schemes.arrays import with_tangent
from jaxmv.schemes.calendar import Guide, money, outlook
from jaxmv.schemes.holdings.columns import Columns
from jaxmv.schemes.holdings.dates import Date
from jaxmv.schemes.holdings.discretisation import Discretisation
from jaxmv.schemes.holdings.fields import SHORTFALL_SQUARED
from jaxmv.schemes.holdings.recursion import Stage, calendar, horizon, step
from jaxmv.schemes.holdings.solver import FINE, Method, discretised, first_trade

# Reverse mode keeps every date's table up to this many numbers, and beyond that only checkpoints.
MOST_KEPT = 80_000_000

Day = tuple[Array, Date, Columns]
"""Whether the date is within the plan, and what its step needs."""


@standard_promotion()
def value(market: Market, plan: PaddedPlan, gamma: Scalar, level: int) -> tuple[Scalar, Scalar]:
    """V in money squared, and the first stock weight, which follows the minimum of today's V."""
    method, guide = (
        Method(level, costs=True, homogeneous=False),
        Guide(money(market, plan), outlook(market, plan)),
    )
    grid, dates, unit = discretised(market, plan, guide, gamma, FINE, method, fields=1)
    days = calendar(grid, dates)
    start = horizon(grid, *jax.tree.map(lambda x: x[plan.count - 1], days))
    days = jax.tree.map(lambda x: x[::-1], (plan.periods_left[:-1] > 0, *days))
    if plan.capacity * start.post.table.coefficients.size <= MOST_KEPT:
        first = _recursion(grid, start, days)
    else:
        first = _checkpointed(grid, start, days)
    fields, weight = first_trade(plan, grid, first.post, unit / first.post.date.stretch[None])
    return unit**2 * fields[SHORTFALL_SQUARED, 0], weight[0]


def _recursion(grid: Discretisation, start: Stage, days: Day) -> Stage:
    """The first date's stage, from one pass for its values and one for its derivatives.

    The second redoes each step from what the first kept, and skips the search. Differentiating the
    first instead would move each of its constants into a kernel of its own, to be compiled.
    """
    still_grid, *still = lax.stop_gradient((grid, start, days))

    def values(later: Stage, day: Day) -> tuple[Stage, Any]:
        stage = _loops.when(day[0], functools.partial(step, still_grid), later, *day[1:])
        return stage, (later, stage.trades.cell)

    @functools.partial(jax.checkpoint, prevent_cse=False)
    def derivatives(later: Stage, inputs: tuple[Day, tuple[Stage, Array]]) -> tuple[Stage, None]:
        day, (known, cell) = inputs
        later = _valued_as(known, later)
        return _loops.when(day[0], functools.partial(step, grid), later, *day[1:], cell), None

    first, kept = _loops.scan(values, *still)
    return _valued_as(first, _loops.scan(derivatives, start, (days, kept))[0])


def _valued_as(known: Stage, stage: Stage) -> Stage:
    """`stage` with the values of `known`, which are the same. Its own need then not be computed."""

    def leaf(known: Array, x: Array) -> Array:
        return with_tangent(known, jnp.ones_like(x), x) if eqx.is_inexact_array(x) else known

    return jax.tree.map(leaf, known, stage)


def _checkpointed(grid: Discretisation, start: Stage, days: Day) -> Stage:
    """The same, in memory that grows with the square root of the number of dates."""

    def turn(later: Stage, day: Day) -> tuple[Stage, None]:
        return _loops.when(day[0], functools.partial(step, grid), later, *day[1:]), None

    return eqxi.scan(turn, start, days, kind="checkpointed")[0]
