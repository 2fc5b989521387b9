"""The best path on a menu that has nothing between its portfolios.

The search climbs through their mixes, rounds, and then changes one or two dates at a time for as
long as that gains. A stated figure is met or bettered.
"""

import numpy as np

from jaxmv.frontiers.glide.aim import Aim, Trial
from jaxmv.frontiers.glide.allowed import Allowed
from jaxmv.frontiers.glide.grids import PathGrids
from jaxmv.frontiers.glide.search import nearest_path, require_reach

# Roundings that are tried, by how far each leans toward the next portfolio.
_LEANINGS = np.linspace(-0.45, 0.45, 10)
# A longer path is changed only by one portfolio, on the dates next to a step and at its ends.
_MOST_DATES = 16
_MOST_SWEEPS, _MOST_FAILURES = 8, 8
# A change must gain this share, or it would make the path jagged for nothing.
_WORTH = 2e-5


def best_rows(aim: Aim, allowed: Allowed, grids: PathGrids) -> Trial:
    """With the figures of two grids. Raise ValueError if a stated figure is out of reach."""
    search = _Search(allowed, grids)
    found = search.best(aim)
    if aim.stated is None or aim.matches(found):
        return found
    if aim.slack(found) > 0 and search.binds:
        return found
    ends = [search.best(end) for end in aim.ends]
    require_reach(aim, ends)
    return max(found, *ends, key=aim.rank)


class _Search:
    """Paths here are the numbers of the portfolios on the grids' track."""

    def __init__(self, allowed: Allowed, grids: PathGrids) -> None:
        assert grids.track is not None
        self.allowed, self.grids, self.track, self.binds = allowed, grids, grids.track, False
        rows, order = self.track.portfolios, np.arange(len(self.track.knots))
        turnover = np.abs(rows[:, None] - rows).sum(axis=-1) / 2
        limit = np.where(order[:, None] < order, allowed.rise, allowed.fall)
        self.follows = turnover <= limit + 1e-9  # [from, to]
        means = rows @ self.track.means
        self.distinct = order[np.append(True, np.diag(turnover, 1) > 0)]
        self.efficient = order[np.append(True, means[1:] > np.maximum.accumulate(means)[:-1])]

    def best(self, aim: Aim) -> Trial:
        """The best of the constant mixes and of the improved roundings.

        The roundings on each side of a stated figure lead to different paths, so both are improved.
        """
        grids, knots, dates = self.grids, self.track.knots, self.allowed.low.size
        mixes = [grids.rough(np.full(dates, knots[row])) for row in self.distinct]
        tried = mixes + [grids.rough(knots[rows]) for rows in self._roundings(aim)]
        starts = [max(tried, key=aim.rank)]
        short = [x for x in tried if aim.slack(x) < 0 and x is not starts[0]]
        starts += sorted(short, key=aim.slack)[-1:]
        found = [self._finished(aim, start) for start in starts]
        return max([grids.exact(max(mixes, key=aim.rank).path), *found], key=aim.rank)

    def _finished(self, aim: Aim, start: Trial) -> Trial:
        """Improved on the coarse grid, and again if two grids then find the stated figure unmet."""
        found = self.grids.exact(start.path)
        for _ in range(3):
            start = self.grids.rough(found.path)
            found = self.grids.exact(self._improved(aim.allowing_for(start, found), start).path)
            if aim.rank(found)[0] == 0 or np.array_equal(found.path, start.path):
                break
        return found

    def _roundings(self, aim: Aim) -> list[np.ndarray]:
        """Allowed paths near the best one through the mixes of the efficient portfolios."""
        if self.efficient.size < 2:
            return []
        track = self.track.through(self.efficient)
        allowed = self.allowed._replace(high=np.full_like(self.allowed.high, track.knots[-1]))
        relaxed = nearest_path(aim, allowed, self.grids.along(track))
        self.binds = aim.matches(relaxed)
        places = np.interp(relaxed.path, track.knots, np.arange(track.knots.size))
        return list(np.unique([self._nearest(places + lean) for lean in _LEANINGS], axis=0))

    def _nearest(self, places: np.ndarray) -> np.ndarray:
        """The allowed path of least squares from these places, by dynamic programming."""
        barred = np.where(self.follows[np.ix_(self.efficient, self.efficient)], 0, np.inf)
        misses = (places[:, None] - np.arange(self.efficient.size)) ** 2
        for n in range(places.size - 2, -1, -1):
            misses[n] += (barred + misses[n + 1]).min(axis=1)
        path = [misses[0].argmin()]
        for later in misses[1:]:
            path.append((barred[path[-1]] + later).argmin())
        return self.efficient[path]

    def _rows(self, trial: Trial) -> np.ndarray:
        return np.searchsorted(self.track.knots, trial.path)

    def _moves(self, rows: np.ndarray, everywhere: bool) -> list[np.ndarray]:
        """Changes of one date to a neighbour, among all portfolios or among the efficient."""
        steps, reach = np.diff(rows) != 0, 1 + everywhere
        moves = []
        for n in np.flatnonzero(np.append(True, steps) | np.append(steps, True) | everywhere):
            lists = self.distinct, self.efficient
            near = {k for x in lists for k in (*x[x < rows[n]][-reach:], *x[x > rows[n]][:reach])}
            moves += [(k - rows[n]) * (np.arange(rows.size) == n) for k in sorted(near)]
        return moves

    def _improved(self, aim: Aim, best: Trial) -> Trial:
        everywhere = False
        for _ in range(_MOST_SWEEPS):
            start, best = best, self._swept(aim, best, everywhere)
            if best is start and (everywhere or best.path.size > _MOST_DATES):
                break
            everywhere = best is start
        return best

    def _swept(self, aim: Aim, start: Trial, everywhere: bool) -> Trial:
        """Try every move, and then add those singles and pairs whose effects promise the most."""
        rows, best, knots = self._rows(start), start, self.track.knots
        moves = self._moves(rows, everywhere)
        if not moves:
            return start
        singles = [start, *(self.grids.quick(knots[rows + move]) for move in moves)]
        effects = np.array([[aim.slack(x), aim.gain(x)] for x in singles])
        # The last move changes nothing, so a pair with it is a single.
        effects, steps = np.roll(effects - effects[0], -1, axis=0), np.array([*moves, 0 * rows])
        pairs = np.transpose(np.triu_indices(len(steps), 1))
        pairs = pairs[~np.any(steps[pairs].prod(axis=1), axis=1)]

        failures = 0
        while len(pairs) and failures < _MOST_FAILURES:
            paths, (miss, gain) = self._rows(best) + steps[pairs].sum(axis=1), aim.rank(best)
            slacks, gains = effects[pairs].sum(axis=1).T
            allowed = self.follows[paths[:, :-1], paths[:, 1:]].all(axis=1)
            misses = np.where(allowed, np.minimum(aim.slack(best) + slacks, 0), -np.inf)
            k = np.lexsort((gains, misses))[-1]
            if (misses[k], gains[k]) <= (miss, _WORTH * abs(gain)):
                break
            if aim.rank(found := self.grids.quick(knots[paths[k]])) > (miss, gain):
                moved = np.count_nonzero(steps[:, paths[k] != self._rows(best)], axis=1)
                best, pairs = found, pairs[moved[pairs].sum(axis=1) == 0]
            else:
                failures, pairs = failures + 1, np.delete(pairs, k, axis=0)
        return best
