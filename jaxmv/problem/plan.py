"""The investor's plan: dates, money, constraints and costs."""

import math
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmv.problem import ranges
from jaxmv.problem.model import with_fields
from jaxmv.problem.mortality import AGE_RULE, ALIVE, Lives, Mortality, Partner, require_life
from jaxmv.problem.rules import (
    ArgumentError,
    Parameter,
    Rule,
    array_library,
    as_parameter,
    enforce,
    finite,
    fraction,
    is_concrete,
    parameter,
    rule,
    shown,
)

MAX_PERIODS = 20_000
"""Enough for every trading day of 79 years."""

MAX_HORIZON = 200.0
"""In years. A longer horizon was most likely typed in months or days."""

SCALARS = (
    "horizon",
    "wealth",
    "max_leverage",
    "initial_stock",
    "fixed_cost",
    "proportional_cost",
    "charge",
)
SCHEDULES = ("contribution", "spending[0]", "spending[1]", "stock_bounds[0]", "stock_bounds[1]")


def _has_money(wealth: Parameter, contribution: Parameter, periods: int) -> Any:
    deposits = contribution * (contribution > 0)
    return wealth + (deposits.sum(-1) if np.ndim(deposits) else deposits * periods) > 0


class Plan(eqx.Module):
    """What the investor starts with, pays in and may do. Money is in any one unit.

    Args:
        horizon: years until wealth is measured.
        periods: number of equally spaced rebalancing dates, the first today and none at the
            horizon. One a year by default; at most 20,000.
        wealth: stock plus cash today. Required; zero or negative if contributions bring money.
        max_leverage: largest ratio of stock to wealth. 1 forbids borrowing; None or inf is no cap.
        solvency: whether an investor whose wealth is gone must sell and stay out of stock.
        initial_stock: the part of `wealth` that is in stock. More than `wealth` means a loan.
        contribution: added to cash on each date; a scalar or one amount a date. Negative is a
            withdrawal.
        withdraw_surplus: whether wealth beyond what secures the target leaves the plan.
        fixed_cost: money paid for each trade.
        proportional_cost: fraction of the amount traded that is paid (0.001 for 0.1%).
        spending: (least, most) to spend on each date, after the contribution; each a scalar or
            one amount a date. `least` is always taken, as debt if need be, and nobody borrows
            for more. A schedule of `periods` + 1 amounts also spends at the horizon. With
            `LifetimeUtility` the least is essentials, and the most may be None.
        stock_bounds: (least, most) share of wealth in stock after each date's trade; each a
            scalar or one share a date. `max_leverage` binds as well.
        charge: a continuous yearly fee on the stock and on positive cash (0.004 for 0.4%).
        age: on the first date. Tables and figures then give ages.
        mortality: a `Gompertz` or a `LifeTable`, for `LifetimeUtility`. Without it, everyone lives
            to the horizon.
        partner: a `Partner`, which makes it a couple's plan.
    """

    horizon: Parameter
    periods: int = eqx.field(static=True)
    wealth: Parameter
    max_leverage: Parameter
    solvency: bool = eqx.field(static=True)
    initial_stock: Parameter
    contribution: Parameter
    withdraw_surplus: bool = eqx.field(static=True)
    fixed_cost: Parameter
    proportional_cost: Parameter
    spending: tuple[Parameter, Parameter] | None
    stock_bounds: tuple[Parameter, Parameter] | None
    charge: Parameter
    age: Parameter
    mortality: Mortality | None
    partner: Partner | None

    RULES: ClassVar[tuple[Rule, ...]] = (
        rule(
            "horizon",
            lambda years: (years > 0) & (years <= MAX_HORIZON),
            f"must be a positive number of years, at most {MAX_HORIZON:g}",
        ),
        finite("wealth"),
        rule("max_leverage", lambda cap: cap > 0, "must be positive, or None for no cap"),
        finite("initial_stock"),
        rule("initial_stock", lambda stock: stock >= 0, "must not be negative: no short sales"),
        finite("contribution"),
        finite("fixed_cost"),
        rule("fixed_cost", lambda cost: cost >= 0, "must not be negative"),
        *fraction("proportional_cost", 0.25, "0.005 for 0.5% of each trade"),
        rule("proportional_cost", lambda cost: cost >= 0, "must not be negative"),
        Rule(
            ("wealth", "contribution", "periods"),
            _has_money,
            "leaves no money in the plan: raise wealth or contribution",
        ),
        *ranges.RULES,
        *fraction("charge", 0.1, "0.004 for 0.4% a year"),
        rule("charge", lambda charge: charge >= 0, "must not be negative"),
        AGE_RULE,
    )

    def __init__(
        self,
        horizon: Parameter,
        periods: int | float | None = None,
        wealth: Parameter = None,
        max_leverage: Parameter | None = 1.0,
        solvency: bool = True,
        initial_stock: Parameter = 0.0,
        contribution: Parameter = 0.0,
        withdraw_surplus: bool = False,
        fixed_cost: Parameter = 0.0,
        proportional_cost: Parameter = 0.0,
        spending: tuple[Parameter, Parameter] | None = None,
        stock_bounds: tuple[Parameter, Parameter] | None = None,
        charge: Parameter = 0.0,
        age: Parameter = None,
        mortality: Mortality | None = None,
        partner: Partner | None = None,
    ) -> None:
        if wealth is None:
            raise TypeError("wealth is missing: give the money held today (0 if there is none yet)")
        self.horizon = as_parameter("horizon", horizon)
        enforce(self, self.RULES[:1])  # the default number of periods rests on the horizon
        self.periods = _one_a_year(self.horizon) if periods is None else _as_periods(periods)
        self.wealth = as_parameter("wealth", wealth)
        cap = math.inf if max_leverage is None else max_leverage
        self.max_leverage = as_parameter("max_leverage", cap)
        self.solvency = _as_switch("solvency", solvency)
        self.initial_stock = as_parameter("initial_stock", initial_stock)
        self.contribution = as_parameter("contribution", contribution)
        self.withdraw_surplus = _as_switch("withdraw_surplus", withdraw_surplus)
        self.fixed_cost = as_parameter("fixed_cost", fixed_cost)
        self.proportional_cost = as_parameter("proportional_cost", proportional_cost)
        self.spending = ranges.as_range("spending", spending)
        self.stock_bounds = ranges.as_range("stock_bounds", stock_bounds)
        self.charge = as_parameter("charge", charge)
        self.age = None if age is None else as_parameter("age", age)
        if isinstance(partner, Partner) and partner.mortality is None:
            partner = with_fields(partner, mortality=mortality)
        self.mortality, self.partner = mortality, partner
        require_schedule_length(self)
        enforce(self, self.RULES)
        require_lives(self)

    @property
    def lives(self) -> Lives | None:
        """Who may die, if there is `mortality`."""
        return None if self.mortality is None else Lives(self.age, self.mortality, self.partner)

    @property
    def states(self) -> int:
        """The number of ways in which someone can be alive: 3 for a couple, and otherwise 1."""
        return 1 if self.partner is None else len(ALIVE)

    @property
    def dt(self) -> Parameter:
        """Years between two dates."""
        return self.horizon / self.periods

    @property
    def schedule(self) -> Float[Array, " periods"]:
        """The contribution on each date."""
        return jnp.broadcast_to(jnp.asarray(self.contribution, float), (self.periods,))

    @property
    def spending_dates(self) -> int:
        """The number of dates with spending: 0, `periods`, or one more for the horizon."""
        if self.spending is None:
            return 0
        return max((self.periods, *(ranges.length(bound) for bound in self.spending)))

    @property
    def spending_range(self) -> Any:
        """Two rows: the least and the most spending on each date and at the horizon, or zero.

        For a concrete plan this and `share_range` are NumPy arrays, with all their digits.
        """
        xp, dates = array_library(self.spending), self.spending_dates
        bounds = [_by_date(bound, dates) for bound in self.spending or (0.0, 0.0)]
        return xp.pad(xp.stack(bounds), ((0, 0), (0, self.periods + 1 - dates)))

    @property
    def share_range(self) -> Any:
        """Two rows: the least and the most share in stock on each date, within the cap."""
        xp = array_library((self.stock_bounds, self.max_leverage))
        bounds = [_by_date(bound, self.periods) for bound in self.stock_bounds or (0.0, math.inf)]
        return xp.minimum(xp.stack(bounds), xp.asarray(self.max_leverage))

    def require_shapes(self) -> None:
        """Raise TypeError or ValueError unless this is one plan, with schedules that fit it."""
        for name in ("spending", "stock_bounds"):
            ranges.require_pair(name, getattr(self, name))
        for name in SCALARS + SCHEDULES:
            value = parameter(self, name)
            if type(value) is not float and not (value is None and "[" in name):  # an unset pair
                _require_single(name, value)
        require_schedule_length(self)
        require_lives(self)
        for path, leaf in jax.tree.leaves_with_path([self.age, self.mortality, self.partner]):
            name = getattr(path[-1], "name", "age")
            _require_single(name, leaf[..., 0] if name == "q" else leaf)


