"""Where simulated returns come from: a model's exact law, or a resampled history."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray
from numpy.typing import NDArray

from jaxmv._xla import fusion_barrier
from jaxmv.history.bootstrap import next_rows
from jaxmv.history.history import History, frequency_name
from jaxmv.problem import Funds, Market, Plan
from jaxmv.problem.rules import shown

Rows = NDArray[np.intp]

# Finer data are copied a month at a time, so that daily rows cost no more than monthly ones...
_PIECES_A_YEAR = 12
# ...unless that would leave a mean block fewer pieces than this.
_PIECES_A_BLOCK = 6
# 250 trading days a year may stand for 252 dates.
_FREQUENCY_SLACK = 0.02


class Returns(NamedTuple):
    """One period's simple returns. Unlike growth factors, they keep their digits when small."""

    stock: Any  # on each path; with funds, their log returns, until a `Mixer` makes them one
    cash: Any  # or the bond's; this and the next may be one number for all paths
    loan: Any


class Sampled(NamedTuple):
    """Independent returns from a market's model."""

    market: Market
    dt: Float[Array, ""]
    cash: Float[Array, ""]  # this and the next are drawn instead if there is a bond
    loan: Float[Array, ""]

    def draw(self, key: PRNGKeyArray, paths: int) -> Returns:
        """The returns from one date to the next. Pure JAX."""
        logs = fusion_barrier(self.market.sample(key, self.dt, (paths,)))
        stock, bond = logs if self.market.funds else jax.tree.map(jnp.expm1, logs)
        return Returns(stock, *((self.cash, self.loan) if bond is None else (bond, bond)))


class Resampled(NamedTuple):
    """Stock and cash or bond returns from the same rows of a history, in blocks of random length.

    A period is a few pieces, each of consecutive rows. A block ends only between two pieces.
    """

    # Running sums of log returns less their mean. They end where they start, so the sum over any
    # rows, even around the history's end, is one difference.
    sums: NDArray[np.float64]  # (assets, rows)
    means: NDArray[np.float64]  # (assets,)
    counts: NDArray[np.intp]  # (periods, pieces): the rows in each piece
    scales: NDArray[np.float64]  # likewise: 1, but for a horizon that ends within a row
    mean_block: float  # in pieces; infinite for a replay of history in its true order
    spread: float  # a loan's log return over that of cash, a period
    funds: bool = False

    def first_rows(self, random: np.random.Generator, paths: int, earlier: int) -> Rows:
        """Any row is as likely as another. A replay takes each in turn, after `earlier` paths."""
        if math.isinf(self.mean_block):
            return earlier + np.arange(paths)
        return (random.random(paths) * self.sums.shape[1]).astype(np.intp)

    def draw(self, random: np.random.Generator, period: int, rows: Rows) -> tuple[Returns, Rows]:
        """The returns from one date to the next, starting at `rows`, and the rows that follow."""
        length, logs = self.sums.shape[1], np.zeros((len(self.sums), rows.size))
        uniforms = random.random((rows.size, self.counts.shape[1])).T  # so more paths only add
        for count, scale, uniform in zip(
            self.counts[period], self.scales[period], uniforms, strict=True
        ):
            totals = np.roll(self.sums, -count, axis=1) - self.sums + count * self.means[:, None]
            logs += (scale * totals).take(rows, axis=1)
            last = rows if count == 1 else (rows + count - 1) % length
            rows = next_rows(uniform, last, length, self.mean_block)
        if self.funds:
            return Returns(logs.T, 0.0, 0.0), rows
        return Returns(*np.expm1([*logs, logs[1] + self.spread])), rows


Source = Sampled | Resampled


def rates(market: Market) -> tuple[float, float]:
    """The yearly rates at which B is expected to grow, when held and when owed."""
    lend, loan = market.safe_rates
    return float(lend), float(loan)


