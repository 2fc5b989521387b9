"""The derivatives of a query's points. `jax.grad` and `sensitivities` both come here.

One reverse pass gives a point's whole Jacobian, so JAX's transformations see only a product with
it. With concrete arguments that pass is one compiled program.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from jaxmv import _loops
from jaxmv.frontiers import compiled, points, status
from jaxmv.frontiers.guides import guides
from jaxmv.frontiers.mean_variance import is_straight, least_excess
from jaxmv.frontiers.points import Arguments, Setting
from jaxmv.frontiers.query import Kind, Query, is_traced
from jaxmv.frontiers.status import LOST
from jaxmv.frontiers.traits import Method, Traits
from jaxmv.frontiers.two_grids import Figures
from jaxmv.problem import Market, Plan, check_problem
from jaxmv.problem.objectives import MeanVariance, Shortfall
from jaxmv.problem.objectives.checks import check_objective
from jaxmv.problem.rules import enforce
from jaxmv.schemes import derivatives, holdings, wealth
from jaxmv.schemes.arrays import standard_promotion
from jaxmv.schemes.calendar import Money
from jaxmv.schemes.charge import net_money
from jaxmv.schemes.derivatives import Linear, Problem, Rows, Vector

# A figure whose elasticity in gamma is under this many roundings does not move with it.
_ROUNDINGS = 100
# Nearer to all cash than this `target_excess`, a difference of two probes sees the grid's error.
_STRAIGHT = 3e-3
# A derivative's own grid must find the point to within this share of its std.
_AGREEMENT = 0.03


class Request(NamedTuple):
    """What the compiled Jacobian depends on."""

    kind: Kind
    known: Traits
    level: int
    moving: tuple[bool, ...]  # for each leaf of the arguments


def _method(arguments: Arguments, request: Request, known: Traits) -> Method:
    """A cost, charge or contribution that is zero still has a derivative, and needs its code."""
    if known.costs:
        return holdings.Method(request.level, True, False)
    moves = jax.tree.unflatten(jax.tree.structure(arguments), request.moving)[1]
    return known.wealth_method(request.level)._replace(
        homogeneous=False,
        borrows=known.borrows or (known.levered and moves.charge),
        marginal_costs=(moves.fixed_cost or moves.proportional_cost) and arguments[0].bond is None,
    )


def _near_cash(problem: Problem, at: Vector, request: Request, method: Method) -> Linear:
    """Mean-variance where all cash is allowed, with A its final wealth and g = gamma/2 - A.

    Under the least g that has any digits, each figure is its all-cash value plus g times a slope.
    """
    (market, plan, _), least = problem(at), max(10 * least_excess(), _STRAIGHT)
    totals = jax.value_and_grad(lambda x: tuple(net_money(*problem(x)[:2])), has_aux=True)
    (cash, paid_in), d_cash = totals(at)
    amounts, has_premium = Money(cash, paid_in), market.stock.mu > market.rate
    excess = amounts.target_excess(at[-1])
    near = ~has_premium | (excess < least)
    solved = at.at[-1].set(jnp.where(near, amounts.gamma(least), at[-1]))
    found = derivatives.mean_variance(problem, solved, amounts, method)

    # A search ends on the frontier, so at all cash its derivatives are the limits from there.
    on_line = excess > (-least if request.kind.searches else least * 1e-4)
    on_line &= has_premium & is_straight(amounts, least, found.figures["std"])
    d_gap = (-d_cash).at[-1].add(0.5)
    gains: Figures = found.figures | {
        "mean": found.figures["mean"] - amounts.all_cash,
        "chance_of_ruin": 0,
    }
    lines = {
        n: jnp.where(on_line, x / (least * amounts.paid_in), 0) * d_gap for n, x in gains.items()
    }
    lines["mean"] += d_cash + (d_gap * (excess < -least * 1e-4) if plan.withdraw_surplus else 0)
    share = jnp.maximum(excess / least, 0)
    rows = {
        name: jnp.where(near, lines[name] + jnp.where(on_line, share * (row - lines[name]), 0), row)
        for name, row in found.rows.items()
    }
    return Linear(found.figures | {"std": jnp.where(near, jnp.nan, found.figures["std"])}, rows)


def _mean_variance(
    problem: Problem, at: Vector, value: Array, request: Request, method: Method
) -> Linear:
    if request.known.riskless:
        figures, rows = _near_cash(problem, at, request, method)
    else:
        figures, rows = derivatives.mean_variance(problem, at, net_money(*problem(at)[:2]), method)
    rows["gamma"] = jnp.zeros_like(at).at[-1].set(1)
    if request.kind is Kind.DEFAULT:
        moves = jnp.zeros_like(at)
        if request.known.riskless:
            moves = jax.grad(lambda x: guides(*problem(x)[:2]).default_gammas(jnp, value))(at)
        rows = {name: row.at[-1].set(0) + row[-1] * moves for name, row in rows.items()}
    elif request.kind.searches:
        # 1 / risk_aversion = gamma - 2 mean. If gamma moves nothing, the strategy is held instead.
        inverse = rows["gamma"] - 2 * rows["mean"]
        row = inverse if request.kind is Kind.RISK_AVERSION else rows[request.kind.value]
        movable = jnp.abs(row[-1]) > _ROUNDINGS * jnp.finfo(at.dtype).eps
        per_unit = -1 / value**2 if request.kind is Kind.RISK_AVERSION else 1
        rows = derivatives.held(rows, jnp.where(movable, row, inverse))
        rows = {n: x.at[-1].multiply(jnp.where(movable, per_unit, 0)) for n, x in rows.items()}
    return Linear(figures, rows)


def jacobian(
    arguments: Arguments, values: Array, swept: Array, threshold: Array, request: Request
) -> tuple[Rows, Array]:
    """Each figure's derivatives, [point, parameter], and the std that their own grid finds.

    The parameters are the moving leaves in turn, and last the point's own value in the query.
    `swept` and `threshold` are where each point was found.
    """
    inputs = lax.optimization_barrier((arguments, values, swept, threshold))
    arguments, values, swept, threshold = _loops.varying(inputs, inputs)
    leaves, tree = jax.tree.flatten(arguments)
    flat, unravel = ravel_pytree([x for x, m in zip(leaves, request.moving, strict=True) if m])

    def problem(x: Vector) -> Arguments:
        moved = iter(unravel(x[:-1]))
        mixed = [next(moved) if m else x for x, m in zip(leaves, request.moving, strict=True)]
        market, plan, objective = jax.tree.unflatten(tree, mixed)
        return market, plan, objective.at(x[-1])

    def solve(known: Traits) -> tuple[Rows, Array]:
        method = _method(arguments, request, known)

        def one(point: tuple[Array, Array, Array]) -> tuple[Rows, Array]:
            value, at, objective = point[0], jnp.append(flat, point[1]), arguments[2]
            if isinstance(objective, MeanVariance):
                figures, rows = _mean_variance(problem, at, value, request, method)
                return rows, figures["std"]
            assert isinstance(method, wealth.Method)
            best = point[2] if isinstance(objective, Shortfall) else None
            rows = derivatives.any_objective(problem, at, best, method).rows
            if isinstance(objective, Shortfall):
                rows["weight"] = jnp.zeros_like(at).at[-1].set(request.kind is not Kind.DEFAULT)
            if request.kind is Kind.EXPECTED_SHORTFALL:
                rows = derivatives.held(rows, rows["expected_shortfall"])
            return rows, jnp.full_like(value, jnp.nan)

        return lax.map(one, (values, swept, threshold))

    return points.settled(solve, arguments[1], request.known, values=False)


def found_at(found: Figures | None, values: Any) -> tuple[Any, Any]:
    """The swept parameter and the threshold at which some points were found."""
    found = found or {}
    return found.get("gamma", found.get("weight", values)), found.get("threshold", values)


def prepare(arguments: Arguments, request: Request, *, optimise: bool = True) -> None:
    """Compile `concrete_jacobian`, which can be done while the points are still being found."""
    point = np.zeros(1, jax.dtypes.canonicalize_dtype(float))
    compiled.prepare(jacobian, request, arguments, point, point, point, optimise=optimise)


def concrete_jacobian(
    arguments: Arguments,
    values: np.ndarray,
    found: Figures | None,
    request: Request,
    *,
    optimise: bool = True,
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """`jacobian` for NumPy arrays, by one program for any number of points."""
    solve = functools.partial(compiled.call, jacobian, request, arguments, optimise=optimise)
    return points.CONCRETE.chunked(solve, (values, *found_at(found, values)), 1)


@functools.partial(jax.custom_jvp, nondiff_argnums=(4,))
@functools.partial(jax.jit, static_argnums=4)
@standard_promotion()
def _traced_jacobian(
    arguments: Arguments, values: Array, swept: Array, threshold: Array, request: Request
) -> Rows:
    # Inside a loop JAX can drop the rule below. It then stops at `nextafter`, which has none.
    arguments = jax.tree.map(lambda x: lax.nextafter(x, x), arguments)
    rows = jacobian(arguments, values, swept, threshold, request)[0]
    market, plan, objective = arguments
    valid = points.is_usable(market, plan, Query(request.kind, values, objective), None)
    valid &= ~jnp.isnan(swept)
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


def _shaped(found: Figures, shape: tuple[int, ...], xp: Any) -> Figures:
    """The figures in the query's shape, and NaN where a point is lost."""
    lost = found["status"] & LOST.value != 0
    hidden = {
        name: x if name == "status" else xp.where(lost, xp.nan, x) for name, x in found.items()
    }
    return {name: x.reshape(shape) for name, x in hidden.items()}


