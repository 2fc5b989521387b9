"""The best path on a menu that has nothing between its portfolios.

The search climbs through their mixes, rounds, and then changes one or two dates at a time for as
long as that gains. A stated figure is met or bettered.
"""

import itertools

import numpy as np

from jaxmv.frontiers.glide.aim import Aim, Trial
from jaxmv.frontiers.glide.allowed import Allowed
from jaxmv.frontiers.glide.grids import PathGrids
from jaxmv.frontiers.glide.search import nearest_path, require_reach

# Roundings that are tried, by how far each leans toward the next portfolio.
_LEANINGS = np.linspace(-0.45, 0.45, 10)
# A longer path is changed only on the dates next to a step, and at its ends.
_MOST_DATES = 64
_MOST_SWEEPS, _PAIRS = 8, 8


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
        """The best of the constant mixes and of the improved roundings."""
        grids, knots, dates = self.grids, self.track.knots, self.allowed.low.size
        mixes = [grids.rough(np.full(dates, knots[row])) for row in self.distinct]
        mix = max(mixes, key=aim.rank)
        rounded = [grids.rough(knots[rows]) for rows in self._roundings(aim)]
        found = [grids.exact(mix.path), grids.exact(max(mix, *rounded, key=aim.rank).path)]
        for _ in range(3):
            start = grids.rough(found[-1].path)
            own = aim.allowing_for(start, found[-1])
            found.append(grids.exact(self._improved(own, start).path))
            if aim.rank(found[-1])[0] == 0 or np.array_equal(found[-1].path, start.path):
                break
        return max(found, key=aim.rank)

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

    def _tried(self, rows: np.ndarray) -> list[Trial]:
        """One trial, or none if the path is not allowed."""
        allowed = self.follows[rows[:-1], rows[1:]].all()
        return [self.grids.quick(self.track.knots[rows])] if allowed else []

    def _rows(self, trial: Trial) -> np.ndarray:
        return np.searchsorted(self.track.knots, trial.path)

    def _moves(self, rows: np.ndarray, everywhere: bool) -> list[np.ndarray]:
        """Changes of one date to a neighbour, among all portfolios or among the efficient."""
        steps = np.diff(rows) != 0
        moves = []
        for n in np.flatnonzero(np.append(True, steps) | np.append(steps, True) | everywhere):
            lists = self.distinct, self.efficient
            near = {k for x in lists for k in (*x[x < rows[n]][-1:], *x[x > rows[n]][:1])}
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
        rows, best = self._rows(start), start
        singles = [x for move in self._moves(rows, everywhere) for x in self._tried(rows + move)]
        moves = [self._rows(x) - rows for x in singles]
        effects = np.array([[aim.slack(x), aim.gain(x)] for x in (start, *singles)])
        effects = effects[1:] - effects[0]
        choices = [[k] for k in range(len(singles))]
        choices += map(list, itertools.combinations(range(len(singles)), 2)) if aim.stated else []

        def promise(choice: list[int]) -> tuple[float, float]:
            slack, gain = effects[choice].sum(axis=0)
            return min(aim.slack(best) + slack, 0.0), aim.gain(best) + gain

        dates, failures = [int(np.flatnonzero(move)[0]) for move in moves], 0
        choices = [x for x in choices if len({dates[k] for k in x}) == len(x)]
        while choices and failures < _PAIRS:
            choices.remove(choice := max(choices, key=promise))
            if promise(choice) <= aim.rank(best):
                break
            found = self._tried(self._rows(best) + sum(moves[k] for k in choice))
            if found and aim.rank(found[0]) > aim.rank(best):
                best, used = found[0], {dates[k] for k in choice}
                choices = [x for x in choices if not any(dates[k] in used for k in x)]
            else:
                failures += 1
        return best
