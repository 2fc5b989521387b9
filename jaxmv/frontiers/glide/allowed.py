"""The paths that the bounds and the options allow, and the nearest of them to any other."""

from typing import NamedTuple

import daqp
import numpy as np

_SOFT, _UNBOUNDED = 8, 1e30  # as DAQP writes them
_ROUNDING = 1e-6


class Allowed(NamedTuple):
    """low <= x <= high on each date, and -fall <= x[n + 1] - x[n] <= rise."""

    low: np.ndarray
    high: np.ndarray
    rise: float
    fall: float

    def mix(self, share: float) -> np.ndarray:
        """The allowed path that is nearest to a constant mix."""
        return np.clip(share, self.low, self.high)

    def nearest(
        self, wanted: np.ndarray, metric: np.ndarray, normal: np.ndarray, least: float
    ) -> tuple[np.ndarray, float]:
        """Minimise sum of metric (x - wanted)^2 / 2, with normal . x >= least if that is possible.

        Returns x, and that constraint's Lagrange multiplier.
        """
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
            return np.clip(wanted, self.low, self.high), 0.0
        ends = np.concatenate(upper), np.concatenate(lower)
        kinds = np.zeros(ends[0].size, np.intc)
        kinds[-1] = _SOFT * soft
        problem = np.eye(root.size), -wanted * root, np.concatenate(rows), *ends, kinds
        found, _, solved, info = daqp.solve(*problem, primal_tol=1e-10, rho_soft=1e-7)
        if solved <= 0:
            return self.within(wanted), 0.0
        return self.within(found / root), abs(
            info["lam"][-1]
        ) * metric.max() / size if soft else 0.0

    def within(self, x: np.ndarray) -> np.ndarray:
        """An allowed path, which is x itself if that is one. It takes out a solver's tolerance."""
        for end in (self.low, self.high):
            x = np.where(np.abs(x - end) < 1e-9, end, x)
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
    least: np.ndarray, most: np.ndarray, dt: float, never_rises: bool, max_change: float | None
) -> Allowed:
    """Bounds are tightened to what some path can reach. Raise ValueError if there is no path."""
    fall = np.inf if max_change is None else max_change * dt
    rise = 0.0 if never_rises else fall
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
    return Allowed(np.minimum(low, high), high, rise, fall)
