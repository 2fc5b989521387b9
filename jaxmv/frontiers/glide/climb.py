"""Adam's climb from one path to a better one, projected after each step on what is allowed.

With g the gain's gradient, Adam steps by rate x mean(g) / D, where D = sqrt(mean(g^2)). The
projection measures distance in the same diagonal D, so the climb rests only where the
Karush-Kuhn-Tucker conditions hold. A stated figure is a constraint, linearised at every step.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxmv._jit import program
from jaxmv.frontiers.glide.aim import Aim, Trial
from jaxmv.frontiers.glide.allowed import Allowed
from jaxmv.problem.padding import as_float, capacity

STEPS = 100
_RATE, _LAST_RATE = 0.3, 0.1
_B1, _B2 = 0.6, 0.95
_FLAT = 1e-4
_RESTS = 1e-4
_ADAM = optax.scale_by_adam(_B1, _B2, _FLAT)


@program(optimise=False)
def _adam(slopes: jax.Array, state: Any) -> tuple[jax.Array, jax.Array, Any]:
    """Adam's step at a rate of 1, its D, and its next state."""
    step, state = _ADAM.update(slopes, state)
    return step, jnp.sqrt(optax.tree.bias_correction(state.nu, _B2, state.count)) + _FLAT, state


def corrected(
    aim: Aim, allowed: Allowed, trial: Trial, wanted: np.ndarray, metric: np.ndarray
) -> np.ndarray:
    """The allowed path nearest to `wanted` that has the stated figure, to first order."""
    normal = aim.slack_slopes(trial)
    return allowed.nearest(wanted, metric, normal, normal @ trial.path - aim.slack(trial))


def climb(aim: Aim, allowed: Allowed, tried: Callable[[np.ndarray], Trial], start: Trial) -> Trial:
    """The path on which the climb comes to rest."""
    trial, dates = start, start.path.size
    unit = np.abs(aim.gain_slopes(start)).max()
    if not unit:
        return start
    span = np.max(allowed.high - allowed.low)
    reach = np.clip(np.mean(start.path - allowed.low), 0.02 * span, 0.5 * span)
    blank = as_float(np.zeros(capacity(dates)))
    state, rests = optax.ScaleByAdamState(np.int32(0), blank, blank), 0
    for rate in _RATE * reach * np.geomspace(1, _LAST_RATE, STEPS):
        slopes = np.pad(aim.gain_slopes(trial) / unit, (0, blank.size - dates))
        *found, state = _adam(as_float(slopes), state)
        step, metric = (np.asarray(x, float)[:dates] for x in found)
        path = corrected(aim, allowed, trial, trial.path + rate * step, metric)
        rests = (rests + 1) * (np.abs(path - trial.path).max() <= _RESTS * reach)
        trial = tried(path)
        if rests == 3:
            break
    return trial
