"""Tables of what a strategy does on a date, found by asking it to trade from many holdings.

Levels of wealth are added until straight lines between them are good enough. So the tables follow
the strategy's own kinks and jumps, and owe nothing to the grid that it was solved on.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array
from numpy.typing import NDArray

from jaxmv.frontiers import compiled
from jaxmv.problem import Plan
from jaxmv.schemes.banded import BUY, HOLD, SELL
from jaxmv.schemes.decisions import Decisions

Floats = NDArray[np.float64]

MOST_EDGES = 12
"""Changes of action at one level of wealth. Two are usual."""


class Fineness(NamedTuple):
    """How closely a table follows its function."""

    steps: int  # even steps of wealth up to the target, to begin with
    tolerance: float  # as a share of wealth
    halvings: int  # the most for one step, as at a jump


_CURVE, _BAND = Fineness(128, 1e-4, 14), Fineness(32, 1e-3, 6)
# Holdings in one call of the compiled program.
_CHUNK = 2048
# Edges are bracketed by a scan of this many holdings. Each bracket is then cut into parts, several
# times, to about 1e-7 of wealth: a trade may leave only 1e-5 more cash than some withdrawals need.
_SCAN, _PARTS, _CUTS = 96, 8, 6
# Tables reach this multiple of the plan's amounts, and crowd to the inverse of it around a kink.
_REACH = 1e3
# With no cap, no strategy keeps more stock than this multiple of its wealth and its target.
_MOST_HELD = 100.0


class Sampler:
    """One date of some decisions, which are in the working precision."""

    def __init__(self, rules: Decisions, plan: Plan, period: int) -> None:
        targets = np.asarray(rules.targets)
        self.rules, self.period, self.dtype = rules, np.asarray(period, np.int32), targets.dtype
        self.target, self.cap = float(targets[period]), float(plan.max_leverage)
        self.fee, self.rate = float(plan.fixed_cost), float(plan.proportional_cost)
        paid = np.abs(np.broadcast_to(plan.contribution, plan.periods)).sum()
        self.scale = max(float(np.abs(targets).max()), abs(float(plan.wealth)), float(paid))

    def buy_to(self) -> tuple[Floats, Floats]:
        """Amounts that a purchase conserves, and the stock that it ends with."""
        return self._curve(lambda kept: self._trade(0 * kept, kept + self.fee)[0])

    def sell_to(self) -> tuple[Floats, Floats]:
        """The same for a sale, which too much stock forces."""

        def sold(kept: Floats) -> Floats:
            stock = 2 * self._most(np.abs(kept) + self.fee)
            return self._trade(stock, kept + self.fee - (1 - self.rate) * stock)[0]

        return self._curve(sold)

    def band(self) -> tuple[Floats, Floats, NDArray[np.int64]]:
        """Levels of wealth, the `edges` at each and the `actions` between them, as in `Banded`."""
        wealth, rows = self._refined(self._stretches, _BAND, exact=slice(MOST_EDGES, None))
        return wealth, rows[:, :MOST_EDGES], rows[:, MOST_EDGES:].astype(int)

    def _curve(self, stock: Callable[[Floats], Floats]) -> tuple[Floats, Floats]:
        wealth, rows = self._refined(lambda wealth: stock(wealth)[:, None], _CURVE)
        return wealth, rows[:, 0]

    def _refined(
        self, function: Callable[[Floats], Floats], fine: Fineness, exact: slice = slice(0)
    ) -> tuple[Floats, Floats]:
        """Levels and the function's rows, of which the `exact` columns are no amounts."""
        near = self.scale * np.geomspace(1 / _REACH, _REACH, fine.steps // 2)
        span = max(abs(self.target), self.scale / 4)
        even = span * np.arange(-fine.steps // 4, 1.5 * fine.steps) / fine.steps
        wealth = np.unique(np.r_[even, near, -near, self.target + np.r_[0, near, -near]])
        rows, rough = function(wealth), np.arange(wealth.size - 1)
        for _ in range(fine.halvings):
            middle = (wealth[rough] + wealth[rough + 1]) / 2
            found = function(middle)
            miss = np.abs(found - (rows[rough] + rows[rough + 1]) / 2)
            miss[:, exact] = np.where(miss[:, exact] > 0, np.inf, 0)
            size = np.maximum(np.abs(middle), self.scale / _REACH)
            poor = miss.max(axis=1) > fine.tolerance * size
            if not poor.any():
                break
            places = rough[poor] + 1
            wealth = np.insert(wealth, places, middle[poor])
            rows = np.insert(rows, places, found[poor], axis=0)
            rough = ((places + np.arange(places.size))[:, None] - [1, 0]).ravel()
        return wealth, rows

    def _stretches(self, wealth: Floats) -> Floats:
        """For each level, its edges and then its actions, from no stock up to the cap."""
        most = self._most(wealth)[:, None]
        usual = np.maximum(np.abs(wealth), np.abs(self.target - wealth))[:, None]
        steps = np.linspace(0, 1, _SCAN)
        scan = most * steps / (1 + (1 - steps) * most / np.maximum(usual, self.scale / _REACH))
        seen = self._action(wealth[:, None], scan)

        edges, actions = np.zeros((wealth.size, MOST_EDGES)), seen[:, [0] * (MOST_EDGES + 1)]
        reached = np.zeros(wealth.size)
        for count in range(MOST_EDGES):
            other = (scan > reached[:, None]) & (seen != actions[:, count, None])
            if not (rows := np.flatnonzero(other.any(axis=1))).size:
                break
            first = other[rows].argmax(axis=1)
            low, high = np.maximum(scan[rows, first - 1], reached[rows]), scan[rows, first]
            low, reached[rows], action = self._edge(
                wealth[rows], low, high, actions[rows, count], seen[rows, first]
            )
            edges[rows, count:], actions[rows, count + 1 :] = low[:, None], action[:, None]
        return np.hstack([edges, actions])

    def _edge(
        self, wealth: Floats, low: Floats, high: Floats, below: Any, above: Any
    ) -> tuple[Floats, Floats, Any]:
        """A narrow bracket of the end of the action `below`, and the action that follows it."""
        rows = np.arange(wealth.size)
        for _ in range(_CUTS):
            stock = np.linspace(low, high, _PARTS + 1, axis=1)
            seen = np.column_stack([self._action(wealth[:, None], stock[:, 1:-1]), above])
            first = (seen != below[:, None]).argmax(axis=1)
            low, high, above = stock[rows, first], stock[rows, first + 1], seen[rows, first]
        return low, high, above

    def _most(self, wealth: Floats) -> Floats:
        """The most stock that may be held."""
        if np.isinf(self.cap):
            return _MOST_HELD * (np.abs(wealth) + self.scale)
        return self.cap * np.maximum(wealth, 0)

    def _action(self, wealth: Floats, stock: Floats) -> NDArray[np.int64]:
        """To pay the fee and keep the stock counts as a sale."""
        stock, cash = stock.astype(self.dtype), (wealth - stock).astype(self.dtype)
        new_stock, new_cash = self._trade(stock, cash)
        holds = (new_stock == stock) & (new_cash == cash)
        return np.where(holds, HOLD, np.where(new_stock > stock, BUY, SELL))

    def _trade(self, stock: Floats, cash: Floats) -> Floats:
        held = np.zeros((2, -(-stock.size // _CHUNK), _CHUNK), self.dtype)
        held.reshape(2, -1)[:, : stock.size] = stock.ravel(), cash.ravel()
        chunks = zip(*held, strict=True)
        after = [compiled.call(_rebalance, None, self.rules, self.period, *c) for c in chunks]
        return np.concatenate(after, axis=1, dtype=float)[:, : stock.size].reshape(2, *stock.shape)


def _rebalance(rules: Decisions, period: Array, stock: Array, cash: Array, _: None) -> Any:
    return rules.rebalance(period, stock, cash)
