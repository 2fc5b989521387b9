"""Adam's climb from one path to a better one, projected after each step on what is allowed.

With g the gradient of the Lagrangian, gain + multiplier x slack, Adam steps by mean(g) / D times a
rate, where D = sqrt(mean(g^2)). The projection measures distance in the same diagonal metric, so
the climb rests only where the Karush-Kuhn-Tucker conditions hold. A stated figure is a constraint
of the projection, linearised at every step, which also gives the next multiplier.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmv._jit import program
from jaxmv.frontiers.glide.aim import Aim, Trial
from jaxmv.frontiers.glide.allowed import Allowed
from jaxmv.problem.padding import as_float, capacity

_MOST_STEPS = 150
# The first step is this share of a date's size. The rate then changes by one of these factors: if
# a step goes straight on, if it bends, and if it turns back.
_RATE, _STRAIGHT, _BENT, _TURNED = 0.3, 1.15, 0.97, 0.6
_B1, _B2 = 0.5, 0.95
# Slopes under this share of the first gradient count as flat.
_FLAT = 1e-4
# The climb rests after three steps in a row that are under this share of every date's size, or
# under ten times that while their slopes are worth next to nothing.
_RESTS, _WORTH = 1e-3, 1e-5
# A figure that is out of reach has no finite multiplier.
_MOST_PULL = 1e3


@program(optimise=False)
def _adam(slopes: jax.Array, state: Any) -> tuple[jax.Array, jax.Array, Any]:
    """Adam's step at a rate of 1, its D, and its next state."""
    import optax

    step, state = optax.scale_by_adam(_B1, _B2, _FLAT).update(slopes, state)
    return step, jnp.sqrt(state.nu / (1 - _B2**state.count)) + _FLAT, state


def corrected(
    aim: Aim,
    allowed: Allowed,
    trial: Trial,
    wanted: np.ndarray,
    metric: np.ndarray,
    sign: float = 1,
) -> tuple[np.ndarray, float]:
    """The allowed path nearest to `wanted` whose slack has this `sign`, and the multiplier."""
    normal = sign * aim.slack_slopes(trial)
    return allowed.nearest(wanted, metric, normal, normal @ trial.path - sign * aim.slack(trial))


def _change(move: np.ndarray, last: np.ndarray) -> float:
    cosine = move @ last / (np.linalg.norm(move) * np.linalg.norm(last) or np.inf)
    return _STRAIGHT if cosine > 0.9 else _BENT if cosine >= 0 else _TURNED


def climb(aim: Aim, allowed: Allowed, tried: Callable[[np.ndarray], Trial], start: Trial) -> Trial:
    """The path on which the climb comes to rest."""
    import optax  # which is too slow to import with jaxmv

    trial, dates, gains = start, start.path.size, aim.gain_slopes(start)
    unit, span = np.abs(gains).max(), np.max(allowed.high - allowed.low)
    if not (unit and span):
        return start
    usual = np.clip(np.mean(start.path - allowed.low), span / 100, span / 2)
    metric = (np.abs(gains) / unit + _FLAT) / (_RATE * usual)
    multiplier = corrected(aim, allowed, start, start.path + gains / unit / metric, metric)[1]

    blank = as_float(np.zeros(capacity(dates)))
    state = optax.ScaleByAdamState(np.zeros((), np.int32), blank, blank)
    rate, last, rests = _RATE, np.zeros(dates), 0
    for _ in range(_MOST_STEPS):
        pull = multiplier * aim.slack_slopes(trial)
        pull /= max(np.abs(pull).max() / _MOST_PULL, 1)
        slopes = np.pad(aim.gain_slopes(trial) / unit + pull, (0, blank.size - dates))
        *found, state = _adam(as_float(slopes), state)
        step, spread = (np.asarray(x, float)[:dates] for x in found)

        size = np.clip(trial.path - allowed.low, usual, span / 2)
        # The projection puts back as much of the pull as the stated figure needs.
        wanted = trial.path + rate * size * (step - pull / spread)
        path, multiplier = corrected(aim, allowed, trial, wanted, spread / (rate * size))
        move, trial = (path - trial.path) / size, tried(path)
        rate, last = min(rate * _change(move * spread**0.5, last), 1), move * spread**0.5
        worth = np.abs(slopes[:dates] * move * size)[(path > allowed.low) & (path < allowed.high)]
        small = np.abs(move).max() <= _RESTS * (10 if worth.sum() <= _WORTH * usual else 1)
        if (rests := (rests + 1) * small) == 3:
            break
    return trial
