"""Frontier points at given gammas: sweeps on two grids, the first trade, and extrapolation."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxmv.problem import Market, Plan
from jaxmv.scheme import calendar
from jaxmv.scheme.arrays import divide, stored
from jaxmv.scheme.calendar import Scalar
from jaxmv.scheme.costly import untraded
from jaxmv.scheme.domain import domain
from jaxmv.scheme.fields import ALL_FIELDS, MEAN, SQUARE
from jaxmv.scheme.kernel import excess_variance
from jaxmv.scheme.setting import Costs, Holding, Setting, setting
from jaxmv.scheme.sizes import DEFAULT_LEVEL, sizes
from jaxmv.scheme.sweep import Stage, first_trade, sweep, sweep_for_derivatives

COARSE, FINE = 2.0, 1.0
# The refined control is accurate to third order, so a halved step leaves 1/7 of the change.
EXTRAPOLATION = 1 / 7
# The error is put at this share of the change between the grids, as if they were of lower order.
ERROR_SHARE = 0.4
# Kinks that fall between nodes leave noise, on which two grids can agree by chance. This is its
# usual size at the default level, as a share of the std; it falls with the square of the step.
KINK_NOISE = 5e-5
# Roundings of the square that add up in the variance, for each square root of a date.
ROUNDINGS = 2.0
# Roundings in the kernel's mass and mean. They are the same on every date, and so add up in full.
DRIFT_ROUNDINGS = 4.0


class Method(NamedTuple):
    """The choices that compiled code depends on."""

    level: int
    costs: Costs
    scales: bool  # no amount in the plan but its wealth, so one sweep serves every gamma
    for_derivatives: bool = False  # only the derivatives are wanted, not the values
    dense: bool = False  # and the mean's to a share of its shortfall, however small that is

    @property
    def steady(self) -> bool:
        """Whether all dates look alike, in units of their own target."""
        return self.scales and self.costs is not Costs.FULL

    def by_envelope(self, market: Market) -> bool:
        """Whether it differentiates a strategy that costs or dear loans give edges and jumps."""
        return self.for_derivatives and (self.costs is Costs.FULL or market.borrow_rate is not None)


class Money(NamedTuple):
    """The plan's amounts at the horizon. `odds` measures a target by them, free of any currency."""

    all_cash: Scalar
    paid_in: Scalar

    def gamma(self, odds: Array) -> Array:
        """The gamma whose target exceeds all cash by `odds` times the money paid in."""
        return 2 * (self.all_cash + odds * self.paid_in)

    def odds(self, gamma: Array) -> Array:
        """The inverse of `gamma`."""
        return (gamma / 2 - self.all_cash) / self.paid_in


@jax.jit
def money(market: Market, plan: Plan) -> Money:
    """The amounts of a plan."""
    return stored(
        Money(calendar.all_cash_wealth(market, plan), calendar.money_paid_in(market, plan))
    )


class Swept(NamedTuple):
    """A finished sweep on one grid."""

    setting: Setting
    first: Stage
    unit: Scalar  # the amount of money that the sweep calls 1
    on_edge: Bool[Array, ""]
    kept: Any


def swept(
    market: Market,
    plan: Plan,
    gamma: Scalar,
    odds: Scalar,
    stride: Scalar | float,
    method: Method,
    keep: Callable[[Setting, Stage], Any] = lambda setting, stage: None,
    size: Scalar | None = None,
) -> Swept:
    """Sweep for one gamma, on a grid sized for `odds`. If the plan scales, any gamma will do.

    One side of the envelope gives the `size` of its target, as a multiple of the middle one.
    """
    steady, priced = method.steady, market
    unit = jnp.ones(())
    if not method.scales:
        unit = lax.stop_gradient(money(market, plan).paid_in * (1 + odds))
    terms = calendar.terms(market, plan, unit)
    if steady:
        # In units of the lending account the grid stands still, and so has no derivative.
        dates = calendar.Date(*jnp.ones((5, plan.periods)))
        loan = unit if market.borrow_rate is None else terms.loan / terms.lend
        terms = terms._replace(lend=unit, loan=loan)
        market = eqx.tree_at(
            lambda m: (m.stock.mu, m.rate), market, (market.stock.mu - market.rate, 0.0)
        )
    else:
        dates = calendar.dates(terms, plan, 2 * unit if method.scales else gamma, unit)

    full = method.costs is Costs.FULL
    # If the target is ever a debt, dear loans bend the fields above the target, as costs do.
    uneven = (terms.loan > terms.lend) & jnp.any(dates.target < 0)
    if not (full or steady):
        dates = calendar.widened(dates, uneven)
    fineness = 2.0 ** (method.level - DEFAULT_LEVEL) / jnp.asarray(stride)
    counts, fields = sizes(plan.periods, method.level, full), ALL_FIELDS - method.for_derivatives
    if method.for_derivatives:
        envelope = method.by_envelope(market) * (1 if method.scales else 2)
        counts = counts.for_derivatives(plan.periods, full, method.dense, envelope)
    lean = method.for_derivatives and not full
    extent = domain(priced, plan, odds, fineness, full or uneven, counts.crowded, lean)
    extent = stored(extent.for_larger_target(size) if full and size is not None else extent)
    grid = setting(market, plan, terms, extent, counts, jnp.asarray(stride), method.costs, fields)
    if method.for_derivatives:
        return Swept(
            grid, sweep_for_derivatives(grid, dates, steady), unit, jnp.asarray(False), None
        )
    first, (edges, kept) = sweep(grid, dates, steady, lambda s: (s.trades.on_edge, keep(grid, s)))
    return Swept(grid, first, unit, jnp.any(edges), kept)


