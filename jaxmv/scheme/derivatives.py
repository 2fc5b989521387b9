"""True derivatives of frontier points, and the choice of method when a plan is traced.

A point at a given gamma is differentiated through the sweep on the fine grid. A point that was
searched for adds the move in gamma that keeps its query met, by the implicit function theorem.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox.internal as eqxi
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array

from jaxmv.problem import Market, Plan
from jaxmv.problem.rules import is_concrete
from jaxmv.scheme import queries
from jaxmv.scheme.arrays import divide
from jaxmv.scheme.domain import outlook
from jaxmv.scheme.points import FINE, Method, Moments, moments, money, swept
from jaxmv.scheme.queries import Answer, Kind, Settled, Values
from jaxmv.scheme.setting import Costs


class Traits(NamedTuple):
    """What decides the method. Each is None if it depends on a traced value."""

    costs: bool | None
    scales: bool | None


def _spoilers(plan: Plan) -> tuple[list[Any], list[Any]]:
    """Conditions of which any one means costs, and of which any one stops the plan from scaling."""
    fee, share, flows = plan.fixed_cost != 0, plan.proportional_cost != 0, plan.contribution != 0
    ruinous = (
        share
        if _known([share]) is False
        else plan.proportional_cost * plan.initial_stock >= plan.wealth
    )
    return [fee, share], [fee, flows if isinstance(flows, bool) else flows.any(), ruinous]


def _known(conditions: list[Any]) -> bool | None:
    """Whether any condition holds, or None if that depends on a traced one."""
    result: bool | None = False
    for condition in conditions:
        try:
            if condition:
                return True
        except jax.errors.ConcretizationTypeError:
            result = None
    return result


def traits(plan: Plan) -> Traits:
    """Read the traits from those values that are known now."""
    # A concrete JAX array would be traced by any operation on it under a caller's jit.
    plan = jax.tree.map(lambda leaf: np.asarray(leaf) if is_concrete(leaf) else leaf, plan)
    costs, unscaled = map(_known, _spoilers(plan))
    return Traits(costs, None if unscaled is None else not unscaled)


def _by_method(
    run: Callable[[Method], Any], plan: Plan, known: Traits, level: int, free: Costs, many: bool
) -> Any:
    """Run the cheapest method that is right, deciding at run time what is not known before."""
    # Under vmap the whole batch takes one branch, instead of both.
    costs, unscaled = (eqxi.unvmap_any(jnp.stack(found).any()) for found in _spoilers(plan))

    def with_costs() -> Any:
        return run(Method(level, Costs.FULL, bool(known.scales)))

    def without_costs() -> Any:
        if known.scales is not None or not many:
            return run(Method(level, free, bool(known.scales)))
        shared, separate = (functools.partial(run, Method(level, free, s)) for s in (True, False))
        return lax.cond(unscaled, separate, shared)

    if known.costs is None:
        return lax.cond(costs, with_costs, without_costs)
    return with_costs() if known.costs else without_costs()


@functools.partial(jax.custom_jvp, nondiff_argnums=(3, 4, 5))
def answer(
    market: Market, plan: Plan, query: Values, kind: Kind, known: Traits, level: int
) -> Answer:
    """`queries.answer`, for traced arguments and with derivatives."""
    run = functools.partial(queries.answer, market, plan, jnp.int32(kind), query)
    return _by_method(run, plan, known, level, Costs.NONE, query.size > 1 or kind >= Kind.MEAN)


def _smooth_answer(
    market: Market, plan: Plan, query: Values, kind: Kind, solved: Answer, method: Method
) -> Settled:
    """A function with the answer's first derivatives."""
    amounts, method = money(market, plan), method._replace(sharp=market.borrow_rate is not None)
    still = lax.stop_gradient((market, plan, amounts))
    odds, grid_odds = solved.odds, solved.grid_odds
    if kind < Kind.MEAN:  # not from `solved`, which a caller who wants no values then never runs
        odds = amounts.odds(queries.given_gamma(market, plan, amounts, kind, query))
        moves = queries.has_premium(market) & (odds > queries.least_odds())
        odds = jnp.where(moves, odds, queries.least_odds())
        widest = jnp.maximum(jnp.max(odds), outlook(market, plan).boldest)
        grid_odds = lax.stop_gradient(jnp.full_like(odds, widest) if method.scales else odds)

    def with_slopes(odds: Values, grid_odds: Values) -> tuple[Moments, Moments | None]:
        gamma = amounts.gamma(odds)
        result = swept(market, plan, gamma[0], grid_odds[0], FINE, method)
        found = moments(market, plan, result, gamma, method)
        if kind < Kind.MEAN:
            return found, None

        def at(odds: Values) -> Moments:
            gamma, again = still[2].gamma(odds), lax.stop_gradient(result)
            if not method.scales:
                again = swept(*still[:2], gamma[0], grid_odds[0], FINE, method)
            return moments(*still[:2], again, gamma, method)._replace(on_edge=jnp.zeros_like(odds))

        return found, jax.jvp(at, (odds,), (jnp.ones_like(odds),))[1]

    if method.scales:
        found, slopes = with_slopes(odds, grid_odds)
    else:
        found, slopes = queries.each_gamma(with_slopes, (odds, grid_odds))

    if slopes is not None:
        miss = queries.figure(kind, amounts.gamma(odds), found.mean, found.std, amounts.all_cash)
        miss -= queries.wanted(kind, query, amounts.all_cash)
        slope = queries.figure(kind, 2 * still[2].paid_in, slopes.mean, slopes.std, jnp.zeros(()))
        shift = divide(
            lax.stop_gradient(miss) - miss, slope, (slope != 0) & ~queries.at_least_odds(odds)
        )
        odds += shift
        found = found._replace(
            mean=found.mean + slopes.mean * shift,
            std=found.std + slopes.std * shift,
            stock_weight=found.stock_weight + slopes.stock_weight * shift,
        )
    return queries.settle(market, plan, amounts, kind, query, odds, found)


def _answer_jvp(
    kind: Kind, known: Traits, level: int, primals: Any, tangents: Any
) -> tuple[Answer, Answer]:
    solved = answer(*primals, kind, known, level)
    leaves, tree = jax.tree.flatten(primals)
    moving = {
        k: t for k, t in enumerate(jax.tree.leaves(tangents)) if not isinstance(t, SymbolicZero)
    }
    _, moves, _ = jax.tree.unflatten(tree, [k in moving for k in range(len(leaves))])

    # A cost or a contribution that is zero still has a derivative, which the fastest method lacks.
    free = Costs.MARGINAL if moves.fixed_cost or moves.proportional_cost else Costs.NONE
    if moves.fixed_cost or moves.contribution:
        known = known._replace(scales=False)

    def smooth(changed: dict[int, Array]) -> Settled:
        market, plan, query = jax.tree.unflatten(
            tree, [changed.get(k, leaf) for k, leaf in enumerate(leaves)]
        )
        run = functools.partial(_smooth_answer, market, plan, query, kind, solved)
        return _by_method(run, lax.stop_gradient(plan), known, level, free, query.size > 1)

    _, change = jax.jvp(smooth, ({k: leaves[k] for k in moving},), (moving,))
    none = jax.tree.map(lambda x: SymbolicZero(jax.typeof(x).to_tangent_aval()), solved)
    points = none.points._replace(
        mean=change.mean, std=change.std, stock_weight=change.stock_weight
    )
    return solved, none._replace(gamma=change.gamma, points=points)


answer.defjvp(_answer_jvp, symbolic_zeros=True)