@functools.partial(jax.custom_jvp, nondiff_argnums=(2,))
@standard_promotion()
@compiled.uncollected()
def differentiable(arguments: Arguments, values: Any, setting: Setting) -> Figures:
    """The points of a query with their derivatives: no refinement, and flags in place of errors."""
    return _shaped(points.traced(*arguments, jnp.ravel(values), setting), values.shape, jnp)


@jax.jit
@standard_promotion()
def _product(rows: Rows, aversion: Array, moves: list[Array], own: Array | None) -> Figures:
    """The Jacobian times the tangents of the parameters, and the query's `own`."""
    terms = [jnp.broadcast_to(x.ravel(), (aversion.size, x.size)) for x in moves]
    tangent = jnp.concatenate(terms + ([] if own is None else [own.reshape(-1, 1)]), axis=1)
    moved = {
        name: jnp.sum(row[:, : tangent.shape[1]] * tangent, axis=1).reshape(aversion.shape)
        for name, row in rows.items()
    }
    if "gamma" in moved:
        slope = -(jnp.where(jnp.isinf(aversion), 0, aversion) ** 2)
        moved["risk_aversion"] = slope * (moved["gamma"] - 2 * moved["mean"])
    return moved


@standard_promotion()
@compiled.uncollected()
def _jvp(setting: Setting, primals: Any, tangents: Any) -> tuple[Figures, Figures]:
    (arguments, values), kind = primals, setting.kind
    if setting.known.fee:
        status.warn(
            "with a fixed cost, derivatives can be rough: jaxmv.sensitivities gives an error "
            "estimate for each of them"
        )
    *moves, own = (None if isinstance(x, SymbolicZero) else x for x in jax.tree.leaves(tangents))
    request = Request(kind, setting.known, setting.level, tuple(x is not None for x in moves))
    # At a given gamma the derivatives need nothing of the values. Under `jit` those are then
    # computed only if they are used, and otherwise both are computed at once.
    apart = kind in (Kind.GAMMA, Kind.OBJECTIVE) and not isinstance(arguments[2], Shortfall)
    if known := _as_concrete(arguments, values, kind):
        solve = functools.partial(points.concrete, *known[0], known[1], setting)
        slopes = functools.partial(concrete_jacobian, *known, request=request)
        if apart:
            (rows, std), found = compiled.together(functools.partial(slopes, None), solve)
        else:
            _, found = compiled.together(functools.partial(prepare, known[0], request), solve)
            rows, std = slopes(found)
        warn_if_apart(found, std, setting.level)
        lost = found["status"][:, None] & LOST != 0
        rows = {name: np.where(lost, np.nan, row) for name, row in rows.items()}
        found = jax.device_put(_shaped(found, values.shape, np))
    else:  # the gamma of a lost point is NaN, and so then are its derivatives
        found = differentiable(arguments, values, setting)
        at = found_at(None if apart else found, values)
        rows = _traced_jacobian(arguments, *map(jnp.ravel, (values, *at)), request)

    aversion = found.get("risk_aversion", values)
    moved = _product(rows, aversion, [x for x in moves if x is not None], own)
    zero = {name: SymbolicZero(jax.typeof(x).to_tangent_aval()) for name, x in found.items()}
    return found, {name: moved.get(name, zero[name]) for name in found}


def warn_if_apart(found: Figures, std: np.ndarray, level: int) -> None:
    """Warn if the derivatives' own grid does not find the same points."""
    size = np.maximum(found["std"], 0.01 * np.abs(found["mean"]))
    if np.any(np.abs(std - found["std"]) > _AGREEMENT * size):
        status.warn(
            f"the derivatives may be off by more than {_AGREEMENT:.0%}, as their grid at level "
            f"{level} misses the std by that much: pass a Grid with a higher level"
        )


differentiable.defjvp(_jvp, symbolic_zeros=True)