def unit_of(market: Market, plan: Plan, result: Swept, gamma: Array, method: Method) -> Array:
    """The amount of money that the sweep's 1 stands for, at each gamma."""
    if method.scales:
        return gamma / 2 * jnp.exp(-market.rate * plan.horizon) / result.first.prospect.date.target
    return jnp.broadcast_to(result.unit / result.first.prospect.date.stretch, gamma.shape)


class Moments(NamedTuple):
    """Final wealth and the first trade, on one grid."""

    mean: Float[Array, " points"]
    std: Float[Array, " points"]
    stock_weight: Float[Array, " points"]
    # What comparing two grids would miss in the std: rounding, and a diffusion too narrow for both.
    hidden_error: Float[Array, " points"]
    on_edge: Bool[Array, " points"]


def moments(market: Market, plan: Plan, result: Swept, gamma: Array, method: Method) -> Moments:
    """Make the first trade for each gamma."""
    return traded(market, plan, result, gamma, method)[0]


def traded(
    market: Market,
    plan: Plan,
    result: Swept,
    gamma: Array,
    method: Method,
    size: Array | float = 1.0,
) -> tuple[Moments, Array, Array]:
    """`moments` from `size` times the first holding, and the stock and the cash after the trade."""
    unit = unit_of(market, plan, result, gamma, method)
    cash = plan.wealth + plan.schedule[0] - plan.initial_stock
    holding = _holding(result, unit / size, plan.initial_stock, cash)
    offer, cash = first_trade(result.setting, result.first, holding)

    shortfall, square, stock = stored((offer.fields[MEAN], offer.fields[SQUARE], offer.stock))
    variance = square - shortfall**2
    rounding = ROUNDINGS * plan.periods**0.5 * jnp.finfo(square.dtype).eps * jnp.abs(square)
    std = jnp.where(variance > rounding, jnp.sqrt(jnp.where(variance > rounding, variance, 1)), 0)

    final = _final_unit(result, gamma, method)
    too_smooth = excess_variance(market.stock, plan.dt, result.setting.window.step)
    hidden = jnp.sqrt(std**2 + rounding) - std + std * too_smooth
    found = Moments(
        gamma / 2 - final * shortfall,
        final * std,
        divide(stock, stock + cash, stock > 0),
        lax.stop_gradient(final * jnp.where((stock > 0) | (std > 0), hidden, 0)),
        jnp.broadcast_to(result.on_edge, gamma.shape),
    )
    return found, stock * unit, cash * unit


def square_after(
    market: Market,
    plan: Plan,
    result: Swept,
    gamma: Array,
    method: Method,
    stock: Array,
    cash: Array,
) -> Array:
    """E[D^2] if the first trade ends with this stock and cash."""
    holding = _holding(result, unit_of(market, plan, result, gamma, method), stock, cash)
    fields = untraded(result.setting, result.first.prospect, holding)
    return _final_unit(result, gamma, method) ** 2 * fields[SQUARE]


def _holding(result: Swept, unit: Array, stock: Array, cash: Array) -> Holding:
    cash = cash / unit
    return stored(Holding(stock / unit, cash, result.first.prospect.date.target - cash))


def _final_unit(result: Swept, gamma: Array, method: Method) -> Array:
    """The final wealth that the fields call 1."""
    return gamma / 2 if method.scales else result.unit


class Points(NamedTuple):
    """Extrapolated points, with their estimated absolute errors."""

    mean: Float[Array, " points"]
    std: Float[Array, " points"]
    stock_weight: Float[Array, " points"]
    mean_error: Float[Array, " points"]
    std_error: Float[Array, " points"]
    on_edge: Bool[Array, " points"]

    @staticmethod
    def blank(like: Array) -> "Points":
        """Zeros, for a loop to start from."""
        zeros = jnp.zeros_like(like)
        return Points(zeros, zeros, zeros, zeros, zeros, jnp.zeros_like(like, bool))


def sweeps(market: Market, plan: Plan, gamma: Scalar, odds: Scalar, method: Method) -> Swept:
    """`swept` on the coarse and the fine grid, stacked."""
    return lax.map(
        lambda stride: swept(market, plan, gamma, odds, stride, method), jnp.array([COARSE, FINE])
    )


def points(market: Market, plan: Plan, results: Swept, gamma: Array, method: Method) -> Points:
    """Combine the two grids of `sweeps`."""
    both = lax.map(lambda result: moments(market, plan, result, gamma, method), results)
    coarse, fine = (jax.tree.map(lambda x, k=k: x[k], both) for k in range(2))
    return extrapolate(coarse, fine, gamma, plan.periods, method.level, jnp)


def extrapolate(
    coarse: Moments, fine: Moments, gamma: Array, periods: int, level: int, xp: Any
) -> Points:
    """Richardson's extrapolation, and an error estimate. `xp` is NumPy or `jax.numpy`."""
    mean_change, std_change = fine.mean - coarse.mean, fine.std - coarse.std
    # An error in the strategy moves both figures, so neither is trusted much more than the other.
    mean_error = ERROR_SHARE * xp.maximum(abs(mean_change), abs(std_change) / 3)
    std_error = ERROR_SHARE * xp.maximum(abs(std_change), abs(mean_change) / 3)
    noise = KINK_NOISE * 4.0 ** (DEFAULT_LEVEL - level) * fine.std
    drift = DRIFT_ROUNDINGS * periods * float(jnp.finfo(gamma.dtype).eps)
    return Points(
        fine.mean + EXTRAPOLATION * mean_change,
        xp.maximum(fine.std + EXTRAPOLATION * std_change, 0),
        fine.stock_weight,
        mean_error + noise + drift * abs(gamma) / 2 * (fine.std > 0),
        std_error + noise + drift * fine.std + fine.hidden_error,
        fine.on_edge,
    )