def sampled(market: Market, plan: Plan) -> Sampled:
    """The returns of a concrete market over the plan's periods."""
    dt = float(plan.dt)
    cash, loan = (math.expm1(rate * dt) for rate in rates(market))
    return Sampled._make((market.without_provenance(), dt, cash, loan))


def resampled(history: Any, market: Market, plan: Plan, block_years: float) -> Resampled:
    """The history's returns. The market gives the spread on loans, and the rate if it has none."""
    per_year, dt = history.periods_per_year, float(plan.dt)
    if per_year * dt < 1 - _FREQUENCY_SLACK:
        raise ValueError(
            f"history is {frequency_name(per_year)} ({per_year:g} returns a year) but the plan has "
            f"{1 / dt:.4g} dates a year: give finer data, or a plan with at most "
            f"periods={max(int(per_year * plan.horizon), 1)}"
        )
    rows_a_period, block = max(per_year * dt, 1), max(block_years * per_year, 1)
    rows_a_piece = max(min(per_year / _PIECES_A_YEAR, block / _PIECES_A_BLOCK), 1)
    pieces = max(int(rows_a_period / rows_a_piece + 1e-9), 1)

    # Each date falls on the nearest row, and the last piece is stretched to end on the horizon.
    exact = np.linspace(0, rows_a_period * plan.periods, plan.periods * pieces + 1)
    edges = np.floor(exact + 0.5)
    counts = np.diff(edges).reshape(plan.periods, pieces)
    scales = np.diff(np.append(edges[:-1], exact[-1])).reshape(counts.shape) / counts

    if market.funds is None:
        other, spread = _other_asset(history, market, dt, rows_a_period)
        logs = np.stack([history.log_returns, other])
    else:
        logs, spread = fund_returns(history, market.funds), 0.0
    means = logs.mean(axis=1)
    sums = np.cumsum(logs - means[:, None], axis=1) - (logs - means[:, None])
    mean_block = max(block * pieces / rows_a_period, 1.0)
    return Resampled(
        sums, means, counts.astype(np.intp), scales, mean_block, spread, bool(market.funds)
    )


def fund_returns(history: Any, funds: Funds) -> np.ndarray:
    """(funds, rows): each fund's log returns, from the history's column of the same name."""
    columns = {name.strip().casefold(): k for k, name in enumerate(history.names)}
    if missing := [name for name in funds.names if name.strip().casefold() not in columns]:
        raise ValueError(
            f"history has no column for the fund {missing[0]!r}, but only {shown(history.names)}: "
            "name the funds as the columns are named"
        )
    return history.log_returns[:, [columns[name.strip().casefold()] for name in funds.names]].T


def _other_asset(
    history: History, market: Market, dt: float, rows_a_period: float
) -> tuple[np.ndarray, float]:
    """The log returns of the bond or of cash by row, and what a loan costs above them a period."""
    if market.bond is not None:
        if history.bond_log_returns is None:
            raise ValueError(
                "history has no bond returns, but the market holds a bond: "
                "name its column with bond= when reading it, or use a market with cash"
            )
        return history.bond_log_returns, 0.0
    cash, (rate, loan_rate) = history.cash_log_returns, rates(market)
    if cash is None:
        cash = np.full(len(history), rate * dt / rows_a_period)
    return cash, (loan_rate - rate) * dt


def in_precision(tree: Any) -> Any:
    """Every leaf in NumPy, with floats in the working precision, whatever they were made in."""
    dtype = jax.dtypes.canonicalize_dtype(float)

    def converted(leaf: Any) -> Any:
        leaf = np.asarray(leaf)
        return np.asarray(leaf, dtype) if leaf.dtype.kind == "f" else leaf

    return jax.tree.map(converted, tree)


def on_device(tree: Any) -> Any:
    """The same on the default device, whatever mesh is set now or was when the leaves were made."""
    with jax.set_mesh(None):
        return jax.device_put(in_precision(tree))
