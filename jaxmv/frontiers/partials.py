"""One frontier point's derivatives in every parameter, with one of its figures held fixed.

One reverse pass gives the derivatives of mean and std at a fixed gamma. A query that fixes some
other figure q adds the move in gamma that keeps it: d gamma / d x = -(dq / dx) / (dq / d gamma).
"""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmv.frontiers import compiled
from jaxmv.frontiers.query import as_arrays
from jaxmv.problem import Market, Plan
from jaxmv.scheme import derivatives
from jaxmv.scheme.points import money
from jaxmv.scheme.queries import Kind, least_odds

FIGURES = ("mean", "std", "gamma")
# A target within this share of the least odds of all cash is all cash, to rounding.
CORNER = 0.01
# A derivative within this many rounding errors of zero is zero.
ROUNDINGS = 10

_PLAN_PARAMETERS = (
    "horizon",
    "wealth",
    "max_leverage",
    "initial_stock",
    "contribution",
    "fixed_cost",
    "proportional_cost",
)


class Row(NamedTuple):
    """What is found at one point."""

    derivatives: dict[str, np.ndarray]  # of `FIGURES`, by parameter
    corner: bool  # the point is where the frontier leaves all cash
    movable: bool  # gamma can keep the held figure fixed


def row(market: Market, plan: Plan, gamma: Any, held: str, value: float, level: int) -> Row:
    """Differentiate the point at `gamma`, where the figure `held` has this `value`."""
    # Written out in full, plans with and without a spread or a schedule share one program.
    schedule = np.full(plan.periods, plan.contribution, float)
    problem = (
        eqx.tree_at(lambda m: m.borrow_rate, market, market.loan_rate, is_leaf=lambda x: x is None),
        eqx.tree_at(lambda p: p.contribution, plan, schedule),
    )
    static = derivatives.traits(plan)._replace(scales=False, dense=True), level
    arguments = *as_arrays((*problem, gamma), np), np.asarray(held != "gamma")
    partials = jax.tree.map(np.asarray, compiled.call(_partials, static, *arguments))
    found, movable = _hold(partials, held, value)
    if market.borrow_rate is None:
        found["rate"] = found["rate"] + found["borrow_rate"]
    return Row(found, bool(partials.corner), movable)


class _Partials(NamedTuple):
    """Derivatives at one point, by parameter."""

    moments: dict[str, Any]  # of (mean, std) at a fixed gamma, and in "gamma" itself
    all_cash: dict[str, Any]  # of the final wealth from holding only cash
    corner: Any  # whether the point is where the frontier leaves all cash


def _partials(
    market: Market, plan: Plan, gamma: Array, searched: Array, static: tuple[Any, int]
) -> _Partials:
    """The compiled part. The solver's own values are not used, so they are not computed again."""

    def moments(market: Market, plan: Plan, gamma: Array) -> Array:
        points = derivatives.answer(market, plan, gamma[None], Kind.GAMMA, *static).points
        return jnp.concatenate([points.mean, points.std])

    # Nothing moves with gamma on the flat side of all cash, so slopes are read just beyond it.
    amounts = money(market, plan)
    corner = searched & (jnp.abs(amounts.odds(gamma)) < CORNER * least_odds())
    gamma = jnp.where(corner, amounts.gamma(jnp.asarray(least_odds() / 2)), gamma)
    *problem, slopes = jax.jacrev(moments, (0, 1, 2))(market, plan, gamma)
    found = by_name(*problem) | {"gamma": slopes}
    # These two often have no effect at all, and rounding should not suggest one.
    for name, size in (("initial_stock", 1), ("max_leverage", amounts.paid_in)):
        found[name] *= jnp.abs(found[name]) > ROUNDINGS * jnp.finfo(gamma.dtype).eps * size
    all_cash = jax.grad(lambda *problem: money(*problem).all_cash, (0, 1))(market, plan)
    return _Partials(found, by_name(*all_cash), corner)


def _hold(partials: _Partials, held: str, value: float) -> tuple[dict[str, np.ndarray], bool]:
    """Derivatives of (mean, std, gamma) with `held` fixed, and whether gamma can keep it so."""
    moments = {name: x.astype(float) for name, x in partials.moments.items()}
    slopes = moments.pop("gamma")
    if partials.corner:
        # With A for all cash, (mean, std) = (A, 0) + slopes (gamma - 2 A) near here.
        slopes = slopes if slopes[1] > 0 else np.zeros(2)
        response = np.array([1, 0]) - 2 * slopes
        moments = {name: np.multiply.outer(response, x) for name, x in partials.all_cash.items()}

    # The held figure is a combination of (mean, std, gamma): 1 / risk_aversion = gamma - 2 mean.
    if held == "risk_aversion":
        weights, per_unit = np.array([-2.0, 0, 1]), -((1 / value) ** 2)
    else:
        weights, per_unit = np.eye(3)[FIGURES.index(held)], 1.0
    along = np.append(slopes, 1)
    # Where the figure does not move with gamma, rounding must not be taken for a slope.
    movable = bool(abs(weights @ along) > ROUNDINGS * np.finfo(partials.moments["gamma"].dtype).eps)
    along = along / (weights @ along) if movable else np.zeros(3)

    row = {}
    for name, x in moments.items():
        still = np.concatenate([x, 0 * x[:1] if movable else 2 * x[:1]])
        row[name] = still - np.multiply.outer(along, weights @ still)
    return row | {held: along * per_unit}, movable


def by_name(market: Market, plan: Plan) -> dict[str, Any]:
    """Every leaf of a problem, or of a derivative that has its shape."""
    stock = {f.name: getattr(market.stock, f.name) for f in dataclasses.fields(market.stock)}
    rates = {"rate": market.rate, "borrow_rate": market.borrow_rate}
    return stock | rates | {name: getattr(plan, name) for name in _PLAN_PARAMETERS}