def require_lives(plan: Plan) -> None:
    """Raise TypeError or ValueError unless each life has an age, and a law that covers it."""
    if plan.mortality is not None:
        require_life(plan.age, plan.mortality)
    if (partner := plan.partner) is None:
        return
    if not isinstance(partner, Partner):
        raise TypeError(f"partner={shown(partner)} must be a jaxmv.Partner(age, mortality)")
    if plan.mortality is None:
        raise ArgumentError(
            {"partner": ""}, "needs the first life too: give age=65 and mortality=jaxmv.Gompertz()"
        )
    enforce(partner, partner.RULES)
    require_life(partner.age, partner.mortality)


def _by_date(value: Parameter, dates: int) -> Any:
    xp = array_library(value)
    return xp.broadcast_to(xp.asarray(value, float), (dates,))


def _require_single(name: str, value: Any) -> None:
    if not (isinstance(value, jax.Array | np.ndarray) and value.dtype.kind in "iuf"):
        if not isinstance(as_parameter(name, value), float):
            raise TypeError(f"{name}={shown(value)} must be a number or a NumPy or JAX array")
    elif value.ndim > (name in SCHEDULES):
        hint = ". For a least and a most share in stock, or shares by date, give stock_bounds"
        raise ValueError(
            f"{name} has shape {value.shape}, but one problem is solved at a time: "
            f"map over a batch with jax.vmap or jaxmv.sweep{hint * (name == 'max_leverage')}"
        )


