"""Checks of a market and a plan together, at the solver's entry and under `jit`.

Constructors validate their arguments, but `eqx.tree_at`, optimisers and `vmap` rebuild pytrees
without them, and some limits concern the market and the plan at once.
"""

import dataclasses
import functools
from types import SimpleNamespace

import jax
import numpy as np
from jaxtyping import Array, Bool

from jaxmv.problem import poisson
from jaxmv.problem.market import Market, require_model
from jaxmv.problem.plan import Plan
from jaxmv.problem.rules import Rule, all_hold, as_parameter, enforce, shown

_JOINT_RULES = (
    Rule(
        ("lam", "horizon", "periods"),
        lambda lam, horizon, periods: poisson.within_limit(lam * horizon / periods),
        f"expects more than {poisson.MAX_JUMPS_A_PERIOD:g} jumps between two dates, the most "
        "that the density's series supports: raise periods or lower lam",
    ),
)


def check_problem(market: Market, plan: Plan) -> None:
    """Raise TypeError or ValueError unless this is one valid problem. Traced values pass."""
    if not isinstance(market, Market):
        raise TypeError(f"market={shown(market)} must be a jaxmv.Market(stock, rate)")
    if not isinstance(plan, Plan):
        raise TypeError(f"plan={shown(plan)} must be a jaxmv.Plan(horizon, periods, wealth)")
    require_model(market.stock)
    for part in (market.stock, market, plan):
        # Attributes of a plain namespace are read several times faster than a module's.
        fields = SimpleNamespace(**vars(part))
        for name in () if part is plan else _parameter_names(type(part)):
            value = getattr(fields, name)
            if type(value) is not float and not (value is None and name == "borrow_rate"):
                _require_single(name, value)
        if part is plan:
            plan.require_shapes()
        enforce(fields, part.RULES)
    enforce(_joint(market, plan), _JOINT_RULES)


def is_valid(market: Market, plan: Plan) -> Bool[Array, ""]:
    """Whether the values meet every rule of `check_problem`. Pure JAX, for use under `jit`."""
    verdict = all_hold(_joint(market, plan), _JOINT_RULES)
    for part in (market.stock, market, plan):
        verdict &= all_hold(part, part.RULES)
    return verdict


def _joint(market: Market, plan: Plan) -> SimpleNamespace:
    lam = vars(market.stock).get("lam")
    return SimpleNamespace(lam=lam, horizon=plan.horizon, periods=plan.periods)


@functools.cache
def _parameter_names(kind: type) -> tuple[str, ...]:
    fields = dataclasses.fields(kind)
    return tuple(f.name for f in fields if f.name != "stock" and not f.metadata.get("static"))


def _require_single(name: str, value: object) -> None:
    if not (isinstance(value, jax.Array | np.ndarray) and value.dtype.kind in "iuf"):
        value = as_parameter(name, value)
        if not isinstance(value, float):
            raise TypeError(f"{name}={shown(value)} must be a number or a NumPy or JAX array")
    elif value.ndim > 0:
        raise ValueError(
            f"{name} has shape {value.shape}, but one problem is solved at a time: "
            "map over a batch with jax.vmap or jaxmv.sweep"
        )
