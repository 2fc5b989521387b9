"""A fund's own strategy: a share in stock for each date, or a function of date and wealth."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxmv.problem import Market, Plan, check_problem
from jaxmv.problem.rules import ArgumentError, as_parameter, shown
from jaxmv.strategies.portfolios import as_mixes
from jaxmv.strategies.solved import require_concrete
from jaxmv.strategies.spending import SpendingRule, check_rule


@dataclasses.dataclass(frozen=True, eq=False)
class CustomStrategy:
    """Trade to a share of your choosing on every date, as `ConstantMix` does to its one share.

    The share is held within the plan's `stock_bounds` and cap, and the outcome notes if they bind.

    Args:
        market, plan: the problem.
        shares: one share in stock a date (0.6 for 60%), or a JAX function `shares(period, wealth)`
            that returns one. Both arguments are traced scalars: the date, counted from 0, and
            stock plus cash after that date's contribution and spending. With funds, each is a row
            with a share for every fund; a table's columns may be the funds' names.
        spending: a `SpendingRule`. With none, a plan that has `spending` spends its least.
        name: its heading in tables and figures.
    """

    market: Market
    plan: Plan
    shares: ArrayLike | Callable[[jax.Array, jax.Array], Any]
    spending: SpendingRule | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        check_problem(self.market, self.plan)
        check_rule(self.spending, self.plan)
        if not isinstance(self.name, str | None):
            raise TypeError(f"name={shown(self.name)} must be text")
        funds = self.market.funds
        if callable(self.shares):
            _check_function(self.shares, (len(funds.names),) if funds else ())
        elif funds:
            table = as_mixes("shares", self.shares, funds, self.plan.periods)
            object.__setattr__(self, "shares", table)
        else:
            object.__setattr__(self, "shares", _as_shares(self.shares, self.plan))

    def __str__(self) -> str:
        if self.name:
            return self.name
        return "Own strategy" if self.spending is None else f"{self.spending}, own shares"


def _as_shares(value: Any, plan: Plan) -> np.ndarray:
    require_concrete("shares", value)
    shares, cap = np.array(as_parameter("shares", value), float), float(plan.max_leverage)
    if shares.shape != (plan.periods,):
        raise ValueError(
            f"shares has shape {shares.shape} but periods={plan.periods}: give one share a date, "
            "or a function of (period, wealth). For a single share, use jaxmv.ConstantMix"
        )
    if not (sound := (shares >= 0) & (shares <= cap) & (shares < np.inf)).all():
        raise ArgumentError(
            {"shares": f"{shares[~sound][0]:g} (on date {sound.argmin()})"},
            f"must be a finite share from 0 to the plan's max_leverage={cap:g} "
            "(0.6 for 60% in stock)",
        )
    shares.flags.writeable = False
    return shares


def _check_function(function: Callable[..., Any], shape: tuple[int, ...]) -> None:
    try:
        share = jax.eval_shape(lambda *x: jnp.asarray(function(*x), float), np.int32(0), 1.0)
    except (TypeError, IndexError) as error:  # JAX's complaints about tracers are of these kinds
        raise TypeError(
            "shares must be a JAX function of (period, wealth) that returns a number: use "
            "jnp.where in place of if, and jnp.asarray(table)[period] to look up a date. "
            f"It raised {type(error).__name__}: {str(error).partition(chr(10))[0]}"
        ) from error
    if share.shape != shape:
        wanted = f"a share of each of {shape[0]} funds" if shape else "one share"
        raise ValueError(
            f"shares returns shape {share.shape}, but must return {wanted} for one date and wealth"
        )