def require_schedule_length(plan: Plan) -> None:
    """Raise ValueError unless every schedule is a scalar or has one value a date."""
    shape = getattr(plan.contribution, "shape", ())
    if shape and shape[-1] != plan.periods:
        raise ArgumentError(
            {"contribution": ""},
            f"has {shape[-1]} amounts but periods={plan.periods}: "
            "give one amount a date, or a single number",
        )
    ranges.require_lengths("spending", plan.spending, plan.periods, at_horizon=True)
    ranges.require_lengths("stock_bounds", plan.stock_bounds, plan.periods, at_horizon=False)


def _one_a_year(horizon: Parameter) -> int:
    if not is_concrete(horizon):
        raise ValueError("periods must be given when horizon is traced: it sets array sizes")
    years = np.unique(horizon)
    if years.size != 1 or not math.isclose(years[0], round(years[0]), rel_tol=1e-9):
        raise ArgumentError(
            {"periods": ""},
            f"must be given, as horizon={shown(np.asarray(horizon).tolist())} "
            "is not one whole number of years",
        )
    return round(years[0])


def _as_periods(periods: Any) -> int:
    if not is_concrete(periods):
        raise TypeError("periods must not be traced: it sets array sizes, so pass a Python int")
    try:
        count = as_parameter("periods", periods)
    except TypeError:
        count = None
    if not isinstance(count, float):
        raise TypeError(f"periods={shown(periods)} must be a whole number of dates")
    if not (1 <= count <= MAX_PERIODS and math.isclose(count, round(count), rel_tol=1e-12)):
        raise ValueError(f"periods={count:.10g} must be a whole number from 1 to {MAX_PERIODS:,}")
    return round(count)


def _as_switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name}={shown(value)} must be True or False")
    return bool(value)
