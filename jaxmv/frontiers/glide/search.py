"""The best path for an aim: the best constant mix, a climb from there, and a finish on two grids."""

from collections.abc import Callable

import numpy as np

from jaxmv.frontiers.glide.aim import Aim, Trial
from jaxmv.frontiers.glide.allowed import Allowed
from jaxmv.frontiers.glide.climb import climb, corrected
from jaxmv.frontiers.glide.grids import PathGrids
from jaxmv.problem.rules import written

# The constant mixes that are scanned, as shares of the allowed range, and the halvings after that.
_MIXES, _HALVINGS = np.linspace(0, 1, 7) ** 1.5, 5
# A climb starts at least this share of the range from the safest mix, where slopes can vanish.
_LIFT = 0.01
_CORRECTIONS = 6


def best_path(aim: Aim, allowed: Allowed, grids: PathGrids) -> Trial:
    """With the figures of two grids. Raise ValueError if a stated figure is out of reach."""
    found = nearest_path(aim, allowed, grids)
    if aim.matches(found):
        return found
    ends = [nearest_path(end, allowed, grids) for end in aim.ends]
    require_reach(aim, ends)
    if matching := [end for end in ends if aim.matches(end)]:
        return matching[0]
    # The figure is so near an end that the climb stopped short of it or went past.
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
    """The best path that has the stated figure or betters it, or else one that comes near."""
    mix = _best_mix(aim, allowed, grids)
    lifted = np.maximum(mix.path, allowed.mix(_share(allowed, _LIFT)))
    start = mix if np.array_equal(lifted, mix.path) else grids.rough(lifted)
    climbed = climb(aim, allowed, grids.rough, start)

    def along_mixes(trial: Trial) -> np.ndarray:
        free = (trial.path > allowed.low) & (trial.path < allowed.high)
        if not (slope := aim.slack_slopes(trial)[free].sum()):
            return trial.path
        return allowed.mix(trial.path[free][0] - aim.slack(trial) / slope)

    def along_paths(trial: Trial) -> np.ndarray:
        slopes = np.abs(aim.slack_slopes(trial))
        metric = slopes + 1e-3 * slopes.max() + np.finfo(float).tiny
        return corrected(aim, allowed, trial, trial.path, metric, -np.sign(aim.slack(trial)))[0]

    finished = _matched(aim, grids, mix, along_mixes), _matched(aim, grids, climbed, along_paths)
    return max(finished, key=aim.rank)


def _share(allowed: Allowed, way: float) -> float:
    return allowed.low.min() + way * (allowed.high.max() - allowed.low.min())


def _best_mix(aim: Aim, allowed: Allowed, grids: PathGrids) -> Trial:
    """A scan, and then a bisection around its best by the sign of the slope that matters there."""
    shares = [_share(allowed, way) for way in _MIXES]
    tried = [grids.rough(allowed.mix(share)) for share in shares]
    best = max(range(len(tried)), key=lambda k: aim.rank(tried[k]))
    share, trial = shares[best], tried[best]
    low, high = shares[max(best - 1, 0)], shares[min(best + 1, len(shares) - 1)]
    for _ in range(_HALVINGS):
        slopes = aim.slack_slopes(trial) if aim.slack(trial) < 0 else aim.gain_slopes(trial)
        slope = slopes[(allowed.low <= share) & (share <= allowed.high)].sum()
        low, high = (share, high) if slope > 0 or (slope == 0 and share == low) else (low, share)
        if low == high:
            break
        share = (low + high) / 2
        tried.append(trial := grids.rough(allowed.mix(share)))
    return max(tried, key=aim.rank)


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
