"""The paths that the bounds and the options allow, and the nearest of them to any other."""

from typing import NamedTuple

import daqp
import numpy as np

from jaxmv.problem import Market, Plan

_SOFT, _UNBOUNDED = 8, 1e30  # as DAQP writes them
_ROUNDING = 1e-6


class Allowed(NamedTuple):
    """low <= x <= high on each date, and -fall <= x[n + 1] - x[n] <= rise.

    x is the share in stock or the place on a menu. Under a limit on the change in funds it is the
    money that moves on the way along the menu, which is at least what a direct trade would move.
    """

    low: np.ndarray
    high: np.ndarray
    rise: float
    fall: float
    knots: tuple[np.ndarray, np.ndarray] | None = None  # some x, and their places

    def places(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """The shares or places, and their slopes in x."""
        if self.knots is None:
            return x, 1.0
        moved, places = self.knots
        piece = np.clip(np.searchsorted(moved, x) - 1, 0, moved.size - 2)
        return np.interp(x, moved, places), (np.diff(places) / np.diff(moved))[piece]

    def mix(self, share: float) -> np.ndarray:
        """The allowed path that is nearest to a constant mix."""
        return np.clip(share, self.low, self.high)

    def nearest(
        self, wanted: np.ndarray, metric: np.ndarray, normal: np.ndarray, least: float
    ) -> np.ndarray:
        """Minimise sum of metric x (x - wanted)^2, with normal . x >= least if that is possible."""
        root = np.sqrt(metric / metric.max())  # y = root x has the usual distance
        rows, upper, lower = [], [self.high * root], [self.low * root]
        if min(self.rise, self.fall) < np.inf:
            rows.append(np.diff(np.diag(1 / root), axis=0))
            upper.append(np.full(root.size - 1, min(self.rise, _UNBOUNDED)))
            lower.append(np.full(root.size - 1, -min(self.fall, _UNBOUNDED)))
        if soft := bool(size := np.linalg.norm(normal / root)):
            rows.append(normal[None] / root / size)
            upper.append([_UNBOUNDED])
            lower.append([least / size])
        if not rows:
            return np.clip(wanted, self.low, self.high)
        ends = np.concatenate(upper), np.concatenate(lower)
        kinds = np.zeros(ends[0].size, np.intc)
        kinds[-1] = _SOFT * soft
        problem = np.eye(root.size), -wanted * root, np.concatenate(rows), *ends, kinds
        found, _, solved, _ = daqp.solve(*problem, primal_tol=1e-10, rho_soft=1e-7)
        return self.within(found / root if solved > 0 else wanted)

    def within(self, x: np.ndarray) -> np.ndarray:
        """An allowed path, which is x itself if that is one. It takes out a solver's tolerance."""
        return _highest(np.clip(x, self.low, self.high), self.rise, self.fall)


def _highest(most: np.ndarray, rise: float, fall: float) -> np.ndarray:
    """The highest path under `most` that rises and falls by no more than these steps."""
    path = most.tolist()
    for n in range(1, len(path)):
        path[n] = min(path[n], path[n - 1] + rise)
    for n in range(len(path) - 2, -1, -1):
        path[n] = min(path[n], path[n + 1] + fall)
    return np.array(path)


def allowed(
    market: Market, plan: Plan, cap: float, never_rises: bool, max_change: float | None
) -> Allowed:
    """Bounds are tightened to what some path can reach. Raise ValueError if there is no path."""
    fall = np.inf if max_change is None else max_change * float(plan.dt)
    rise, knots = 0.0 if never_rises else fall, None
    least, most = np.minimum(np.asarray(plan.share_range, float), cap)
    if market.funds is not None and max_change is not None:
        menu = market.funds.menu
        moved = np.abs(np.diff(np.asarray(menu.portfolios, float), axis=0)).sum(axis=1) / 2
        knots = np.append(0, np.cumsum(moved + 1e-12)), np.asarray(menu.places, float)
        most = np.full(plan.periods, knots[0][-1])

    low, high = -_highest(-least, fall, rise), _highest(most, rise, fall)
    if (gap := least - high).max() > _ROUNDING:
        date = int(gap.argmax())
        by_rise = (least - np.minimum.accumulate(most)).max() > _ROUNDING and never_rises
        option = "never_rises=True" if by_rise else f"max_change={max_change:g}"
        raise ValueError(
            f"{option} contradicts stock_bounds, which ask for at least {least[date]:g} on date "
            f"{date}, when their other dates leave at most {high[date]:g}: widen the bounds, or "
            + ("leave never_rises out" if by_rise else "raise max_change")
        )
    return Allowed(np.minimum(low, high), high, rise, fall, knots)
