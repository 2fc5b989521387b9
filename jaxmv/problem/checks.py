"""Checks of a market and a plan together, at the solver's entry and under `jit`.

Constructors validate their arguments, but `eqx.tree_at`, optimisers and `vmap` rebuild pytrees
without them, and some limits concern the market and the plan at once.
"""

import dataclasses
import functools
import typing
from types import SimpleNamespace
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Bool

from jaxmv.problem import poisson
from jaxmv.problem.funds import Funds
from jaxmv.problem.market import Market
from jaxmv.problem.model import Model
from jaxmv.problem.plan import Plan
from jaxmv.problem.rules import ArgumentError, Rule, all_hold, as_parameter, enforce, rule, shown

_SERIES_RULES = (
    Rule(
        ("lam", "horizon", "periods"),
        lambda lam, horizon, periods: poisson.within_limit(lam * horizon / periods),
        f"expects more than {poisson.MAX_JUMPS_A_PERIOD:g} jumps between two dates, the most "
        "that the density's series supports: raise periods or lower lam",
    ),
)

_BOND_RULES = (
    rule(
        "max_leverage",
        lambda cap: cap <= 1,
        "cannot go with a bond, as nobody borrows in bonds to buy stock: "
        "lower max_leverage to 1, or give the market a rate in place of the bond",
    ),
)

_FUND_RULES = (
    rule(
        "max_leverage",
        lambda cap: cap == 1,
        "cannot go with funds, whose shares always sum to 1: leave it out, and limit a fund by "
        "its bounds",
    ),
    *(
        rule(
            cost,
            lambda value: value == 0,
            "cannot go with funds, which trade freely: leave it out, or raise the yearly charge",
        )
        for cost in ("fixed_cost", "proportional_cost")
    ),
)


def check_problem(market: Market, plan: Plan) -> None:
    """Raise TypeError or ValueError unless this is one valid problem. Traced values pass."""
    if not isinstance(market, Market):
        raise TypeError(f"market={shown(market)} must be a jaxmv.Market(stock, rate)")
    if not isinstance(plan, Plan):
        raise TypeError(f"plan={shown(plan)} must be a jaxmv.Plan(horizon, periods, wealth)")
    # A plain namespace's attributes are read several times faster than a module's or its methods.
    fields: Any = SimpleNamespace(**vars(plan))
    Market.require_assets(market)
    if market.funds is None:
        _check_part(market.stock)
        _check_part(market)
    Plan.require_shapes(fields)
    enforce(fields, type(plan).RULES)
    if market.funds is not None:
        return _check_funds(market.funds, plan)
    enforce(_dated(market.stock, fields), _SERIES_RULES)
    if market.bond is not None:
        enforce(plan, _BOND_RULES)
        try:
            _check_part(market.bond)
            enforce(_dated(market.bond, plan), _SERIES_RULES)
        except (TypeError, ValueError) as error:
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(f"the bond's {error}") from None


def is_valid(market: Market, plan: Plan) -> Bool[Array, ""]:
    """Whether the values meet every rule of `check_problem`. Pure JAX, for use under `jit`."""
    verdict = all_hold(market, market.RULES) & all_hold(plan, plan.RULES)
    for model in (market.stock, market.bond):
        if model is not None:
            verdict &= all_hold(model, model.RULES) & all_hold(_dated(model, plan), _SERIES_RULES)
    if market.bond is not None:
        verdict &= all_hold(plan, _BOND_RULES)
    if market.funds is not None:
        verdict &= market.funds.is_valid() & all_hold(plan, _FUND_RULES)
    for part in (plan.mortality, plan.partner, plan.partner and plan.partner.mortality):
        if part is not None:
            verdict &= all_hold(part, part.RULES)
    for age, law in plan.lives.each if plan.lives else ():
        verdict &= age >= law.youngest
    return verdict


def _check_funds(funds: Funds, plan: Plan) -> None:
    funds.check()
    for name, axes in funds.AXES.items():
        _require_single(name, getattr(funds, name)[(..., *[0] * axes)][...])
    enforce(plan, _FUND_RULES)
    if plan.stock_bounds is not None:
        raise ArgumentError(
            {"stock_bounds": ""}, "cannot go with funds: give each fund its own bounds instead"
        )
    if not plan.solvency:
        raise ArgumentError({"solvency": "False"}, "cannot go with funds: leave it out")


def _check_part(part: Model | Market) -> None:
    values = vars(part)
    for name, optional in _parameters(type(part)):
        value = values[name]
        if type(value) is not float and not (value is None and optional):
            _require_single(name, value)
    enforce(SimpleNamespace(**values), part.RULES)


def _dated(model: Model, plan: Plan) -> SimpleNamespace:
    return SimpleNamespace(lam=vars(model).get("lam"), horizon=plan.horizon, periods=plan.periods)


@functools.cache
def _parameters(kind: type) -> tuple[tuple[str, bool], ...]:
    """The name of each numeric field, and whether it may be None."""
    assets = ("stock", "bond", "funds") if issubclass(kind, Market) else ()
    return tuple(
        (field.name, field.default is None or type(None) in typing.get_args(field.type))
        for field in dataclasses.fields(kind)
        if not field.metadata.get("static") and field.name not in assets
    )


def _require_single(name: str, value: object) -> None:
    if not (isinstance(value, jax.Array | np.ndarray) and value.dtype.kind in "iuf"):
        value = as_parameter(name, value)
        if not isinstance(value, float):
            raise TypeError(f"{name}={shown(value)} must be a number or a NumPy or JAX array")
    elif value.ndim:
        raise ValueError(
            f"{name} has shape {value.shape}, but one problem is solved at a time: "
            "map over a batch with jax.vmap or jaxmv.sweep"
        )
