"""`frontier` under `jax.grad`, `jacrev` and `jacfwd`.

One reverse pass gives a point's whole Jacobian, so JAX's transformations see only its product.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array

from jaxmv._jit import standard_promotion, together
from jaxmv.frontiers import jacobian, points, status
from jaxmv.frontiers.execution import Figures
from jaxmv.frontiers.jacobian import Request, Where
from jaxmv.frontiers.lazy_product import lazy_product, would_wait
from jaxmv.frontiers.points import Arguments, Setting
from jaxmv.frontiers.query import Kind, Query, as_arrays
from jaxmv.frontiers.status import LOST
from jaxmv.problem import Market, Plan, check_problem
from jaxmv.problem.objectives.checks import check_objective
from jaxmv.problem.rules import array_library, enforce, is_traced
from jaxmv.schemes.derivatives import Rows


@functools.partial(jax.custom_jvp, nondiff_argnums=(2,))
@functools.partial(jax.jit, static_argnums=2)
@standard_promotion()
def _traced_jacobian(arguments: Arguments, where: Where, request: Request) -> Rows:
    # Inside a loop JAX can drop the rule below. It then stops at `nextafter`, which has none.
    market, plan, objective = arguments = jax.tree.map(lambda x: lax.nextafter(x, x), arguments)
    rows = jacobian.of_points(points.padded_problem(*arguments), where, request)[0]
    valid = points.is_usable(market, plan, Query(request.kind, where.value, objective), None)
    valid &= ~jnp.isnan(where.swept)
    return {name: jnp.where(valid[:, None], row, jnp.nan) for name, row in rows.items()}


@_traced_jacobian.defjvp
def _no_second_derivatives(*_: Any) -> Any:
    raise NotImplementedError(
        "jaxmv.frontier has no second derivatives: take central differences of its gradient, "
        "with steps of a few percent"
    )


def _follows_rules(market: Market, plan: Plan, query: Query) -> bool:
    try:
        check_problem(market, plan)
        check_objective(market, plan, query.objective)
        enforce(
            query.objective.at(query.values), query.objective.RULES * (query.kind is Kind.OBJECTIVE)
        )
    except ValueError:
        return False
    return query.kind is Kind.OBJECTIVE or bool(query.is_sound(np).all())


def _as_concrete(
    arguments: Arguments, values: Any, kind: Kind
) -> tuple[Arguments, np.ndarray] | None:
    """The arguments in NumPy, if they are known and valid, as under `grad` with no `jit`."""
    if is_traced(arguments, values):
        return None
    arguments, values = jax.tree.map(np.asarray, (arguments, values))
    market, plan, objective = arguments
    valid = _follows_rules(market, plan, Query(kind, values, objective))
    return (arguments, values.ravel()) if valid else None


def _shaped(found: Figures, shape: tuple[int, ...]) -> Figures:
    """The figures in the query's shape, and NaN where a point is lost."""
    xp, lost = array_library(found), found["status"] & LOST.value != 0
    hidden = {
        name: x if name == "status" else xp.where(lost, xp.nan, x) for name, x in found.items()
    }
    return {name: x.reshape(shape) for name, x in hidden.items()}


@functools.partial(jax.custom_jvp, nondiff_argnums=(2,))
@standard_promotion()
def differentiable(arguments: Arguments, values: Any, setting: Setting) -> Figures:
    """The points of a query with their derivatives: no refinement, and flags in place of errors."""
    arguments, values = as_arrays((arguments, values))
    return _shaped(points.traced(*arguments, jnp.ravel(values), setting), values.shape)


@jax.jit
@standard_promotion()
def _product(
    rows: Rows, aversion: Array, moves: list[Array], own: Array | None
) -> tuple[Figures, Array]:
    """The Jacobian times the tangents of the parameters and the query's `own`, and all of those."""
    terms = [jnp.broadcast_to(x.ravel(), (aversion.size, x.size)) for x in moves]
    tangent = jnp.concatenate(terms + ([] if own is None else [own.reshape(-1, 1)]), axis=1)
    moved = {n: jnp.sum(row * tangent, axis=1).reshape(aversion.shape) for n, row in rows.items()}
    if "gamma" in moved:
        slope = -(jnp.where(jnp.isinf(aversion), 0, aversion) ** 2)
        moved["risk_aversion"] = slope * (moved["gamma"] - 2 * moved["mean"])
    return moved, tangent


