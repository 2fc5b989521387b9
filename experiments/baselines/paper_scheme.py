"""Zhang and Dang's monotone integration as the paper writes it, jitted, in float64.

V and the mean U live on a grid of log stock s by cash b. Each date settles interest by linear
interpolation in b, convolves in s with the series density by FFT, and lets every node search every
cash node as a control: O(N J^2) time a date, in O(N J) memory. The leverage cap and solvency bind
on holding too, as they must for the paper's tables. The paper does not give its cash grid, so its
coarse levels are not matched digit for digit.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from experiments.baselines.inputs import Inputs, require
from experiments.baselines.nodes import largest_loan, level_sizes, spread
from experiments.baselines.returns import moment
from jaxmv.problem import Market, Model, Plan

# The paper's domain, for wealth w: s - ln w in [-10, 5], padded by half on each side, and |b| at
# most 100 w.
_LOG_LOW, _LOG_HIGH, _CASH_RANGE = -10.0, 5.0, 100.0
# Below this many grid steps in sigma sqrt(dt), the sampled density's mass is wrong by over 1e-5.
_LEAST_STEPS_PER_SIGMA = 0.8
# Shares of the cash nodes for ruinous debt, for chosen loans and for wealth beyond the goal.
# They bring each level's error close to that of the paper's own grid.
_DEEP_SHARE, _LOAN_SHARE, _RICH_SHARE = 0.06, 0.35, 0.27


class _Scheme(NamedTuple):
    """Nodes and rules. Fields on the grid have shape (2, cash, log stock), for V and U."""

    logs: Array
    cash: Array
    grown: Array
    kernel: Array
    growth: Array
    cap: Array
    fee: Array
    solvency: Array


def _at_cash(scheme: _Scheme, fields: Array, cash: Array) -> Array:
    """Fields at other amounts of cash; beyond the grid V grows as b^2 and U as b."""
    nodes = scheme.cash
    inside = jnp.clip(cash, nodes[0], nodes[-1])
    j = jnp.clip(jnp.searchsorted(nodes, inside) - 1, 0, len(nodes) - 2)
    t = ((inside - nodes[j]) / (nodes[j + 1] - nodes[j]))[:, None]
    beyond = jnp.maximum(jnp.abs(cash) / nodes[-1], 1.0)[:, None]
    return jnp.stack([beyond**2, beyond]) * ((1 - t) * fields[:, j] + t * fields[:, j + 1])


def _locate(scheme: _Scheme, stock: Array) -> tuple[Array, Array]:
    """The cell in s that holds each amount of stock, and the position within it."""
    logs = scheme.logs
    position = (jnp.log(jnp.maximum(stock, jnp.exp(logs[0]))) - logs[0]) / (logs[1] - logs[0])
    n = jnp.clip(position.astype(jnp.int32), 0, len(logs) - 2)
    return n, jnp.minimum(position - n, 1.0)


def _convolve(scheme: _Scheme, fields: Array) -> Array:
    """The expectation over one period: a Toeplitz product inside, asymptotes in the padding."""
    size = len(scheme.kernel)
    half = size // 6
    trapezoid = fields.at[..., 0].multiply(0.5).at[..., -1].multiply(0.5)
    inside = jnp.fft.irfft(jnp.fft.rfft(trapezoid, size) * jnp.fft.rfft(scheme.kernel), size)
    high = scheme.growth[:, None, None] * fields[..., 3 * half :]
    return jnp.concatenate([fields[..., : half + 1], inside[..., half + 1 : 3 * half], high], -1)


def _rebalance(scheme: _Scheme, fields: Array, held: Array, stock: Array, cash: Array) -> Array:
    """V and U before the trade at holdings (stock, cash), where holding gives `held`."""
    wealth = stock + cash - scheme.fee
    solvent = (wealth > 0) | ~scheme.solvency
    uncapped = jnp.isinf(scheme.cap)

    def try_control(j: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
        bought = wealth - scheme.cash[j]
        n, t = _locate(scheme, bought)
        column = fields[0, j]
        value = (1 - t) * column[n] + t * column[n + 1]
        better = (bought >= 0) & (uncapped | (bought <= scheme.cap * wealth)) & (value < best[0])
        return jnp.where(better, value, best[0]), jnp.where(better, j, best[1])

    nothing = jnp.full(wealth.shape, jnp.inf), jnp.zeros(wealth.shape, int)
    value, j = lax.fori_loop(0, len(scheme.cash), try_control, nothing)
    n, t = _locate(scheme, wealth - scheme.cash[j])
    traded = (1 - t) * fields[:, j, n] + t * fields[:, j, n + 1]
    # Selling everything is forced by insolvency, or where no cash node meets the cap.
    sold = _at_cash(scheme, fields[..., :1], wealth.ravel()).reshape(traded.shape)
    traded = jnp.where(solvent & jnp.isfinite(value), traded, sold)
    # The lowest node stands for no stock, which anyone may keep without paying for a trade.
    may_hold = solvent & (uncapped | (stock <= scheme.cap * (stock + cash)))
    may_hold |= stock <= jnp.exp(scheme.logs[0])
    return jnp.where(may_hold & ((held[0] <= traded[0]) | ~solvent), held, traded)


@jax.jit
def _density(model: Model, x: Array, dt: Array) -> Array:
    return model.density(x, dt)


@jax.jit
def _sweep(scheme: _Scheme, goal: Array, payments: Array, start: Array) -> Array:
    """V and U at the holdings `start`; payments[m] arrives on date m + 1."""
    stock, cash = jnp.exp(scheme.logs), scheme.cash[:, None]

    def expect(fields: Array, payment: Array) -> Array:
        return _convolve(scheme, _at_cash(scheme, fields, scheme.grown + payment))

    def date(fields: Array, payment: Array) -> tuple[Array, None]:
        after = expect(fields, payment)
        return _rebalance(scheme, after, after, stock, cash), None

    wealth = stock + cash - scheme.fee
    fields, _ = lax.scan(date, jnp.stack([(wealth - goal) ** 2, wealth]), payments[:0:-1])
    after = expect(fields, payments[0])
    n, t = _locate(scheme, start[:1])
    column = _at_cash(scheme, after, start[1:])[:, 0]
    held = (1 - t) * column[:, n] + t * column[:, n + 1]
    return _rebalance(scheme, after, held, start[:1], start[1:])[:, 0]


def _cash_nodes(intervals: int, loan: float, goal: float, end: float) -> np.ndarray:
    """Nodes on [-end, end], one of them 0, and most between -loan and the goal."""
    deep, rich = round(_DEEP_SHARE * intervals), round(_RICH_SHARE * intervals)
    debts = round(_LOAN_SHARE * intervals) if loan > 0 else deep
    loan = max(loan, goal / 10)
    return np.r_[
        -loan * (end / loan) ** spread(deep, 5.0)[:0:-1],
        -loan * spread(debts, 10.0)[:0:-1],
        np.linspace(0.0, goal, intervals - deep - debts - rich + 1),
        goal * (end / goal) ** spread(rich, 100.0)[1:],
    ]


def point(market: Market, plan: Plan, gamma: float, level: int = 2) -> tuple[float, float]:
    """Mean and std of terminal wealth at a refinement level: the paper's 0 to 4, or 5."""
    inputs, model, goal = Inputs.read(market, plan), market.stock, float(gamma) / 2
    require(inputs.proportional_cost == 0, "a plan without a proportional cost")
    require(not inputs.withdraw_surplus, "a plan that keeps its surplus")
    require(goal > 0, "gamma > 0")
    size, intervals = level_sizes(level)
    step = (_LOG_HIGH - _LOG_LOW) / size
    require(
        float(model.sigma) * math.sqrt(inputs.dt) >= _LEAST_STEPS_PER_SIGMA * step,
        f"a finer level than {level} or fewer dates, to sample the density",
    )
    # The paper's wealth of 10 is all the money in its plans, and within reach of their targets.
    scale = max(inputs.stock + inputs.cash + inputs.payments[1:].clip(0).sum(), goal / 20)
    loan = largest_loan(market, inputs, margin=1.0) * goal
    cash = _cash_nodes(intervals, loan, goal, max(_CASH_RANGE * scale, 2 * loan))
    logs = math.log(scale) + (_LOG_LOW + _LOG_HIGH) / 2 + step * np.arange(-size, size + 1)
    # The paper's g takes today's log amount less the next date's: minus the log return.
    offsets = -step * np.fft.fftfreq(3 * size, 1 / (3 * size))
    with jax.enable_x64(True):
        model = jax.tree.map(lambda leaf: jnp.asarray(leaf, float), model)
        scheme = _Scheme(
            logs=jnp.asarray(logs),
            cash=jnp.asarray(cash),
            grown=jnp.asarray(inputs.grow(cash)),
            kernel=step * _density(model, offsets, inputs.dt),
            growth=jnp.asarray(moment(model, np.array([2.0, 1.0]), inputs.dt)),
            cap=jnp.asarray(inputs.cap),
            fee=jnp.asarray(inputs.fixed_cost),
            solvency=jnp.asarray(inputs.solvency),
        )
        start = np.array([inputs.stock, inputs.cash])
        value, mean = np.asarray(_sweep(scheme, goal, inputs.payments[1:], start))
    return float(mean), math.sqrt(max(value - (mean - goal) ** 2, 0.0))
