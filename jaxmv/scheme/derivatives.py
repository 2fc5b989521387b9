"""True derivatives of frontier points, and the choice of method when a plan is traced.

A point at a given gamma is differentiated through the sweep on the fine grid. A point that was
searched for adds the move in gamma that keeps its query met, by the implicit function theorem.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox.internal as eqxi
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array

from jaxmv._xla.whole import REMEMBERED, Map, linear, whole
from jaxmv.problem import Market, Plan
from jaxmv.problem.rules import is_concrete
from jaxmv.scheme import given, queries, searched
from jaxmv.scheme.arrays import divide
from jaxmv.scheme.points import FINE, Method, Moments, money
from jaxmv.scheme.queries import Answer, Kind, Values
from jaxmv.scheme.setting import Costs
from jaxmv.scheme.solver import Solver


class Traits(NamedTuple):
    """What decides the method. Each is None if it depends on a traced value."""

    costs: bool | None
    scales: bool | None
    dense: bool = False  # derivatives get more cash columns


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
@jax.jit(static_argnums=(3, 4, 5))  # so that its derivative need not trace it again
def answer(
    market: Market, plan: Plan, query: Values, kind: Kind, known: Traits, level: int
) -> Answer:
    """The answer to any kind of query, for traced arguments and with derivatives."""
    solve = given.answer if kind < Kind.MEAN else searched.answer
    many = query.size > 1 or kind >= Kind.MEAN

    def by_method(market: Market, plan: Plan, query: Values) -> Answer:
        run = functools.partial(solve, market, plan, jnp.int32(kind), query)
        return _by_method(run, plan, known, level, Costs.NONE, many)

    return whole(by_method, market, plan, query)


def _smooth_answer(
    market: Market, plan: Plan, query: Values, odds: Any, kind: Kind, method: Method
) -> tuple[Values, ...]:
    """Gamma, mean, std and stock weight, as a function with the answer's first derivatives.

    If gamma was searched for, `odds` are where that search ended.
    """
    if kind < Kind.MEAN:
        gamma, found = given.on_grid(market, plan, kind, query, FINE, method)
        return gamma, *found[:3]

    amounts = money(market, plan)
    fixed = lax.stop_gradient(amounts)

    def with_slopes(odds: Values) -> tuple[Moments, tuple[Values, ...]]:
        """The points, and the derivatives of their figures in the odds."""
        solve = Solver(market, plan, jnp.max(odds), FINE, method)
        again = lax.stop_gradient(solve)
        _, slopes = jax.jvp(
            lambda odds: again(fixed.gamma(odds))[:3], (odds,), (jnp.ones_like(odds),)
        )
        return solve(amounts.gamma(odds)), slopes

    found, slopes = with_slopes(odds) if method.scales else queries.each_gamma(with_slopes, (odds,))

    miss = searched.figure(kind, amounts.gamma(odds), found.mean, found.std, amounts.all_cash)
    miss -= searched.wanted(kind, query, amounts.all_cash)
    slope = searched.figure(kind, 2 * fixed.paid_in, slopes[0], slopes[1], 0.0)
    shift = divide(
        lax.stop_gradient(miss) - miss, slope, (slope != 0) & ~queries.at_least_odds(odds)
    )
    mean, std, weight = (x + dx * shift for x, dx in zip(found[:3], slopes, strict=True))
    found = found._replace(mean=mean, std=std, stock_weight=weight)
    return tuple(searched.settled(market, plan, amounts, kind, query, odds + shift, found)[:4])


@functools.lru_cache(REMEMBERED)
def _derivatives(
    tree: Any, places: tuple[int, ...], kind: Kind, known: Traits, level: int, free: Costs
) -> tuple[Map, Map]:
    """Forward and reverse mode for `_smooth_answer`, in the leaves of `tree` at these places."""

    def derivative(reverse: bool, leaves: Sequence[Array], seeds: Sequence[Array]) -> list[Array]:
        def by(method: Method) -> list[Array]:
            method = method._replace(for_derivatives=True, dense=known.dense)

            def smooth(*moved: Array) -> tuple[Values, ...]:
                changed = dict(enumerate(leaves)) | dict(zip(places, moved, strict=True))
                market, plan, query, searched_to = jax.tree.unflatten(tree, changed.values())
                return _smooth_answer(market, plan, query, searched_to, kind, method)

            at = tuple(leaves[k] for k in places)
            if reverse:
                return list(jax.vjp(smooth, *at)[1](tuple(seeds)))
            return list(jax.jvp(smooth, at, tuple(seeds))[1])

        _, plan, query, _ = jax.tree.unflatten(tree, leaves)
        return _by_method(by, plan, known, level, free, query.size > 1)

    return functools.partial(derivative, False), functools.partial(derivative, True)


def _answer_jvp(
    kind: Kind, known: Traits, level: int, primals: Any, tangents: Any
) -> tuple[Answer, Answer]:
    solved = answer(*primals, kind, known, level)
    # A given gamma needs nothing of `solved`, which is then run only if values are wanted.
    searched_to = solved.odds if kind >= Kind.MEAN else None
    leaves, tree = jax.tree.flatten((*primals, searched_to))
    moving = {
        k: t for k, t in enumerate(jax.tree.leaves(tangents)) if not isinstance(t, SymbolicZero)
    }
    places = tuple(moving)
    _, moves, *_ = jax.tree.unflatten(tree, [k in places for k in range(len(leaves))])

    # A cost or a contribution that is zero still has a derivative, which the fastest method lacks.
    free = Costs.MARGINAL if moves.fixed_cost or moves.proportional_cost else Costs.NONE
    if moves.fixed_cost or moves.contribution:
        known = known._replace(scales=False)
    # A risk aversion fixes the shortfall, which a high Sharpe ratio makes far less than the gain.
    if kind == Kind.RISK_AVERSION:
        known = known._replace(dense=True)

    forward, backward = _derivatives(tree, places, kind, known, level, free)
    none = jax.tree.map(lambda x: SymbolicZero(jax.typeof(x).to_tangent_aval()), solved)
    types = [none.gamma.aval] * 4
    gamma, mean, std, weight = linear(forward, backward, leaves, list(moving.values()), types)
    found = none.points._replace(mean=mean, std=std, stock_weight=weight)
    return solved, none._replace(gamma=gamma, points=found)


answer.defjvp(_answer_jvp, symbolic_zeros=True)
