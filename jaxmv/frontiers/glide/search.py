"""The best path for an aim: the best constant mix, a climb from it, and a finish on two grids."""

from collections.abc import Callable
from functools import partial

import numpy as np

from jaxmv.frontiers import status
from jaxmv.frontiers.glide.aim import Aim, Trial
from jaxmv.frontiers.glide.allowed import Allowed
from jaxmv.frontiers.glide.climb import climb, corrected
from jaxmv.frontiers.glide.grids import PathGrids
from jaxmv.problem.rules import written

# The constant mixes that are scanned, as shares of the allowed range, and the halvings after that.
_MIXES, _HALVINGS = np.linspace(0, 1, 7) ** 1.5, 5
# Of two gains within this share of each other, the simpler path's is taken.
_TIE = 1e-6
_CORRECTIONS, _MOST_CLIMBS = 6, 3
# A climb that misses a stated figure by more than this share of final wealth was not bound by it.
_LOOSE = 1e-3


def best_path(aim: Aim, allowed: Allowed, grids: PathGrids) -> Trial:
    """With the figures of two grids. Raise ValueError if a stated figure is out of reach."""
    found = nearest_path(aim, allowed, grids)
    if aim.matches(found):
        return found
    ends = [nearest_path(end, allowed, grids) for end in aim.ends]
    require_reach(aim, ends)
    if matching := [end for end in ends if aim.matches(end)]:
        return matching[0]
    status.warn(
        f"the search did not settle at {aim.stated}={aim.amount:.10g}, so a better path may have "
        "that figure too: ask further from its range's ends, or use a grid with a higher level="
    )
    other = ends[aim.slack(found) < 0]
    return _between(aim, grids.exact, found, other)


def require_reach(aim: Aim, ends: list[Trial]) -> None:
    """Raise ValueError unless the stated figure is between those of the frontier's ends."""
    low, high = sorted(end.figures[str(aim.stated)] for end in ends)
    if not (low < aim.amount < high or any(map(aim.matches, ends))):
        raise ValueError(
            f"{aim.stated}={aim.amount:.10g} is out of reach: the best glide paths for this plan "
            f"reach {aim.stated} from {written(low, 6)} to {written(high, 6)}"
        )


def nearest_path(aim: Aim, allowed: Allowed, grids: PathGrids) -> Trial:
    """The best path that has the stated figure or betters it, or else one that comes near.

    A shortfall can have a peak near each end of the mixes, so the two best peaks are climbed.
    """
    shares = allowed.low.min() + _MIXES * (allowed.high.max() - allowed.low.min())
    scan = [grids.rough(allowed.mix(share)) for share in shares]
    ranks = [aim.rank(trial) for trial in scan]
    peaks = [k for k, rank in enumerate(ranks) if rank == max(ranks[max(k - 1, 0) : k + 2])]
    first, *others = sorted(peaks, key=ranks.__getitem__, reverse=True)
    others = others[: not grids.objective.IS_CHANCE]  # its others are noise in a chance of 0 or 1
    mix = _best_mix(aim, allowed, grids, shares, first, scan[first])

    # At the safest mix slopes can vanish, or have a kink.
    starts = [scan[1] if x.path is scan[0].path else x for x in (mix, *(scan[k] for k in others))]

    # The coarse grid's chance of a goal can pass that of sure cash, so two grids judge that too.
    found = [grids.exact(allowed.low)] if grids.objective.IS_CHANCE else []
    found.append(_matched(aim, grids, mix, partial(_along_mixes, aim, allowed)))
    found += [_climbed(aim, allowed, grids, start) for start in starts]
    miss, gain = max(map(aim.rank, found))
    return next(x for x in found if aim.rank(x) >= (miss, gain - _TIE * abs(gain)))


def _best_mix(
    aim: Aim, allowed: Allowed, grids: PathGrids, shares: np.ndarray, peak: int, trial: Trial
) -> Trial:
    """A bisection around the scan's best, by the sign of the slope that matters there."""
    low, share, high = shares[np.clip([peak - 1, peak, peak + 1], 0, shares.size - 1)]
    tried = [trial]
    for _ in range(_HALVINGS):
        slopes = aim.slack_slopes(trial) if aim.slack(trial) < 0 else aim.gain_slopes(trial)
        slope = slopes[(allowed.low <= share) & (share <= allowed.high)].sum()
        low, high = (share, high) if slope > 0 or (slope == 0 and share == low) else (low, share)
        if low == high:
            break
        share = (low + high) / 2
        tried.append(trial := grids.rough(allowed.mix(share)))
    return max(tried, key=aim.rank)


def _climbed(aim: Aim, allowed: Allowed, grids: PathGrids, start: Trial) -> Trial:
    """If the coarse grid's error is too much for Newton's steps, another climb allows for it."""
    own = aim
    for _ in range(_MOST_CLIMBS):
        top = climb(own, allowed, grids.rough, start)
        found = _matched(aim, grids, top, partial(_along_paths, aim, allowed))
        if aim.matches(found) or abs(own.slack(top)) > _LOOSE * top.size:
            break
        start = grids.rough(top.path)
        own = aim.allowing_for(start, grids.exact(top.path))
    return found


def _along_mixes(aim: Aim, allowed: Allowed, trial: Trial) -> np.ndarray:
    free = (trial.path > allowed.low) & (trial.path < allowed.high)
    if not (slope := aim.slack_slopes(trial)[free].sum()):
        return trial.path
    return allowed.mix(trial.path[free][0] - aim.slack(trial) / slope)


def _along_paths(aim: Aim, allowed: Allowed, trial: Trial) -> np.ndarray:
    """The dates that are on a bound stay there."""
    slopes, path = np.abs(aim.slack_slopes(trial)), trial.path
    metric = slopes + 1e-3 * slopes.max() + np.finfo(float).tiny
    held = (path <= allowed.low) | (path >= allowed.high)
    low, high = (np.where(held, path, end) for end in (allowed.low, allowed.high))
    free = allowed._replace(low=low, high=high)
    return corrected(aim, free, trial, path, metric, -np.sign(aim.slack(trial)))[0]


def _matched(
    aim: Aim, grids: PathGrids, start: Trial, moved: Callable[[Trial], np.ndarray]
) -> Trial:
    """Newton's steps to the stated figure, from the two grids' miss and the coarse grid's slopes.

    A path is left to better the figure if giving that up would gain nothing.
    """
    trial = grids.exact(start.path)
    for _ in range(_CORRECTIONS):
        if abs(aim.slack(trial)) <= 1e-7 * trial.size:
            break
        if np.array_equal(path := moved(trial), trial.path):
            break
        later = grids.exact(path)
        nearer = abs(aim.slack(later)) < abs(aim.slack(trial))
        pays = aim.slack(trial) < 0 or aim.gain(later) >= aim.gain(trial)
        if not (nearer and (pays or aim.matches(trial))):
            break
        trial = later
    return trial


def _between(aim: Aim, tried: Callable[[np.ndarray], Trial], one: Trial, other: Trial) -> Trial:
    """The blend that has the stated figure, of two paths on either side of it."""
    for _ in range(30):
        middle = tried((one.path + other.path) / 2)
        if aim.matches(middle):
            break
        one, other = (middle, other) if aim.slack(middle) * aim.slack(one) > 0 else (one, middle)
    return middle