def _of_moving(row: Any, arguments: Arguments, request: Request, moving: list[bool]) -> Any:
    """A figure's derivatives in the leaves that are `moving`, of which the query's is the last."""
    leaves = zip(jacobian.by_leaf(row, arguments, request), moving, strict=True)
    kept = [x.reshape(len(row), -1) for x, moves in leaves if moves]
    return array_library(row).concatenate(kept, axis=1)


@standard_promotion()
def _late_rows(names: list[str], request: Request, moving: list[bool], known: Any) -> Array:
    """Those of the figures that the first pass left out, on a leading axis."""
    arguments, values = as_arrays(known)
    if concrete := _as_concrete(arguments, values, request.kind):
        rows: Any = jacobian.concrete(*concrete, request, {})[0]
    else:
        rows = _traced_jacobian(arguments, jacobian.found_at({}, jnp.ravel(values)), request)
    return jnp.stack([_of_moving(rows[name], arguments, request, moving) for name in names])


@standard_promotion()
def _jvp(setting: Setting, primals: Any, tangents: Any) -> tuple[Figures, Figures]:
    (arguments, values), kind = as_arrays(primals), setting.kind
    if setting.known.fee:
        status.warn(
            "with a fixed cost, derivatives can be rough: jaxmv.sensitivities gives an error "
            "estimate for each of them"
        )
    *moves, own = (None if isinstance(x, SymbolicZero) else x for x in jax.tree.leaves(tangents))
    moving = [x is not None for x in (*moves, own)]
    whole = jacobian.request(arguments, moving[:-1], kind, setting.known, setting.level)
    # At a given gamma the derivatives need nothing of the values. Under `jit` those are then
    # computed only if they are used, and otherwise both are computed at once.
    apart = kind in (Kind.GAMMA, Kind.OBJECTIVE) and not arguments[2].SEEKS_THRESHOLD
    # The other figures take most of the work, and are seldom differentiated.
    chief = arguments[2].CHIEF
    defers = apart and chief is not None and jax.sharding.get_abstract_mesh().empty
    defers = defers and would_wait(next(x for x in (*moves, own) if x is not None))
    request = whole._replace(chief_only=defers)
    if known := _as_concrete(arguments, values, kind):
        arguments, flat = known
        solve = functools.partial(points.concrete, *arguments, flat, setting)
        slopes = functools.partial(jacobian.concrete, arguments, flat, request)
        if apart:
            (rows, std), found = together(functools.partial(slopes, {}), solve)
        else:
            rows, std = slopes(found := solve())
        jacobian.warn_if_apart(found, std, setting.level)
        lost = found["status"][:, None] & LOST != 0
        rows = {name: np.where(lost, np.nan, row) for name, row in rows.items()}
        found = jax.device_put(_shaped(found, values.shape))
    else:  # the gamma of a lost point is NaN, and so then are its derivatives
        found = differentiable(arguments, values, setting)
        where = jax.tree.map(jnp.ravel, jacobian.found_at({} if apart else found, values))
        rows = _traced_jacobian(arguments, where, request)

    late = [name for name in rows if defers and name not in (chief or ()) and name in found]
    rows = {
        n: _of_moving(x, arguments, request, moving)
        for n, x in rows.items()
        if n in found and n not in late
    }
    given = [x for x in moves if x is not None]
    moved, tangent = _product(rows, found.get("risk_aversion", values), given, own)
    if late:
        late_rows = functools.partial(_late_rows, late, whole, moving)
        each = jnp.broadcast_to(tangent, (len(late), *tangent.shape))
        products = lazy_product(late_rows, (arguments, values), each).reshape(-1, *values.shape)
        moved |= dict(zip(late, products, strict=True))
    zero = {name: SymbolicZero(jax.typeof(x).to_tangent_aval()) for name, x in found.items()}
    return found, {name: moved.get(name, zero[name]) for name in found}


differentiable.defjvp(_jvp, symbolic_zeros=True)
